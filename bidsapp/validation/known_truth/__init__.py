"""Scores of an estimate against a planted source or a clinical target."""
