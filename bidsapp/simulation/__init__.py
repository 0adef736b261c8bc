"""Simulated sources and their ground truth, as arrays."""
