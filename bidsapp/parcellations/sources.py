"""Give each source of a person's head its parcel."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.individual import read_surface, surface_file
from bidsapp.anatomy.meshes import even_sphere, unit
from bidsapp.anatomy.template import nearest_on_fsaverage5
from bidsapp.errors import CAUTION, DataError
from bidsapp.files.text import shortened
from bidsapp.parcellations.parcellation import BOTH, Parcellation
from bidsapp.parcellations.surface_files import SurfaceLabels, read_surface_labels

_FROM_TEMPLATE = "carried from fsaverage through the registered sphere"


@dataclass(frozen=True, eq=False)
class SourceParcels:
    """The parcels of one head."""

    rows: np.ndarray  # for each source, its row of the parcellation's table, or -1
    counts: np.ndarray  # for each row, the number of its sources, which may be 0
    notes: tuple[str, ...]  # whose labels were used, and which parcels have no source
    files: tuple[Path, ...]  # the person's annotations that were read


def annotation_paths(parcellation: Parcellation, reconstruction: Path) -> list[Path]:
    """List where a reconstruction would hold the parcellation, whether it does or not."""
    name = parcellation.annotation
    return [reconstruction / "label" / f"{side}.{name}.annot" for side in ("lh", "rh") if name]


def annotation_files(parcellation: Parcellation, reconstruction: Path | None) -> list[Path]:
    """List the person's own annotations that :func:`source_parcels` will read: two, or none."""
    paths = annotation_paths(parcellation, reconstruction) if reconstruction else []
    # A link to a file that was not fetched counts, so that reading it says what to do.
    return paths if all(path.exists() or path.is_symlink() for path in paths) else []


def _own_lattice(path: Path, labels: SurfaceLabels, count: int) -> np.ndarray:
    """Return the label of the person's nearest vertex to each point of the lattice."""
    sphere_file = surface_file(path.parent.parent, f"{path.name[:2]}.sphere.reg")
    sphere = read_surface(sphere_file, np.eye(4)).points
    if len(sphere) != len(labels.parcel):
        raise DataError(
            path,
            f"it labels {len(labels.parcel)} vertices, and {sphere_file.name} has {len(sphere)}",
            "Make it again for this reconstruction (mri_surf2surf), or remove it.",
        )
    return labels.parcel[KDTree(unit(sphere)).query(even_sphere(count).points)[1]]


def _cortices(
    parcellation: Parcellation, count: int, reconstruction: Path | None
) -> tuple[list[np.ndarray], str]:
    """Return the row of each of ``count`` points in each hemisphere, and a note on their origin."""
    seg, table = parcellation.seg, parcellation.table
    standard = [
        rows[nearest]
        for rows, nearest in zip(parcellation.vertex_rows, nearest_on_fsaverage5(count))
    ]
    if reconstruction is None:
        return standard, f"The parcels of {seg} are the template's."
    if not (paths := annotation_files(parcellation, reconstruction)):
        absent = [p.name for p in annotation_paths(parcellation, reconstruction) if not p.exists()]
        why = f", because the reconstruction has no label/{absent[0]}" if absent else ""
        return standard, f"The parcels of {seg} were {_FROM_TEMPLATE}{why}."
    own = []
    for path, side in zip(paths, "LR"):
        labels = read_surface_labels(path, side)
        within = table[table["hemisphere"].isin([side, BOTH])]
        row_of = dict(zip(within["name"], within.index))
        if strange := [name for name in labels.names if name not in row_of]:
            return standard, (
                f"{CAUTION}The reconstruction's label/{path.name} has parcels that {seg} lacks"
                f" ({shortened(strange, 3)}), so it was not used. The parcels were"
                f" {_FROM_TEMPLATE}."
            )
        rows = np.array([*(row_of[name] for name in labels.names), -1])
        own.append(rows[_own_lattice(path, labels, count)])
    names = f"label/{paths[0].name} and {paths[1].name}"
    return own, f"The parcels of {seg} are the person's own, from {names}."


def source_parcels(
    parcellation: Parcellation, head: Head, reconstruction: Path | None = None
) -> SourceParcels:
    """Find the parcel of each source.

    A cortical source is the same place on the registered sphere in everyone, and a hippocampal one
    the same place on the same tube. So both take the template's parcel there, unless the person's
    reconstruction holds the parcellation's annotation.

    Parameters
    ----------
    parcellation : Parcellation
        The parcels.
    head : Head
        The person's head.
    reconstruction : Path, optional
        The FreeSurfer folder that ``head`` was built from. A head of that kind needs it.

    Returns
    -------
    SourceParcels
        Each source's row of the table, with notes for the report.
    """
    if (head.anatomy_source == "freesurfer") != (reconstruction is not None):
        raise ValueError("Give the reconstruction if, and only if, the head was built from one.")
    sizes = np.bincount(head.sources.mesh_structure, minlength=4)
    cortices, origin = _cortices(parcellation, int(sizes[0]), reconstruction)
    hippocampi = [rows for rows, size in zip(parcellation.vertex_rows[2:], sizes[2:]) if size]
    rows = np.concatenate([*cortices, *hippocampi])[head.sources.vertices]
    counts = np.bincount(rows[rows >= 0], minlength=len(parcellation))
    notes = [*parcellation.notes, origin]
    if empty := parcellation.table["label"][counts == 0].tolist():
        notes.append(
            f"{CAUTION}No source lies in {len(empty)} of the {len(parcellation)} parcels of"
            f" {parcellation.seg}, so they have no values: {shortened(empty)}."
        )
    files = tuple(annotation_files(parcellation, reconstruction))
    return SourceParcels(rows, counts, tuple(notes), files)
