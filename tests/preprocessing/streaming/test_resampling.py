import numpy as np
import pytest
from scipy import signal

from bidsapp.preprocessing.streaming.resampling import antialias_taps, resampled, resampling_ratio


@pytest.mark.parametrize(
    "sfreq", [128, 160, 199.9, 250, 256, 300.3074951171875, 1000, 1017.25, 1200, 5000]
)
@pytest.mark.parametrize("n_times", [7, 1000, 3001])
def test_the_numbers_are_scipys(sfreq, n_times):
    data = np.random.default_rng(n_times).standard_normal((3, n_times))
    up, down = resampling_ratio(sfreq, 200).as_integer_ratio()
    expected = signal.resample_poly(
        data, up, down, axis=1, window=antialias_taps(sfreq, 200), padtype="reflect"
    )
    np.testing.assert_allclose(resampled(data, sfreq, 200), expected, atol=1e-12)
