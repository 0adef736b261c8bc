"""A user's parcellation on fsaverage, from a pair of .annot or .label.gii files."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bidsapp.anatomy.template import SIDES, fsaverage5, medial_wall
from bidsapp.errors import DataError, MissingInputError
from bidsapp.parcellations.names import seg_of
from bidsapp.parcellations.parcellation import Parcellation, cortex_only, parcel_table
from bidsapp.parcellations.surface_files import read_surface_labels

ENDINGS = (".annot", ".label.gii", ".label.gii.gz")
RESAMPLE = "Resample it to fsaverage (wb_command -label-resample), or give its image in MNI space."
_ICO_SIZES = [10 * 4**order + 2 for order in range(3, 8)]
_FS_LR_SIZES = (4002, 7842, 32492, 59292)  # its finest mesh has as many vertices as fsaverage
_PAIRS = [("lh", "rh"), ("LH", "RH"), ("left", "right"), ("Left", "Right"), ("L", "R"), ("l", "r")]
_LEAST_COHERENCE = 0.25  # 0 is chance, and 1 is no border at all


def _pair(path: Path, stem: str) -> tuple[list[Path], str]:
    """Return the left and the right file, and their name without the hemisphere."""
    for pair in _PAIRS:
        found = re.search(rf"(?<![^._-])(?:hemi-)?({'|'.join(pair)})(?![^._-])", stem)
        if found:
            before, after = path.name[: found.start(1)], path.name[found.end(1) :]
            bare = stem[: found.start()] + stem[found.end() + 1 :]
            return [path.with_name(before + side + after) for side in pair], bare.strip("._-")
    remedy = "Name the two files as lh.NAME.annot and rh.NAME.annot, or with hemi-L and hemi-R."
    raise DataError(path, "its name does not say which hemisphere it holds", remedy)


def _coherence(parcel: np.ndarray, sphere: np.ndarray) -> float:
    """Return Cohen's kappa between the labels of neighbouring vertices of an icosahedral mesh.

    The vertices that the last subdivision added are compared with the nearest older one. Their
    indices are far apart, so the labels of another mesh agree no more than by chance.
    """
    n_older = (len(parcel) + 6) // 4
    nearest = KDTree(sphere[:n_older]).query(sphere[n_older : len(parcel)])[1]
    older, added = parcel[nearest] + 1, parcel[n_older:] + 1
    shares = [np.bincount(part, minlength=parcel.max() + 2) / len(part) for part in (older, added)]
    chance = shares[0] @ shares[1]
    return 1.0 if chance == 1 else float((np.mean(older == added) - chance) / (1 - chance))


def _on_fsaverage5(path: Path, parcel: np.ndarray, side: int) -> np.ndarray:
    """Carry labels to fsaverage5; each order's vertices are the first of the next order's."""
    if len(parcel) in _FS_LR_SIZES or re.search(r"fs_?LR|conte69", path.name, re.IGNORECASE):
        raise DataError(path, "it is on the fs_LR mesh, and not on fsaverage", RESAMPLE)
    if len(parcel) not in _ICO_SIZES:
        remedy = (
            "Give the file for fsaverage (mri_surf2surf makes it). A person's own annotation of"
            " the same name is then found in the reconstruction."
        )
        raise DataError(path, f"no fsaverage mesh has its {len(parcel)} vertices", remedy)
    sphere = fsaverage5("sphere", SIDES[side]).points
    parcel = parcel[: len(sphere)]
    if _coherence(parcel, sphere) < _LEAST_COHERENCE:
        cause = "its parcels are scattered on fsaverage, so it is on another mesh, such as fs_LR"
        raise DataError(path, cause, RESAMPLE)
    if len(parcel) < len(sphere):
        parcel = parcel[KDTree(sphere[: len(parcel)]).query(sphere)[1]]
    own, other = (np.mean(parcel[medial_wall(SIDES[k])] < 0) for k in (side, 1 - side))
    if own < 0.3 and other > 0.8:
        cause = "its medial wall lies where the other hemisphere's does"
        raise DataError(path, cause, "Check that the left and the right file were not swapped.")
    return parcel


def read_surface_parcellation(path: Path) -> Parcellation:
    """Read the file of either hemisphere, and its partner beside it."""
    ending = next(ending for ending in ENDINGS if path.name.lower().endswith(ending))
    paths, bare = _pair(path, path.name[: -len(ending)])
    parcels: list[tuple[str, str]] = []
    cortices = []
    for side, file in enumerate(paths):
        if not file.exists() and not file.is_symlink():
            remedy = "Put the files of both hemispheres in one folder."
            raise MissingInputError(path, f"its partner {file.name} is not there", remedy)
        labels = read_surface_labels(file, "LR"[side])
        parcel = _on_fsaverage5(file, labels.parcel, side)
        cortices.append(np.where(parcel < 0, -1, parcel + len(parcels)))
        parcels += [(name, "LR"[side]) for name in labels.names]
    rows = cortex_only(*cortices)
    return Parcellation(
        seg=seg_of(bare, path),
        table=parcel_table(parcels, rows),
        vertex_rows=rows,
        citation=f"{paths[0].name} and {paths[1].name}",
        annotation=bare if ending == ".annot" else "",
        files=tuple(paths),
    )
