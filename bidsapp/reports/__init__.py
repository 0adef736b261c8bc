"""Figures and pages, drawn from saved tables alone."""
