"""A person's own head, from a T1-weighted image or from a FreeSurfer reconstruction.

A reconstruction is only read, and never made or changed.
"""

from dataclasses import replace
from pathlib import Path

import mne
import nibabel as nib
import numpy as np

from bidsapp.anatomy.head import Head, Warp, source_space
from bidsapp.anatomy.images import Volume, open_image, read_volume, voxel_to_metres
from bidsapp.anatomy.meshes import Surface, transformed, tube_around
from bidsapp.anatomy.scalp import image_scalp
from bidsapp.anatomy.template import lattice_walls, template_head
from bidsapp.errors import DataError, brief

_HIPPOCAMPUS_LABELS = (17, 53)
_RERUN = "Finish or copy the reconstruction again, or choose another --anatomy."


def _with_image_scalp(head: Head, t1w: Volume) -> Head:
    scalp, seen = image_scalp(t1w, head)
    if seen[scalp.points[:, 2] > head.centre[2]].mean() < 0.5:
        return replace(
            head,
            notes=(*head.notes, "The image shows no scalp, so the template's was carried across."),
        )
    return replace(
        head,
        scalp=scalp,
        scalp_seen=seen,
        notes=(*head.notes, "The scalp was taken from the image."),
    )


def t1w_head(t1w: Volume, warp: Warp, n_sources: int) -> Head:
    """Carry the template's cortex, hippocampi and skull into a person's image.

    Parameters
    ----------
    t1w : Volume
        The person's T1-weighted image, from which the scalp is taken.
    warp : Warp
        From the template to that image.
    n_sources : int
        The vertices of both cortices together, before the medial wall is left out.

    Returns
    -------
    Head
        In the image's scanner RAS.
    """
    return _with_image_scalp(replace(template_head(n_sources, warp), anatomy_source="t1w"), t1w)


def surface_file(folder: Path, name: str) -> Path:
    """Return the path of the surface ``name`` in the reconstruction ``folder``.

    FreeSurfer 7 makes lh.pial a link to lh.pial.T1, and copies often lose links.
    """
    plain = folder / "surf" / name
    return plain if plain.exists() or not name.endswith("pial") else plain.with_name(f"{name}.T1")


def reconstruction_files(folder: Path) -> list[Path]:
    """List the files that a FreeSurfer reconstruction must have, with the image first."""
    names = [f"{side}.{kind}" for side in ("lh", "rh") for kind in ("white", "pial", "sphere.reg")]
    return [
        folder / "mri" / "T1.mgz",
        folder / "mri" / "aseg.mgz",
        *(surface_file(folder, name) for name in names),
    ]


def bem_files(folder: Path) -> dict[str, Path]:
    """Find the files of the inner skull, outer skull and scalp that a reconstruction has."""
    patterns = {
        "inner_skull": [
            "inner_skull.surf",
            "*-inner_skull.surf",
            "watershed/*_inner_skull_surface",
        ],
        "outer_skull": [
            "outer_skull.surf",
            "*-outer_skull.surf",
            "watershed/*_outer_skull_surface",
        ],
        "scalp": [
            "*-head-dense.fif",
            "*-head.fif",
            "outer_skin.surf",
            "*-outer_skin.surf",
            "watershed/*_outer_skin_surface",
        ],
    }
    found = {
        name: [
            path
            for pattern in choices
            for path in sorted((folder / "bem").glob(pattern))
            if path.exists()
        ]
        for name, choices in patterns.items()
    }
    return {name: paths[0] for name, paths in found.items() if paths}


def surface_to_scanner(folder: Path) -> np.ndarray:
    """Return the affine from FreeSurfer's surface RAS to scanner RAS, both in metres."""
    image = open_image(folder / "mri" / "T1.mgz")
    return (
        voxel_to_metres(image)
        @ np.linalg.inv(image.header.get_vox2ras_tkr())
        @ np.diag([1e3, 1e3, 1e3, 1])
    )


def read_surface(path: Path, affine: np.ndarray) -> Surface:
    """Read a FreeSurfer or FIF surface in metres, and move it by ``affine``."""
    try:
        if path.suffix == ".fif":
            stored = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")[0]
            points, triangles = stored["rr"], stored["tris"]
        else:
            millimetres, triangles = nib.freesurfer.read_geometry(path)
            points = millimetres / 1000
        return Surface(transformed(affine, points), triangles.astype(np.int64)).outward()
    except (OSError, ValueError, IndexError, AttributeError, RuntimeError) as error:
        raise DataError(path, f"it is not a whole surface ({brief(error)})", _RERUN) from None


def mid_surface(folder: Path, side: str) -> tuple[Surface, np.ndarray]:
    """Return the surface halfway between white and pial, and its registered sphere's points.

    ``side`` is lh or rh. The surface is in scanner RAS, in metres.
    """
    to_scanner = surface_to_scanner(folder)
    white, pial = (
        read_surface(surface_file(folder, f"{side}.{kind}"), to_scanner)
        for kind in ("white", "pial")
    )
    sphere = read_surface(surface_file(folder, f"{side}.sphere.reg"), np.eye(4))
    if not len(white.points) == len(pial.points) == len(sphere.points):
        raise DataError(
            folder / "surf", f"{side}.white, pial and sphere.reg differ in their vertices", _RERUN
        )
    return Surface((white.points + pial.points) / 2, white.triangles), sphere.points


def freesurfer_head(folder: Path, warp: Warp, n_sources: int) -> Head:
    """Build a head from a FreeSurfer reconstruction.

    Without a BEM, the inner skull is the template's and the scalp is taken from the image.

    Parameters
    ----------
    folder : Path
        The person's folder in FreeSurfer's subjects directory.
    warp : Warp
        From the template to the reconstruction's image.
    n_sources : int
        The vertices of both cortices together, before the medial wall is left out.

    Returns
    -------
    Head
        In the image's scanner RAS.
    """
    cortices, spheres = zip(*(mid_surface(folder, side) for side in ("lh", "rh")))
    aseg = read_volume(folder / "mri" / "aseg.mgz")
    masks = [aseg.values == label for label in _HIPPOCAMPUS_LABELS]
    nothing = Surface(np.zeros((0, 3)), np.zeros((0, 3), int))  # as after a resection
    hippocampi = [
        tube_around(mask, aseg.affine) if mask.sum() * aseg.voxel_size.prod() > 3e-7 else nothing
        for mask in masks
    ]
    notes = [
        f"aseg.mgz has no {side} hippocampus."
        for side, h in zip(("left", "right"), hippocampi)
        if not len(h.points)
    ]
    head = replace(template_head(n_sources, warp), anatomy_source="freesurfer")
    bem = {
        name: read_surface(path, surface_to_scanner(folder))
        for name, path in bem_files(folder).items()
    }
    if "inner_skull" not in bem:
        notes.append("The reconstruction has no inner skull, so the template's was carried across.")
    head = replace(
        head,
        sources=source_space(cortices, spheres, hippocampi, lattice_walls(n_sources)),
        inner_skull=bem.get("inner_skull", head.inner_skull),
        outer_skull=bem.get("outer_skull"),
        notes=tuple(notes),
    )
    if "scalp" in bem:
        return replace(head, scalp=bem["scalp"], scalp_seen=np.ones(len(bem["scalp"].points), bool))
    return _with_image_scalp(head, read_volume(folder / "mri" / "T1.mgz"))
