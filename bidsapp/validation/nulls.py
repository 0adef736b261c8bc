"""Whether the real connectome agrees with the atlas beyond what leakage alone achieves."""

import numpy as np
from scipy import linalg, stats

from bidsapp.threads import blocks
from bidsapp.validation.connectome import MIN_REGION_PAIRS, fisher
from bidsapp.validation.sampling import Sampling

MIN_PARTICIPANTS = 3
HEADLINE_SHARE = 0.8
_PEOPLE_AT_ONCE = 64


@np.errstate(all="ignore")
def paired_p(real: np.ndarray, null: np.ndarray, margin: float) -> np.ndarray:
    """Test whether participants' r exceeds that of their own null by more than a margin.

    It is a one-sided t-test, over participants, of::

        gain = arctanh(real) - arctanh(null) - margin

    Each gain contains the null's sampling error. The margin allows for the null being a model:
    without it, a large cohort would detect its smallest flaw.

    Parameters
    ----------
    real, null : ndarray, shape (n_participants, ...)
        The r that each participant's recording reaches, and the r of its surrogate data.
    margin : float
        In Fisher's z.

    Returns
    -------
    ndarray, shape (...)
        p, which is small if the gain is positive; NaN under ``MIN_PARTICIPANTS``.
    """
    if len(real) < MIN_PARTICIPANTS:
        return np.full(real.shape[1:], np.nan)
    gains = fisher(real) - fisher(null) - margin
    return stats.t.sf(
        gains.mean(axis=0) / gains.std(axis=0, ddof=1) * np.sqrt(len(gains)), len(gains) - 1
    )


def pair_covariates(sampling: Sampling, distances: np.ndarray) -> np.ndarray:
    """Return ``distances``, and a column for each region that marks the pairs that end in it."""
    ends = (sampling.nodes[:, :, None] == np.unique(sampling.nodes)).sum(axis=1)
    return np.column_stack([distances, ends])


@np.errstate(all="ignore")
def partial_r(real: np.ndarray, connectomes: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Correlate connectomes with the atlas's, after regressing covariates out of both.

    Parameters
    ----------
    real : ndarray, shape (n_region_pairs, n_columns)
        The atlas's connectome.
    connectomes : ndarray, shape (..., n_region_pairs, n_columns)
        The virtual ones.
    covariates : ndarray, shape (n_region_pairs, n_covariates)
        With none, r is Pearson's.

    Returns
    -------
    ndarray, shape (..., n_columns)
        NaN if the covariates leave too few degrees of freedom.
    """
    trends = linalg.orth(np.column_stack([np.ones(len(real)), covariates]))
    if len(real) - trends.shape[1] < MIN_REGION_PAIRS - 1:
        return np.full((*connectomes.shape[:-2], real.shape[1]), np.nan)
    real, rest = (values - trends @ (trends.T @ values) for values in (real, connectomes))
    return (real * rest).sum(axis=-2) / np.linalg.norm(real, axis=0) / np.linalg.norm(rest, axis=-2)


def leakage_p(
    sampling: Sampling,
    real: np.ndarray,
    virtual: np.ndarray,
    null: np.ndarray,
    subsets: np.ndarray,
    *,
    distances: np.ndarray,
    margin: float,
) -> np.ndarray:
    """Test whether a cohort's connectomes agree with the atlas more than leakage makes them.

    The surrogates are stationary. Sources that burst, though unconnected, raise the estimates of
    near pairs and of all the pairs of a bursting region, and the atlas has both patterns too. So
    the gain must also hold for what is particular to each pair, without its distance and its two
    regions; the larger p counts.

    Parameters
    ----------
    sampling : Sampling
        The atlas's cells.
    real : ndarray, shape (n_region_pairs, n_columns)
        The atlas's connectome.
    virtual, null : ndarray, shape (n_participants, n_cells, n_columns)
        The connectivity of the recordings, and of their surrogates with unconnected sources.
    subsets : ndarray of bool, shape (n_subsets, n_region_pairs)
        The pairs over which each r is taken.
    distances : ndarray, shape (n_region_pairs, n_measures)
        Measures of the distance between a pair's ends.
    margin : float
        As in :func:`paired_p`.

    Returns
    -------
    ndarray, shape (n_subsets, n_columns)
        One-sided, uncorrected p; NaN with too few pairs or participants.
    """
    averaging, covariates = sampling.averaging()[0], pair_covariates(sampling, distances)
    p = np.full((len(subsets), real.shape[1]), np.nan)
    usable = np.flatnonzero(subsets.sum(axis=1) >= MIN_REGION_PAIRS)

    def correlations(cohort: np.ndarray) -> np.ndarray:
        """participants x usable subsets x (plain, particular) x columns."""
        values = np.empty((len(cohort), len(usable), 2, real.shape[1]))
        for people in blocks(len(cohort), _PEOPLE_AT_ONCE):
            connectomes = np.array([averaging @ own for own in cohort[people]])
            for place, pairs in enumerate(subsets[usable]):
                for kind, removed in enumerate((covariates[pairs, :0], covariates[pairs])):
                    values[people, place, kind] = partial_r(
                        real[pairs], connectomes[:, pairs], removed
                    )
        return values

    p[usable] = paired_p(correlations(virtual), correlations(null), margin).max(axis=1)
    return p


def leakage_thresholds(shape: tuple[int, ...], alpha: float) -> np.ndarray:
    """Share an error rate over a table of tests, by a weighted Bonferroni rule.

    Parameters
    ----------
    shape : tuple of int
        The numbers of subsets and of columns.
    alpha : float
        The error rate of the whole table. The first subset holds the headline rows, and gets
        ``HEADLINE_SHARE`` of it.

    Returns
    -------
    ndarray, shape (n_subsets, n_columns)
        The level of each test.
    """
    thresholds = np.full(shape, (1 - HEADLINE_SHARE) * alpha / max(1, (shape[0] - 1) * shape[1]))
    thresholds[0] = HEADLINE_SHARE * alpha / shape[1]
    return thresholds
