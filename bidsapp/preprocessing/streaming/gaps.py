"""Unmarked stretches without signal: samples that are not numbers, or that stand still."""

import numpy as np

from bidsapp.preprocessing.streaming.spans import true_runs

_MIN_STILL_S = 0.1
# Padding nearer than this to a channel's mean is like its signal, and makes no filter ring.
_STEP_SD = 4


def still_samples(data: np.ndarray, sfreq: float) -> np.ndarray:
    """For each sample of ``data`` (channels x times), whether every channel stands still."""
    still = np.zeros(data.shape[1], bool)
    is_unchanged = (data[:, 1:] == data[:, :-1]) | np.isnan(data[:, 1:])
    for start, stop in true_runs(is_unchanged.all(axis=0)):
        if stop - start >= _MIN_STILL_S * sfreq:
            still[start : stop + 1] = True
    return still


def bridge_gaps(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Draw straight lines across the gaps of ``data``, in place, so that filters do not ring.

    Returns their samples.

    A channel that is mostly not numbers is at fault itself, and is left as it is.
    """
    gaps = still_samples(data, sfreq)
    lost = ~np.isfinite(data)
    if not gaps.any() and not lost.any():
        return gaps
    gaps |= lost.all(axis=0)
    if gaps.all():
        data[:] = 0
        return gaps
    rows = np.flatnonzero(lost[:, ~gaps].mean(axis=1) < 0.5)
    samples = np.arange(len(gaps))
    for row in rows:
        missing = gaps | lost[row]
        live = data[row, ~missing]
        if not np.abs(data[row, missing] - live.mean()).max(initial=0) <= _STEP_SD * live.std():
            data[row, missing] = np.interp(samples[missing], samples[~missing], live)
    return gaps | lost[rows].any(axis=0)
