"""The connectome validation of Afnan et al. 2025.

A bootstrap mimics the atlas's sampling, and permuted labels give the null. A column is one metric
in one band. A cell is the channel pairs of one patient within one pair of regions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np
from scipy import linalg, sparse, stats

from bidsapp.validation.sampling import Sampling

MIN_REGION_PAIRS = 10
_BATCH = 100


@np.errstate(all="ignore")
def weighted_r(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Pearson's r between two connectomes, weighted over region pairs.

    With E the weighted mean::

        r = (E[xy] - E[x] E[y]) / sqrt((E[x^2] - E[x]^2) (E[y^2] - E[y]^2))

    Parameters
    ----------
    weights : ndarray, shape (n_subsets, n_region_pairs)
        Zero for a pair that is not in the subset.
    left, right : ndarray, shape (..., n_region_pairs, n_columns)
        The connectomes x and y.

    Returns
    -------
    ndarray, shape (..., n_subsets, n_columns)
        NaN for a subset with fewer than ``MIN_REGION_PAIRS`` pairs.
    """
    shares = (
        weights
        / np.where((weights > 0).sum(axis=1) >= MIN_REGION_PAIRS, weights.sum(axis=1), np.nan)[
            :, None
        ]
    )
    a, b = shares @ left, shares @ right
    return (shares @ (left * right) - a * b) / np.sqrt(
        (shares @ left**2 - a**2) * (shares @ right**2 - b**2)
    )


def mimics(
    sampling: Sampling, virtual: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Draw virtual connectomes that are sampled as the atlas is (Afnan et al. 2025).

    Within each region pair, a random participant stands in for each patient.

    Parameters
    ----------
    sampling : Sampling
        The atlas's cells.
    virtual : ndarray, shape (n_participants, n_cells, n_columns)
        Each participant's connectivity at those cells.
    count : int
        The number of connectomes in all.
    rng : numpy.random.Generator
        Draws the participants.

    Yields
    ------
    ndarray, shape (n_draws, n_region_pairs, n_columns)
        A batch of up to 100, in single precision.
    """
    averaging = sampling.averaging()[0]
    n_cells, flat = (
        virtual.shape[1],
        virtual.reshape(-1, virtual.shape[2]).astype(np.float32, copy=False),
    )
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        rows = sampling.draw_participants(len(virtual), size, rng) * n_cells + np.arange(n_cells)
        starts = np.append(
            (averaging.indptr[:-1] + n_cells * np.arange(size)[:, None]).ravel(), size * n_cells
        )
        shares = np.tile(averaging.data.astype(flat.dtype), size)
        mixer = sparse.csr_array((shares, rows.ravel(), starts), shape=(len(starts) - 1, len(flat)))
        yield (mixer @ flat).reshape(size, -1, flat.shape[1])


@numba.njit(cache=True, fastmath=True, nogil=True)
def _paired_sums(
    real: np.ndarray, drawn: np.ndarray, members: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    """For each draw d and column, the sum over i of real[orders[d, i]] * drawn[d, members[i]]."""
    sums = np.zeros((len(drawn), drawn.shape[2]), np.float32)
    for draw in range(len(drawn)):
        for index in range(len(members)):
            left, right = orders[draw, index], members[index]
            for column in range(drawn.shape[2]):
                sums[draw, column] += real[left, column] * drawn[draw, right, column]
    return sums


@dataclass(frozen=True)
class Bootstrap:
    """Plain, partial and permuted correlations, each draws x subsets x columns."""

    r: np.ndarray
    partial: np.ndarray
    permuted: np.ndarray


@np.errstate(all="ignore")
def bootstrap(
    sampling: Sampling,
    real: np.ndarray,
    virtual: np.ndarray,
    subsets: np.ndarray,
    covariates: np.ndarray,
    count: int,
    rng: np.random.Generator,
    *,
    permute: bool = True,
) -> Bootstrap:
    """Correlate the atlas's connectome with its :func:`mimics` (Afnan et al. 2025).

    Parameters
    ----------
    sampling : Sampling
        The atlas's cells.
    real : ndarray, shape (n_region_pairs, n_columns)
        The atlas's connectome.
    virtual : ndarray, shape (n_participants, n_cells, n_columns)
        Each participant's connectivity.
    subsets : ndarray of bool, shape (n_subsets, n_region_pairs)
        The pairs over which each r is taken.
    covariates : ndarray, shape (n_region_pairs, n_covariates)
        What the partial correlation regresses out of both connectomes.
    count : int
        The number of draws.
    rng : numpy.random.Generator
        Draws the mimics and the permutations.
    permute : bool
        Whether to compute r with the region pairs permuted too; it is NaN otherwise.

    Returns
    -------
    Bootstrap
        NaN for a subset with fewer than ``MIN_REGION_PAIRS`` pairs.
    """
    result = Bootstrap(*np.full((3, count, len(subsets), real.shape[1]), np.nan))
    usable = np.flatnonzero(subsets.sum(axis=1) >= MIN_REGION_PAIRS)
    # For each column and subset, unit vectors: the real values, the same without the covariates,
    # and a basis of the mean and the covariates. One product then gives every sum that a batch
    # needs.
    design = np.zeros((real.shape[1], len(usable), 3 + covariates.shape[1], len(real)), np.float32)
    for rows, members in zip(design.transpose(1, 2, 3, 0), subsets[usable]):
        centred = real[members] - real[members].mean(axis=0)
        trends = linalg.orth(covariates[members] - covariates[members].mean(axis=0))
        rest = centred - trends @ (trends.T @ centred)
        rows[0, members], rows[1, members] = (
            x / np.linalg.norm(x, axis=0) for x in (centred, rest)
        )
        rows[2, members], rows[3 : 3 + trends.shape[1], members] = (
            members.sum() ** -0.5,
            trends.T[..., None],
        )
    done = 0
    for drawn in mimics(sampling, virtual, count if len(usable) else 0, rng):
        batch = slice(done, done + len(drawn))
        done += len(drawn)
        drawn -= drawn[0].mean(axis=0)  # keeps float32 accurate
        by_column = np.ascontiguousarray(drawn.reshape(-1, drawn.shape[2]).T).reshape(
            -1, *drawn.shape[:2]
        )
        sums = (
            (by_column @ design.reshape(len(design), -1, len(real)).mT)
            .reshape(len(design), len(drawn), len(usable), -1)
            .T
        )
        squares = (np.square(by_column) @ subsets[usable].T.astype(np.float32)).T
        size = np.sqrt(squares - sums[2] ** 2)
        result.r[batch, usable] = (sums[0] / size).swapaxes(0, 1)
        result.partial[batch, usable] = (
            sums[1] / np.sqrt(squares - np.square(sums[2:]).sum(axis=0))
        ).swapaxes(0, 1)
        for place, index in enumerate(usable if permute else ()):
            members = np.flatnonzero(subsets[index])
            orders = rng.permuted(np.tile(members, (len(drawn), 1)), axis=1)
            unit = np.ascontiguousarray(design[:, place, 0].T)
            result.permuted[batch, index] = _paired_sums(unit, drawn, members, orders) / size[place]
    return result


def papers_test(result: Bootstrap, alpha: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test the bootstrap against the permutation null, as Afnan et al. 2025 do.

    Parameters
    ----------
    result : Bootstrap
        With its permuted correlations.
    alpha : float
        The two-sided error rate.

    Returns
    -------
    low, high : ndarray, shape (n_subsets, n_columns)
        The null's quantiles alpha / 2 and 1 - alpha / 2.
    significant : ndarray of bool, shape (n_subsets, n_columns)
        Whether more than 1 - alpha / 2 of the draws lie above ``high``.
    """
    low, high = np.quantile(result.permuted, [alpha / 2, 1 - alpha / 2], axis=0)
    return low, high, (result.r > high).mean(axis=0) > 1 - alpha / 2


def resampling_counts(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return how often each of ``size`` units is drawn with replacement, count x size."""
    return rng.multinomial(size, np.full(size, 1 / size), count)


def interval(
    sampling: Sampling,
    real_cells: np.ndarray,
    virtual: np.ndarray,
    subsets: np.ndarray,
    centre: np.ndarray,
    count: int,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a confidence interval for r, by resampling whole patients and participants.

    Repeating a patient lowers r, so only the resamples' SD in Fisher's z is used::

        tanh(arctanh(centre) +- t sd)

    t is Student's quantile 1 - alpha / 2, with one degree of freedom fewer than there are patients
    or participants, whichever are fewer.

    Parameters
    ----------
    sampling : Sampling
        The atlas's cells.
    real_cells : ndarray, shape (n_cells, n_columns)
        The atlas's connectivity.
    virtual : ndarray, shape (n_participants, n_cells, n_columns)
        Each participant's connectivity.
    subsets : ndarray of bool, shape (n_subsets, n_region_pairs)
        The pairs over which each r is taken.
    centre : ndarray, shape (n_subsets, n_columns)
        The estimate of r.
    count : int
        The number of resamples.
    alpha : float
        The two-sided error rate.
    rng : numpy.random.Generator
        Draws the resamples.

    Returns
    -------
    low, high : ndarray, shape (n_subsets, n_columns)
        NaN with only one participant.
    """
    if len(virtual) < 2:
        return centre * np.nan, centre * np.nan
    cells, values = np.arange(len(real_cells)), []
    draws = sampling.draw_participants(len(virtual), count, rng)
    for counts, drawn in zip(resampling_counts(sampling.patient_count, count, rng), draws):
        averaging, weights = sampling.averaging(counts)
        pool = rng.integers(len(virtual), size=len(virtual))
        values.append(
            weighted_r(
                subsets * weights, averaging @ real_cells, averaging @ virtual[pool[drawn], cells]
            )
        )
    scores = np.ma.masked_invalid(fisher(np.array(values)))
    reach = stats.t.ppf(1 - alpha / 2, min(len(virtual), sampling.patient_count) - 1) * scores.std(
        axis=0
    ).filled(np.nan)
    return np.tanh(fisher(centre) - reach), np.tanh(fisher(centre) + reach)


def fisher(r: np.ndarray) -> np.ndarray:
    """Return Fisher's z = arctanh(r), kept finite at r = 1 and -1."""
    return np.arctanh(np.clip(r, -0.999999, 0.999999))


def balanced_threshold(ends: np.ndarray) -> float:
    """Return the whole number that parts pairs most evenly into low and high ones.

    ``ends`` is pairs x 2. A pair counts only if both of its ends lie on the same side.
    """
    candidates = np.arange(np.floor(ends.min()), np.ceil(ends.max()) + 1)
    under, over = (
        (ends.max(axis=1) < candidates[:, None]),
        (ends.min(axis=1) >= candidates[:, None]),
    )
    return float(candidates[np.abs(under.sum(axis=1) - over.sum(axis=1)).argmin()])
