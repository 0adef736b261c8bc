"""The periodic db4 transform of wMEM, and the choice of boxes to solve.

Time runs along the first axis here. Box (scale s, shift k) sits in row N / 2**s + k. The filter's alignment is
BEst's, which PyWavelets does not offer; it decides what falls into each box.
"""

from dataclasses import dataclass

import numba
import numpy as np

_LOWPASS = np.array(
    [
        0.2303778133088965,
        0.7148465705529157,
        0.6308807679298589,
        -0.0279837694168599,
        -0.1870348117190931,
        0.0308413818355608,
        0.0328830116668852,
        -0.0105974017850690,
    ]
)
N_SCALING = 8


def padding(n_times: int) -> tuple[int, int]:
    """The padded length, a power of two, and the number of samples added on the left."""
    length = 1 << (n_times - 1).bit_length()
    return length, (length - n_times) // 2


@numba.njit(cache=True, fastmath=True, nogil=True)
def _split(signal: np.ndarray, taps: np.ndarray, coarse: np.ndarray, detail: np.ndarray) -> None:
    length = signal.shape[0]
    for k in range(length // 2):
        for i in range(8):
            low, high = taps[i], taps[i] if i % 2 == 0 else -taps[i]
            ahead, behind = signal[(2 * k + i) % length], signal[(2 * k + 1 - i) % length]
            for column in range(signal.shape[1]):
                coarse[k, column] += low * ahead[column]
                detail[k, column] += high * behind[column]


@numba.njit(cache=True, fastmath=True, nogil=True)
def _merge(coarse: np.ndarray, detail: np.ndarray, h: np.ndarray, signal: np.ndarray) -> None:
    half = coarse.shape[0]
    for k in range(half):
        a0, a1, a2, a3 = coarse[k], coarse[(k - 1) % half], coarse[(k - 2) % half], coarse[(k - 3) % half]
        d0, d1, d2, d3 = detail[k], detail[(k + 1) % half], detail[(k + 2) % half], detail[(k + 3) % half]
        even, odd = signal[2 * k], signal[2 * k + 1]
        for c in range(signal.shape[1]):
            smooth = h[0] * a0[c] + h[2] * a1[c] + h[4] * a2[c] + h[6] * a3[c]
            even[c] = smooth - (h[1] * d0[c] + h[3] * d1[c] + h[5] * d2[c] + h[7] * d3[c])
        for c in range(signal.shape[1]):
            smooth = h[1] * a0[c] + h[3] * a1[c] + h[5] * a2[c] + h[7] * a3[c]
            odd[c] = smooth + (h[0] * d0[c] + h[2] * d1[c] + h[4] * d2[c] + h[6] * d3[c])


def transform(signal: np.ndarray) -> np.ndarray:
    """Pad ``signal`` (times x series) with its end values and transform it. Scaling coefficients are left at zero."""
    length, left = padding(len(signal))
    current = np.ascontiguousarray(np.pad(signal, ((left, length - len(signal) - left), (0, 0)), mode="edge"), float)
    coefficients = np.zeros_like(current)
    while (half := len(current) // 2) >= N_SCALING:
        coarse = np.zeros((half, current.shape[1]))
        _split(current, _LOWPASS, coarse, coefficients[half : 2 * half])
        current = coarse
    return coefficients


def inverse_transform(coefficients: np.ndarray, n_times: int) -> np.ndarray:
    """Invert :func:`transform` (N x series) and remove the padding; the result is times x series."""
    coefficients = np.ascontiguousarray(coefficients)
    taps = _LOWPASS.astype(coefficients.dtype)
    current = coefficients[:N_SCALING]
    while (half := len(current)) < len(coefficients):
        finer = np.empty((2 * half, coefficients.shape[1]), coefficients.dtype)
        _merge(current, coefficients[half : 2 * half], taps, finer)
        current = finer
    left = padding(n_times)[1]
    return current[left : left + n_times]


@dataclass(frozen=True)
class Boxes:
    """The boxes of one piece that are solved, strongest first. ``sample`` is each one's time in samples."""

    row: np.ndarray
    scale: np.ndarray
    sample: np.ndarray


def select_boxes(coefficients: np.ndarray, n_times: int, energy_share: float = 0.99) -> Boxes:
    """Drop two boxes at each end of every scale, keep ``energy_share`` of the energy, and drop the padding."""
    length, left = padding(n_times)
    scales = range(1, length.bit_length() - 3)
    shift = np.concatenate([np.arange(2, (length >> s) - 2) for s in scales])
    scale = np.concatenate([np.full((length >> s) - 4, s) for s in scales])
    row = (length >> scale) + shift
    energy = np.einsum("ij,ij->i", coefficients, coefficients)[row]
    order = np.argsort(-energy, kind="stable")
    cumulative = np.cumsum(energy[order])
    order = order[cumulative <= energy_share * cumulative[-1]]
    sample = 2.0 ** (scale - 1) * (2 * shift + 1) - left
    reach = 2.0 ** (scale - 2)
    order = order[((sample + reach > 4) & (sample - reach < n_times - 6))[order]]
    return Boxes(row[order], scale[order], sample[order])
