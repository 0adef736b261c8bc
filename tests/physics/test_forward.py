import mne
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.head import source_space
from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.individual import mid_surface
from bidsapp.anatomy.meshes import Surface, even_sphere, transformed
from bidsapp.anatomy.template import lattice_walls, template_head
from bidsapp.physics.bem import nearest_on_surface
from bidsapp.physics.forward import bem_skull, eeg_gain, eeg_layers, meg_gain
from tests.support import real, relative_error


def test_a_spherical_bem_in_a_turned_frame_gives_the_analytic_field(person):
    rng, centre = np.random.default_rng(0), np.array([0, 0.01, 0.04])
    points = centre + rng.uniform(-0.035, 0.035, (20, 3))
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (20, 1))})
    exact = mne.make_forward_solution(
        person.info, None, space, mne.make_sphere_model(centre, None)
    )["sol"]["data"]
    turn = Rotation.from_rotvec([0.5, -0.3, 0.8]).as_matrix()
    to_mri = np.block([[turn, np.array([[0.01], [0.03], [-0.05]])], [np.eye(4)[3]]])
    sphere = even_sphere(900)
    skull = Surface(transformed(to_mri, centre + 0.08 * sphere.points), sphere.triangles)
    ours = meg_gain(person.info, to_mri, skull, transformed(to_mri, points), 0.33) @ turn
    assert relative_error(ours.reshape(exact.shape), exact) < 0.01


def test_the_template_has_two_cortices_and_two_hippocampi_on_their_own_sides():
    sources = template_head(8000).sources
    assert np.bincount(sources.mesh_structure).tolist() == [4000, 4000, 114, 114]
    centres = [
        1000 * sources.positions[sources.structure == part].mean(axis=0) for part in range(4)
    ]
    assert centres[0][0] < -20 < 20 < centres[1][0]
    np.testing.assert_allclose(centres[2:], [[-26, -22, -14], [26, -22, -14]], atol=5)
    assert sources.normals[sources.positions[:, 2].argmax(), 2] > 0.8  # outward


def test_three_spherical_layers_give_the_analytic_potential():
    sphere, radii, sigmas = even_sphere(500), (0.08, 0.085, 0.092), (0.33, 0.0165, 0.33)
    points, electrodes = (
        np.random.default_rng(0).uniform(-0.035, 0.035, (20, 3)),
        0.092 * even_sphere(40).points,
    )
    ours = eeg_gain(
        electrodes, [Surface(r * sphere.points, sphere.triangles) for r in radii], points, sigmas
    )
    info = mne.create_info(40, 200.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(info["ch_names"], electrodes)), coord_frame="head")
    )
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (20, 1))})
    layers = mne.make_sphere_model(
        (0, 0, 0), 0.092, relative_radii=np.divide(radii, 0.092), sigmas=sigmas
    )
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
    is_cortex, is_source = (
        (found > 1000) & (found % 1000 > 0),
        np.isin(np.arange(8000), sources.vertices),
    )
    assert is_cortex[is_source].mean() > 0.97 and is_cortex[~is_source].mean() < 0.25
    assert sources.triangles.max() == len(sources.positions) - 1
    np.testing.assert_array_equal(
        sources.on_mesh(sources.positions)[is_source], sources.mesh.points[is_source]
    )


def mnes_gain(info, head_to_mri, layers, points, conductivities):
    surfaces = [
        {"id": code, "coord_frame": 5, "sigma": sigma, "rr": layer.points, "tris": layer.triangles}
        | {"np": len(layer.points), "ntri": len(layer.triangles)}
        for code, layer, sigma in zip((1, 3, 4), layers, conductivities)
    ]
    bem = mne.make_bem_solution(
        [mne.surface.complete_surface_info(surface) for surface in surfaces[::-1]]
    )
    space = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile([0.0, 0, 1], (len(points), 1))}
    )
    trans = mne.Transform("head", "mri", head_to_mri)
    forward = mne.make_forward_solution(
        info, trans, space, bem, eeg=len(layers) > 1, on_inside="ignore"
    )
    return forward["sol"]["data"].reshape(-1, len(points), 3) @ head_to_mri[:3, :3].T


def test_the_field_at_compensated_ctf_sensors_is_mnes():
    info = mne.io.read_raw_fif(real("meg/ctf/ctf_raw.fif")).apply_gradient_compensation(3).info
    head = template_head(500).scaled(np.full(3, 0.9))
    to_mri = np.linalg.inv(mne.transforms.get_ras_to_neuromag_trans(*head.fiducials))
    skull, points = bem_skull(head, 300), head.sources.positions[::10]
    theirs = mnes_gain(info, to_mri, [skull], points, [0.33])
    assert relative_error(meg_gain(info, to_mri, skull, points, 0.33), theirs, axis=0).max() < 1e-4


# With and without the isolated skull.
@pytest.mark.parametrize("skull_conductivity", [0.0165, 0.05])
def test_the_potential_on_the_scalp_is_mnes(skull_conductivity):
    head = template_head(500)
    layers, points = eeg_layers(head, bem_skull(head, 300)), head.sources.positions[::10]
    electrodes = [0.2, 0.3, 0.5] @ layers[2].points[layers[2].triangles[::20]]
    info = mne.create_info(len(electrodes), 200.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(info["ch_names"], electrodes)), coord_frame="head")
    )
    conductivities = (0.33, skull_conductivity, 0.33)
    theirs = mnes_gain(info, np.eye(4), layers, points, conductivities)
    assert (
        relative_error(eeg_gain(electrodes, layers, points, conductivities), theirs, axis=0).max()
        < 1e-4
    )


def test_an_electrode_off_the_scalp_goes_to_the_nearest_face_edge_or_corner():
    sphere, points = even_sphere(60), np.random.default_rng(0).standard_normal((50, 3))
    points *= 1.3 / np.linalg.norm(points, axis=1, keepdims=True)
    weights = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]) / 60
    sampled = KDTree((weights @ sphere.points[sphere.triangles]).reshape(-1, 3)).query(points)[0]
    ours = np.linalg.norm(nearest_on_surface(sphere, points) @ sphere.points - points, axis=1)
    np.testing.assert_allclose(ours, sampled, atol=1e-4)
