"""Cortical maps that several analyses write and show."""
