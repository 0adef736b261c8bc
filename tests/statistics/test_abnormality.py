import numpy as np
import pytest
from scipy import stats

from bidsapp.statistics import abnormality, contrast, scatter


def people(count, rng):
    """Each has a whole spectrum of their own, and heavy tails."""
    return rng.normal(0, 3, (count, 1, 5)) + rng.standard_t(4, (count, 40, 5))


def test_the_threshold_holds_its_error_rate_whatever_the_tails():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        norm = people(20, rng)
        limit = abnormality.control_threshold(norm, 0.05).value
        found += [abnormality.local_excess(own, norm).max() > limit for own in people(10, rng)]
    assert 0.02 < np.mean(found) < 0.07


def test_contrasts_have_scipys_t_and_their_error_rate():
    rng = np.random.default_rng(1)
    first, second = rng.normal(size=(12, 30)), rng.normal(size=(9, 30))
    assert contrast.paired(first, 99, rng)[0] == pytest.approx(
        stats.ttest_1samp(first, 0).statistic
    )
    welch = stats.ttest_ind(first, second, equal_var=False).statistic
    assert contrast.unpaired(first, second, 99, rng)[0] == pytest.approx(welch)
    least = [
        contrast.unpaired(*rng.normal(size=(2, 10, 30)), 199, rng)[1].min() for _ in range(400)
    ]
    assert 0.02 < np.mean(np.array(least) <= 0.05) < 0.08
    first[:, 7] += 2.5
    assert np.flatnonzero(contrast.paired(first, 999, rng)[1] <= 0.05).tolist() == [7]


def test_the_confidence_of_gaussian_peaks_is_the_closed_form():
    radius, volume = scatter.confidence(
        np.zeros(3), np.random.default_rng(0).normal(0, 20, (20000, 3))
    )
    assert radius == pytest.approx(20 * stats.chi.ppf(0.95, 3), rel=0.02)
    assert volume == pytest.approx(4 / 3 * np.pi * (radius / 10) ** 3, rel=0.05)
