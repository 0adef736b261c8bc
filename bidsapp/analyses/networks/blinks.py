"""Blinks, told by their fields where there is no EOG."""

import numpy as np
from scipy import signal

from bidsapp.inverse.components import goodness_of_fit
from bidsapp.preprocessing.artefacts.ssp import OCULAR_BAND, bandpassed

EYE_FIT = 0.9
_DIPOLE_MARGIN = 0.03  # a dipole just behind the eyes fits a blink nearly as well as they do
_LEAST_BLINKS = 3
_LEAST_SIZE = 3  # times the median


def _directions(eyes: np.ndarray) -> np.ndarray:
    directions, sizes, _ = np.linalg.svd(eyes, full_matrices=False)
    return directions[:, sizes > 1e-3 * sizes[0]]


def eye_fit(fields: np.ndarray, eyes: np.ndarray) -> np.ndarray:
    """The share of each of ``fields`` (sensors x n) that dipoles in the ``eyes`` explain."""
    return np.square(_directions(eyes).T @ fields).sum(axis=0) / np.square(fields).sum(axis=0)


def blinks_by_field(
    data: np.ndarray, sfreq: float, eyes: np.ndarray, gain: np.ndarray, dipole_rank: int
) -> np.ndarray:
    """Samples of large, slow waves that the eyes explain about as well as any dipole does."""
    slow = bandpassed(data, sfreq, OCULAR_BAND)
    size = np.linalg.norm(_directions(eyes).T @ slow, axis=0)
    peaks = signal.find_peaks(
        size, height=_LEAST_SIZE * np.median(size), distance=round(0.5 * sfreq)
    )[0]
    if len(peaks) < _LEAST_BLINKS:
        return peaks[:0]
    fields = slow[:, peaks] / np.linalg.norm(slow[:, peaks], axis=0)
    best_dipole = goodness_of_fit(fields, gain, dipole_rank).max(axis=1)
    is_plain = eye_fit(fields, eyes) >= np.maximum(EYE_FIT, best_dipole - _DIPOLE_MARGIN)
    if is_plain.sum() < _LEAST_BLINKS:
        return peaks[is_plain]
    # The model of the eyes is rough, so the person's plain blinks show what their others look like.
    usual = np.linalg.svd(fields[:, is_plain], full_matrices=False)[0][:, 0]
    return peaks[is_plain | (np.square(usual @ fields) >= EYE_FIT)]
