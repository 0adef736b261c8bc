"""The single equivalent current dipole."""

import numpy as np

from bidsapp.inverse import scans
from bidsapp.methods.events import EventInverse, EventProblem
from bidsapp.methods.interface import Method
from bidsapp.settings import Settings


class Dipole(Method):
    """Its map is the share of the whitened field that one dipole at each place explains."""

    name = "dipole"
    label = "Dipole"
    solves = ("events",)
    output = "goodness of fit"
    space = "volume"
    is_linear = True

    def for_event(self, problem: EventProblem) -> EventInverse:
        explained = scans.dipole_scan(problem.free_gain, problem.dipole_rank)

        def goodness_of_fit(fields: np.ndarray) -> np.ndarray:
            lengths = np.linalg.norm(fields, axis=0)
            return np.square(explained(fields) / np.where(lengths > 0, lengths, 1))

        return EventInverse.of_each_sample(goodness_of_fit)

    def describe(self, settings: Settings) -> str:
        return (
            "One dipole of free orientation was fitted to the whitened field, by a scan of the"
            f" cortex and of a {settings.whole.grid_mm:g} mm grid."
        )


METHOD = Dipole()
