"""What EEG signals say of where their electrodes are: neighbours see alike."""

import numpy as np
from scipy.spatial.distance import cdist

MIN_AGREEMENT = 0.7  # chosen on persons 1 to 20 of PhysioNet's EEG Motor Movement/Imagery Dataset
_MIN_LIKENESS = 0.5  # under this, as in pure noise, the signals say nothing
_NEAR_SHARE = 0.1
_MIN_NEAR = 4


def neighbour_agreement(sample: np.ndarray, places: np.ndarray) -> float:
    """The share of channels whose likest other one is among their nearest tenth; NaN if none.

    ``sample`` is channels x times, against any one reference, and ``places`` is channels x 3.
    """
    referenced = sample - np.median(sample, axis=0)
    directions = referenced / np.linalg.norm(referenced, axis=1, keepdims=True).clip(1e-300)
    likeness = directions @ directions.T - 2 * np.eye(len(sample))
    if np.median(likeness.max(axis=1)) < _MIN_LIKENESS:
        return np.nan
    ranks = cdist(places, places).argsort(axis=1).argsort(axis=1)
    near = max(_MIN_NEAR, _NEAR_SHARE * len(places))
    return float(np.mean(ranks[np.arange(len(places)), likeness.argmax(axis=1)] <= near))
