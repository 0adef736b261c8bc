"""Measures that real and virtual iEEG share."""
