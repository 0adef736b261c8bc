"""Agreement of one person's real and virtual iEEG, across channels or pairs and along time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

MIN_VALUES = 5


@dataclass(frozen=True)
class Permuted:
    """For each column: r, the central range of its permutation null, and a one-sided p."""

    r: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: np.ndarray


@np.errstate(all="ignore")
def _unit(values: np.ndarray, axis: int) -> np.ndarray:
    centred = values - values.mean(axis=axis, keepdims=True, dtype=float)
    return centred / np.linalg.norm(centred, axis=axis, keepdims=True)


def column_r(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Pearson's r between the same columns of two arrays; NaN under five rows."""
    if len(left) < MIN_VALUES:
        return np.full(left.shape[1], np.nan)
    return np.einsum("ij,ij->j", _unit(left, 0), _unit(right, 0))


def permuted_r(
    real: np.ndarray, virtual: np.ndarray, count: int, alpha: float, rng: np.random.Generator
) -> Permuted:
    """Correlate real with virtual values, and test r by permuting the rows.

    The one-sided p is (1 + number of permutations that reach r) / (1 + count).

    Parameters
    ----------
    real, virtual : ndarray, shape (n_rows, n_columns)
        A row is a channel or a pair of channels.
    count : int
        The number of permutations.
    alpha : float
        The null's range runs from its quantile alpha / 2 to 1 - alpha / 2.
    rng : numpy.random.Generator
        Draws the permutations.

    Returns
    -------
    Permuted
        All NaN under five rows.

    References
    ----------
    Afnan 2024, doctoral thesis, section 9.4.10.
    """
    r = column_r(real, virtual)
    if len(real) < MIN_VALUES:
        return Permuted(r, r, r, r)
    left, right = (_unit(values, 0).astype(np.float32) for values in (real, virtual))
    null = np.array(
        [np.einsum("ij,ij->j", left, right[rng.permutation(len(right))]) for _ in range(count)]
    )
    low, high = np.quantile(null, [alpha / 2, 1 - alpha / 2], axis=0)
    return Permuted(
        r, low, high, np.where(np.isnan(r), np.nan, (1 + (null >= r).sum(axis=0)) / (1 + count))
    )


def shifted(pieces: Sequence[np.ndarray], share: float) -> list[np.ndarray]:
    """Roll each piece (channels x times) in time, which makes surrogate data.

    The shift runs from a tenth of the piece's length at a ``share`` of 0, to nine tenths at 1.
    """
    return [np.roll(piece, round((0.1 + 0.8 * share) * piece.shape[1]), axis=1) for piece in pieces]


@np.errstate(all="ignore")
def waveform_agreement(real: np.ndarray, virtual: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return the correlation and the coherence of real and virtual signals in each band.

    With Sxy, Sxx and Syy the cross and power spectra, summed over windows::

        correlation = sum(Re Sxy) / sqrt(sum(Sxx) sum(Syy))
        coherence = mean(|Sxy|^2 / (Sxx Syy))

    The sums and the mean run over the band's bins.

    Parameters
    ----------
    real, virtual : ndarray of complex, shape (n_channels, n_windows, n_bins)
        The Fourier transform of each window.
    masks : ndarray of bool, shape (n_bins, n_bands)
        The bins of each band.

    Returns
    -------
    ndarray, shape (2, n_channels, n_bands)
        The correlation, then the magnitude-squared coherence.
    """
    cross = np.einsum("cwf,cwf->cf", real, virtual.conj())
    one, other = (
        np.square(np.abs(spectra)).sum(axis=1, dtype=float) for spectra in (real, virtual)
    )
    correlation = cross.real @ masks / np.sqrt((one @ masks) * (other @ masks))
    return np.array(
        [correlation, np.square(np.abs(cross)) / (one * other) @ (masks / masks.sum(axis=0))]
    )


@np.errstate(all="ignore")
def surrogate_p(
    observed: np.ndarray, surrogates: np.ndarray, n_windows: float, *, signed: bool
) -> np.ndarray:
    """Test the result of :func:`waveform_agreement` against surrogate data.

    Counting surrogates could not resolve the p that many channels need. So a normal curve around
    zero is fitted to their correlations, and a gamma distribution to their coherences. Both give a
    z score, which is referred to Student's distribution.

    Parameters
    ----------
    observed : ndarray, shape (2, n_channels, n_bands)
        The correlation and the coherence.
    surrogates : ndarray, shape (n_surrogates, 2, n_channels, n_bands)
        The same, with one signal shifted in time.
    n_windows : float
        How many windows fit into the signal without overlap. It sets the degrees of freedom.
    signed : bool
        Whether only a positive correlation counts.

    Returns
    -------
    ndarray, shape (2, n_channels, n_bands)
        Uncorrected p of the correlation, then of the coherence.
    """
    t = observed[0] / np.sqrt(np.mean(surrogates[:, 0] ** 2, axis=0))
    mean, variance = surrogates[:, 1].mean(axis=0), surrogates[:, 1].var(axis=0, ddof=1)
    z = stats.norm.isf(stats.gamma.sf(observed[1], mean**2 / variance, scale=variance / mean))
    # Shifts within a window of each other are alike, so the surrogates' spread is itself uncertain.
    student = stats.t(freedom := max(3, n_windows), scale=np.sqrt(1 + 1 / freedom))
    return np.array([student.sf(t) if signed else 2 * student.sf(np.abs(t)), student.sf(z)])


def discoveries(p: np.ndarray, alpha: float) -> np.ndarray:
    """Return which ``p`` pass Benjamini and Hochberg's rule along the first axis.

    ``alpha`` is the false discovery rate. NaN counts as a p of 1.
    """
    return stats.false_discovery_control(np.nan_to_num(p, nan=1), axis=0) <= alpha
