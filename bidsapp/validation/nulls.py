"""Whether the real connectome agrees with the atlas beyond what leakage alone achieves."""

import numpy as np
from scipy import stats

from bidsapp.validation.connectome import fisher, weighted_r
from bidsapp.validation.sampling import Sampling

MIN_PARTICIPANTS = 3
HEADLINE_SHARE = 0.8


@np.errstate(all="ignore")
def paired_p(real: np.ndarray, null: np.ndarray, margin: float) -> np.ndarray:
    """One-sided p that participants' r (first axis) exceeds their own null's by no more than ``margin``.

    Each participant gives one difference in Fisher's z, which contains the null's sampling error. The margin is for
    the null being a model: without it, a large cohort would detect its smallest flaw.
    """
    if len(real) < MIN_PARTICIPANTS:
        return np.full(real.shape[1:], np.nan)
    gains = fisher(real) - fisher(null) - margin
    return stats.t.sf(gains.mean(axis=0) / gains.std(axis=0, ddof=1) * np.sqrt(len(gains)), len(gains) - 1)


def leakage_p(
    sampling: Sampling, real: np.ndarray, virtual: np.ndarray, null: np.ndarray, subsets: np.ndarray, margin: float
) -> np.ndarray:
    """subsets x columns, for the atlas's connectome ``real`` and cohorts of participants x cells x columns."""
    averaging = sampling.averaging()[0]
    own_r, null_r = (
        np.array([weighted_r(1.0 * subsets, real, averaging @ own) for own in cohort]) for cohort in (virtual, null)
    )
    return paired_p(own_r, null_r, margin)


def leakage_thresholds(shape: tuple[int, ...], alpha: float) -> np.ndarray:
    """Weighted Bonferroni over subsets x columns: most of ``alpha`` goes to the first subset, the headline rows."""
    thresholds = np.full(shape, (1 - HEADLINE_SHARE) * alpha / max(1, (shape[0] - 1) * shape[1]))
    thresholds[0] = HEADLINE_SHARE * alpha / shape[1]
    return thresholds
