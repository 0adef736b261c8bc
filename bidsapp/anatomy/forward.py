"""The MEG forward model: a one-layer BEM, by MNE."""

import mne
import numpy as np
from mne.io.constants import FIFF

from bidsapp.anatomy.head import SKULL_GAP, Head
from bidsapp.anatomy.meshes import Surface, radii, shell, unit
from bidsapp.errors import UnusableSignalError, brief


def bem_skull(head: Head, n_vertices: int) -> Surface:
    """The inner skull, resampled, and clear of every source."""
    return shell(head.inner_skull, head.centre, n_vertices, around=head.sources.positions, gap=SKULL_GAP)


def pulled_inside(points: np.ndarray, skull: Surface, centre: np.ndarray) -> np.ndarray:
    """``points``, moved toward the centre where they do not clear the skull."""
    reach = np.minimum(np.linalg.norm(points - centre, axis=1), radii(skull, centre, points - centre) - SKULL_GAP)
    return centre + unit(points - centre) * reach[:, None]


def meg_gain(
    info: mne.Info, head_to_mri: np.ndarray, skull: Surface, points: np.ndarray, conductivity: float
) -> np.ndarray:
    """MEG channels of ``info`` x points x 3 (the MRI's axes), in T or T/m per A m, with CTF compensation applied."""
    layer = {
        "id": FIFF.FIFFV_BEM_SURF_ID_BRAIN, "coord_frame": FIFF.FIFFV_COORD_MRI, "sigma": conductivity,
        "rr": skull.points.copy(), "tris": skull.triangles.copy(),
        "np": len(skull.points), "ntri": len(skull.triangles),
    }  # fmt: skip
    with mne.use_log_level("error"):
        bem = mne.make_bem_solution([mne.surface.complete_surface_info(layer, copy=False)])
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (len(points), 1))})
        trans = mne.transforms.Transform("head", "mri", head_to_mri)
        try:
            forward = mne.make_forward_solution(
                info, trans, space, bem, eeg=False, ignore_ref=not info.compensation_grade, on_inside="ignore"
            )
        except (RuntimeError, ValueError) as error:
            remedy = "Keep the reference channels and sensor positions when converting it to BIDS."
            raise UnusableSignalError(f"no forward model can be built ({brief(error)})", remedy) from None
    if forward["nsource"] != len(points):
        raise UnusableSignalError("sources lie outside the inner skull", "Check the BEM, or choose another --anatomy.")
    return forward["sol"]["data"].reshape(-1, len(points), 3) @ head_to_mri[:3, :3].T
