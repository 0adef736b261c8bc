"""A user's parcellation from a label image in MNI space, carried to the template's surfaces."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bidsapp.anatomy.meshes import Surface, transformed
from bidsapp.anatomy.template import SIDES, fsaverage5, medial_wall, template
from bidsapp.errors import CAUTION, DataError
from bidsapp.files.text import folded, shortened
from bidsapp.parcellations.label_table import Entry, find_table, is_own_table, read_label_table
from bidsapp.parcellations.names import is_parcel, seg_of
from bidsapp.parcellations.parcellation import BOTH, Parcellation, label_of, parcel_table
from bidsapp.parcellations.voxels import TO_MNI, Voxels, read_voxels, require_in_brain

ENDINGS = (".nii", ".nii.gz", ".mgz")
REACH = 0.002  # beyond half a voxel, in metres: the template's folds are not exactly the image's
_NEAR = 0.005  # a parcel of the cortex has most of its voxels this near to the mid-surface
_NEAR_HIPPOCAMPUS = 0.003
_WHOLE = 0.9  # atlases of the whole cortex cover more of the template's than this
_MISPLACED = 0.7  # and in a person's own space, less than this
_ONE_SIDED = 0.9  # the share of a parcel's voxels that puts it in one hemisphere
_HIPPOCAMPUS = re.compile("(?<!para)hipp|^hip[^a-z]|subicul", re.IGNORECASE)
_NO_SOURCES = re.compile(
    "thalam|putamen|caudate|pallid|accumbens|striatum|amygd|claustrum|cerebel|vermis|brainstem"
    "|ventricle|latvent|ventraldc|choroid|vessel|chiasm|hypointens|^csf$|^wm[lr]h"
)


def neighbours(surface: Surface) -> sparse.csr_array:
    """Return the matrix that is 1 where two vertices share an edge of a closed surface."""
    starts, ends = surface.triangles.ravel(), np.roll(surface.triangles, 1, axis=1).ravel()
    return sparse.csr_array((np.ones(len(starts)), (starts, ends)), (len(surface.points),) * 2)


def _voted(
    surface: Surface, layers: np.ndarray, points: np.ndarray, rows: np.ndarray, reach: float
) -> np.ndarray:
    """Give each vertex the commonest row among its and its neighbours' samples.

    ``layers`` (layers x vertices x 3) are the samples. Each takes the row of the nearest of
    ``points`` within ``reach``. A vertex gets -1 if most of its own samples find none.
    """
    if not len(points):
        return np.full(len(surface.points), -1)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(layers, distance_upper_bound=reach)[1]
    found = nearest < len(points)
    votes = sparse.csr_array(
        (np.ones(found.sum()), (np.nonzero(found)[1], rows[nearest[found]])),
        (len(surface.points), rows.max() + 1),
    )
    winners = (2.01 * votes + neighbours(surface) @ votes).toarray().argmax(axis=1)
    return np.where(found.mean(axis=0) > 0.5, winners, -1)


def cortex_rows(side: int, points: np.ndarray, rows: np.ndarray, reach: float) -> np.ndarray:
    """Carry the ``rows`` of voxels at ``points`` to a hemisphere of fsaverage5, in metres."""
    white, pial = (fsaverage5(kind, SIDES[side]) for kind in ("white", "pial"))
    depths = np.linspace(0, 1, 3)[:, None, None]
    layers = transformed(
        template().from_fsaverage, (1 - depths) * white.points + depths * pial.points
    )
    return np.where(medial_wall(SIDES[side]), -1, _voted(white, layers, points, rows, reach))


def _structures(
    names: Sequence[str], points: np.ndarray, rows: np.ndarray, size: float
) -> list[str | None]:
    """Say of each parcel whether it is cortex, hippocampus, or neither (None).

    Without this, the putamen would take the insula's nearest sources, and report their signal.
    """
    parts = template()
    cortex = KDTree(np.vstack([c.points[~medial_wall(s)] for c, s in zip(parts.cortices, SIDES)]))
    hippocampus = KDTree(np.vstack([surface.points for surface in parts.hippocampi]))
    structures: list[str | None] = []
    for row, name in enumerate(names):
        own = points[rows == row]
        own = own[:: len(own) // 200 + 1]
        if not len(own) or _NO_SOURCES.search(folded(name)):
            structures.append(None)
            continue
        to_cortex, to_hippocampus = cortex.query(own)[0], hippocampus.query(own)[0]
        if _HIPPOCAMPUS.search(name) or np.median(to_hippocampus) < _NEAR_HIPPOCAMPUS:
            structures.append("hippocampus")
        else:
            structures.append("cortex" if np.median(to_cortex) < _NEAR + size / 4 else None)
    return structures


def _vertex_rows(
    parcels: Sequence[tuple[str, str]], points: np.ndarray, rows: np.ndarray, size: float
) -> tuple[np.ndarray, ...]:
    structures = np.array(_structures([name for name, _ in parcels], points, rows, size))
    hemispheres = np.array([hemisphere for _, hemisphere in parcels])
    reach = REACH + size / 2

    def voxels_of(structure: str, side: int) -> tuple[np.ndarray, np.ndarray]:
        kept = ((structures == structure) & np.isin(hemispheres, ["LR"[side], BOTH]))[rows]
        return points[kept], rows[kept]

    return (
        *(cortex_rows(side, *voxels_of("cortex", side), reach) for side in (0, 1)),
        *(
            _voted(surface, surface.points[None], *voxels_of("hippocampus", side), reach)
            for side, surface in enumerate(template().hippocampi)
        ),
    )


def _entries(path: Path, table: Path, voxels: Voxels) -> dict[int, Entry]:
    """Return the table's parcels by their label in ``voxels``."""
    entries = read_label_table(table)
    counts_from_zero = list(entries) == list(range(voxels.n_volumes)) and voxels.n_volumes > 1
    if counts_from_zero and is_parcel(entries[0].name):
        entries = {index + 1: entry for index, entry in entries.items()}
    present = set(np.unique(voxels.labels).tolist())
    if unnamed := sorted(present - set(entries)):
        kind = "volumes" if voxels.n_volumes > 1 else "labels"
        cause = f"it does not name the {kind} {shortened([*map(str, unnamed)], 5)} of {path.name}"
        raise DataError(table, cause, "Add them, or check that it is this image's table.")
    return {
        index: entry
        for index, entry in entries.items()
        if index and is_parcel(entry.name) and (index in present or is_own_table(table))
    }


def _hemisphere(path: Path, entry: Entry, x: np.ndarray) -> str:
    """Return a parcel's hemisphere, from its ``entry`` and the ``x`` of its voxels, in metres."""
    x = x[np.abs(x) > 1e-3]
    if not len(x):
        return entry.hemisphere or BOTH
    left = np.mean(x < 0)
    seen = "L" if left >= _ONE_SIDED else "R" if left <= 1 - _ONE_SIDED else BOTH
    if {seen, entry.hemisphere} == {"L", "R"} and abs(x.mean()) > 0.005:
        cause = f"{label_of(entry.name, entry.hemisphere)} lies in the other hemisphere"
        raise DataError(path, cause, "Check that it is not mirrored, and that its table is right.")
    return entry.hemisphere or seen


def _is_whole_cortex(points: np.ndarray, size: float) -> bool:
    """Tell whether voxels fill 400 mL, and come within 15 mm of nearly all of the cortex."""
    cortex = np.vstack([surface.points[::10] for surface in template().cortices])
    distances = KDTree(points[:: len(points) // 50_000 + 1]).query(cortex)[0]
    return len(points) * size**3 > 4e-4 and bool(np.mean(distances < 0.015) > 0.95)


def read_volume_parcellation(path: Path) -> Parcellation:
    """Read a label image in MNI space, and the table beside it."""
    ending = next(ending for ending in ENDINGS if path.name.lower().endswith(ending))
    stem = path.name[: -len(ending)]
    voxels = read_voxels(path)
    table = find_table(path, stem)
    entries = _entries(path, table, voxels)
    kept = np.isin(voxels.labels, list(entries))
    points, rows = voxels.points[kept], np.searchsorted(list(entries), voxels.labels[kept])
    if not len(points):
        raise DataError(table, f"it names no parcel of {path.name}", "Check its names.")
    require_in_brain(path, points, voxels.size)
    parcels: dict[tuple[str, str], int] = {}
    for row, (index, entry) in enumerate(entries.items()):
        parcel = entry.name, _hemisphere(path, entry, points[rows == row, 0])
        if parcels.setdefault(parcel, index) != index:
            cause = f"{parcels[parcel]} and {index} are both named {label_of(*parcel)}"
            raise DataError(table, cause, "Give each parcel its own name.")
    vertex_rows = _vertex_rows(list(parcels), points, rows, voxels.size)
    if all((part < 0).all() for part in vertex_rows):
        cause = "none of its parcels lies on the cortex or a hippocampus, where the sources are"
        raise DataError(path, cause, TO_MNI)
    covered = np.mean(
        np.concatenate([part[~medial_wall(side)] >= 0 for part, side in zip(vertex_rows, SIDES)])
    )
    if covered < _MISPLACED and _is_whole_cortex(points, voxels.size):
        cause = f"it spans a whole brain, but meets only {100 * covered:.0f} % of MNI's cortex"
        raise DataError(path, cause, TO_MNI)
    note = (
        f"{path.name} was read as MNI space, with the names in {table.name}. Its parcels cover"
        f" {100 * covered:.0f} % of the template's cortex."
    )
    if covered < _WHOLE:
        note = f"{CAUTION}{note} If they should cover all of it, the image is in another space."
    return Parcellation(
        seg=seg_of(stem, path),
        table=parcel_table(list(parcels), vertex_rows),
        vertex_rows=vertex_rows,
        citation=path.name,
        files=(path, table),
        notes=(note,),
    )
