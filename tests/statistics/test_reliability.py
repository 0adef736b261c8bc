import numpy as np
import pytest
from scipy import stats

from bidsapp.statistics.reliability import SplitHalves


def gathered(first, second):
    halves = SplitHalves(first.shape[1:])
    for one, other in zip(first, second):
        halves.add(one, other)
    return halves


def test_the_icc_is_that_of_a_one_way_analysis_of_variance():
    rng = np.random.default_rng(0)
    first, second = 1e6 + rng.normal(size=(12, 3)) + rng.normal(size=(2, 12, 3))
    first[0, 1], second[4:, 2] = np.nan, np.nan
    found = gathered(first, second)
    for column, start in enumerate([0, 1]):
        ratio = stats.f_oneway(*np.c_[first[start:, column], second[start:, column]]).statistic
        assert found.icc[column] == pytest.approx((ratio - 1) / (ratio + 1))
    assert found.count.tolist() == [12, 11, 4] and np.isnan(found.icc[2])


def test_a_known_reliability_is_found_and_shuffled_halves_have_none():
    rng = np.random.default_rng(1)
    first, second = 2 * rng.normal(size=(40, 4000)) + rng.normal(size=(2, 40, 4000))
    found = gathered(first, second)
    assert np.median(found.icc) == pytest.approx(4 / 5, abs=0.01)
    assert np.mean(found.lower_limit > 4 / 5) == pytest.approx(0.025, abs=0.01)
    assert abs(np.median(gathered(first, np.roll(second, 1, axis=0)).icc)) < 0.03
    assert np.median(gathered(first, second + 3).icc) < 0.4  # a drift is no agreement
