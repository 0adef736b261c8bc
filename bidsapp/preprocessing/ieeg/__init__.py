"""Intracranial signals, and their clock."""
