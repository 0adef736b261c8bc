"""Forward models by MNE's BEM: one layer for MEG, three for EEG."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from bidsapp.anatomy.head import SKULL_GAP, Head
from bidsapp.anatomy.meshes import Surface, even_sphere, graded_sphere, radii, shell, unit
from bidsapp.errors import UnusableSignalError, brief

_LAYER_IDS = (FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD)
_THINNEST_LAYER = 0.003
_FAR_FROM_SOURCES = 0.02


def bem_skull(head: Head, n_vertices: int) -> Surface:
    """The inner skull, resampled, and clear of every source.

    The BEM's error grows where a source is nearer than an edge is long, so edges follow the distance to the sources.
    """
    sources, centre = head.sources.positions, head.centre
    fine = shell(head.inner_skull, centre, even_sphere(4 * n_vertices), around=sources, gap=SKULL_GAP)
    nearby = KDTree(fine.points).query(fine.points, k=19)[1]
    clearance = KDTree(sources).query(fine.points)[0][nearby].min(axis=1)[nearby].mean(axis=1)
    rays = graded_sphere(fine, centre, clearance.clip(SKULL_GAP, _FAR_FROM_SOURCES), n_vertices)
    return shell(fine, centre, rays, around=sources, gap=SKULL_GAP)


def eeg_layers(head: Head, skull: Surface) -> list[Surface]:
    """Inner skull, outer skull and scalp, on the same rays from the head's centre, so that they cannot cross.

    Without a measured outer skull, bone takes half of the way to the scalp, up to 7 mm.
    """
    rays, inner = unit(skull.points - head.centre), np.linalg.norm(skull.points - head.centre, axis=1)
    scalp = np.maximum(radii(head.scalp, head.centre, rays), inner + 2 * _THINNEST_LAYER)
    outer = inner + np.minimum((scalp - inner) / 2, 0.007)
    if head.outer_skull:
        outer = radii(head.outer_skull, head.centre, rays).clip(inner + _THINNEST_LAYER, scalp - _THINNEST_LAYER)
    return [skull, *(Surface(head.centre + rays * radius[:, None], skull.triangles) for radius in (outer, scalp))]


def pulled_inside(points: np.ndarray, skull: Surface, centre: np.ndarray) -> np.ndarray:
    """``points``, moved toward the centre where they do not clear the skull."""
    reach = np.minimum(np.linalg.norm(points - centre, axis=1), radii(skull, centre, points - centre) - SKULL_GAP)
    return centre + unit(points - centre) * reach[:, None]


def volume_grid(skull: Surface, centre: np.ndarray, spacing: float) -> np.ndarray:
    """The points at whole multiples of ``spacing`` that clear the skull."""
    low, high = np.floor(skull.points.min(axis=0) / spacing), np.ceil(skull.points.max(axis=0) / spacing)
    points = spacing * (low + np.argwhere(np.ones((high - low + 1).astype(int))))
    offsets = points - centre + 1e-9  # the centre itself has no direction
    return points[np.linalg.norm(offsets, axis=1) <= radii(skull, centre, offsets) - SKULL_GAP]


def _gain(
    info: mne.Info, head_to_mri: np.ndarray, layers: Sequence[Surface], points: np.ndarray, sigmas: Sequence[float]
) -> np.ndarray:
    surfaces = [
        {
            "id": code,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "sigma": sigma,
            "rr": layer.points.copy(),
            "tris": layer.triangles.copy(),
            "np": len(layer.points),
            "ntri": len(layer.triangles),
        }
        for code, layer, sigma in zip(_LAYER_IDS, layers, sigmas)
    ]
    eeg = len(layers) > 1
    with mne.use_log_level("error"):
        bem = mne.make_bem_solution([mne.surface.complete_surface_info(one, copy=False) for one in surfaces[::-1]])
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (len(points), 1))})
        trans = mne.transforms.Transform("head", "mri", head_to_mri)
        try:
            forward = mne.make_forward_solution(
                info,
                trans,
                space,
                bem,
                meg=not eeg,
                eeg=eeg,
                ignore_ref=not info.compensation_grade,
                on_inside="ignore",
            )
        except (RuntimeError, ValueError) as error:
            remedy = "Keep the reference channels and sensor positions when converting it to BIDS."
            raise UnusableSignalError(f"no forward model can be built ({brief(error)})", remedy) from None
    if forward["nsource"] != len(points):
        raise UnusableSignalError("sources lie outside the inner skull", "Check the BEM, or choose another --anatomy.")
    return forward["sol"]["data"].reshape(-1, len(points), 3) @ head_to_mri[:3, :3].T


def meg_gain(
    info: mne.Info, head_to_mri: np.ndarray, skull: Surface, points: np.ndarray, conductivity: float
) -> np.ndarray:
    """MEG channels of ``info`` x points x 3 (the MRI's axes), in T or T/m per A m, with CTF compensation applied."""
    return _gain(info, head_to_mri, [skull], points, [conductivity])


def eeg_gain(
    electrodes: np.ndarray, layers: Sequence[Surface], points: np.ndarray, conductivities: Sequence[float]
) -> np.ndarray:
    """electrodes x points x 3 in V per A m, before any reference. MNE puts the electrodes on the scalp."""
    info = mne.create_info(len(electrodes), 200.0, "eeg")
    for channel, position in zip(info["chs"], electrodes):
        channel["loc"] = np.concatenate([position, np.zeros(9)])
    return _gain(info, np.eye(4), layers, points, conductivities)
