"""Forward models by boundary elements: one layer for MEG, three for EEG."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy.spatial import KDTree

from bidsapp.anatomy.head import SKULL_GAP, Head
from bidsapp.anatomy.meshes import Surface, even_sphere, graded_sphere, radii, shell, unit
from bidsapp.errors import UnusableSignalError
from bidsapp.physics import bem
from bidsapp.physics.coils import Coils

_THINNEST_LAYER = 0.003
_FAR_FROM_SOURCES = 0.02


def bem_skull(head: Head, n_vertices: int) -> Surface:
    """The inner skull, resampled, and clear of every source.

    The BEM's error grows where a source is nearer than an edge is long, so edges follow the
    distance to the sources.
    """
    sources, centre = head.sources.positions, head.centre
    fine = shell(
        head.inner_skull, centre, even_sphere(4 * n_vertices), around=sources, gap=SKULL_GAP
    )
    nearby = KDTree(fine.points).query(fine.points, k=19)[1]
    clearance = KDTree(sources).query(fine.points)[0][nearby].min(axis=1)[nearby].mean(axis=1)
    rays = graded_sphere(fine, centre, clearance.clip(SKULL_GAP, _FAR_FROM_SOURCES), n_vertices)
    return shell(fine, centre, rays, around=sources, gap=SKULL_GAP)


def eeg_layers(head: Head, skull: Surface) -> list[Surface]:
    """Inner skull, outer skull and scalp, on the same rays from the head's centre, so that they
    cannot cross.

    Without a measured outer skull, bone takes half of the way to the scalp, up to 7 mm.
    """
    rays, inner = (
        unit(skull.points - head.centre),
        np.linalg.norm(skull.points - head.centre, axis=1),
    )
    scalp = np.maximum(radii(head.scalp, head.centre, rays), inner + 2 * _THINNEST_LAYER)
    outer = inner + np.minimum((scalp - inner) / 2, 0.007)
    if head.outer_skull:
        outer = radii(head.outer_skull, head.centre, rays).clip(
            inner + _THINNEST_LAYER, scalp - _THINNEST_LAYER
        )
    return [
        skull,
        *(
            Surface(head.centre + rays * radius[:, None], skull.triangles)
            for radius in (outer, scalp)
        ),
    ]


def pulled_inside(points: np.ndarray, skull: Surface, centre: np.ndarray) -> np.ndarray:
    """``points``, moved toward the centre where they do not clear the skull."""
    reach = np.minimum(
        np.linalg.norm(points - centre, axis=1), radii(skull, centre, points - centre) - SKULL_GAP
    )
    return centre + unit(points - centre) * reach[:, None]


def volume_grid(skull: Surface, centre: np.ndarray, spacing: float) -> np.ndarray:
    """The points at whole multiples of ``spacing`` that clear the skull."""
    low, high = (
        np.floor(skull.points.min(axis=0) / spacing),
        np.ceil(skull.points.max(axis=0) / spacing),
    )
    points = spacing * (low + np.argwhere(np.ones((high - low + 1).astype(int))))
    offsets = points - centre + 1e-9  # the centre itself has no direction
    return points[np.linalg.norm(offsets, axis=1) <= radii(skull, centre, offsets) - SKULL_GAP]


def _require_inside(points: np.ndarray, skull: Surface) -> None:
    offsets = points - (centre := skull.points.mean(axis=0)) + 1e-9
    if (np.linalg.norm(offsets, axis=1) > radii(skull, centre, offsets) + SKULL_GAP / 3).any():
        raise UnusableSignalError(
            "sources lie outside the inner skull", "Check the BEM, or choose another --anatomy."
        )


def meg_transfer(coils: Coils, skull: Surface, conductivity: float) -> np.ndarray:
    """The slow part of :func:`meg_gain`.

    The volume currents act as dipoles along the skull's normals.
    """
    readout = -conductivity * np.einsum(
        "svk,vk->sv", coils.primary_fields(skull.points), skull.area_normals()
    )
    return bem.transfer_matrix([skull], [conductivity], readout)


def eeg_transfer(
    electrodes: np.ndarray, layers: Sequence[Surface], conductivities: Sequence[float]
) -> np.ndarray:
    """The slow part of :func:`eeg_gain`. Each electrode goes to the nearest place on the scalp."""
    beneath = sum(len(layer.points) for layer in layers[:-1])
    readout = np.pad(bem.nearest_on_surface(layers[-1], electrodes), ((0, 0), (beneath, 0)))
    return bem.transfer_matrix(layers, conductivities, readout)


def gain_through(
    transfer: np.ndarray, layers: Sequence[Surface], points: np.ndarray, coils: Coils | None = None
) -> np.ndarray:
    """sensors x points x 3, from the result of :func:`eeg_transfer`, or of :func:`meg_transfer` and
    its ``coils``.
    """
    _require_inside(points, layers[0])
    gain = bem.sensed(transfer, np.vstack([layer.points for layer in layers]), points)
    if coils:
        gain += coils.primary_fields(points)
    return gain


def meg_gain(
    info: mne.Info, head_to_mri: np.ndarray, skull: Surface, points: np.ndarray, conductivity: float
) -> np.ndarray:
    """MEG channels of ``info`` x points x 3 (the MRI's axes), in T or T/m per A m, with CTF
    compensation applied.
    """
    coils = Coils.of(info, head_to_mri)
    return gain_through(meg_transfer(coils, skull, conductivity), [skull], points, coils)


def eeg_gain(
    electrodes: np.ndarray,
    layers: Sequence[Surface],
    points: np.ndarray,
    conductivities: Sequence[float],
) -> np.ndarray:
    """electrodes x points x 3 in V per A m, before any reference."""
    return gain_through(eeg_transfer(electrodes, layers, conductivities), layers, points)
