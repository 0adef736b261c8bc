"""Parcellations of the cortex, built in or a user's own, and the parcel of each source."""
