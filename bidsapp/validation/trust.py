"""The trust score and verdict. docs/validation.md gives the rule in words."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bidsapp.validation.ceiling import halves
from bidsapp.validation.connectome import resampling_counts
from bidsapp.validation.spectral import band_means, closeness

VERDICTS = ("trusted", "partial", "no better than null", "not distinctive", "not enough data")
MIN_HEADROOM = 0.05
TRUSTED_SCORE = 0.5


@dataclass(frozen=True)
class Agreement:
    """For each band of one region. ``error`` is the standard error of real minus null."""

    real: np.ndarray
    null: np.ndarray
    ceiling: np.ndarray
    error: np.ndarray
    freedom: int


def agreement(
    atlas: np.ndarray,
    virtual: np.ndarray,
    null: np.ndarray,
    sd: np.ndarray,
    masks: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Agreement:
    """Compare one region's periodic spectra on one yardstick, ``sd``: that of the atlas's channels.

    ``atlas`` is patients x bins. ``virtual`` and ``null`` are participants x patients x bins: each participant's
    spectra at each patient's channels. The papers' overlap is measured in the virtual channels' own SD, which rewards
    scatter and so cannot compare real data with a null.
    """

    def score(difference: np.ndarray) -> np.ndarray:
        return band_means(closeness(difference, sd), masks)

    n_participants, n_patients = virtual.shape[:2]
    differences = [cohort - atlas for cohort in (virtual, null)]
    real_score, null_score = (score(difference.mean(axis=(0, 1))) for difference in differences)
    ceiling = error = np.full(masks.shape[1], np.nan)
    if n_patients > 1:
        # Half the difference between halves is distributed like the whole atlas's own error.
        first = halves(n_patients, rng)
        sizes = n_patients // 2, n_patients - n_patients // 2
        ceiling = score(
            (first / sizes[0] - ~first / sizes[1]) @ atlas * np.sqrt(sizes[0] * sizes[1]) / n_patients
        ).mean(axis=0)
    if (freedom := min(n_patients, n_participants) - 1) > 0:
        patients, participants = (resampling_counts(size, count, rng) / size for size in (n_patients, n_participants))
        resampled = [score(np.einsum("rp,rpf->rf", patients, np.tensordot(participants, d, 1))) for d in differences]
        error = np.subtract(*resampled).std(axis=0, ddof=1) * np.sqrt(1 + 1 / freedom)
    return Agreement(real_score, null_score, ceiling, error, freedom)


@np.errstate(all="ignore")
def judge(regions: list[Agreement], enough: np.ndarray, alpha: float) -> dict[str, np.ndarray]:
    """The trust table's columns, each regions x bands. ``enough`` says which regions have the data for a verdict."""
    real, null, ceiling, error = (
        np.array([getattr(r, name) for r in regions]) for name in ("real", "null", "ceiling", "error")
    )
    freedom = np.array([[region.freedom] for region in regions])
    testable = enough[:, None] & np.isfinite(real + null + ceiling + error)
    headroom = np.where(testable & (ceiling - null >= MIN_HEADROOM), ceiling - null, np.nan)
    score, reach = (real - null) / headroom, stats.t.ppf(1 - alpha / 2, freedom) * error / headroom
    q = np.full(real.shape, np.nan)
    if testable.any():
        p = np.nan_to_num(stats.t.sf((real - null) / error, freedom), nan=1)
        q[testable] = stats.false_discovery_control(p[testable])
    trusted, partial, no_better, not_distinctive, no_data = VERDICTS
    conditions = [~testable, np.isnan(headroom), q > alpha, score >= TRUSTED_SCORE]
    return {
        "agreement": real, "agreement_null": null, "agreement_ceiling": ceiling,
        "score": score, "score_low": score - reach, "score_high": score + reach, "q": q,
        "verdict": np.select(conditions, [no_data, not_distinctive, no_better, trusted], partial),
    }  # fmt: skip
