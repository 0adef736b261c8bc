"""Agreement between one person's real and virtual iEEG: across channels or pairs, and along
time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

MIN_VALUES = 5


@dataclass(frozen=True)
class Permuted:
    """Each holds a value for each column."""

    r: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: np.ndarray


@np.errstate(all="ignore")
def _unit(values: np.ndarray, axis: int) -> np.ndarray:
    centred = values - values.mean(axis=axis, keepdims=True, dtype=float)
    return centred / np.linalg.norm(centred, axis=axis, keepdims=True)


def column_r(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Pearson's r of each column; NaN under five rows."""
    if len(left) < MIN_VALUES:
        return np.full(left.shape[1], np.nan)
    return np.einsum("ij,ij->j", _unit(left, 0), _unit(right, 0))


def permuted_r(
    real: np.ndarray, virtual: np.ndarray, count: int, alpha: float, rng: np.random.Generator
) -> Permuted:
    """r of each column, and the central range of r with the rows permuted (Afnan 2024, section
    9.4.10).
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
    """Each piece rolled in time, by from a tenth (``share`` 0) to nine tenths (1) of its length."""
    return [np.roll(piece, round((0.1 + 0.8 * share) * piece.shape[1]), axis=1) for piece in pieces]


@np.errstate(all="ignore")
def waveform_agreement(real: np.ndarray, virtual: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """(correlation, coherence) x channels x bands, from channels x windows x bins of spectra and
    bins x bands.

    The correlation is that of the two signals within the band. Coherence is magnitude-squared,
    averaged over its bins.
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
    """p of :func:`waveform_agreement`'s result against surrogates of it (first axis).

    Counting surrogates could not resolve the p that many channels need, so a normal curve is fitted
    to the correlations and a gamma to the coherences. ``signed`` counts only positive correlations.
    ``n_windows`` is how many windows fit into the signal without overlap.
    """
    t = observed[0] / np.sqrt(np.mean(surrogates[:, 0] ** 2, axis=0))
    mean, variance = surrogates[:, 1].mean(axis=0), surrogates[:, 1].var(axis=0, ddof=1)
    z = stats.norm.isf(stats.gamma.sf(observed[1], mean**2 / variance, scale=variance / mean))
    # Shifts within a window of each other are alike, so the surrogates' spread is itself uncertain.
    student = stats.t(freedom := max(3, n_windows), scale=np.sqrt(1 + 1 / freedom))
    return np.array([student.sf(t) if signed else 2 * student.sf(np.abs(t)), student.sf(z)])


def discoveries(p: np.ndarray, alpha: float) -> np.ndarray:
    """Benjamini and Hochberg's rule along the first axis."""
    return stats.false_discovery_control(np.nan_to_num(p, nan=1), axis=0) <= alpha
