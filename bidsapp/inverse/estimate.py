"""What every distributed inverse returns: time courses that are formed on request, in blocks."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bidsapp.threads import blocks


class SourceCurrents(Protocol):
    """The currents of all sources, over all pieces of a recording."""

    def sources(self, rows: slice) -> np.ndarray:
        """Time courses of these sources (sources x times, A m), with the pieces side by side."""

    def project(self, gain: np.ndarray) -> np.ndarray:
        """``gain`` (channels x sources) times all time courses: channels x times."""


@dataclass(frozen=True)
class LinearEstimate:
    """A SourceCurrents that is one matrix times the data."""

    operator: np.ndarray  # sources x sensors
    data: np.ndarray  # sensors x times

    def sources(self, rows: slice) -> np.ndarray:
        return self.operator[rows] @ self.data

    def project(self, gain: np.ndarray) -> np.ndarray:
        mixing = gain @ self.operator
        # Double precision would double the memory.
        signals = np.empty((len(gain), self.data.shape[1]), np.float32)
        for times in blocks(signals.shape[1], 4096):
            signals[:, times] = mixing @ self.data[:, times]
        return signals


@dataclass(frozen=True)
class StoredEstimate:
    """For a method that can only give all its time courses at once."""

    currents: np.ndarray  # sources x times

    def sources(self, rows: slice) -> np.ndarray:
        return self.currents[rows]

    def project(self, gain: np.ndarray) -> np.ndarray:
        return gain @ self.currents
