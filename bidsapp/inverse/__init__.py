"""Inverse solutions on plain arrays in SI units."""

from bidsapp.inverse.mem.resting import wmem

__all__ = ["wmem"]
