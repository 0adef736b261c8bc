"""How well a map finds a known patch (Afnan 2024, section 7.4.8), and tests between methods."""

from itertools import combinations

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree

_NEAR_EDGES = 10


def grown(members: np.ndarray, neighbours: sparse.csr_array, order: int) -> np.ndarray:
    """Widen the mask ``members`` by all sources within ``order`` mesh edges of it."""
    for _ in range(order):
        members = members | (neighbours @ members > 0)
    return members


def area_under_roc(active: np.ndarray, inactive: np.ndarray) -> float:
    """Return the chance that an ``active`` value exceeds an ``inactive`` one; ties count half."""
    ranks = stats.rankdata(np.concatenate([active, inactive]))[: len(active)]
    return float((ranks.mean() - (len(active) + 1) / 2) / len(inactive))


def balanced_auc(
    size: np.ndarray, patch: np.ndarray, neighbours: sparse.csr_array, positions: np.ndarray
) -> float:
    """Score a map by the mean of two areas under the ROC curve.

    The patch's sources are compared with those near it, within 10 mesh edges or 10 mm, and with the
    local maxima farther away.

    Against all sources, the many that are trivially silent would hide both spread and ghosts.

    Parameters
    ----------
    size : ndarray, shape (n_sources,)
        The map's absolute amplitudes.
    patch : ndarray of bool, shape (n_sources,)
        The sources that are truly active.
    neighbours : sparse array, shape (n_sources, n_sources)
        1 where two sources share an edge.
    positions : ndarray, shape (n_sources, 3)
        In metres.

    Returns
    -------
    float
        From 0 to 1.
    """
    near = grown(patch, neighbours, _NEAR_EDGES) | (
        KDTree(positions[patch]).query(positions)[0] < 0.01
    )
    peaks = ~near & (size >= (neighbours * size).max(axis=1).toarray().ravel())
    far = size[peaks] if peaks.any() else size[~near]
    return (area_under_roc(size[patch], size[near & ~patch]) + area_under_roc(size[patch], far)) / 2


def distances(size: np.ndarray, patch: np.ndarray, positions: np.ndarray) -> tuple[float, float]:
    """Return a map's localisation error and its spatial dispersion.

    With d_i the distance from source i to the nearest source of the patch::

        dmin = d at the map's peak
        dispersion = sqrt(sum(d_i^2 size_i^2) / sum(size_i^2))

    Parameters
    ----------
    size : ndarray, shape (n_sources,)
        The map's absolute amplitudes.
    patch : ndarray of bool, shape (n_sources,)
        The sources that are truly active.
    positions : ndarray, shape (n_sources, 3)
        In any unit of length.

    Returns
    -------
    dmin, dispersion : float
        In the unit of ``positions``.

    References
    ----------
    Afnan 2024, doctoral thesis, section 7.4.8.
    """
    distance, energy = KDTree(positions[patch]).query(positions)[0], np.square(size / size.max())
    return float(distance[size.argmax()]), float(np.sqrt(energy @ distance**2 / energy.sum()))


@np.errstate(all="ignore")
def friedman(scores: np.ndarray) -> tuple[float, dict[tuple[int, int], float]]:
    """Test whether methods differ over the same cases, and which pairs of them do.

    For n cases and k methods with the ranks r and the rank sums R, Conover's test has (n - 1) (k -
    1) degrees of freedom and::

        t = |R_a - R_b| / sqrt(2 (n sum(r^2) - sum(R^2)) / ((n - 1) (k - 1)))

    Parameters
    ----------
    scores : ndarray, shape (n_cases, n_methods)
        At least three methods are needed.

    Returns
    -------
    p : float
        Of Friedman's test.
    between : dict of (int, int) to float
        Conover's two-sided p for each pair of methods, corrected by Bonferroni's rule.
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
