"""The fields of the heart at the head. Positions are in the head frame, in metres."""

import itertools

import numpy as np

from bidsapp.physics.coils import Coils

_NECK = np.array([0.0, -0.01, -0.1])
_CHEST = np.array(list(itertools.product((-0.1, 0, 0.1), (-0.1, 0, 0.1), (-0.18, -0.3))))
_MEG_FIELDS = 12


def eeg_heart_fields(electrodes: np.ndarray) -> np.ndarray:
    """Return the heart's potentials on the scalp, up to a common factor.

    The heart's currents enter by the neck, so they are modelled as a dipole there, in a uniform
    medium: V = q . d / |d|^3, where d runs from the neck to the electrode.

    Parameters
    ----------
    electrodes : ndarray, shape (n_electrodes, 3)
        In the head frame, in metres.

    Returns
    -------
    ndarray, shape (n_electrodes, 3)
        For dipoles along x, y and z.
    """
    offsets = electrodes - _NECK
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3


def meg_heart_fields(coils: Coils) -> np.ndarray:
    """Return the main magnetic field patterns of currents anywhere in the chest.

    The heart's place is not known, so these are the first 12 principal components of the primary
    fields of a grid of dipoles below the head.

    Parameters
    ----------
    coils : Coils
        The MEG sensors, in the head frame.

    Returns
    -------
    ndarray, shape (n_meg_channels, n_patterns)
        Orthogonal patterns, the strongest first.
    """
    fields = coils.primary_fields(_CHEST)
    fields = fields.reshape(len(fields), -1)
    return fields @ np.linalg.svd(fields, full_matrices=False)[2][:_MEG_FIELDS].T
