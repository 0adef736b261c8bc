"""The calibrated inverse on arrays.

Accuracy on another mesh than the inverted one is the benchmark's to show.
"""

import numpy as np
import pytest
from scipy import linalg

from bidsapp.inverse import calibrated
from bidsapp.inverse.source_model import bumps, spreading
from bidsapp.validation.concordance import column_r


@pytest.fixture(scope="module")
def sheet():
    """A flat cortex of 30 x 30 sources 4 mm apart, 36 sensors above it, and 40 contacts just beside
    it.
    """
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(np.arange(900), 30)
    positions = 0.004 * np.column_stack([rows * 0.866, columns + rows / 2, 0 * rows])
    corners = np.flatnonzero((rows < 29) & (columns < 29))
    triangles = np.vstack([corners[:, None] + [0, 1, 30], corners[:, None] + [1, 31, 30]])

    def gain(count, height):
        places = positions[rng.choice(900, count, replace=False)] + [0, 0, height]
        return height / np.linalg.norm(places[:, None] - positions, axis=2) ** 3

    return positions, triangles, gain(36, 0.02), gain(40, 0.004)


def simulated(sheet, width, seed=1):
    positions, triangles, sensors, _ = sheet
    rng = np.random.default_rng(seed)
    spread = spreading(positions, triangles, width).toarray()
    currents = 1e-9 * spread @ rng.standard_normal((900, 8000))
    clean = sensors @ currents
    noise = 0.1 * clean.std()
    return (
        clean + noise * rng.standard_normal(clean.shape),
        currents,
        1e-18 * spread @ spread.T,
        noise,
    )


def test_the_estimate_and_its_predicted_r_are_the_wiener_filters(sheet):
    positions, triangles, sensors, contacts = sheet
    data, currents, covariance, noise = simulated(sheet, 0.005)
    cross = contacts @ covariance @ sensors.T
    wiener = linalg.solve(sensors @ covariance @ sensors.T + noise**2 * np.eye(36), cross.T).T
    true_variance = np.diag(contacts @ covariance @ contacts.T)
    fit = calibrated(data, sensors, triangles, 200, positions=positions, smoothness=[0.005])
    assert np.median(column_r(fit.project(contacts).T, (wiener @ data).T)) > 0.97
    seen = fit.visibility(contacts)
    predicted = seen.predicted_r(seen.frequencies > 0)
    assert predicted == pytest.approx(
        np.sqrt((wiener * cross).sum(axis=1) / true_variance), abs=0.05
    )
    assert predicted == pytest.approx(
        column_r(fit.project(contacts).T, (contacts @ currents).T), abs=0.06
    )
    assert (seen.seen + seen.unseen).sum(axis=1) / 2 == pytest.approx(true_variance, rel=0.25)
    # The currents are the channels of an identity gain.
    some = np.eye(900)[100:110]
    np.testing.assert_allclose(fit.sources(slice(100, 110)), fit.project(some), rtol=1e-5)
    np.testing.assert_allclose(
        fit.source_visibility().seen[100:110], fit.visibility(some).seen, rtol=1e-3
    )


@pytest.mark.parametrize("width", [0.003, 0.01])
def test_the_likeliest_smoothness_is_the_true_one(sheet, width):
    positions, triangles, sensors, _ = sheet
    data = simulated(sheet, width)[0]
    assert (
        calibrated(
            data, sensors, triangles, 200, positions=positions, smoothness=[0.003, 0.01]
        ).model.smoothness
        == width
    )


def test_sensor_noise_alone_is_not_taken_for_cortex(sheet):
    positions, triangles, sensors, contacts = sheet
    data = simulated(sheet, 0.005)[0]
    noise = data.std(axis=1, keepdims=True) * np.random.default_rng(2).standard_normal(data.shape)
    brain, nothing = (
        calibrated(own, sensors, triangles, 200, positions=positions).visibility(contacts)
        for own in (data, noise)
    )
    every_bin = brain.frequencies > 0
    assert np.median(nothing.predicted_r(every_bin)) < 0.5 * np.median(brain.predicted_r(every_bin))
    assert (nothing.seen + nothing.unseen).sum() < 0.05 * (brain.seen + brain.unseen).sum()


def test_units_and_an_average_reference_change_nothing_but_the_scale(sheet):
    positions, triangles, sensors, contacts = sheet
    data = simulated(sheet, 0.005)[0][:, :2000]
    data, sensors = data - data.mean(axis=0), sensors - sensors.mean(axis=0)
    plain, scaled = (
        calibrated(1e-3 * k * data, k * sensors, triangles, 200, positions=positions).project(
            contacts
        )
        for k in (1, 1e-9)
    )
    np.testing.assert_allclose(scaled, plain, atol=2e-3 * np.abs(plain).max())


def test_spreading_has_the_stated_width_and_bumps_sum_to_one(sheet):
    positions, triangles, _, _ = sheet
    kernel = spreading(positions, triangles, 0.007).toarray()[:, 465]
    assert np.sqrt(
        np.average((positions - positions[465])[:, 1] ** 2, weights=kernel)
    ) == pytest.approx(0.007, rel=0.05)
    assert bumps(positions, 20).sum(axis=0) == pytest.approx(1, abs=1e-5)


def test_wrong_input_is_named(sheet):
    positions, triangles, sensors, _ = sheet
    with pytest.raises(ValueError, match="do not fit together"):
        calibrated(np.ones((5, 2000)), sensors, triangles, 200, positions=positions)
    with pytest.raises(ValueError, match="6 s of data"):
        calibrated(np.eye(36), sensors, triangles, 200, positions=positions)
