import numpy as np
import pytest

from bidsapp.validation import spectral, trust
from bidsapp.validation.spectral import Spread


def test_overlap_falls_from_one_to_zero_over_one_virtual_sd():
    real, virtual = Spread(np.zeros(4), np.full(4, 9.0)), Spread(np.array([0, 1, -1, 5.0]), np.full(4, 2.0))
    assert spectral.overlap(real, virtual).tolist() == [1, 0.5, 0.5, 0]


@pytest.mark.parametrize("count", [6, 7])
def test_spread_is_numpys_without_the_failed_channels(count):
    spectra = np.random.default_rng(0).standard_normal((count, 5))
    summary = spectral.spread(np.vstack([spectra, np.full(5, np.nan)]))
    np.testing.assert_allclose([summary.median, summary.sd], [np.median(spectra, axis=0), spectra.std(axis=0, ddof=1)])


def test_peak_difference_is_the_median_participants_excess():
    virtual = np.array([[1, 1, 1, 1], [1, 1, 1, 0], [0, 0, 0, 0.0]])[..., None]
    assert spectral.peak_difference(np.array([[1], [0], [0], [0.0]]), virtual).tolist() == [50]


def verdicts(cases, seed=0):
    """Each case is the height of a bump in the atlas and in the virtual channels; the null is flat."""
    rng, bump = np.random.default_rng(seed), np.hanning(10)
    results = []
    for real, virtual in cases:
        atlas = real * bump + 0.1 * rng.standard_normal((12, 10))
        cohort, null = 0.1 * rng.standard_normal((2, 8, 12, 10))
        results.append(
            trust.mismatch(atlas, cohort + virtual * bump, null, np.full(10, 0.1), np.ones((10, 1)), 200, rng)
        )
    return trust.judge(results, np.arange(len(cases)) != 4, 0.05)


def test_each_verdict():
    judged = verdicts([(1, 1), (1, 0.3), (1, -0.2), (0, 0), (1, 1)])
    assert judged["verdict"].ravel().tolist() == list(trust.VERDICTS)
    assert judged["score"].ravel()[:3] == pytest.approx([1, 0.3, -0.2], abs=0.06)


def test_a_method_that_is_no_better_than_the_null_is_rarely_credited():
    credited = [np.isin(verdicts([(1, 0)] * 10, seed)["verdict"], ["trusted", "partial"]).any() for seed in range(40)]
    assert np.mean(credited) <= 0.05
