import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from bidsapp.statistics import abnormality, contrast

IN_FIRST = np.arange(30) < 12


def confounded(rng):
    """The first group is 20 years older, and age raises each of 20 measures."""
    age = rng.normal(40, 10, 30) + 20 * IN_FIRST
    return age[:, None], 0.1 * age[:, None] + rng.standard_t(5, (30, 20))


def test_the_adjusted_t_is_that_of_statsmodels_and_without_covariates_welchs():
    rng = np.random.default_rng(0)
    age, values = confounded(rng)
    for in_first, design in (
        (IN_FIRST, np.c_[IN_FIRST, np.ones(30), age]),
        (None, np.c_[np.ones(30), age - age.mean()]),
    ):
        effect, t, _ = contrast.adjusted(values, in_first, age, 9, rng)
        fit = OLS(values[:, 3], design).fit(cov_type="HC2")
        assert (effect[3], t[3]) == pytest.approx((fit.params[0], fit.tvalues[0]))
    welch = stats.ttest_ind(values[IN_FIRST], values[~IN_FIRST], equal_var=False).statistic
    assert contrast.adjusted(values, IN_FIRST, age[:, :0], 9, rng)[1] == pytest.approx(welch)


def test_the_error_rate_under_a_confound_and_the_power():
    rng, found = np.random.default_rng(1), []
    for _ in range(300):
        age, values = confounded(rng)
        plain = contrast.unpaired(values[IN_FIRST], values[~IN_FIRST], 59, rng)[1]
        null = contrast.adjusted(values, IN_FIRST, age, 59, rng)[2]
        paired = contrast.adjusted(values - 0.1 * age.mean(), None, age, 59, rng)[2]
        values[IN_FIRST, 0] += 4
        planted = contrast.adjusted(values, IN_FIRST, age, 59, rng)[2]
        found.append([plain.min(), null.min(), paired.min(), planted[0]])
    plain, null, paired, planted = np.mean(np.array(found) <= 0.05, axis=0)
    assert plain > 0.9 and 0.02 < null < 0.085 and 0.02 < paired < 0.085 and planted > 0.85


def test_the_predictive_z_is_standard_normal_for_someone_older_than_ten_controls():
    rng = np.random.default_rng(2)
    age = np.r_[80, np.linspace(20, 50, 10)][:, None]
    values = 0.1 * age + rng.normal(size=(11, 20000))
    z = abnormality.predictive_z(values[0], values[1:], age)
    assert stats.kstest(z, "norm").pvalue > 0.01
    assert abnormality.z_scores(values[0], values[1:]).mean() > 3
    alone = np.c_[age, np.arange(11) == 0]
    assert np.isnan(abnormality.predictive_z(values[0], values[1:], alone)).all()


def test_the_threshold_holds_under_a_confound_only_with_the_covariate():
    rng, found = np.random.default_rng(3), []
    slopes = 0.15 * (np.arange(20) < 3)[:, None]
    for _ in range(100):
        age = np.r_[rng.uniform(60, 80, 5), rng.uniform(20, 60, 20)][:, None]
        older, norm = np.split(slopes * age[..., None] + rng.normal(size=(25, 20, 3)), [5])
        plain, limit = (
            abnormality.control_threshold(norm, 0.05, own).value for own in (None, age[5:])
        )
        for row, own in enumerate(older):
            adjusted = abnormality.local_excess(own, norm, age[[row, *range(5, 25)]])
            found.append(
                [abnormality.local_excess(own, norm).max() > plain, adjusted.max() > limit]
            )
    without, with_age = np.mean(found, axis=0)
    assert without > 0.4 and 0.02 < with_age < 0.085
