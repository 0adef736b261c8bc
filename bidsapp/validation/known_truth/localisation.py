"""How well a source map finds a known patch (Afnan 2024, section 7.4.8), and tests between
methods.
"""

from itertools import combinations

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree

_NEAR_EDGES = 10


def grown(members: np.ndarray, neighbours: sparse.csr_array, order: int) -> np.ndarray:
    """The mask ``members``, and all within ``order`` mesh edges of it."""
    for _ in range(order):
        members = members | (neighbours @ members > 0)
    return members


def area_under_roc(active: np.ndarray, inactive: np.ndarray) -> float:
    ranks = stats.rankdata(np.concatenate([active, inactive]))[: len(active)]
    return float((ranks.mean() - (len(active) + 1) / 2) / len(inactive))


def balanced_auc(
    size: np.ndarray, patch: np.ndarray, neighbours: sparse.csr_array, positions: np.ndarray
) -> float:
    """The mean of two AUCs of the patch's sources: against those near it, and against the far local
    maxima.

    Against all sources, the many that are trivially silent would hide both spread and ghosts.
    """
    near = grown(patch, neighbours, _NEAR_EDGES) | (
        KDTree(positions[patch]).query(positions)[0] < 0.01
    )
    peaks = ~near & (size >= (neighbours * size).max(axis=1).toarray().ravel())
    far = size[peaks] if peaks.any() else size[~near]
    return (area_under_roc(size[patch], size[near & ~patch]) + area_under_roc(size[patch], far)) / 2


def distances(size: np.ndarray, patch: np.ndarray, positions: np.ndarray) -> tuple[float, float]:
    """Dmin, from the map's peak to the patch; and spatial dispersion, the RMS distance weighted by
    energy.
    """
    distance, energy = KDTree(positions[patch]).query(positions)[0], np.square(size / size.max())
    return float(distance[size.argmax()]), float(np.sqrt(energy @ distance**2 / energy.sum()))


@np.errstate(all="ignore")
def friedman(scores: np.ndarray) -> tuple[float, dict[tuple[int, int], float]]:
    """For cases x methods: Friedman's p, and Conover's for each pair of methods,
    Bonferroni-corrected.
    """
    (count, methods), ranks = scores.shape, stats.rankdata(scores, axis=1)
    sums, pairs = ranks.sum(axis=0), list(combinations(range(methods), 2))
    freedom = (count - 1) * (methods - 1)
    error = np.sqrt(2 * (count * np.sum(ranks**2) - sums @ sums) / freedom)
    between = {
        (a, b): float(
            np.minimum(1, len(pairs) * 2 * stats.t.sf(abs(sums[a] - sums[b]) / error, freedom))
        )
        for a, b in pairs
    }
    return float(stats.friedmanchisquare(*scores.T).pvalue), between
