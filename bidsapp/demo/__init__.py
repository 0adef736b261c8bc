"""Simulated datasets, written as BIDS."""
