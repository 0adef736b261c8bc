import numpy as np
import pytest
from scipy.spatial.distance import cdist
from statsmodels.stats.power import TTestPower

from bidsapp.statistics.smooth_maps import agreement_p, map_r
from bidsapp.validation import trust
from bidsapp.validation.baselines import Controls
from bidsapp.validation.verdicts import VERDICTS

N_REGIONS, N_PATIENTS = 30, 10
CENTRES = np.random.default_rng(0).uniform([5, -90, -30], [60, 60, 65], (N_REGIONS, 3))
REGION, PATIENT = np.divmod(np.arange(N_REGIONS * N_PATIENTS), N_PATIENTS)


def smooth_maps(count, rng, length_mm=35):
    """regions x count, with an SD of about 0.2."""
    covariance = np.exp(
        -0.5 * cdist(CENTRES, CENTRES, "sqeuclidean") / length_mm**2
    ) + 0.02 * np.eye(N_REGIONS)
    return 0.2 * np.linalg.cholesky(covariance) @ rng.standard_normal((N_REGIONS, count))


def atlas_of(maps, rng):
    return trust.AtlasMap(
        periodic=maps[REGION] + rng.normal(0.3, 0.1, (len(REGION), maps.shape[1])),
        regions=[np.flatnonzero(region == REGION) for region in range(N_REGIONS)],
        patients=PATIENT,
        places=CENTRES[REGION] * np.where(PATIENT[:, None] % 2, [-1, 1, 1], 1),
        eccentricity=np.linalg.norm(CENTRES[REGION], axis=1),
    )


def cohort_of(maps, rng):
    """Eight people, each with a level of their own."""
    return (
        maps[REGION]
        + rng.normal(0, 0.05, (8, len(REGION), maps.shape[1]))
        + rng.normal(0, 1, (8, 1, maps.shape[1]))
    )


def controls_of(sensors, rng, own_share=0.5):
    """The sensors show the map ``sensors``, in two ways that differ a little."""
    ways = np.array([cohort_of(sensors, rng).mean(axis=0) for _ in range(2)])
    return Controls(ways, np.broadcast_to(own_share, N_REGIONS)[REGION])


def judged(real, virtual, surrogate, rng, controls=None):
    return trust.judge(
        atlas_of(real, rng), cohort_of(virtual, rng), cohort_of(surrogate, rng), 0.05, rng, controls
    )


def earned(table):
    return np.isin(table["verdict"], ["trusted", "partial"])


def test_each_verdict():
    rng = np.random.default_rng(0)
    real = smooth_maps(1, rng, length_mm=15)
    real[:4, 0] = 0.6, -0.6, 0.4, 0
    real[4:] -= real.sum() / (N_REGIONS - 4)
    virtual = real.copy()
    virtual[1:3, 0] = -0.15, -0.05
    atlas = atlas_of(real, rng)
    cohorts = cohort_of(virtual, rng), cohort_of(0 * real, rng)
    table = trust.judge(atlas, *cohorts, 0.05, rng, controls_of(smooth_maps(1, rng), rng))
    assert table["verdict"][:4, 0].tolist() == list(VERDICTS[:4])
    assert (
        table["reason"][1, 0] == "the size differs from the atlas's"
        and len(set(table["reason"][:4, 0])) == 4
    )
    assert table["score"][:3, 0] == pytest.approx([1, 0.25, -0.1], abs=0.12)
    region_means = atlas.periodic.reshape(N_REGIONS, N_PATIENTS).mean(axis=1)
    assert table["departure_ieeg"][:, 0] == pytest.approx(region_means - atlas.periodic.mean())
    assert tuple(table) == trust.COLUMNS


def test_a_region_without_any_fit_voids_its_band_but_one_failed_person_does_not():
    rng = np.random.default_rng(0)
    real = smooth_maps(2, rng, length_mm=15)
    virtual = cohort_of(real, rng)
    virtual[:, REGION == 3, 0] = virtual[0, REGION == 3, 1] = np.nan
    table = trust.judge(atlas_of(real, rng), virtual, cohort_of(0 * real, rng), 0.05, rng)
    assert set(table["verdict"][:, 0]) == {"not enough data"} and earned(table)[:, 1].sum() > 15


@pytest.mark.parametrize(
    "wrong",
    ["another smooth map", "flat", "the surrogate's map", "flat beside a reversed surrogate"],
)
def test_a_map_that_is_wrong_alike_in_everyone_rarely_earns_a_verdict(wrong):
    tries = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        real, other = smooth_maps(5, rng), smooth_maps(5, rng)
        virtual, surrogate = {
            "another smooth map": (other, 0 * real),
            "flat": (0 * real, 0 * real),
            "the surrogate's map": (real, real),
            "flat beside a reversed surrogate": (0 * real, -real),
        }[wrong]
        tries.append(earned(judged(real, virtual, surrogate, rng)).any())
    assert np.mean(tries) <= 0.1


def test_the_map_test_holds_its_error_rate_where_a_permutation_does_not():
    rng = np.random.default_rng(0)
    model, pairs = (
        atlas_of(np.zeros((N_REGIONS, 1)), rng).model,
        smooth_maps(800, rng).T.reshape(400, 2, -1),
    )
    ours = [agreement_p(model, one, other, 200, rng) for one, other in pairs]
    permuted = [
        np.mean(map_r(rng.permuted([one] * 200, axis=1), other) >= map_r(one, other))
        for one, other in pairs
    ]
    assert np.mean(np.less(ours, 0.05)) == pytest.approx(0.05, abs=0.025)
    assert np.mean(np.less(permuted, 0.05)) > 0.15


def coarse_and_fine(rng):
    """A map that the sensors can see, and one that only an inverse can."""
    return smooth_maps(1, rng, length_mm=45), smooth_maps(1, rng, length_mm=8)


def test_an_image_that_shows_what_the_sensors_miss_is_trusted_where_its_signal_is_its_own():
    rng = np.random.default_rng(1)
    coarse, fine = coarse_and_fine(rng)
    own_share = np.where(np.arange(N_REGIONS) % 2, 0.21, 0.19)
    table = judged(coarse + fine, coarse + fine, 0 * fine, rng, controls_of(coarse, rng, own_share))
    assert table["beyond_sensors"].all() and table["own_share"][:, 0] == pytest.approx(own_share)
    assert table["r_sensors"][0, 0] == pytest.approx(
        np.corrcoef(coarse.T, (coarse + fine).T)[0, 1], abs=0.05
    )
    trusted = table["verdict"][:, 0] == "trusted"
    assert (
        trusted[1::2].sum() >= 8
        and not trusted[::2].any()
        and (table["score_low"][trusted] > 0).all()
    )
    assert all(
        "of its power is its own" in reason for reason in table["reason"][::2][earned(table)[::2]]
    )


@pytest.mark.parametrize("copied", ["sensors", "gradient"])
def test_an_image_that_copies_a_baseline_agrees_with_the_atlas_and_is_rarely_trusted(copied):
    agrees, trusted = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        coarse, fine = coarse_and_fine(rng)
        shown = (
            2 * smooth_maps(1, rng, length_mm=15) if copied == "sensors" else CENTRES[:, 1:2] / 100
        )
        controls = controls_of(shown if copied == "sensors" else coarse, rng)
        table = judged(shown + fine / 4, shown, 0 * fine, rng, controls)
        assert table[f"r_{copied}"][0, 0] > 0.95
        agrees.append(earned(table).any())
        trusted.append((table["verdict"] == "trusted").any())
    assert np.mean(agrees) > 0.8 and np.mean(trusted) <= 0.1


def test_without_controls_a_faultless_image_is_partial_and_is_told_why():
    rng = np.random.default_rng(0)
    real = smooth_maps(1, rng, length_mm=15)
    table = judged(real, real, 0 * real, rng)
    assert "trusted" not in table["verdict"] and earned(table).sum() > 15
    assert all("earlier release" in reason for reason in table["reason"][earned(table)])
    assert np.isnan(table["r_sensors"]).all() and np.isfinite(table["r_gradient"]).all()


def test_too_few_people_is_no_failure_and_as_many_as_it_asks_for_are_enough():
    rng = np.random.default_rng(0)
    real = smooth_maps(1, rng, length_mm=15)
    atlas = atlas_of(real, rng)

    def with_people(count):
        virtual = (real + rng.normal(0, 1, (count, *real.shape)))[:, REGION]
        return trust.judge(atlas, virtual, rng.normal(0, 0.01, virtual.shape), 0.05, rng)

    few = with_people(4)
    needed = int(np.nanquantile(few["people_needed"], 0.5, method="higher"))
    assert np.mean(few["verdict"][few["verdict"] != "not distinctive"] == "not enough data") >= 0.9
    assert f"about {needed} are needed" in few["reason"][few["people_needed"] == needed][0]
    assert earned(with_people(needed)).sum() >= 10


@pytest.mark.parametrize("effect", [0.2, 0.5, 1.0])
def test_the_people_needed_agree_with_statsmodels(effect):
    exact = TTestPower().solve_power(effect, alpha=0.05, power=0.8, alternative="larger")
    assert trust.people_to_show(np.array(effect), 0.05) == pytest.approx(exact, abs=1)


@pytest.mark.parametrize("sign", [-1, 0])
def test_a_noisy_map_that_is_upside_down_or_empty_is_not_excused_by_too_few_people(sign):
    rng = np.random.default_rng(0)
    real = smooth_maps(1, rng, length_mm=15)
    virtual = (sign * real + rng.normal(0, 0.6, (25, *real.shape)))[:, REGION]
    table = trust.judge(atlas_of(real, rng), virtual, rng.normal(0, 0.01, virtual.shape), 0.05, rng)
    assert set(table["verdict"].ravel()) == {"no better than null", "not distinctive"}


def test_an_image_that_copies_a_lesser_baseline_is_not_beyond_the_sensors():
    rng = np.random.default_rng(0)
    real = smooth_maps(1, rng, length_mm=15)
    ways = np.array([real + rng.normal(0, error, real.shape) for error in (0.3, 0.1, 0.13)])
    table = judged(
        real, ways[2], 0 * real, rng, Controls(ways[:, REGION], np.full(len(REGION), 0.5))
    )
    assert earned(table).any() and not table["beyond_sensors"].any()
