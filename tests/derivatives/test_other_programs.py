"""Our surfaces, maps and volumes, as Connectome Workbench and FreeSurfer read them."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest

from bidsapp.derivatives.cortex_maps import (
    PARTS,
    write_grid_maps,
    write_source_maps,
    write_surfaces,
)
from tests.support import require


def workbench(*arguments):
    """What wb_command prints. It must not warn."""
    require(
        shutil.which("wb_command"), "wb_command is not installed (Debian's connectome-workbench)"
    )
    done = subprocess.run(
        ["wb_command", *map(str, arguments)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0 and "WARNING" not in done.stderr, done.stderr
    return done.stdout


def information(path):
    return dict(re.findall(r"(?m)^([^:\n]+): +(.*?) *$", workbench("-file-information", path)))


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    """The first map is each source's x, in millimetres."""
    folder, sources = tmp_path_factory.mktemp("gifti"), model.sources
    write_surfaces(folder, "{}.surf.gii", sources)
    write_source_maps(
        folder, "{}.func.gii", sources, 1000 * sources.positions[:, :2], ["x <é> & co", "y"]
    )
    return folder


@pytest.mark.parametrize("part, structure", PARTS.items())
def test_workbench_knows_the_structure_and_type_of_surfaces_and_maps(part, structure, folder):
    surface, maps = (
        information(folder / f"{part}.surf.gii"),
        information(folder / f"{part}.func.gii"),
    )
    assert surface["Structure"] == maps["Structure"] == structure
    assert (
        surface["Surface Type (Primary)"] == "Anatomical"
        and surface["Normal Vectors Correct"] == "true"
    )
    assert (surface["Surface Type (Secondary)"] == "Midthickness") == structure.startswith("Cortex")
    assert (maps["Type"], maps["Number of Vertices"]) == ("Metric", surface["Number of Vertices"])
    assert (
        workbench("-file-information", folder / f"{part}.func.gii", "-only-map-names").splitlines()[
            1
        ]
        == "y"
    )


def test_workbench_finds_a_volume_and_a_map_at_the_same_place(folder):
    grid = np.mgrid[-90:91:10, -120:91:10, -80:101:10].reshape(3, -1).T / 1000
    write_grid_maps(folder / "x.nii.gz", grid, 10, 1000 * grid[:, 0])
    sampled = folder / "sampled.func.gii"
    workbench(
        "-volume-to-surface-mapping",
        folder / "x.nii.gz",
        folder / "hemi-L.surf.gii",
        sampled,
        "-trilinear",
    )
    ours = nib.load(folder / "hemi-L.func.gii").darrays[0].data
    np.testing.assert_allclose(nib.load(sampled).agg_data()[ours != 0], ours[ours != 0], atol=1e-3)
    header = nib.load(folder / "x.nii.gz").header
    assert header["qform_code"] == header["sform_code"] == 1 and np.allclose(
        header.get_qform(), header.get_sform()
    )


def test_workbench_opens_what_the_group_level_writes(analysed):
    (mesh,) = analysed.out.glob("group/hemi-R_space-*.surf.gii")
    maps = information(analysed.out / "group/task-rest_hemi-R_desc-mne_power.func.gii")
    assert all(information(mesh)[key] == maps[key] for key in ("Structure", "Number of Vertices"))
    assert [space.text for space in ElementTree.parse(mesh).iter("DataSpace")] == [
        "NIFTI_XFORM_MNI_152"
    ]


def test_freesurfer_is_told_of_scanner_ras_and_of_a_volume_in_which_surface_ras_is_the_same(folder):
    """Its reader, mrisReadGIFTIdanum, takes the hemisphere, the data space and 19 VolGeom keys from
    the point set.
    """
    path = folder / "hemi-L.surf.gii"
    assert [space.text for space in ElementTree.parse(path).iter("DataSpace")] == [
        "NIFTI_XFORM_SCANNER_ANAT"
    ]
    meta = nib.load(path).darrays[0].meta
    assert (
        meta["AnatomicalStructurePrimary"] == "CortexLeft"
        and sum(key.startswith("VolGeom") for key in meta) == 19
    )
    header = nib.freesurfer.mghformat.MGHHeader()
    header.set_data_shape([int(meta[f"VolGeom{side}"]) for side in ("Width", "Height", "Depth")])
    header["delta"] = [float(meta[f"VolGeom{axis}size"]) for axis in "XYZ"]
    *axes, centre = ([float(meta[f"VolGeom{row}_{to}"]) for to in "RAS"] for row in "XYZC")
    header["Mdc"], header["Pxyz_c"] = axes, centre
    np.testing.assert_array_equal(header.get_vox2ras(), header.get_vox2ras_tkr())
