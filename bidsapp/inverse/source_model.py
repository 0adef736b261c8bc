"""The calibrated inverse's cortex: smooth sources whose variance changes slowly with place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bidsapp.inverse.mem.parcels import adjacency

_BUMPS_AT_A_SOURCE = 4
_NEGLIGIBLE = 0.01  # of a kernel's peak


def spreading(positions: np.ndarray, triangles: np.ndarray, width: float) -> sparse.csr_array:
    """sources x sources: unit column i spreads source i along the mesh, by an SD of ``width`` m."""
    links = sparse.csr_array(adjacency(triangles, len(positions)), dtype=float)
    first, second = links.nonzero()
    # One step to a neighbour adds half an edge squared to the variance along each direction.
    needed = 2 * width**2 / np.mean(np.sum((positions[first] - positions[second]) ** 2, axis=1))
    steps = int(np.ceil(needed / 0.75))
    spread = staying = sparse.eye_array(len(positions), format="csr")
    moving = links @ sparse.diags_array(1 / np.maximum(links.sum(axis=0), 1))
    for _ in range(steps):
        spread = (needed / steps * moving + (1 - needed / steps) * staying) @ spread
    spread = sparse.csr_array(spread @ sparse.diags_array(1 / spread.max(axis=0).toarray()))
    spread.data[spread.data < _NEGLIGIBLE] = 0
    spread.eliminate_zeros()
    return sparse.csr_array(
        spread @ sparse.diags_array((spread * spread).sum(axis=0) ** -0.5), dtype=np.float32
    )


def bumps(positions: np.ndarray, count: int) -> sparse.csr_array:
    """bumps x sources: smooth, overlapping weights that sum to one, around even centres."""
    distance = np.full(len(positions), np.inf)
    centres = []
    for _ in range(min(count, len(positions))):
        centres.append(positions[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(positions - centres[-1], axis=1))
    reach, nearest = KDTree(centres).query(positions, _BUMPS_AT_A_SOURCE + 1)
    # A bump fades out just as another takes its place.
    weights = (1 - reach[:, :-1] / reach[:, -1:]) + 1e-6
    weights /= weights.sum(axis=1, keepdims=True)
    sources = np.arange(len(positions)).repeat(_BUMPS_AT_A_SOURCE)
    shape = (len(centres), len(positions))
    return sparse.csr_array(
        (weights.ravel(), (nearest[:, :-1].ravel(), sources)), shape, dtype=np.float32
    )


@dataclass(frozen=True)
class SourceModel:
    """Currents are ``spread`` times independent sources, whose variances sum ``bumps``."""

    spread: sparse.csr_array
    bumps: sparse.csr_array

    smoothness: float  # metres

    def by_bump(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """bumps x rows x rows: the covariance of two spread gains, each sources x rows."""
        products = np.empty((self.bumps.shape[0], left.shape[1], right.shape[1]), np.float32)
        for product, start, stop in zip(products, self.bumps.indptr, self.bumps.indptr[1:]):
            inside = self.bumps.indices[start:stop]
            np.matmul(left[inside].T * self.bumps.data[start:stop], right[inside], out=product)
        return products


def source_models(
    positions: np.ndarray, triangles: np.ndarray, n_sensors: int, widths: Sequence[float]
) -> list[SourceModel]:
    """One for each smoothness in ``widths``. More sensors can tell more bumps apart."""
    shared = bumps(positions, int(np.clip(n_sensors, 20, 120)))
    return [SourceModel(spreading(positions, triangles, width), shared, width) for width in widths]
