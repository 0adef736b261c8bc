import numpy as np
import pytest

from bidsapp.inverse.components import confidence_region, goodness_of_fit, unmixing_matrix
from bidsapp.inverse.joint import fit_jointly


def test_infomax_separates_sparse_sources():
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(4, 6000))
    data = 1e-13 * (rng.standard_normal((20, 4)) @ sources + 0.01 * rng.standard_normal((20, 6000)))
    found = unmixing_matrix(data, 4, 200, rng) @ data
    assert np.abs(np.corrcoef(sources, found)[:4, 4:]).max(axis=1).min() > 0.99
    assert found.std(axis=1) == pytest.approx(1, abs=0.01)


def test_the_scan_is_a_least_squares_fit_at_each_point():
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((30, 50, 3))
    pattern = gain[:, 7] @ [1, 2, -1] + 0.3 * rng.standard_normal(30)
    fits = goodness_of_fit(pattern[:, None], gain, 3)[0]
    assert fits == pytest.approx(
        [1 - np.linalg.lstsq(gain[:, p], pattern)[1][0] / (pattern @ pattern) for p in range(50)]
    )
    assert np.flatnonzero(confidence_region(fits)).tolist() == [7]
    assert confidence_region(np.array([0.9, 0.81, 0.79])).tolist() == [True, True, False]


def test_the_joint_fit_recovers_dipoles_from_mixed_maps_and_leaves_a_stranger_out():
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((40, 60, 3))
    maps = np.column_stack(
        [gain[:, 7] @ [1, 2, -1], gain[:, 30] @ [0, 1, 1], rng.standard_normal(40)]
    )
    fit = fit_jointly(maps @ rng.standard_normal((3, 3)), gain, 3, 0.75)
    passed = np.abs(fit.filters @ maps[:, :2])[np.argsort(fit.points)]
    assert sorted(fit.points) == [7, 30] and fit.goodness == pytest.approx([1, 1])
    np.testing.assert_allclose(passed / passed.max(axis=1, keepdims=True), np.eye(2), atol=1e-8)
