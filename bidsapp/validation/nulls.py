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
    """One-sided p that participants' r (first axis) exceeds their own null's by no more than
    ``margin``.

    Each participant gives one difference in Fisher's z, which contains the null's sampling error.
    The margin is for the null being a model: without it, a large cohort would detect its smallest
    flaw.
    """
    if len(real) < MIN_PARTICIPANTS:
        return np.full(real.shape[1:], np.nan)
    gains = fisher(real) - fisher(null) - margin
    return stats.t.sf(
        gains.mean(axis=0) / gains.std(axis=0, ddof=1) * np.sqrt(len(gains)), len(gains) - 1
    )


def pair_covariates(sampling: Sampling, distances: np.ndarray) -> np.ndarray:
    """region pairs x covariates: ``distances``, and for each region whether it is an end of the
    pair.
    """
    ends = (sampling.nodes[:, :, None] == np.unique(sampling.nodes)).sum(axis=1)
    return np.column_stack([distances, ends])


@np.errstate(all="ignore")
def partial_r(real: np.ndarray, connectomes: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """... x columns: r of ``connectomes`` (... x pairs x columns) with ``real``, both without the
    ``covariates``.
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
    """subsets x columns, for the atlas's connectome ``real`` and cohorts of participants x cells x
    columns.

    The surrogates are stationary. Sources that burst, though unconnected, raise the estimates of
    near pairs and of all the pairs of a bursting region, and the atlas has both patterns too. So
    the gain must also hold for what is particular to each pair, without its distance and its two
    regions; the larger p counts.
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
    """Weighted Bonferroni over subsets x columns: most of ``alpha`` goes to the first subset, the
    headline rows.
    """
    thresholds = np.full(shape, (1 - HEADLINE_SHARE) * alpha / max(1, (shape[0] - 1) * shape[1]))
    thresholds[0] = HEADLINE_SHARE * alpha / shape[1]
    return thresholds
