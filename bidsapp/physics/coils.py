"""MEG sensors as weighted points on their coils, by MNE's definitions, and the fields that dipoles
give there.
"""

from dataclasses import dataclass

import mne
import numpy as np
from mne.forward import _prep_meg_channels
from scipy import sparse
from scipy.spatial.distance import cdist

from bidsapp.anatomy.meshes import transformed
from bidsapp.errors import UnusableSignalError, brief

_MU_OVER_4_PI = 1e-7


@dataclass(frozen=True)
class Coils:
    """Positions are in metres, and fields in T or T/m per A m."""

    points: np.ndarray
    normals: np.ndarray
    weights: sparse.csr_array  # coils x points
    # MEG channels x coils: CTF's gradient compensation, which takes in the reference coils.
    to_channels: np.ndarray

    @classmethod
    def of(cls, info: mne.Info, from_head: np.ndarray) -> "Coils":
        """Of every MEG channel of ``info``, moved from the head frame by the rigid transform
        ``from_head``.
        """
        try:
            prepared = _prep_meg_channels(
                info, ignore_ref=not info.compensation_grade, verbose="error"
            )
        except (RuntimeError, ValueError) as error:
            remedy = "Keep the reference channels and sensor positions when converting it to BIDS."
            raise UnusableSignalError(
                f"no forward model can be built ({brief(error)})", remedy
            ) from None
        points, normals, weights = (
            np.concatenate([c[key] for c in prepared["defs"]]) for key in ("rmag", "cosmag", "w")
        )
        starts = np.cumsum([0, *(len(coil["w"]) for coil in prepared["defs"])])
        mixing = (
            np.eye(len(starts) - 1) if prepared["compensator"] is None else prepared["compensator"]
        )
        return cls(
            points=transformed(from_head, points),
            normals=normals @ from_head[:3, :3].T,
            weights=sparse.csr_array((_MU_OVER_4_PI * weights, np.arange(len(weights)), starts)),
            to_channels=mixing
            if prepared["post_picks"] is None
            else mixing[prepared["post_picks"]],
        )

    def primary_fields(self, dipoles: np.ndarray) -> np.ndarray:
        """channels x dipoles x 3, of the dipoles' own currents: (r - r0) x normal / |r - r0|^3."""
        parts = np.hstack([np.cross(self.points, self.normals), self.normals]).T
        weighted = sparse.vstack([self.weights * part for part in parts], "csr")
        fields = np.empty((self.weights.shape[0], len(dipoles), 3))
        for start in range(0, len(dipoles), 32):
            block = dipoles[start : start + 32]
            reach = cdist(self.points, block)
            sums = (
                (weighted @ (1 / (reach * reach * reach)))
                .reshape(6, -1, len(block))
                .transpose(1, 2, 0)
            )
            fields[:, start : start + 32] = sums[..., :3] - np.cross(block, sums[..., 3:])
        return np.tensordot(self.to_channels, fields, 1)

    def sphere_fields(self, dipoles: np.ndarray) -> np.ndarray:
        """channels x dipoles x 3, in a spherical conductor around the origin (Sarvas 1987)."""
        r, normals = self.points[:, None], self.normals[:, None]
        offsets = r - dipoles
        a, size = (np.linalg.norm(vectors, axis=2, keepdims=True) for vectors in (offsets, r))
        along = (offsets * r).sum(axis=2, keepdims=True) / a
        f = a**2 * (size + along)
        slope = (a**2 / size + along + 2 * a + 2 * size) * r - (a + 2 * size + along) * dipoles
        fields = (
            np.cross(dipoles, f * normals - (slope * normals).sum(axis=2, keepdims=True) * r) / f**2
        )
        return np.tensordot(self.to_channels @ self.weights, fields, 1)
