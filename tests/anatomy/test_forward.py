import mne
import numpy as np
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.forward import meg_gain
from bidsapp.anatomy.meshes import Surface, even_sphere, transformed
from bidsapp.anatomy.template import template_head
from tests.support import relative_error


def test_a_spherical_bem_in_a_turned_frame_gives_the_analytic_field(person):
    rng, centre = np.random.default_rng(0), np.array([0, 0.01, 0.04])
    points = centre + rng.uniform(-0.035, 0.035, (20, 3))
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (20, 1))})
    exact = mne.make_forward_solution(person.info, None, space, mne.make_sphere_model(centre, None))["sol"]["data"]
    turn = Rotation.from_rotvec([0.5, -0.3, 0.8]).as_matrix()
    to_mri = np.block([[turn, np.array([[0.01], [0.03], [-0.05]])], [np.eye(4)[3]]])
    sphere = even_sphere(900)
    skull = Surface(transformed(to_mri, centre + 0.08 * sphere.points), sphere.triangles)
    ours = meg_gain(person.info, to_mri, skull, transformed(to_mri, points), 0.33) @ turn
    assert relative_error(ours.reshape(exact.shape), exact) < 0.01


def test_the_template_has_two_cortices_and_two_hippocampi_on_their_own_sides():
    sources = template_head(8000).sources
    assert np.bincount(sources.structure).tolist() == [4000, 4000, 114, 114]
    centres = [1000 * sources.positions[sources.structure == part].mean(axis=0) for part in range(4)]
    assert centres[0][0] < -20 < 20 < centres[1][0]
    np.testing.assert_allclose(centres[2:], [[-26, -22, -14], [26, -22, -14]], atol=5)
    assert sources.normals[sources.positions[:, 2].argmax(), 2] > 0.8  # outward
