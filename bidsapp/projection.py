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
    """Return the potentials that unit dipoles give at intracranial contacts.

    The medium is infinite and uniform. For contact i and source j::

        G[i, j] = (n_j . u_ij) / (4 pi sigma r_ij^2)

    Here n_j is the source's orientation, u_ij the unit vector from the source to the contact, and
    r_ij their distance. Virtual iEEG is ``G @ currents``.

    Parameters
    ----------
    contacts : array-like, shape (n_contacts, 3)
        In metres.
    positions : array-like, shape (n_sources, 3)
        The sources' positions in the contacts' frame, in metres.
    normals : array-like, shape (n_sources, 3)
        The sources' orientations. They must have unit length, and are not normalised here.
    conductivity : float
        The medium's conductivity sigma, in S/m.
    min_distance : float
        In metres. A smaller r is raised to this, and u is kept. A source exactly on a contact gives
        0.

    Returns
    -------
    ndarray, shape (n_contacts, n_sources)
        G in V per A m, against a reference at infinity.

    Raises
    ------
    ValueError
        If an array is not n x 3, or the normals are not as many as the positions.

    References
    ----------
    Afnan et al. 2023, NeuroImage 274, 120158, section 2.8, equation 1.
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
