"""The confidence region of a peak, and clusters of single spikes. Positions are in mm."""

import numpy as np
from scipy import stats
from scipy.cluster import hierarchy

_LEVEL = 0.95
_MESH_SD_MM = 2.0  # a peak sits on a vertex, so it is never known better than this
CLUSTER_MM = 40.0
_LEAST_CLUSTER = 3
_LEAST_SHARE = 0.2


def resampling_weights(runs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw bootstrap weights for events, within each run.

    Plain resampling of n events gives a variance that is too small by (n - 1) / n. So an event that
    is drawn k times gets::

        weight = 1 + (k - 1) sqrt(n / (n - 1))

    Parameters
    ----------
    runs : ndarray, shape (n_events,)
        The run of each event.
    count : int
        The number of resamples.
    rng : numpy.random.Generator
        Draws the events.

    Returns
    -------
    ndarray, shape (count, n_events)
        Each run's weights sum to its number of events. They can be negative.
    """
    weights = np.ones((count, len(runs)))
    for run in np.unique(runs):
        if (n := int((runs == run).sum())) > 1:
            weights[:, runs == run] += (rng.multinomial(n, np.full(n, 1 / n), count) - 1) * np.sqrt(
                n / (n - 1)
            )
    return weights


def confidence(peak: np.ndarray, resampled: np.ndarray) -> tuple[float, float]:
    """Measure the 95 % confidence region of a peak.

    With C the second moments of the resampled peaks about ``peak``, plus (2 mm)^2 along each axis
    for the mesh's spacing::

        volume = 4 / 3 pi chi2(0.95, 3)^(3 / 2) sqrt(det(C))

    Parameters
    ----------
    peak : ndarray, shape (3,)
        In mm.
    resampled : ndarray, shape (n_resamples, 3)
        The peak of each resample, in mm.

    Returns
    -------
    radius : float
        The distance from ``peak`` that holds 95 % of the resampled peaks, in mm.
    volume : float
        Of the 95 % ellipsoid, in cubic cm.
    """
    offsets = resampled - peak
    spread = offsets.T @ offsets / len(offsets) + _MESH_SD_MM**2 * np.eye(3)
    volume = 4 / 3 * np.pi * stats.chi2.ppf(_LEVEL, 3) ** 1.5 * np.sqrt(np.linalg.det(spread))
    return float(np.quantile(np.linalg.norm(offsets, axis=1), _LEVEL)), float(volume / 1000)


def clusters(places: np.ndarray) -> np.ndarray:
    """Group places by average linkage, cut at ``CLUSTER_MM``.

    Parameters
    ----------
    places : ndarray, shape (n_places, 3)
        In mm.

    Returns
    -------
    ndarray of int, shape (n_places,)
        Each place's cluster, from 1 for the largest. A cluster needs three places and a fifth of
        all; other places get 0.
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
