"""The trust score and verdict. docs/validation.md gives the rule in words."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bidsapp.validation.ceiling import halves
from bidsapp.validation.connectome import resampling_counts
from bidsapp.validation.spectral import band_means

VERDICTS = ("trusted", "partial", "no better than null", "not distinctive", "not enough data")
MIN_HEADROOM = 0.03  # log10 power, about 7 %
TRUSTED_SCORE = 0.5


@dataclass(frozen=True)
class Mismatch:
    """RMS differences from the atlas's periodic spectrum, in log10 power, for each band of one region."""

    real: np.ndarray
    null: np.ndarray
    ceiling: np.ndarray
    tolerated: np.ndarray  # the SD between the atlas's own channels
    error: np.ndarray  # standard error of null minus real
    freedom: int


def mismatch(
    atlas: np.ndarray,
    virtual: np.ndarray,
    null: np.ndarray,
    sd: np.ndarray,
    masks: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Mismatch:
    """``atlas`` is patients x bins; ``virtual`` and ``null`` are participants x patients x bins, at the same channels.

    The papers' overlap cannot serve here. It is measured in the virtual channels' own SD, which rewards scatter, and
    it stops at zero, where a near miss and a far one look alike.
    """

    def size(difference: np.ndarray) -> np.ndarray:
        return np.sqrt(band_means(difference**2, masks))

    n_participants, n_patients = virtual.shape[:2]
    differences = [cohort - atlas for cohort in (virtual, null)]
    real_size, null_size = (size(difference.mean(axis=(0, 1))) for difference in differences)
    ceiling = error = np.full(masks.shape[1], np.nan)
    if n_patients > 1:
        # Half the difference between halves is distributed like the whole atlas's own error.
        first, one, other = halves(n_patients, rng), n_patients // 2, n_patients - n_patients // 2
        ceiling = size((first / one - ~first / other) @ atlas * np.sqrt(one * other) / n_patients).mean(axis=0)
    if (freedom := min(n_patients, n_participants) - 1) > 0:
        patients, participants = (resampling_counts(n, count, rng) / n for n in (n_patients, n_participants))
        resampled = [size(np.einsum("rp,rpf->rf", patients, np.tensordot(participants, d, 1))) for d in differences]
        error = np.subtract(*resampled).std(axis=0, ddof=1) * np.sqrt(1 + 1 / freedom)
    return Mismatch(real_size, null_size, ceiling, size(sd), error, freedom)


@np.errstate(all="ignore")
def judge(regions: list[Mismatch], enough: np.ndarray, alpha: float) -> dict[str, np.ndarray]:
    """The trust table's columns, each regions x bands. ``enough`` says which regions have the data for a verdict."""
    real, null, ceiling, tolerated, error = (
        np.array([getattr(region, name) for region in regions])
        for name in ("real", "null", "ceiling", "tolerated", "error")
    )
    freedom = np.array([[region.freedom] for region in regions])
    testable = enough[:, None] & np.isfinite(real + null + ceiling + error)
    headroom = np.where(testable & (null - ceiling >= MIN_HEADROOM), null - ceiling, np.nan)
    score, reach = (null - real) / headroom, stats.t.ppf(1 - alpha / 2, freedom) * error / headroom
    q, tested = np.full(real.shape, np.nan), np.isfinite(headroom)
    if tested.any():
        p = np.nan_to_num(stats.t.sf((null - real) / error, freedom), nan=1)
        q[tested] = stats.false_discovery_control(p[tested])
    trusted, partial, no_better, not_distinctive, no_data = VERDICTS
    conditions = [~testable, ~tested, q > alpha, (score >= TRUSTED_SCORE) & (real <= tolerated)]
    return {
        "verdict": np.select(conditions, [no_data, not_distinctive, no_better, trusted], partial),
        "score": score, "score_low": score - reach, "score_high": score + reach, "q": q,
        "mismatch": real, "mismatch_null": null, "mismatch_ceiling": ceiling, "mismatch_tolerated": tolerated,
    }  # fmt: skip
