"""Bring signals to their working rate."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import signal

from bidsapp.measures.passband import top_hz
from bidsapp.threads import blocks

_OUTPUTS_AT_ONCE = 64


def resampling_ratio(sfreq: float, new_sfreq: float) -> Fraction:
    """Samples at ``new_sfreq`` for each one at ``sfreq``."""
    return Fraction(new_sfreq / sfreq).limit_denominator(20000)


def folded_up_to(new_sfreq: float) -> float:
    """The highest frequency, in Hz, that outlasts resampling to ``new_sfreq``."""
    return new_sfreq * 115 / 200


@lru_cache(maxsize=4)
def antialias_taps(sfreq: float, new_sfreq: float) -> np.ndarray:
    """The low-pass, at the rate that ``sfreq`` and ``new_sfreq`` share.

    For 200 Hz it is flat to 85 Hz, and 70 dB down from 115 Hz, which would fold onto 85. A slower
    recording stays flat to 80 Hz, or as near to its own limit as can be. Other rates go in
    proportion.
    """
    rate = sfreq * resampling_ratio(sfreq, new_sfreq).numerator
    transition = np.clip(sfreq - 2 * top_hz(new_sfreq), 2, 2 * folded_up_to(new_sfreq) - new_sfreq)
    n_taps, beta = signal.kaiserord(70, transition / (rate / 2))
    return signal.firwin(n_taps | 1, min(new_sfreq, sfreq) / 2, window=("kaiser", beta), fs=rate)


def resampled(data: np.ndarray, sfreq: float, new_sfreq: float) -> np.ndarray:
    """``data`` (channels x times), mirrored at its ends.

    These are the numbers of scipy's resample_poly. That goes channel by channel, and takes several
    times as long.
    """
    up, down = resampling_ratio(sfreq, new_sfreq).as_integer_ratio()
    if up == down:
        return data
    taps = np.pad(
        up * antialias_taps(sfreq, new_sfreq), 1
    )  # a lag beyond the filter is clipped onto a zero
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
