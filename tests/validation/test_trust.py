import numpy as np
import pytest
from scipy.spatial.distance import cdist

from bidsapp.validation import trust
from bidsapp.validation.smooth_maps import agreement_p, map_r

N_REGIONS, N_PATIENTS = 30, 10
CENTRES = np.random.default_rng(0).uniform([5, -90, -30], [60, 60, 65], (N_REGIONS, 3))
REGION, PATIENT = np.divmod(np.arange(N_REGIONS * N_PATIENTS), N_PATIENTS)


def smooth_maps(count, rng, length_mm=35):
    """regions x count, with an SD of about 0.2."""
    covariance = np.exp(-0.5 * cdist(CENTRES, CENTRES, "sqeuclidean") / length_mm**2) + 0.02 * np.eye(N_REGIONS)
    return 0.2 * np.linalg.cholesky(covariance) @ rng.standard_normal((N_REGIONS, count))


def atlas_of(maps, rng):
    return trust.AtlasMap(
        periodic=maps[REGION] + rng.normal(0.3, 0.1, (len(REGION), maps.shape[1])),
        regions=[np.flatnonzero(region == REGION) for region in range(N_REGIONS)],
        patients=PATIENT,
        places=CENTRES[REGION] * np.where(PATIENT[:, None] % 2, [-1, 1, 1], 1),
    )


def cohort_of(maps, rng):
    """Eight people, each with a level of their own."""
    return maps[REGION] + rng.normal(0, 0.05, (8, len(REGION), maps.shape[1])) + rng.normal(0, 1, (8, 1, maps.shape[1]))


def judged(real, virtual, twin, rng):
    return trust.judge(atlas_of(real, rng), cohort_of(virtual, rng), cohort_of(twin, rng), 0.05, rng)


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
    table = trust.judge(atlas, cohort_of(virtual, rng), cohort_of(0 * real, rng), 0.05, rng)
    assert table["verdict"][:4, 0].tolist() == list(trust.VERDICTS[:4])
    assert table["score"][:3, 0] == pytest.approx([1, 0.25, -0.1], abs=0.12)
    region_means = atlas.periodic.reshape(N_REGIONS, N_PATIENTS).mean(axis=1)
    assert table["departure_ieeg"][:, 0] == pytest.approx(region_means - atlas.periodic.mean())
    assert tuple(table) == trust.COLUMNS


def test_a_band_with_a_region_that_no_fit_covers_has_no_verdict_and_one_failed_person_does_not_matter():
    rng = np.random.default_rng(0)
    real = smooth_maps(2, rng, length_mm=15)
    virtual = cohort_of(real, rng)
    virtual[:, REGION == 3, 0] = virtual[0, REGION == 3, 1] = np.nan
    table = trust.judge(atlas_of(real, rng), virtual, cohort_of(0 * real, rng), 0.05, rng)
    assert set(table["verdict"][:, 0]) == {"not enough data"} and earned(table)[:, 1].sum() > 15


@pytest.mark.parametrize("wrong", ["another smooth map", "flat", "the twin's map", "flat beside a reversed twin"])
def test_a_map_that_is_wrong_alike_in_everyone_rarely_earns_a_verdict(wrong):
    tries = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        real, other = smooth_maps(5, rng), smooth_maps(5, rng)
        virtual, twin = {
            "another smooth map": (other, 0 * real),
            "flat": (0 * real, 0 * real),
            "the twin's map": (real, real),
            "flat beside a reversed twin": (0 * real, -real),
        }[wrong]
        tries.append(earned(judged(real, virtual, twin, rng)).any())
    assert np.mean(tries) <= 0.1


def test_the_map_test_holds_its_error_rate_where_a_permutation_does_not():
    rng = np.random.default_rng(0)
    model, pairs = atlas_of(np.zeros((N_REGIONS, 1)), rng).model, smooth_maps(800, rng).T.reshape(400, 2, -1)
    ours = [agreement_p(model, one, other, 200, rng) for one, other in pairs]
    permuted = [np.mean(map_r(rng.permuted([one] * 200, axis=1), other) >= map_r(one, other)) for one, other in pairs]
    assert np.mean(np.less(ours, 0.05)) == pytest.approx(0.05, abs=0.025)
    assert np.mean(np.less(permuted, 0.05)) > 0.15
