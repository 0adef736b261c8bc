"""Inverse solutions on plain arrays in SI units."""

from bidsapp.inverse.empirical_bayes import calibrated
from bidsapp.inverse.mem.coherent import cmem
from bidsapp.inverse.mem.resting import wmem
from bidsapp.inverse.states import tess

__all__ = ["calibrated", "cmem", "tess", "wmem"]
