"""What vieeg needs of an mne.Forward."""

import mne
import numpy as np
from mne.io.constants import FIFF


def along_normals(forward: mne.Forward) -> mne.Forward:
    """``forward`` with fixed orientations. It must lie on the cortex."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(f"forward must be an instance of mne.Forward, got {type(forward).__name__} instead")
    if (kind := forward["src"].kind) != "surface":
        raise ValueError(f"forward must have a surface source space, got {kind}. Use mne.setup_source_space.")
    if mne.forward.is_fixed_orient(forward):
        return forward
    return mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True, use_cps=True, verbose="error")


def free_gain(forward: mne.Forward) -> np.ndarray:
    """channels x sources x orientations: three, unless it was fixed when it was computed."""
    if mne.forward.is_fixed_orient(forward) and forward["_orig_source_ori"] == FIFF.FIFFV_MNE_FREE_ORI:
        forward = mne.convert_forward_solution(forward, force_fixed=False, verbose="error")
    return forward["sol"]["data"].reshape(forward["nchan"], forward["nsource"], -1)


def vertices_of(forward: mne.Forward) -> list[np.ndarray]:
    """As a SourceEstimate has them."""
    return [space["vertno"].copy() for space in forward["src"]]


def triangles_of(forward: mne.Forward) -> np.ndarray:
    """n x 3 indices of sources. There are none if the source space was decimated without a mesh."""
    triangles = []
    start = 0
    for space in forward["src"]:
        mesh, kept = space["tris"] if space["use_tris"] is None else space["use_tris"], space["vertno"]
        triangles.append(start + np.searchsorted(kept, mesh[np.isin(mesh, kept).all(axis=1)]))
        start += len(kept)
    return np.vstack(triangles)
