"""The frequencies that a recording still holds.

Shares are of this range, and a band mostly outside it is n/a.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_LEAST_SHARE = 0.5
_LOWEST_SFREQ, _ITS_HIGHEST_LOWPASS_HZ = 200.0, 90.0
USUAL_TOP_HZ = 80.0  # where the papers' spectra end


def top_hz(sfreq: float) -> float:
    """The highest frequency that is measured at the rate ``sfreq``: 0.4 of it, or else 80 Hz."""
    return max(USUAL_TOP_HZ, 2 * sfreq / 5)


def working_rate(lowpass_hz: float) -> float:
    """The sampling rate of data that are cleaned with a given low-pass.

    Parameters
    ----------
    lowpass_hz : float
        The upper edge of the pass band, in Hz.

    Returns
    -------
    float
        200 Hz for a low-pass of up to 90 Hz. Above that, the first of 400, 800, 1600 Hz and so on
        whose :func:`top_hz` reaches it. Doubling keeps wMEM's wavelet scales at their frequencies.
    """
    sfreq = _LOWEST_SFREQ
    while lowpass_hz > max(_ITS_HIGHEST_LOWPASS_HZ, top_hz(sfreq)):
        sfreq *= 2
    return sfreq


def lowpass_at(lowpass_hz: float, sfreq: float) -> float:
    """``lowpass_hz`` if the working rate ``sfreq`` can hold it, and else that rate's top, in Hz."""
    return lowpass_hz if working_rate(lowpass_hz) <= sfreq else top_hz(sfreq)


class Passband(NamedTuple):
    """In Hz, edges included."""

    low: float = 0.5
    high: float = USUAL_TOP_HZ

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
        """Each row of ``power`` over its sum in this range; NaN outside it, or if flat."""
        total = power[..., self.holds(frequencies)].sum(axis=-1, keepdims=True)
        return np.where(self.holds(frequencies), power / np.where(total > 0, total, np.nan), np.nan)


WHOLE = Passband()  # all that is measured at the default low-pass, and all that an atlas holds


def widest_band(lowpass_hz: float) -> Passband:
    """All that can be measured at the working rate of ``lowpass_hz``."""
    return Passband(high=top_hz(working_rate(lowpass_hz)))
