"""Maps on the source space, as GIFTI."""

from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.anatomy.head import Sources

# The file name's entities for each of anatomy.head.STRUCTURES, and GIFTI's name for it.
PARTS = {
    "hemi-L": "CortexLeft",
    "hemi-R": "CortexRight",
    "hemi-L_label-hippocampus": "HippocampusLeft",
    "hemi-R_label-hippocampus": "HippocampusRight",
}


def _save(path: Path, part: str, arrays: list[nib.gifti.GiftiDataArray]) -> None:
    meta = nib.gifti.GiftiMetaData({"AnatomicalStructurePrimary": PARTS[part]})
    path.write_bytes(nib.GiftiImage(meta=meta, darrays=arrays).to_bytes())


def write_maps(folder: Path, pattern: str, structure: np.ndarray, maps: np.ndarray, names: Sequence[str]) -> None:
    """``maps`` is sources x names. ``pattern`` is a file name with {} where the part goes."""
    for index, part in enumerate(PARTS):
        if (rows := structure == index).any():
            arrays = [
                nib.gifti.GiftiDataArray(values.astype(np.float32), meta={"Name": name})
                for values, name in zip(maps[rows].T, names)
            ]
            _save(folder / pattern.format(part), part, arrays)


def read_maps(path: Path) -> np.ndarray:
    """vertices x maps."""
    return np.stack([array.data for array in nib.load(path).darrays], axis=1)


def write_surfaces(folder: Path, pattern: str, sources: Sources) -> None:
    """The meshes that the maps belong to, in millimetres."""
    for index, part in enumerate(PARTS):
        if len(rows := np.flatnonzero(sources.structure == index)):
            triangles = sources.triangles[sources.structure[sources.triangles[:, 0]] == index] - rows[0]
            arrays = [
                nib.gifti.GiftiDataArray((1000 * sources.positions[rows]).astype(np.float32), "NIFTI_INTENT_POINTSET"),
                nib.gifti.GiftiDataArray(triangles.astype(np.int32), "NIFTI_INTENT_TRIANGLE"),
            ]
            _save(folder / pattern.format(part), part, arrays)
