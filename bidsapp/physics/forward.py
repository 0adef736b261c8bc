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
    """Resample the inner skull for the BEM, and push it out to clear every source.

    The BEM's error grows where a source is nearer than an edge is long, so the edges are shorter
    where the sources are near.

    Parameters
    ----------
    head : Head
        Its inner skull, sources and centre are used.
    n_vertices : int
        The size of the new mesh.

    Returns
    -------
    Surface
        In the MRI's frame, in metres.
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
    """Build the three surfaces of the EEG model.

    They lie on the same rays from the head's centre, at least 3 mm apart, so they cannot cross.
    Without a measured outer skull, bone takes half of the way to the scalp, up to 7 mm.

    Parameters
    ----------
    head : Head
        Its scalp, its centre and any outer skull are used.
    skull : Surface
        The inner skull, from :func:`bem_skull`.

    Returns
    -------
    list of Surface
        Inner skull, outer skull and scalp, in metres.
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
    """Move ``points`` toward ``centre`` until they lie ``SKULL_GAP`` inside the skull."""
    reach = np.minimum(
        np.linalg.norm(points - centre, axis=1), radii(skull, centre, points - centre) - SKULL_GAP
    )
    return centre + unit(points - centre) * reach[:, None]


def volume_grid(skull: Surface, centre: np.ndarray, spacing: float) -> np.ndarray:
    """Return the points of a cubic grid that lie at least ``SKULL_GAP`` inside the skull.

    Parameters
    ----------
    skull : Surface
        The inner skull, in metres.
    centre : ndarray, shape (3,)
        The point from which the distance to the skull is measured along rays.
    spacing : float
        In metres. All coordinates are whole multiples of it.

    Returns
    -------
    ndarray, shape (n_points, 3)
        In metres.
    """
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
    """Solve the one-layer BEM for MEG, which is the slow part of :func:`meg_gain`.

    The volume currents' field is that of dipoles along the skull's normals, where the vertex v with
    potential V_v, area a_v and outward normal n_v has the moment::

        q_v = -conductivity V_v a_v n_v

    Parameters
    ----------
    coils : Coils
        The sensors, in the skull's frame.
    skull : Surface
        The inner skull, in metres.
    conductivity : float
        The brain's, in S/m. With one layer it cancels.

    Returns
    -------
    ndarray, shape (n_channels, n_vertices)
        The transfer matrix for :func:`gain_through`.
    """
    readout = -conductivity * np.einsum(
        "svk,vk->sv", coils.primary_fields(skull.points), skull.area_normals()
    )
    return bem.transfer_matrix([skull], [conductivity], readout)


def eeg_transfer(
    electrodes: np.ndarray, layers: Sequence[Surface], conductivities: Sequence[float]
) -> np.ndarray:
    """Solve the BEM for EEG, which is the slow part of :func:`eeg_gain`.

    Parameters
    ----------
    electrodes : ndarray, shape (n_electrodes, 3)
        In the layers' frame, in metres. Each goes to the nearest place on the scalp.
    layers : sequence of Surface
        From the inside out, as :func:`eeg_layers` gives them.
    conductivities : sequence of float
        The conductivity just inside each layer, in S/m.

    Returns
    -------
    ndarray, shape (n_electrodes, n_vertices)
        The transfer matrix for :func:`gain_through`, over the vertices of all layers.
    """
    beneath = sum(len(layer.points) for layer in layers[:-1])
    readout = np.pad(bem.nearest_on_surface(layers[-1], electrodes), ((0, 0), (beneath, 0)))
    return bem.transfer_matrix(layers, conductivities, readout)


def gain_through(
    transfer: np.ndarray, layers: Sequence[Surface], points: np.ndarray, coils: Coils | None = None
) -> np.ndarray:
    """Return the gain of dipoles at ``points``, from a BEM that is already solved.

    Parameters
    ----------
    transfer : ndarray, shape (n_sensors, n_vertices)
        From :func:`eeg_transfer` or :func:`meg_transfer`.
    layers : sequence of Surface
        The surfaces that it was solved on.
    points : ndarray, shape (n_points, 3)
        In metres. A point outside the inner skull is refused.
    coils : Coils, optional
        For MEG, the sensors that it was solved for. The primary fields are then added.

    Returns
    -------
    ndarray, shape (n_sensors, n_points, 3)
        In V, T or T/m per A m, for dipoles along x, y and z.
    """
    _require_inside(points, layers[0])
    gain = bem.sensed(transfer, np.vstack([layer.points for layer in layers]), points)
    if coils:
        gain += coils.primary_fields(points)
    return gain


def meg_gain(
    info: mne.Info, head_to_mri: np.ndarray, skull: Surface, points: np.ndarray, conductivity: float
) -> np.ndarray:
    """Return the MEG gain (lead field) of free dipoles, by a one-layer BEM.

    Parameters
    ----------
    info : mne.Info
        All of its MEG channels are used, with CTF's compensation applied.
    head_to_mri : ndarray, shape (4, 4)
        The rigid transform from the head frame to the MRI's, in metres.
    skull : Surface
        The inner skull, in the MRI's frame.
    points : ndarray, shape (n_points, 3)
        The dipoles' positions in the MRI's frame, in metres.
    conductivity : float
        The brain's, in S/m.

    Returns
    -------
    ndarray, shape (n_channels, n_points, 3)
        In T or T/m per A m, for dipoles along the MRI's axes.
    """
    coils = Coils.of(info, head_to_mri)
    return gain_through(meg_transfer(coils, skull, conductivity), [skull], points, coils)


def eeg_gain(
    electrodes: np.ndarray,
    layers: Sequence[Surface],
    points: np.ndarray,
    conductivities: Sequence[float],
) -> np.ndarray:
    """Return the EEG gain (lead field) of free dipoles, by the BEM.

    Parameters
    ----------
    electrodes : ndarray, shape (n_electrodes, 3)
        In the layers' frame, in metres.
    layers : sequence of Surface
        From the inside out, as :func:`eeg_layers` gives them.
    points : ndarray, shape (n_points, 3)
        The dipoles' positions, in metres.
    conductivities : sequence of float
        The conductivity just inside each layer, in S/m.

    Returns
    -------
    ndarray, shape (n_electrodes, n_points, 3)
        In V per A m, for dipoles along x, y and z. No reference has been applied.
    """
    return gain_through(eeg_transfer(electrodes, layers, conductivities), layers, points)
