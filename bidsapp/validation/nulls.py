"""Whether the real connectome agrees with the atlas beyond what leakage alone achieves."""

import numpy as np
from scipy import stats

from bidsapp.validation.connectome import fisher, weighted_r
from bidsapp.validation.sampling import Sampling

MIN_PARTICIPANTS = 3
_JACKKNIFE_GROUPS = 20
HEADLINE_SHARE = 0.8


@np.errstate(all="ignore")
def leakage_p(
    sampling: Sampling, real_cells: np.ndarray, virtual: np.ndarray, null: np.ndarray, subsets: np.ndarray
) -> np.ndarray:
    """One-sided p (subsets x columns) that participants' own r with the atlas is no larger than their null's.

    Each participant gives one difference in Fisher's z, in which the null's sampling error is contained. The
    variance of the mean adds that between participants to a jackknife over groups of atlas patients, with
    Satterthwaite's degrees of freedom.
    """
    count = len(virtual)
    if count < MIN_PARTICIPANTS:
        return np.full((len(subsets), real_cells.shape[1]), np.nan)

    def gains(kept: np.ndarray) -> np.ndarray:
        averaging, weights = sampling.averaging(kept)
        real, used = averaging @ real_cells, subsets * weights
        scores = [[fisher(weighted_r(used, real, averaging @ own)) for own in cohort] for cohort in (virtual, null)]
        return np.array(scores[0]) - scores[1]

    n_groups = min(_JACKKNIFE_GROUPS, sampling.patient_count)
    group = np.arange(sampling.patient_count) % n_groups
    own = gains(np.ones(len(group)))
    by_participants = own.var(axis=0, ddof=1) / count
    by_patients = (n_groups - 1) * np.var([gains(1.0 * (group != g)).mean(axis=0) for g in range(n_groups)], axis=0)
    variance = by_participants + by_patients
    freedom = variance**2 / (by_participants**2 / (count - 1) + by_patients**2 / (n_groups - 1))
    return stats.t.sf(own.mean(axis=0) / np.sqrt(variance), freedom)


def leakage_thresholds(shape: tuple[int, ...], alpha: float) -> np.ndarray:
    """Weighted Bonferroni over subsets x columns: most of ``alpha`` goes to the first subset, the headline rows."""
    thresholds = np.full(shape, (1 - HEADLINE_SHARE) * alpha / max(1, (shape[0] - 1) * shape[1]))
    thresholds[0] = HEADLINE_SHARE * alpha / shape[1]
    return thresholds
