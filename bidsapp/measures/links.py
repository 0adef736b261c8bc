"""Links between time courses: the largest squared cross-correlation in each window (Coelli et al.
2023, equation 4).
"""

from collections.abc import Sequence

import numpy as np


def window_starts(lengths: Sequence[int], size: int) -> np.ndarray:
    """Of adjacent windows that lie inside pieces of these ``lengths``, counted along the joined
    pieces.
    """
    ends = np.cumsum(lengths)
    return np.concatenate(
        [np.arange(end - length, end - size + 1, size) for end, length in zip(ends, lengths)]
    )


@np.errstate(invalid="ignore")
def link_courses(
    courses: np.ndarray, starts: np.ndarray, size: int, max_lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """R squared and its lag in samples, each pairs x windows. Pairs are the upper triangle's; a
    positive lag means that the first leads.
    """
    first, second = np.triu_indices(len(courses), 1)
    best, lags = np.zeros((2, len(first), len(starts)), np.float32)
    for index, start in enumerate(starts):
        window = courses[:, start : start + size].astype(float)
        window -= window.mean(axis=1, keepdims=True)
        window = (window / np.linalg.norm(window, axis=1, keepdims=True)).astype(np.float32)
        ahead = np.array(
            [window[:, : size - lag] @ window[:, lag:].T for lag in range(max_lag + 1)]
        )
        squares = np.square(np.vstack([ahead[:0:-1, second, first], ahead[:, first, second]]))
        best[:, index], lags[:, index] = squares.max(axis=0), squares.argmax(axis=0) - max_lag
    return best, lags
