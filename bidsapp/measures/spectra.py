"""Relative power spectra."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, signal

TOP_HZ = 80.0


def frequency_bins(sfreq: float, window_s: float) -> np.ndarray:
    """Welch's bins from 0.5 to 80 Hz."""
    length = round(window_s * sfreq)
    bins = np.arange(length // 2 + 1) * sfreq / length
    return bins[(bins >= 0.5) & (bins <= TOP_HZ)]


def welch_density(pieces: Sequence[np.ndarray], sfreq: float, window_s: float) -> np.ndarray:
    """Welch density (channels x all bins from 0 Hz), over the half-overlapping Hamming windows inside ``pieces``."""
    length = round(window_s * sfreq)
    taper = signal.get_window("hamming", length)
    total, count = np.zeros((len(pieces[0]), length // 2 + 1)), 0
    for piece in pieces:
        for start in range(0, piece.shape[1] - length + 1, length - length // 2):
            window = piece[:, start : start + length].astype(float)
            spectrum = fft.rfft((window - window.mean(axis=1, keepdims=True)) * taper)
            total += spectrum.real**2 + spectrum.imag**2
            count += 1
    total[:, 1 : (length + 1) // 2] *= 2
    return total / (count * sfreq * (taper @ taper)) if count else np.full_like(total, np.nan)


def power_spectra(pieces: Sequence[np.ndarray], sfreq: float, window_s: float) -> np.ndarray:
    """Density at :func:`frequency_bins`: channels x bins, in the signal's unit squared per Hz."""
    columns = np.rint(frequency_bins(sfreq, window_s) * round(window_s * sfreq) / sfreq).astype(int)
    return welch_density(pieces, sfreq, window_s)[:, columns]


def relative(power: np.ndarray) -> np.ndarray:
    """Each row over its sum; NaN for a flat channel."""
    total = power.sum(axis=-1, keepdims=True)
    return power / np.where(total > 0, total, np.nan)


def in_band(frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
    """A band holds its lower edge and not its upper, except at 80 Hz."""
    return (frequencies >= low) & ((frequencies < high) | ((frequencies == high) & (high == TOP_HZ)))


def band_masks(frequencies: np.ndarray, bands: Sequence[tuple[str, float, float]]) -> np.ndarray:
    """bins x bands, so that ``spectra @ masks`` sums each band."""
    return np.stack([in_band(frequencies, low, high) for _, low, high in bands], axis=-1).astype(float)
