import numpy as np
import pytest
from picard.densities import Tanh

from bidsapp.preprocessing.artefacts.log_cosh import LogCosh


@pytest.mark.parametrize("size", [1e-6, 1, 30, 1e6])
def test_the_density_is_picards(size):
    values = size * np.random.default_rng(0).standard_normal((1500, 4)).T
    np.testing.assert_allclose(
        LogCosh().score_and_der(values), Tanh().score_and_der(values), rtol=0, atol=2e-13
    )
    assert LogCosh().log_lik(values[0]) == pytest.approx(
        Tanh().log_lik(values[0]).mean(), rel=1e-12
    )
