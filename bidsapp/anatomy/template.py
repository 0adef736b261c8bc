"""The template head: fsaverage's surfaces in ICBM152 2009a symmetric, the atlas's space."""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from bidsapp.anatomy.head import Head, Warp, source_space
from bidsapp.anatomy.meshes import Surface, even_sphere, transformed, unit

SIDES = ("left", "right")
REGISTRATION = Path(__file__).parent / "data" / "template.npz"  # made by tools/build_template.py


def nilearn_file(name: str) -> Path:
    """Return the path of a file that nilearn bundles, without its slow import."""
    spec = find_spec("nilearn")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "datasets" / "data" / name


@cache
def fsaverage5(kind: str, side: str) -> Surface:
    """Read a surface of fsaverage5 in metres; ``kind`` is white, pial, infl or sphere."""
    points, triangles = nib.load(nilearn_file(f"fsaverage5/{kind}_{side}.gii.gz")).agg_data()
    return Surface(points.astype(float) / 1000, triangles.astype(np.int64))


def fsaverage5_mid(side: str) -> Surface:
    """Return fsaverage5's surface halfway between white and pial; ``side`` is left or right."""
    white = fsaverage5("white", side)
    return Surface((white.points + fsaverage5("pial", side).points) / 2, white.triangles)


@cache
def medial_wall(side: str) -> np.ndarray:
    """Return which of fsaverage5's vertices are not cortex.

    They are the hole in its flat map, less the thin cuts that open the map.
    """
    triangles = fsaverage5("sphere", side).triangles
    hole = np.ones(triangles.max() + 1, bool)
    hole[nib.load(nilearn_file(f"fsaverage5/flat_{side}.gii.gz")).agg_data()[1]] = False

    def widened(mask: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(mask)), triangles[mask[triangles].any(axis=1)])

    return widened(widened(~widened(widened(~hole))))


def nearest_on_fsaverage5(count: int) -> list[np.ndarray]:
    """For each hemisphere, find fsaverage5's nearest vertex to each of ``count`` even points."""
    lattice = even_sphere(count).points
    return [KDTree(unit(fsaverage5("sphere", side).points)).query(lattice)[1] for side in SIDES]


def lattice_walls(n_sources: int) -> list[np.ndarray]:
    """Mark the medial wall among each hemisphere's ``n_sources // 2`` evenly spread points."""
    nearest = nearest_on_fsaverage5(n_sources // 2)
    return [medial_wall(side)[vertices] for side, vertices in zip(SIDES, nearest)]


@dataclass(frozen=True)
class Template:
    """The template's surfaces and landmarks, in ICBM152, in metres."""

    cortices: list[Surface]
    spheres: list[np.ndarray]
    hippocampi: list[Surface]
    inner_skull: Surface
    scalp: Surface
    fiducials: np.ndarray
    from_fsaverage: np.ndarray


@cache
def template() -> Template:
    """Read the template from the files that vieeg, MNE and nilearn bundle."""
    folder = Path(mne.__file__).parent / "data" / "fsaverage"
    with np.load(REGISTRATION) as stored:
        affine = stored["affine"]
        hippocampi = [
            Surface(stored[f"hippocampus_{side}"], stored[f"triangles_{side}"]) for side in SIDES
        ]
    skull, scalp = (
        mne.read_bem_surfaces(folder / f"fsaverage-{name}.fif", verbose="error")[0]
        for name in ("inner_skull-bem", "head")
    )
    marks = {
        int(point["ident"]): point["r"]
        for point in mne.io.read_fiducials(folder / "fsaverage-fiducials.fif")[0]
    }
    return Template(
        cortices=[Warp(affine).surface(fsaverage5_mid(side)) for side in SIDES],
        spheres=[fsaverage5("sphere", side).points for side in SIDES],
        hippocampi=hippocampi,
        inner_skull=Warp(affine).surface(Surface(skull["rr"], skull["tris"])),
        scalp=Warp(affine).surface(Surface(scalp["rr"], scalp["tris"])),
        fiducials=transformed(
            affine, np.array([marks[2], marks[1], marks[3]], float)
        ),  # FIFF counts left, nasion, right
        from_fsaverage=affine,
    )


def template_head(n_sources: int, warp: Warp | None = None) -> Head:
    """Build a head from the template.

    Parameters
    ----------
    n_sources : int
        The vertices of both cortices together, before the medial wall is left out.
    warp : Warp, optional
        From ICBM152 to a person's image.

    Returns
    -------
    Head
        In that image's frame, or without ``warp`` in ICBM152.
    """
    return _warped_head(n_sources, warp) if warp else _plain_head(n_sources)


@lru_cache(maxsize=8)
def _plain_head(n_sources: int) -> Head:
    return _warped_head(n_sources, Warp(np.eye(4)))


def _warped_head(n_sources: int, warp: Warp) -> Head:
    parts = template()
    cortices, hippocampi = (
        [warp.surface(surface) for surface in group] for group in (parts.cortices, parts.hippocampi)
    )
    return Head(
        anatomy_source="template",
        sources=source_space(cortices, parts.spheres, hippocampi, lattice_walls(n_sources)),
        inner_skull=warp.surface(parts.inner_skull),
        scalp=warp.surface(parts.scalp),
        scalp_seen=np.ones(len(parts.scalp.points), bool),
        fiducials=warp(parts.fiducials),
        from_icbm=warp,
    )
