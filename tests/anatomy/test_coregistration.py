from dataclasses import replace

import mne
import numpy as np
import pytest

from bidsapp.anatomy.coregistration import concerns, coregister
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.geometry.digitisation import read_digitisation


@pytest.fixture
def digitised(person):
    return read_digitisation(person.info, {}, None, None, [])


def sensors(person):
    return transformed(
        person.info["dev_head_t"]["trans"],
        np.array([channel["loc"][:3] for channel in person.info["chs"]]),
    )


def error_mm(fit, person):
    brain = person.head.sources.positions
    moved = transformed(fit.head_to_mri @ np.linalg.inv(person.head_to_mri), brain)
    return 1000 * np.linalg.norm(moved - brain, axis=1).mean()


def test_the_template_is_scaled_to_the_head(model, person, digitised):
    fit = coregister(model, digitised)
    assert fit.scale == pytest.approx([0.92] * 3, abs=0.01)
    assert error_mm(fit, person) < 1.5
    assert not concerns(fit, sensors(person), 0.006)


def test_outliers_and_a_misplaced_nasion_do_not_move_the_fit(person, digitised):
    shape = digitised.shape.copy()
    shape[:15] *= 1.4
    fiducials = digitised.fiducials + [[0, 0, 0.02], [0, 0, 0], [0, 0, 0]]
    fit = coregister(
        replace(person.head, anatomy_source="t1w"),
        replace(digitised, shape=shape, fiducials=fiducials),
    )
    assert error_mm(fit, person) < 1.5
    assert not fit.used[:15].any() and fit.used[15:].mean() > 0.97


def test_landmarks_alone_suffice(person, digitised):
    fit = coregister(
        replace(person.head, anatomy_source="t1w"),
        replace(digitised, shape=np.zeros((0, 3))),
        person.head.fiducials,
    )
    assert error_mm(fit, person) < 0.01 and np.isnan(fit.residual)


def test_a_bad_shape_and_sensors_inside_the_head_are_flagged(person, digitised):
    head = replace(person.head, anatomy_source="t1w")
    noisy = replace(
        digitised,
        shape=digitised.shape + np.random.default_rng(0).normal(0, 0.015, digitised.shape.shape),
    )
    assert "from the scalp" in concerns(coregister(head, noisy), sensors(person), 0.006)[0]
    sunk = transformed(mne.transforms.translation(0, 0, -0.04), sensors(person))
    assert "inside the head" in concerns(coregister(head, digitised), sunk, 0.006)[0]
