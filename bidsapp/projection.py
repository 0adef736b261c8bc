"""From cortical sources to the potentials of intracranial contacts."""

import numpy as np
from scipy.spatial.distance import cdist


def ieeg_gain(
    contacts: np.ndarray,
    positions: np.ndarray,
    normals: np.ndarray,
    *,
    conductivity: float = 0.25,
    min_distance: float = 0.003,
) -> np.ndarray:
    """Potential of unit dipoles in an infinite medium: n.u / (4 pi sigma r^2), contacts x sources,
    V per A m.

    ``contacts`` and ``positions`` are n x 3 in metres, and ``normals`` the sources' unit
    orientations. u points from the source to the contact. r is raised to ``min_distance`` where it
    is less; a source exactly on a contact gives 0.
    """
    contacts, positions, normals = (np.asarray(x, float) for x in (contacts, positions, normals))
    if (
        any(x.ndim != 2 or x.shape[1] != 3 for x in (contacts, positions))
        or normals.shape != positions.shape
    ):
        raise ValueError(
            "contacts, positions and normals must be n x 3, with one normal for each position"
        )
    distance = cdist(contacts, positions)
    gain = contacts @ normals.T
    gain -= np.einsum("ij,ij->i", positions, normals)
    distance[distance < 1e-12] = np.inf
    gain /= distance
    gain /= np.square(np.maximum(distance, min_distance, out=distance), out=distance)
    gain /= 4 * np.pi * conductivity
    return gain
