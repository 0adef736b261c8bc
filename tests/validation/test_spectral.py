import numpy as np
import pytest

from bidsapp.validation import spectral
from bidsapp.validation.spectral import Spread


def test_overlap_falls_from_one_to_zero_over_one_virtual_sd():
    real, virtual = (
        Spread(np.zeros(4), np.full(4, 9.0)),
        Spread(np.array([0, 1, -1, 5.0]), np.full(4, 2.0)),
    )
    assert spectral.overlap(real, virtual).tolist() == [1, 0.5, 0.5, 0]


@pytest.mark.parametrize("count", [6, 7])
def test_spread_is_numpys_without_the_failed_channels(count):
    spectra = np.random.default_rng(0).standard_normal((count, 5))
    summary = spectral.spread(np.vstack([spectra, np.full(5, np.nan)]))
    np.testing.assert_allclose(
        [summary.median, summary.sd], [np.median(spectra, axis=0), spectra.std(axis=0, ddof=1)]
    )


def test_peak_difference_is_the_median_participants_excess():
    virtual = np.array([[1, 1, 1, 1], [1, 1, 1, 0], [0, 0, 0, 0.0]])[..., None]
    assert spectral.peak_difference(np.array([[1], [0], [0], [0.0]]), virtual).tolist() == [50]
