"""How well a measure repeats between two halves of a recording, across a cohort."""

import numpy as np
from scipy import stats

MIN_PEOPLE = 5


class RunningMean:
    """The mean and the variance of arrays that come one at a time, without their gaps."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = np.zeros(shape, int)
        self._mean, self._squares = np.zeros((2, *shape))

    def add(self, values: np.ndarray) -> None:
        """Count ``values`` wherever they are finite (Welford 1962)."""
        known = np.isfinite(values)
        self.count += known
        step = np.where(known, values - self._mean, 0)
        share = 1 / self.count.clip(1)
        self._mean += step * share
        self._squares += step**2 * (1 - share)

    @property
    def mean(self) -> np.ndarray:
        """NaN where nothing was counted."""
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def variance(self) -> np.ndarray:
        """Over count - 1; NaN where under two were counted."""
        return self._squares / np.where(self.count > 1, self.count - 1, np.nan)


class SplitHalves:
    """The intraclass correlation between two halves, gathered one person at a time.

    It is ICC(1,1) of Shrout and Fleiss (1979), so a drift from the first half to the second counts
    as disagreement. With the halves a and b of each person::

        between = 2 var((a + b) / 2)
        within = mean((a - b)^2) / 2
        ICC = (between - within) / (between + within)

    It describes one half. The whole recording repeats somewhat better.

    Parameters
    ----------
    shape : tuple of int
        Of one person's measures.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._means, self._errors = RunningMean(shape), RunningMean(shape)

    def add(self, first: np.ndarray, second: np.ndarray) -> None:
        """Count one person, wherever both halves are finite."""
        self._means.add((first + second) / 2)
        self._errors.add((first - second) ** 2 / 2)

    @property
    def count(self) -> np.ndarray:
        """The people who have both halves."""
        return self._means.count

    def _against(self, ratio: np.ndarray | float) -> np.ndarray:
        between, within = 2 * self._means.variance, ratio * self._errors.mean
        is_known = (self.count >= MIN_PEOPLE) & (between + within > 0)
        return (between - within) / np.where(is_known, between + within, np.nan)

    @property
    def icc(self) -> np.ndarray:
        """From -1 to 1; NaN for under ``MIN_PEOPLE``, or if all values are the same."""
        return self._against(1)

    @property
    def lower_limit(self) -> np.ndarray:
        """Of the ICC's 95 % interval: between / within has F(n - 1, n), times a constant."""
        counts = np.arange(max(self.count.max(initial=0), 2) + 1).clip(2)
        return self._against(stats.f.ppf(0.975, counts - 1, counts)[self.count])
