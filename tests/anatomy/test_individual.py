"""The anatomy sources that use a person's own MRI, against real FreeSurfer output and a real
transform.
"""

import shutil

import mne
import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.individual import (
    freesurfer_head,
    mid_surface,
    read_surface,
    surface_to_scanner,
    t1w_head,
)
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.geometry.electrodes import Electrodes
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.errors import DataError
from bidsapp.pipeline.head.model import registered
from bidsapp.pipeline.head.mri_frames import from_image, in_mri
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.support import config, real, record, snapshot, vieeg, write


def as_scanned(folder, path):
    """T1.mgz defaced, with its axes permuted and flipped, and tilted.

    Returns the tilt, in metres.
    """
    image = nib.load(folder / "mri/T1.mgz")
    values, to_surface = np.asarray(image.dataobj).copy(), image.header.get_vox2ras_tkr()
    _, y, z = np.moveaxis(
        transformed(to_surface, np.moveaxis(np.indices(values.shape, np.float32), 0, -1)), -1, 0
    )
    brain = np.asarray(nib.load(folder / "mri/aseg.mgz").dataobj) > 0
    values[(y > y[brain].max() - 25) & (z < z[brain & (y > y[brain].max() - 30)].min() - 8)] = 0
    tilt = np.eye(4)
    tilt[:3, :3], tilt[:3, 3] = Rotation.from_rotvec([0.35, 0.1, -0.15]).as_matrix(), [20, -35, 50]
    nib.Nifti1Image(7.0 * values.astype(np.float32), tilt @ image.affine).as_reoriented(
        np.array([[2, -1], [0, 1], [1, -1]])
    ).to_filename(path)
    return np.diag([1e-3, 1e-3, 1e-3, 1]) @ tilt @ np.diag([1e3, 1e3, 1e3, 1])


def test_a_defaced_oblique_t1w_and_the_reconstruction_give_the_true_anatomy(tmp_path):
    folder, path = real("anat/sample_ecog"), tmp_path / "T1w.nii"
    tilt = as_scanned(folder, path)
    head = t1w_head(read_volume(path), warp := registered(path, tmp_path), 8000)
    cortex = transformed(
        tilt, np.vstack([mid_surface(folder, side)[0].points for side in ("lh", "rh")])
    )
    assert (
        np.median(KDTree(cortex).query(head.sources.positions[head.sources.structure < 2])[0])
        < 0.003
    )
    own = freesurfer_head(folder, warp, 8000).sources
    apart = np.linalg.norm(transformed(tilt, own.positions) - head.sources.positions, axis=1)
    # The same fold, on the same side: nearness alone is easy to meet.
    assert np.median(apart) < 0.005

    aseg = read_volume(folder / "mri/aseg.mgz")
    hippocampi = KDTree(
        transformed(tilt @ aseg.affine, np.argwhere(np.isin(aseg.values, [17, 53])))
    )
    atlas = load_atlas(real("mni-atlas"), Settings())
    channels = warp(atlas.contacts[atlas.channels["region"] == 37].mean(axis=1))
    assert np.median(hippocampi.query(channels)[0]) < 0.005
    assert hippocampi.query(transformed(tilt, own.positions[own.structure >= 2]))[0].max() < 0.003

    scalp = read_surface(folder / "bem/outer_skin.surf", tilt @ surface_to_scanner(folder))
    assert np.median(KDTree(scalp.points).query(head.scalp.points[head.scalp_seen])[0]) < 0.004


def test_places_in_another_sessions_image_are_registered_to_the_head_models(tmp_path):
    folder, path = real("anat/sample_ecog"), tmp_path / "sub-01_ses-later_T1w.nii"
    tilt = as_scanned(folder, path)
    image = nib.load(path)
    shading = np.linspace(0.7, 1.3, image.shape[0], dtype=np.float32)[:, None, None]
    noise = 30 * np.random.default_rng(0).standard_normal(image.shape, np.float32)
    nib.Nifti1Image(
        np.abs(shading * image.get_fdata(dtype=np.float32) + noise), image.affine
    ).to_filename(path)
    aseg = read_volume(folder / "mri/aseg.mgz")
    brain = transformed(aseg.affine, np.argwhere(aseg.values > 0)[::500])
    anatomy = AnatomyChoice("freesurfer", reconstruction=folder)
    contacts = Electrodes("electrodes.tsv", "mri", "ScanRAS", {}, image=path)
    placed = in_mri(
        transformed(tilt, brain),
        contacts,
        anatomy=anatomy,
        info=None,
        head=None,
        head_to_mri=None,
        work=tmp_path,
    )
    print(f"worst error: {(error := 1000 * np.linalg.norm(placed - brain, axis=1).max()):.2f} mm")
    assert error < 0.5
    with pytest.raises(DataError, match="could not be registered"):
        from_image(brain, real("anat/sample/mri/T1.mgz"), anatomy, tmp_path)  # another person


def test_the_real_recording_finds_its_true_place_in_the_real_mri(neuromag, study, tmp_path):
    folder, bids = real("anat/sample"), shutil.copytree(neuromag, tmp_path / "bids")
    image = nib.load(folder / "mri/T1.mgz")
    nib.Nifti1Image(np.asarray(image.dataobj), image.affine).to_filename(
        write(bids / "sub-01/anat/sub-01_T1w.nii.gz")
    )
    before = snapshot(bids)
    options = [
        "--atlas",
        study.atlas,
        "--duration",
        12,
        "--method",
        "mne",
        *config(tmp_path, leakage_null=False),
    ]
    vieeg(bids, tmp_path / "out", "participant", *options).ok()
    assert snapshot(bids) == before
    quality = record(tmp_path / "out", "*mne_provenance.json")["Quality"]
    assert quality["Anatomy"] == record(tmp_path / "out", "*mne_psd.json")["Anatomy"] == "t1w"
    true = (
        surface_to_scanner(folder)
        @ mne.read_trans(real("meg/neuromag/sample_audvis_trunc-trans.fif"))["trans"]
    )
    aseg = read_volume(folder / "mri/aseg.mgz")
    brain = transformed(aseg.affine, np.argwhere(aseg.values > 0))
    moved = transformed(
        np.array(quality["Coregistration"]["HeadToMriMetres"]) @ np.linalg.inv(true), brain
    )
    print(
        "mean error over the brain:"
        f" {(error := 1000 * np.linalg.norm(moved - brain, axis=1).mean()):.1f} mm"
    )
    assert error < 5


def test_an_image_without_orientation_is_refused(tmp_path):
    nib.Nifti1Image(np.ones((20, 20, 20), np.float32), None).to_filename(tmp_path / "T1w.nii")
    with pytest.raises(DataError, match="left and right are unknown"):
        read_volume(tmp_path / "T1w.nii")
