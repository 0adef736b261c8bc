import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bidsapp.projection import ieeg_gain

UP = np.array([[0.0, 0, 1]])


def test_a_dipole_is_the_limit_of_two_point_currents():
    contacts, gap = np.random.default_rng(0).uniform(0.01, 0.05, (20, 3)), 1e-6
    poles = [1 / np.linalg.norm(contacts - side * gap / 2 * UP, axis=1) for side in (1, -1)]
    expected = (poles[0] - poles[1]) / gap / (4 * np.pi * 0.25)
    np.testing.assert_allclose(ieeg_gain(contacts, 0 * UP, UP)[:, 0], expected, rtol=1e-6)


def test_near_sources_count_as_3_mm_away_and_keep_their_direction():
    gain = ieeg_gain(UP * [[0.001], [0.003], [-0.002], [0]], 0 * UP, UP)[:, 0]
    np.testing.assert_allclose(gain, np.array([1, 1, -1, 0]) / (np.pi * 0.003**2))


@pytest.mark.parametrize("seed", range(5))
def test_moving_the_whole_head_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    contacts, positions, normals = rng.normal(0, 0.04, (3, 30, 3))
    turn, shift = Rotation.random(rng=rng).apply, rng.normal(0, 0.1, 3)
    moved = ieeg_gain(turn(contacts) + shift, turn(positions) + shift, turn(normals))
    np.testing.assert_allclose(moved, ieeg_gain(contacts, positions, normals), rtol=1e-8)
