"""The periodic db4 transform of wMEM, and the choice of boxes to solve.

Time runs along the first axis here. Box (scale s, shift k) sits in row N / 2**s + k. The filter's
alignment is BEst's, which PyWavelets does not offer; it decides what falls into each box.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from bidsapp.threads import blocks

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
SERIES_AT_ONCE = 32  # few enough to stay in the processor's cache


def padding(n_times: int) -> tuple[int, int]:
    """The padded length, a power of two, and the number of samples added on the left."""
    length = 1 << (n_times - 1).bit_length()
    return length, (length - n_times) // 2


@lru_cache(maxsize=64)
def _step(length: int, dtype: np.dtype) -> sparse.csr_array:
    """The orthogonal matrix of one scale: from samples to the coarse half, then the details."""
    shifts, taps = 2 * np.arange(length // 2)[:, None], np.arange(8)
    columns = np.vstack([shifts + taps, shifts + 1 - taps]) % length
    values = np.repeat([_LOWPASS, _LOWPASS * (-1) ** taps], length // 2, axis=0).astype(dtype)
    return sparse.csr_array(
        (values.ravel(), columns.ravel().astype("i4"), np.arange(0, 8 * length + 1, 8, "i4"))
    )


@lru_cache(maxsize=64)
def _step_back(length: int, dtype: np.dtype) -> sparse.csr_array:
    return _step(length, dtype).T.tocsr()


def transform(signal: np.ndarray) -> np.ndarray:
    """Pad ``signal`` (times x series) with its end values and transform it.

    Scaling coefficients are left at zero.
    """
    length, left = padding(len(signal))
    coefficients = np.zeros((length, signal.shape[1]))
    for series in blocks(signal.shape[1], SERIES_AT_ONCE):
        own = np.pad(
            np.asarray(signal[:, series], float),
            ((left, length - len(signal) - left), (0, 0)),
            mode="edge",
        )
        while (half := len(own) // 2) >= N_SCALING:
            own, coefficients[half : 2 * half, series] = np.split(
                _step(2 * half, own.dtype) @ own, 2
            )
    return coefficients


def inverse_transform(coefficients: np.ndarray, n_times: int) -> np.ndarray:
    """Invert :func:`transform` (N x series) and remove the padding; the result is times x series.

    ``coefficients`` are overwritten.
    """
    length = 2 * N_SCALING
    while length < len(coefficients):
        coefficients[:length] = _step_back(length, coefficients.dtype) @ coefficients[:length]
        length *= 2
    left = padding(n_times)[1]
    return (_step_back(length, coefficients.dtype) @ coefficients)[left : left + n_times]


@dataclass(frozen=True)
class Boxes:
    """The boxes of one piece that are solved, strongest first.

    ``sample`` is each one's time in samples.
    """

    row: np.ndarray
    scale: np.ndarray
    sample: np.ndarray


def select_boxes(coefficients: np.ndarray, n_times: int, energy_share: float = 0.99) -> Boxes:
    """Keep ``energy_share`` of the energy, without the padding or two boxes at a scale's ends."""
    length, left = padding(n_times)
    scales = range(1, length.bit_length() - 3)
    shift = np.concatenate([np.arange(2, (length >> s) - 2) for s in scales])
    scale = np.concatenate([np.full((length >> s) - 4, s) for s in scales])
    row = (length >> scale) + shift
    energy = np.einsum("ij,ij->i", coefficients, coefficients)[row]
    order = np.argsort(-energy, kind="stable")
    cumulative = np.cumsum(energy[order])
    order = order[(cumulative <= energy_share * cumulative[-1]) & (energy[order] > 0)]
    sample = 2.0 ** (scale - 1) * (2 * shift + 1) - left
    reach = 2.0 ** (scale - 2)
    order = order[((sample + reach > 4) & (sample - reach < n_times - 6))[order]]
    return Boxes(row[order], scale[order], sample[order])
