"""How places scatter: the confidence of a peak under resampling, and clusters of single spikes.

All in mm.
"""

import numpy as np
from scipy import stats
from scipy.cluster import hierarchy

_LEVEL = 0.95
_MESH_SD_MM = 2.0  # a peak sits on a vertex, so it is never known better than this
CLUSTER_MM = 40.0
_LEAST_CLUSTER = 3
_LEAST_SHARE = 0.2


def resampling_weights(runs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """count x events: how often each event is drawn, within the run that ``runs`` gives it.

    Plain resampling of n events varies too little by (n - 1) / n, which is made up for.
    """
    weights = np.ones((count, len(runs)))
    for run in np.unique(runs):
        if (n := int((runs == run).sum())) > 1:
            weights[:, runs == run] += (rng.multinomial(n, np.full(n, 1 / n), count) - 1) * np.sqrt(
                n / (n - 1)
            )
    return weights


def confidence(peak: np.ndarray, resampled: np.ndarray) -> tuple[float, float]:
    """The radius around ``peak`` that holds 95 % of the ``resampled`` peaks, and their 95 %
    ellipsoid in cubic cm.
    """
    offsets = resampled - peak
    spread = offsets.T @ offsets / len(offsets) + _MESH_SD_MM**2 * np.eye(3)
    volume = 4 / 3 * np.pi * stats.chi2.ppf(_LEVEL, 3) ** 1.5 * np.sqrt(np.linalg.det(spread))
    return float(np.quantile(np.linalg.norm(offsets, axis=1), _LEVEL)), float(volume / 1000)


def clusters(places: np.ndarray) -> np.ndarray:
    """Each place's cluster, from 1 for the largest; 0 for those in no group of three or more and a
    fifth of all.
    """
    numbers = np.zeros(len(places), int)
    if len(places) < _LEAST_CLUSTER:
        return numbers
    groups = hierarchy.fcluster(hierarchy.linkage(places, "average"), CLUSTER_MM, "distance")
    sizes = np.bincount(groups)
    for number, group in enumerate(np.argsort(-sizes, kind="stable"), start=1):
        if sizes[group] >= max(_LEAST_CLUSTER, _LEAST_SHARE * len(places)):
            numbers[groups == group] = number
    return numbers
