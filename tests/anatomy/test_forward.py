import mne
import numpy as np
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.forward import eeg_gain, meg_gain
from bidsapp.anatomy.head import source_space
from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.individual import mid_surface
from bidsapp.anatomy.meshes import Surface, even_sphere, transformed
from bidsapp.anatomy.template import lattice_walls, template_head
from tests.support import real, relative_error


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
    assert np.bincount(sources.mesh_structure).tolist() == [4000, 4000, 114, 114]
    centres = [1000 * sources.positions[sources.structure == part].mean(axis=0) for part in range(4)]
    assert centres[0][0] < -20 < 20 < centres[1][0]
    np.testing.assert_allclose(centres[2:], [[-26, -22, -14], [26, -22, -14]], atol=5)
    assert sources.normals[sources.positions[:, 2].argmax(), 2] > 0.8  # outward


def test_three_spherical_layers_give_the_analytic_potential():
    sphere, radii, sigmas = even_sphere(500), (0.08, 0.085, 0.092), (0.33, 0.0165, 0.33)
    points, electrodes = np.random.default_rng(0).uniform(-0.035, 0.035, (20, 3)), 0.092 * even_sphere(40).points
    ours = eeg_gain(electrodes, [Surface(r * sphere.points, sphere.triangles) for r in radii], points, sigmas)
    info = mne.create_info(40, 200.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(dict(zip(info["ch_names"], electrodes)), coord_frame="head"))
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (20, 1))})
    layers = mne.make_sphere_model((0, 0, 0), 0.092, relative_radii=np.divide(radii, 0.092), sigmas=sigmas)
    exact = mne.make_forward_solution(info, None, space, layers)["sol"]["data"]
    ours = ours.reshape(exact.shape)
    assert (
        relative_error(ours - ours.mean(axis=0), exact - exact.mean(axis=0)) < 0.06
    )  # 500 vertices; the default has 1500


def test_the_medial_wall_holds_no_source_and_is_where_freesurfer_finds_no_cortex():
    folder = real("anat/sample_ecog")
    labels = read_volume(folder / "mri/aparc+aseg.mgz")
    cortices, spheres = zip(*(mid_surface(folder, side) for side in ("lh", "rh")))
    sources = source_space(cortices, spheres, [], lattice_walls(8000))
    voxels = np.rint(transformed(np.linalg.inv(labels.affine), sources.mesh.points)).astype(int)
    found = labels.values[tuple(voxels.T)]
    is_cortex, is_source = (found > 1000) & (found % 1000 > 0), np.isin(np.arange(8000), sources.vertices)
    assert is_cortex[is_source].mean() > 0.97 and is_cortex[~is_source].mean() < 0.25
    assert sources.triangles.max() == len(sources.positions) - 1
    np.testing.assert_array_equal(sources.on_mesh(sources.positions)[is_source], sources.mesh.points[is_source])
