"""Heartbeats and blinks: find them, and derive the projectors (SSP) that remove them."""

import numpy as np
from scipy import signal, stats

from bidsapp.preprocessing.sensors import robust_sd
from bidsapp.settings import SFREQ

CARDIAC_BAND, OCULAR_BAND = (8.0, 35.0), (1.0, 10.0)


def bandpassed(data: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(2, band, "bandpass", fs=SFREQ, output="sos"), data)


def _peaks(trace: np.ndarray, height_sd: float, apart_s: float) -> np.ndarray:
    """Peaks on the side to which the trace is skewed."""
    if not (spread := robust_sd(trace)) > 0:
        return np.zeros(0, int)
    upright = trace / spread
    upright *= np.sign(np.mean(upright**3))
    return signal.find_peaks(upright, height=height_sd, distance=round(apart_s * SFREQ))[0]


def heartbeats(traces: np.ndarray) -> np.ndarray:
    """Samples of the R peaks in the first of ``traces`` (band-passed) that has a regular pulse; else none.

    Regularity keeps epileptic spikes and bursts of a rhythm from being projected out as heartbeats.
    """
    for trace in traces:
        peaks = _peaks(trace, 3.5, 0.33)
        if len(peaks) < 8:
            continue
        sizes = np.abs(trace[peaks])
        peaks = peaks[sizes > 0.5 * np.quantile(sizes, 0.75)]  # T waves
        low, usual, high = np.quantile(np.diff(peaks), [0.25, 0.5, 0.75])
        if 0.4 <= usual / SFREQ <= 1.8 and high - low < 0.25 * usual and len(peaks) * usual > 0.7 * len(trace):
            return peaks
    return np.zeros(0, int)


def cardiac_candidates(meg: np.ndarray) -> np.ndarray:
    """Without an ECG channel: the mean of band-passed MEG and its main components, the spikiest first."""
    modes = np.linalg.eigh(meg @ meg.T)[1][:, -20:]
    traces = np.vstack([meg.mean(axis=0), modes.T @ meg])
    traces = traces[traces.std(axis=1) > 0]
    return traces[np.argsort(-stats.kurtosis(traces / traces.std(axis=1, keepdims=True), axis=1))[:6]]


def blinks(eog: np.ndarray) -> np.ndarray:
    """Samples of the blinks in whichever band-passed EOG channel shows most."""
    return max((_peaks(trace, 6, 0.5) for trace in eog), key=len, default=np.zeros(0, int))


def artefact_vectors(meg: np.ndarray, events: np.ndarray, half_width_s: float, count: int) -> np.ndarray:
    """Up to ``count`` main patterns (rows) of the average around ``events``.

    A pattern is kept only if it is twice what averaging leaves of the background. Otherwise the projector would
    remove the strongest brain rhythm instead.
    """
    half = round(half_width_s * SFREQ)
    events = events[(events >= half) & (events < meg.shape[1] - half)]
    if not len(events):
        return np.zeros((0, len(meg)))
    average = meg[:, events[:, None] + np.arange(-half, half + 1)].mean(axis=1)
    patterns = np.linalg.svd(average, full_matrices=False)[0].T[:count]
    chance = robust_sd(patterns @ meg) / np.sqrt(len(events))
    return patterns[np.sqrt(np.mean((patterns @ average) ** 2, axis=1)) > 2 * chance]
