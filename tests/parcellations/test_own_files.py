"""A user's own parcellation, in each kind of file."""

import shutil
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pytest

from bidsapp.errors import VieegError
from bidsapp.parcellations.choice import load_parcellation, load_parcellations
from bidsapp.parcellations.names import split_hemisphere
from tests.support import real, write

AFFINE = nib.affines.from_matvec(np.diag([-4.0, 4, 4]), [90, -126, -72])
CENTRES = [(-40, -22, 56), (40, -22, 56), (0, -84, 6), (-26, 2, 0)]
NAMES = ["Motor_L", "Right-Motor", "Visual", "Left-Putamen"]
TABLE = "index\tname\n" + "".join(f"{index}\t{name}\n" for index, name in enumerate(NAMES, 1))


def surface_files(folder, pattern="{}.mine.annot", resampled=lambda rows: rows):
    desikan = load_parcellation("desikan")
    for side, mark in enumerate(("lh", "rh")):
        rows = resampled(desikan.vertex_rows[side])
        keys = np.where(rows < 0, 0, rows - 34 * side + 1).astype(np.int32)
        names = ["Medial_Wall", *("LR"[side] + "_" + desikan.table["name"][:34])]
        path = folder / pattern.format(mark)
        if path.suffix == ".annot":
            colours = np.array([[index + 1, 9, 9, 0] for index in range(35)])
            nib.freesurfer.write_annot(path, keys, colours, names)
            continue
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(keys, "NIFTI_INTENT_LABEL")])
        for key, name in enumerate(names):
            image.labeltable.labels.append(nib.gifti.GiftiLabel(key))
            image.labeltable.labels[-1].label = name
        nib.save(image, path)
    return path


def image_file(folder, name="mine.nii.gz", changed=lambda values: values, affine=AFFINE):
    grid = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices((46, 55, 46)), 0, -1))
    values = sum(n * (np.linalg.norm(grid - c, axis=-1) < 10) for n, c in enumerate(CENTRES, 1))
    nib.save(nib.Nifti1Image(changed(values).astype(np.float32), affine), folder / name)
    return folder / name


def refused(path, words):
    with pytest.raises(VieegError, match=words):
        load_parcellation(path)


@pytest.mark.parametrize("pattern", ["{}.mine.annot", "atlas-mine_hemi-{}_dseg.label.gii"])
@pytest.mark.parametrize("size, least", [(642, 0.75), (10242, 1), (163842, 1)])
def test_surface_files_of_any_order(tmp_path, pattern, size, least):
    mine = load_parcellation(surface_files(tmp_path, pattern, lambda rows: np.resize(rows, size)))
    ours, theirs = (
        np.array([*each.table["label"], ""])[np.concatenate(each.vertex_rows)]
        for each in (mine, load_parcellation("desikan"))
    )
    assert mine.seg == "mine" and np.mean(ours == theirs) >= least
    assert len(load_parcellations(mine.files)) == 1


def test_bad_surface_files(tmp_path):
    refused(surface_files(tmp_path, resampled=lambda rows: np.resize(rows, 32492)), "fs_LR")
    refused(surface_files(tmp_path, resampled=np.sort), "another mesh")
    refused(surface_files(tmp_path, resampled=lambda rows: rows[:-1]), "10241 vertices")
    with pytest.raises(VieegError, match="seg-regions"):
        load_parcellations(["regions", surface_files(tmp_path, "{}.Regions.annot")])
    for pattern in ("{}.mine.annot", "{}.mine.label.gii"):
        whole = (right := surface_files(tmp_path, pattern)).read_bytes()
        for length in (0, 100, len(whole) - 300, len(whole) - 2):
            right.write_bytes(whole[:length])
            refused(right, right.name)
        right.unlink()
        refused(tmp_path / pattern.format("lh"), "its partner")


@pytest.mark.parametrize(
    "name, changed, table, text",
    [
        ("atlas-mine_res-4_dseg.nii", np.asarray, "atlas-mine_dseg.tsv", TABLE),
        ("mine.mgz", np.asarray, "mine_LUT.txt", TABLE[11:].replace("\n", " 1 2 3 0\n# no\n")),
        ("mine.nii.gz", lambda v: v[..., None] == [1, 2, 3, 4], "mine.csv", TABLE),
    ],
)
def test_label_images(tmp_path, name, changed, table, text):
    write(tmp_path / table, text.replace("\t", ";") if table.endswith("csv") else text)
    mine = load_parcellation(image_file(tmp_path, name, changed))
    assert mine.table["label"].tolist() == ["Motor-lh", "Motor-rh", "Visual-both", "Putamen-lh"]
    centres = mine.table[list("xyz")].to_numpy()
    assert mine.seg == "mine" and np.abs(centres - CENTRES)[:3].max() < 4
    assert np.isnan(centres[3]).all()  # it does not take the insula's sources


def test_bad_label_images(tmp_path):
    refused(path := image_file(tmp_path), "no table")
    for text, words in [
        (
            TABLE.replace("Visual", "lh.Motor\n5\tx").replace("Left-Putamen", "Motor-lh"),
            "both named",
        ),
        (TABLE.replace("3\tVisual\n", ""), "does not name the labels 3"),
        (TABLE.replace("Motor_L", "Hand_R"), "other hemisphere"),
    ]:
        write(tmp_path / "mine.tsv", text)
        refused(path, words)
    write(tmp_path / "mine.tsv", TABLE)
    path.write_bytes(path.read_bytes()[:-200])
    refused(path, "not a whole image")
    refused(image_file(tmp_path, changed=lambda values: values / 5), "probabilistic")
    refused(image_file(tmp_path, affine=np.diag([4, 4, 4, 1])), "miss the brain")


def test_a_real_image_in_a_persons_own_space_is_refused(tmp_path):
    shutil.copy(Path(mne.__file__).parent / "data/FreeSurferColorLUT.txt", tmp_path)
    refused(shutil.copy(real("anat/sample_ecog/mri/aparc+aseg.mgz"), tmp_path), "MNI152")


def test_hemispheres_are_parted_from_names():
    for written in ("lh.V1", "V1-lh", "L_V1", "V1_L", "7Networks_LH_V1", "Left-V1", "ctx-lh-V1"):
        assert split_hemisphere(written) == ("V1", "L")
    assert split_hemisphere("R_STSd_l") == ("STSd_l", "R")
    assert split_hemisphere("lingual") == ("lingual", "")
