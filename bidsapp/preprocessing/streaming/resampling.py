"""Bring signals to 200 Hz."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import signal

from bidsapp.settings import SFREQ
from bidsapp.threads import blocks

_OUTPUTS_AT_ONCE = 64


def resampling_ratio(sfreq: float) -> Fraction:
    """New samples for each one at ``sfreq``."""
    return Fraction(SFREQ / sfreq).limit_denominator(20000)


@lru_cache(maxsize=4)
def antialias_taps(sfreq: float) -> np.ndarray:
    """The low-pass, at the rate that ``sfreq`` and 200 Hz share.

    It is flat to 85 Hz, and 70 dB down from 115 Hz, which would fold onto 85. A slower recording
    stays flat to 80 Hz, or as near to its own limit as can be.
    """
    rate = sfreq * resampling_ratio(sfreq).numerator
    transition = np.clip(sfreq - 160, 2, 30)
    n_taps, beta = signal.kaiserord(70, transition / (rate / 2))
    return signal.firwin(n_taps | 1, min(SFREQ, sfreq) / 2, window=("kaiser", beta), fs=rate)


def resampled(data: np.ndarray, sfreq: float) -> np.ndarray:
    """``data`` (channels x times), mirrored at its ends.

    These are the numbers of scipy's resample_poly. That goes channel by channel, and takes several
    times as long.
    """
    up, down = resampling_ratio(sfreq).as_integer_ratio()
    if up == down:
        return data
    taps = np.pad(up * antialias_taps(sfreq), 1)  # a lag beyond the filter is clipped onto a zero
    centre = len(taps) // 2
    reach = centre // up + 1  # in samples of the data
    mirrored = np.pad(data, ((0, 0), (reach, reach)), "reflect")
    result = np.empty((len(data), -(-data.shape[1] * up // down)))
    for outputs in blocks(result.shape[1], _OUTPUTS_AT_ONCE):
        moments = down * np.arange(outputs.start, outputs.stop)
        inputs = slice(moments[0] // up, moments[-1] // up + 2 * reach + 1)
        lags = moments - up * (np.arange(inputs.start, inputs.stop)[:, None] - reach)
        with np.errstate(invalid="ignore"):  # a channel that is not finite is dropped later
            result[:, outputs] = mirrored[:, inputs] @ taps.take(centre + lags, mode="clip")
    return result
