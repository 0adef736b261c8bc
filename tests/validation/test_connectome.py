import numpy as np
import pytest
from scipy import stats

from bidsapp.validation import ceiling, connectome, nulls
from bidsapp.validation.sampling import Sampling


@pytest.fixture(scope="module")
def sampling():
    rng = np.random.default_rng(0)
    nodes = np.array([rng.choice(24, 2, replace=False) for _ in range(1500)])
    return Sampling.of(nodes, rng.integers(40, size=1500))


def everything(sampling):
    return np.ones((1, len(sampling.nodes)), bool)


def test_a_region_pair_is_the_mean_of_its_channel_pairs():
    sampling = Sampling.of(np.array([[2, 4], [4, 2], [2, 4], [2, 5]]), np.array([0, 0, 1, 1]))
    assert sampling.connectome(sampling.cells(np.array([1.0, 2, 6, 7])))[:, 0] == pytest.approx(
        [3, 7]
    )
    assert (sampling.n_pairs.tolist(), sampling.n_patients.tolist()) == ([3, 1], [2, 1])


@pytest.mark.parametrize("count", [1, 3, 45])
def test_patients_get_different_participants_while_there_are_enough(count, sampling):
    drawn = sampling.draw_participants(count, 50, np.random.default_rng(count))
    for edge, size in enumerate(sampling.n_patients):
        assert {len(set(row)) for row in drawn[:, sampling.cell_edge == edge]} == {min(size, count)}
    assert stats.chisquare(np.bincount(drawn.ravel())).statistic < 2 * count


def test_r_partial_r_and_the_permutation_null_are_the_textbook_ones(sampling):
    rng, size = np.random.default_rng(1), len(sampling.nodes)
    distance = rng.random((size, 2))
    real = distance[:, :1] + 0.3 * rng.standard_normal((size, 2))
    cells = distance[sampling.cell_edge, :1] + 0.5 * rng.standard_normal(
        (len(sampling.cell_edge), 2)
    )
    result = connectome.bootstrap(
        sampling, real, cells[None], everything(sampling), distance, 2000, rng
    )
    both = np.column_stack([real[:, 1], sampling.connectome(cells)[:, 1], distance])
    precision = np.linalg.inv(np.cov(both.T))
    assert result.r[:, 0, 1] == pytest.approx(stats.pearsonr(*both.T[:2]).statistic, abs=1e-5)
    assert result.partial[0, 0, 1] == pytest.approx(
        -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]), abs=1e-4
    )
    assert result.permuted[:, 0, 1].std() == pytest.approx((size - 1) ** -0.5, rel=0.06)
    assert connectome.papers_test(result, 0.05)[2].all()


def test_the_ceiling_is_the_reliability_of_a_half():
    sampling = Sampling.of(
        np.column_stack([np.zeros(8000, int), 1 + np.arange(8000) // 20]), np.arange(8000) % 20
    )
    rng = np.random.default_rng(0)
    cells = rng.standard_normal((400, 6))[sampling.cell_edge] + np.sqrt(10) * rng.standard_normal(
        (8000, 6)
    )
    assert ceiling.connectome_ceiling(
        sampling, cells, everything(sampling), rng
    ).mean() == pytest.approx(0.5, abs=0.04)


def leakage_p(sampling, real, virtual, null, distances):
    truth = sampling.connectome(real)
    return nulls.leakage_p(
        sampling, truth, virtual, null, everything(sampling), distances=distances, margin=0
    )


@pytest.mark.parametrize(
    "count, gain, low, high", [(3, 0, 0.015, 0.075), (10, 0, 0.015, 0.075), (10, 0.5, 0.9, 1)]
)
def test_the_leakage_test_holds_its_error_rate_and_has_power(count, gain, low, high, sampling):
    rng, shape = np.random.default_rng(count), (len(sampling.cell_edge), 300)
    leakage, network = rng.standard_normal((2, len(sampling.nodes), 300))[:, sampling.cell_edge]
    real = leakage + network + rng.standard_normal(shape)
    virtual, null = leakage + rng.standard_normal((2, count, *shape))
    p = leakage_p(
        sampling, real, virtual + gain * network, null, rng.random((len(sampling.nodes), 2))
    )
    assert low <= np.mean(p < 0.05) <= high


@pytest.mark.parametrize("pattern", ["distance", "regions"])
def test_what_bursts_add_to_near_pairs_or_to_whole_regions_is_not_connectivity(pattern, sampling):
    rng, shape = np.random.default_rng(0), (len(sampling.cell_edge), 300)
    distances = rng.standard_normal((len(sampling.nodes), 1))
    by_region = rng.standard_normal((sampling.nodes.max() + 1, 1))[sampling.nodes].sum(axis=1)
    added = {"distance": -distances, "regions": by_region}[pattern][sampling.cell_edge]
    real, (virtual, null) = added + rng.standard_normal(shape), rng.standard_normal((2, 10, *shape))
    assert np.mean(leakage_p(sampling, real, virtual + added, null, distances) < 0.05) <= 0.075


def test_partial_r_is_that_of_regression_residuals():
    rng = np.random.default_rng(0)
    covariates, values = rng.standard_normal((40, 3)), rng.standard_normal((40, 2))
    precision = np.linalg.inv(np.cov(np.column_stack([values, covariates]).T))
    expected = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    assert nulls.partial_r(values[:, :1], values[:, 1:], covariates) == pytest.approx([expected])


def test_the_depth_threshold_balances_the_pairs():
    ends = np.random.default_rng(0).normal(70, 15, (4000, 2))
    assert connectome.balanced_threshold(ends) == 70


def test_the_margin_keeps_a_large_cohort_from_detecting_a_flaw_of_the_null():
    real, null = np.tanh(
        np.random.default_rng(0).normal(0.4, 0.01, (2, 450, 1)) + [[[0.01]], [[0]]]
    )
    expected = stats.ttest_rel(np.arctanh(real), np.arctanh(null), alternative="greater").pvalue
    assert nulls.paired_p(real, null, 0) == pytest.approx(expected, rel=1e-6, abs=0)
    assert expected < 1e-9 and nulls.paired_p(real, null, 0.02) > 0.5


def test_the_thresholds_of_all_rows_add_up_to_alpha():
    assert nulls.leakage_thresholds((10, 30), 0.05).sum() == pytest.approx(0.05)


def test_intervals_cover_the_long_run_r(sampling):
    rng, shape = np.random.default_rng(0), (len(sampling.cell_edge), 200)
    truth = rng.standard_normal((len(sampling.nodes), 1))[sampling.cell_edge]
    real = truth + 2 * rng.standard_normal(shape)
    virtual = truth * rng.normal(1, 0.4, (8, 1, 200)) + 2 * rng.standard_normal((8, *shape))
    subsets, drawn = everything(sampling), next(connectome.mimics(sampling, virtual, 50, rng))
    r = np.median(connectome.weighted_r(1.0 * subsets, sampling.connectome(real), drawn), axis=0)
    low, high = connectome.interval(sampling, real, virtual, subsets, r, 100, 0.05, rng)
    assert np.mean((low < r.mean()) & (r.mean() < high)) >= 0.92
    assert np.mean(high - low) < 8 * r.std()
