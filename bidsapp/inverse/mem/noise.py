"""wMEM's noise: a diagonal covariance for each second, from a phase-shuffled copy of the data."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

from bidsapp.inverse.mem import wavelets
from bidsapp.threads import blocks, in_threads

# BEst takes the noise from the second wavelet scale, which at this rate is 25 to 50 Hz.
BESTS_SCALE = 2
_PAPERS_SFREQ = 200.0


def noise_scale_at(sfreq: float) -> int:
    """The wavelet scale nearest to 25 to 50 Hz; scale s spans sfreq / 2^(s+1) to sfreq / 2^s.

    At a higher rate, BEst's own would lie above the low-pass filter and hold no noise at all.
    """
    return BESTS_SCALE + max(0, round(np.log2(sfreq / _PAPERS_SFREQ)))


def window_layout(n_times: int, sfreq: float) -> tuple[int, int]:
    """The number of noise windows and their length in samples."""
    length = round(sfreq)
    return (n_times // length, length) if n_times >= 2 * length else (1, n_times)


def shuffle_size(window_length: int) -> int:
    """How many uniform draws one window takes."""
    return min(1024, wavelets.padding(window_length)[0])


@lru_cache(maxsize=4)
def _ways(length: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Detrending, resampling and tapering are linear, so each way is one small matrix."""
    inward = signal.resample_poly(
        signal.detrend(np.eye(length)), size, length, axis=1
    ) * signal.windows.hann(size)
    return inward, signal.resample_poly(np.eye(size), length, size, axis=1)


def shuffled_windows(
    windows: np.ndarray, uniform: np.ndarray, onto: np.ndarray | None = None
) -> np.ndarray:
    """Phase-shuffle ``windows`` (windows x sensors x L), and multiply them by ``onto``.

    ``uniform`` holds the draws, windows x N_b. The phases are one bin away from Hermitian, as in
    BEst, so with the taper about 3/16 of the variance is kept.
    """
    size = uniform.shape[-1]
    inward, outward = _ways(windows.shape[-1], size)
    turn = np.exp(-1j * np.pi * (uniform - uniform[:, ::-1]))
    real_part = (turn + np.roll(turn[:, ::-1], 1, axis=1).conj())[:, None, : size // 2 + 1] / 2
    return fft.irfft(fft.rfft(windows @ inward) * real_part, size) @ (
        outward if onto is None else outward @ onto
    )


def noise_variances(
    data: np.ndarray, sfreq: float, uniform: np.ndarray, scale: int = BESTS_SCALE
) -> np.ndarray:
    """The robust variance of a surrogate's wavelet coefficients, (MAD / 0.6745)^2.

    Parameters
    ----------
    data : ndarray, shape (sensors, times)
    sfreq : float
        In Hz.
    uniform : ndarray, shape (windows, draws)
        From 0 to 1, for the phases.
    scale : int
        Of the coefficients.

    Returns
    -------
    ndarray, shape (sensors, windows)
        In the data's unit squared.
    """
    n_windows, length = window_layout(data.shape[1], sfreq)
    windows = data[:, : n_windows * length].reshape(len(data), n_windows, length).transpose(1, 0, 2)
    padded, left = wavelets.padding(length)
    step = 2**scale
    analysis = wavelets.transform(np.eye(length))[padded // step : 2 * padded // step][5:-5]
    # Halves round up, as in MATLAB.
    first, last = max(1, int((left + 1) / step + 0.5)), int((left + length) / step + 0.5)

    def deviations(some: slice) -> np.ndarray:
        details = shuffled_windows(windows[some], uniform[some], analysis[first - 1 : last].T)
        return np.median(np.abs(details - np.median(details, axis=-1, keepdims=True)), axis=-1)

    return (np.vstack(in_threads(deviations, blocks(n_windows, 10))).T / 0.6745) ** 2
