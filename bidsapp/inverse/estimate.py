"""What every distributed inverse returns: source time courses that are formed only on request, in blocks."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class SourceEstimate(Protocol):
    def sources(self, rows: slice) -> np.ndarray:
        """Time courses of these sources (sources x times, A m), with the pieces side by side."""

    def project(self, gain: np.ndarray) -> np.ndarray:
        """``gain`` (channels x sources) times all time courses: channels x times."""


@dataclass(frozen=True)
class LinearEstimate:
    operator: np.ndarray  # sources x sensors
    data: np.ndarray  # sensors x times

    def sources(self, rows: slice) -> np.ndarray:
        return self.operator[rows] @ self.data

    def project(self, gain: np.ndarray) -> np.ndarray:
        return (gain @ self.operator) @ self.data
