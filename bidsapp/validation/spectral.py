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
    """The median and the SD of a set of spectra, in each frequency bin."""

    median: np.ndarray
    sd: np.ndarray


def finite_rows(spectra: np.ndarray) -> np.ndarray:
    """Return the whole spectra among ``spectra`` (... x bins), as rows x bins.

    A spectrum is whole if it is known in every bin in which any is. A bin outside the pass band is
    NaN throughout.
    """
    known = np.isfinite(rows := spectra.reshape(-1, spectra.shape[-1]))
    is_whole = (known | ~known.any(axis=0)).all(axis=1) & known.any()
    return rows if is_whole.all() else rows[is_whole]


def _bin_blocks(n_spectra: int, n_bins: int) -> list[slice]:
    return blocks(n_bins, max(1, _VALUES_AT_ONCE // n_spectra))


def spread(spectra: np.ndarray) -> Spread:
    """Return the median and the SD over all whole spectra of ``spectra`` (... x bins)."""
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
    """Return max(0, 1 - abs(difference) / sd), which falls from 1 to 0 at one ``sd``."""
    return np.maximum(0, 1 - np.abs(difference) / sd)


def overlap(real: Spread, virtual: Spread) -> np.ndarray:
    """Return the overlap of a region's real and virtual spectra.

    The yardstick is the virtual channels' own SD::

        overlap = max(0, 1 - |median_real - median_virtual| / sd_virtual)

    Parameters
    ----------
    real, virtual : Spread
        Over the region's channels, and for ``virtual`` over participants too.

    Returns
    -------
    ndarray, shape (n_bins,)
        From 0 to 1.

    References
    ----------
    Afnan et al. 2023, section 2.11, equation 3.
    """
    return closeness(real.median - virtual.median, virtual.sd)


@np.errstate(all="ignore")
def band_means(values: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Average ``values`` (... x bins) within the bands of ``masks`` (bins x bands).

    The result is ... x bands, and NaN for a band without bins.
    """
    return np.where(masks.any(axis=1), values, 0) @ (masks / masks.sum(axis=0))


def welch_test(real: np.ndarray, virtual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compare real with virtual channels by Welch's t-test.

    Parameters
    ----------
    real, virtual : ndarray, shape (..., n_columns)
        Rows with gaps are left out.

    Returns
    -------
    t, p : ndarray, shape (n_columns,)
        t is positive where ``real`` is larger, and p is two-sided and uncorrected. Both are NaN if
        either side has fewer than two rows.
    """
    real, virtual = finite_rows(real), finite_rows(virtual)
    if min(len(real), len(virtual)) < 2:
        return np.full(real.shape[1], np.nan), np.full(real.shape[1], np.nan)
    result = stats.ttest_ind(real.astype(float), virtual.astype(float), equal_var=False)
    return result.statistic, result.pvalue


def rank_test(real: np.ndarray, virtual: np.ndarray) -> np.ndarray:
    """Compare real with virtual spectra by the Mann-Whitney test.

    Parameters
    ----------
    real, virtual : ndarray, shape (..., n_bins)
        Spectra with gaps are left out.

    Returns
    -------
    ndarray, shape (n_bins,)
        Two-sided, uncorrected p, by the normal approximation.
    """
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
    """Return the mean of the finite values; NaN, without a warning, where there are none."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis=axis, dtype=float) / known.sum(axis=axis)


def peak_difference(real: np.ndarray, virtual: np.ndarray) -> np.ndarray:
    """Return how much more often virtual than real channels have a peak in each band.

    It is the median over participants of::

        100 (share of virtual channels with a peak - share of real channels with a peak)

    Parameters
    ----------
    real : ndarray, shape (n_channels, n_bands)
        1 where a channel has a peak in the band, 0 where it has none, and NaN where its fit failed.
        Failed fits are left out of the shares.
    virtual : ndarray, shape (n_participants, n_channels, n_bands)
        The same of each participant.

    Returns
    -------
    ndarray, shape (n_bands,)
        In percentage points, from -100 to 100.

    References
    ----------
    Afnan et al. 2023, section 2.12, equation 4.
    """
    differences = finite_rows(known_mean(virtual, 1) - known_mean(real, 0))
    return (
        100 * np.median(differences, axis=0) if len(differences) else np.full(real.shape[1], np.nan)
    )


def correlation(left: np.ndarray, right: np.ndarray, *, ranks: bool = False) -> tuple[float, float]:
    """Return Pearson's r, or with ``ranks`` Spearman's, and its two-sided p.

    Pairs with a gap are left out. Both are NaN under three pairs, or if one side is constant.
    """
    both = np.column_stack([left, right])
    left, right = both[np.isfinite(both).all(axis=1)].T
    if len(left) < 3 or not np.ptp(left) or not np.ptp(right):
        return np.nan, np.nan
    result = stats.spearmanr(left, right) if ranks else stats.pearsonr(left, right)
    return float(result.statistic), float(result.pvalue)
