"""The density of Infomax ICA, for Picard.

Picard's own takes several times as long for the same numbers.
"""

import numba
import numpy as np


@numba.njit(cache=True, fastmath=True, nogil=True, error_model="numpy")
def _tanh_into(values: np.ndarray, out: np.ndarray) -> None:
    """Within 1e-13.

    A series and squarings give exp(-2 |x|), since they vectorise on processors where tanh does not.
    """
    for index in range(len(values)):
        small = -min(abs(values[index]), 20.0) / 128
        decay = 1.0
        for order in range(9, 0, -1):
            decay = 1 + decay * (small / order)
        for _ in range(8):
            decay *= decay
        out[index] = np.copysign((1 - decay) / (1 + decay), values[index])


def _tanh(values: np.ndarray) -> np.ndarray:
    result = np.empty(values.shape)
    _tanh_into(values.ravel(), result.ravel())
    return result


class LogCosh:
    """Its methods have the names that Picard calls."""

    def log_lik(self, values: np.ndarray) -> float:
        """The mean of log(2 cosh x), which is all that Picard uses.

        Products stand for most of the logarithms.
        """
        size = np.abs(values)
        products = np.multiply.reduceat(1 + _tanh(size), np.arange(0, len(size), 512))
        return np.log(2) + (size.sum() - np.log(products).sum()) / len(size)

    def score_and_der(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its first and second derivative."""
        score = _tanh(values)
        slope = np.square(score)
        return score, np.subtract(1, slope, out=slope)
