"""The comparisons of Afnan et al. 2023, for one region at a time.

Spectra are rows of log10 relative power.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bidsapp.threads import blocks

_VALUES_AT_ONCE = 1_600_000  # a large cohort has 100,000 spectra in a region


@dataclass(frozen=True)
class Spread:
    median: np.ndarray
    sd: np.ndarray


def finite_rows(spectra: np.ndarray) -> np.ndarray:
    """Those that are known in every column in which any is.

    A column outside the pass band is NaN throughout.
    """
    known = np.isfinite(rows := spectra.reshape(-1, spectra.shape[-1]))
    is_whole = (known | ~known.any(axis=0)).all(axis=1) & known.any()
    return rows if is_whole.all() else rows[is_whole]


def _bin_blocks(n_spectra: int, n_bins: int) -> list[slice]:
    return blocks(n_bins, max(1, _VALUES_AT_ONCE // n_spectra))


def spread(spectra: np.ndarray) -> Spread:
    """Over all channels (and participants) whose spectrum is known."""
    rows, unknown = finite_rows(spectra), np.full(spectra.shape[-1], np.nan)
    if not len(rows):
        return Spread(unknown, unknown)
    median, sd = np.empty(len(unknown), rows.dtype), unknown
    for bins in _bin_blocks(*rows.shape):
        # Several times faster than np.median.
        ordered = np.sort(np.ascontiguousarray(rows[:, bins].T))
        median[bins] = (ordered[:, len(rows) // 2] + ordered[:, (len(rows) - 1) // 2]) / 2
        if len(rows) > 1:
            sd[bins] = ordered.std(axis=1, ddof=1, dtype=float)
    return Spread(median, sd)


@np.errstate(all="ignore")
def closeness(difference: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """1 where there is no difference, falling to 0 at one ``sd``."""
    return np.maximum(0, 1 - np.abs(difference) / sd)


def overlap(real: Spread, virtual: Spread) -> np.ndarray:
    """Equation 3, for each bin. The yardstick is the virtual channels' own SD."""
    return closeness(real.median - virtual.median, virtual.sd)


@np.errstate(all="ignore")
def band_means(values: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """... x bins to ... x bands; NaN for a band without bins."""
    return np.where(masks.any(axis=1), values, 0) @ (masks / masks.sum(axis=0))


def welch_test(real: np.ndarray, virtual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """t and p for each column; t is positive where ``real`` is larger."""
    real, virtual = finite_rows(real), finite_rows(virtual)
    if min(len(real), len(virtual)) < 2:
        return np.full(real.shape[1], np.nan), np.full(real.shape[1], np.nan)
    result = stats.ttest_ind(real.astype(float), virtual.astype(float), equal_var=False)
    return result.statistic, result.pvalue


def rank_test(real: np.ndarray, virtual: np.ndarray) -> np.ndarray:
    """Two-sided Mann-Whitney p for each bin."""
    real, virtual = finite_rows(real), finite_rows(virtual)
    if not len(real) or not len(virtual):
        return np.full(real.shape[1], np.nan)

    def test(bins: slice) -> np.ndarray:
        # Sorted rows are ranked several times faster.
        sides = (np.sort(np.ascontiguousarray(side[:, bins].T)) for side in (real, virtual))
        return stats.mannwhitneyu(*sides, axis=1, method="asymptotic").pvalue

    return np.concatenate(
        [test(bins) for bins in _bin_blocks(len(real) + len(virtual), real.shape[1])]
    )


def known_mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of the finite values; NaN, without a warning, where there are none."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis=axis, dtype=float) / known.sum(axis=axis)


def peak_difference(real: np.ndarray, virtual: np.ndarray) -> np.ndarray:
    """Equation 4 for each band, in percent: the median over participants.

    ``real`` (channels x bands) and ``virtual`` (participants x channels x bands) are 1 where a
    channel has a peak in the band, and NaN where its fit failed.
    """
    differences = finite_rows(known_mean(virtual, 1) - known_mean(real, 0))
    return (
        100 * np.median(differences, axis=0) if len(differences) else np.full(real.shape[1], np.nan)
    )


def correlation(left: np.ndarray, right: np.ndarray, *, ranks: bool = False) -> tuple[float, float]:
    """Pearson's or Spearman's r and its p over the known values; NaN under three."""
    both = np.column_stack([left, right])
    left, right = both[np.isfinite(both).all(axis=1)].T
    if len(left) < 3 or not np.ptp(left) or not np.ptp(right):
        return np.nan, np.nan
    result = stats.spearmanr(left, right) if ranks else stats.pearsonr(left, right)
    return float(result.statistic), float(result.pvalue)
