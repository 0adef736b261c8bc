"""Links between time courses, window by window (Coelli et al. 2023, equation 4)."""

from collections.abc import Sequence

import numpy as np


def window_starts(lengths: Sequence[int], size: int) -> np.ndarray:
    """The first samples of adjacent windows of ``size`` inside pieces of these ``lengths``.

    Samples are counted along the joined pieces.
    """
    ends = np.cumsum(lengths)
    return np.concatenate(
        [np.arange(end - length, end - size + 1, size) for end, length in zip(ends, lengths)]
    )


@np.errstate(invalid="ignore")
def link_courses(
    courses: np.ndarray, starts: np.ndarray, size: int, max_lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """The largest squared cross-correlation of each pair of courses in each window.

    With x and y centred and of unit length in the window (Coelli et al. 2023, equation 4):

        R^2 = max over |lag| <= max_lag of (sum_t x[t] y[t + lag])^2

    Parameters
    ----------
    courses : ndarray, shape (n_sources, n_times)
        In any unit.
    starts : ndarray, shape (n_windows,)
        The first sample of each window.
    size, max_lag : int
        The length of a window and the largest lag, in samples.

    Returns
    -------
    strength : ndarray, shape (n_pairs, n_windows)
        R squared, for the pairs of the upper triangle.
    lags : ndarray, shape (n_pairs, n_windows)
        In samples; positive if the first of the pair leads.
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
