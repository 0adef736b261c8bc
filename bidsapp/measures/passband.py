"""The frequencies that a recording still holds.

Shares are of this range, and a band mostly outside it is n/a.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_LEAST_SHARE = 0.5


class Passband(NamedTuple):
    """In Hz, edges included."""

    low: float = 0.5
    high: float = 80.0

    def within(self, *others: Sequence[float]) -> "Passband":
        """What it shares with the ``others``, each a low and a high edge."""
        return Passband(
            *(float(pick(edges)) for pick, edges in zip((max, min), zip(self, *others)))
        )

    def holds(self, frequencies: np.ndarray) -> np.ndarray:
        """For each of ``frequencies``."""
        return (frequencies >= self.low - 1e-6) & (frequencies <= self.high + 1e-6)

    def keeps(self, bands: Sequence[tuple[str, float, float]]) -> np.ndarray:
        """For each band, whether at least half of it is left."""
        left = np.array(
            [(min(high, self.high) - max(low, self.low)) / (high - low) for _, low, high in bands]
        )
        return left >= _LEAST_SHARE

    def blanked(self, values: np.ndarray, bands: Sequence[tuple[str, float, float]]) -> np.ndarray:
        """``values`` (... x bands), with NaN for the bands that are gone."""
        return np.where(self.keeps(bands), values, np.nan)

    def shares(self, power: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Each row of ``power`` over its sum in this range; NaN outside it, and for a flat
        channel.
        """
        total = power[..., self.holds(frequencies)].sum(axis=-1, keepdims=True)
        return np.where(self.holds(frequencies), power / np.where(total > 0, total, np.nan), np.nan)


WHOLE = Passband()
