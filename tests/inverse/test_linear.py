"""Minimum norm and LCMV against MNE-Python's own, on a sphere model."""

import mne
import numpy as np
import pytest

from bidsapp.inverse.beamformer import lcmv_filters
from bidsapp.inverse.minimum_norm import (
    eloreta_operator,
    limited_norms,
    minimum_norm_operator,
    whitener,
)
from tests.support import relative_error


@pytest.fixture(scope="module")
def forward(person):
    rng = np.random.default_rng(0)
    directions, normals = (
        x / np.linalg.norm(x, axis=1, keepdims=True) for x in rng.standard_normal((2, 400, 3))
    )
    points = [0, 0, 0.04] + directions * rng.uniform(0.02, 0.07, (400, 1))
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
    return mne.make_forward_solution(
        person.info, None, space, mne.make_sphere_model((0, 0, 0.04), None)
    )


def covariance(matrix, info):
    return mne.Covariance(matrix, info["ch_names"], [], [], 10000)


def test_minimum_norm_is_mnes(forward, person):
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    count = person.info["nchan"]
    noise = np.diag(np.random.default_rng(0).uniform(1, 4, count)) * 1e-27
    inverse = mne.minimum_norm.make_inverse_operator(
        person.info, fixed, covariance(noise, person.info), 0, None
    )
    expected = mne.minimum_norm.apply_inverse(
        mne.EvokedArray(np.eye(count), person.info), inverse, 1 / 9, "MNE"
    ).data
    ours = minimum_norm_operator(
        fixed["sol"]["data"].astype(float), whitener(noise, np.eye(count), 0), depth=0, snr=3
    )
    assert relative_error(ours, expected) < 1e-5


def test_eloreta_is_mnes(forward, person):
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    count = person.info["nchan"]
    noise = np.diag(np.random.default_rng(0).uniform(1, 4, count)) * 1e-27
    inverse = mne.minimum_norm.make_inverse_operator(
        person.info, fixed, covariance(noise, person.info), 0, None
    )
    impulses = mne.EvokedArray(np.eye(count), person.info)
    ours = eloreta_operator(
        fixed["sol"]["data"].astype(float), whitener(noise, np.eye(count), 0), snr=3
    )
    assert (
        relative_error(
            ours, mne.minimum_norm.apply_inverse(impulses, inverse, 1 / 9, "eLORETA").data
        )
        < 1e-4
    )


def test_depth_weighting_is_the_penalised_least_squares_solution():
    rng = np.random.default_rng(0)
    gain, data = rng.standard_normal((8, 30)) * rng.uniform(0.1, 1, 30), rng.standard_normal(8)
    variance = np.linalg.norm(gain, axis=0) ** -1.0
    variance *= 8 / np.trace((gain * variance) @ gain.T)
    expected = np.linalg.solve(gain.T @ gain + np.diag(1 / variance) / 9, gain.T @ data)
    np.testing.assert_allclose(
        minimum_norm_operator(gain, np.eye(8), depth=0.5, snr=3) @ data, expected
    )


def test_lcmv_points_where_mnes_does_and_recovers_the_amplitude(forward, person):
    rng, count = np.random.default_rng(0), person.info["nchan"]
    gain = forward["sol"]["data"].astype(float).reshape(count, -1, 3)
    moment = np.linalg.svd(gain[:, 7], full_matrices=False)[2][0]
    course = 5e-8 * rng.standard_normal(20000)
    data = np.outer(gain[:, 7] @ moment, course) + 2e-13 * rng.standard_normal((count, 20000))
    ours = lcmv_filters(gain, whitener(np.cov(data), np.eye(count), 0.05))
    theirs = mne.beamformer.make_lcmv(
        person.info,
        forward,
        covariance(np.cov(data), person.info),
        0.05,
        pick_ori="max-power",
        reduce_rank=True,
    )["weights"]
    cosines = (
        np.abs(np.sum(ours * theirs, axis=1))
        / np.linalg.norm(ours, axis=1)
        / np.linalg.norm(theirs, axis=1)
    )
    assert np.median(cosines) > 0.999
    assert abs(np.polyfit(course, ours[7] @ data, 1)[0]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("depth", [0.5, 0.8])
def test_depth_weights_are_mnes_with_brainstorms_norm_and_limit(depth, forward, person):
    count, free = person.info["nchan"], mne.convert_forward_solution(forward, surf_ori=True)
    noise, weights = (
        1e-27 * np.eye(count),
        {"exp": depth, "limit": 3, "combine_xyz": "fro", "limit_depth_chs": False},
    )
    inverse = mne.minimum_norm.make_inverse_operator(
        person.info, free, covariance(noise, person.info), 0, weights
    )
    expected = mne.minimum_norm.apply_inverse(
        mne.EvokedArray(np.eye(count), person.info), inverse, 1 / 9, "MNE"
    ).data
    gain, white = (
        free["sol"]["data"].astype(float).reshape(count, -1, 3),
        whitener(noise, np.eye(count), 0),
    )
    norms = np.linalg.norm(gain, axis=(0, 2))
    ours, unlimited, fixed = (
        minimum_norm_operator(gain[..., 2], white, depth=depth, snr=3, depth_norms=own)
        for own in (limited_norms(norms, 3), norms, None)
    )
    # MNE rounds its limit to the nearest source's norm.
    assert (
        relative_error(ours, expected)
        < 0.005
        < 0.05
        < min(relative_error(x, expected) for x in (unlimited, fixed))
    )
