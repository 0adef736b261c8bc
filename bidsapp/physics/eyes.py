"""The fields of the eyes, which stand in for an EOG channel.

Positions are in the head frame, in metres.
"""

import mne
import numpy as np

from bidsapp.physics.coils import Coils

_FROM_NASION = np.array([[-0.033, -0.022, -0.015], [0.033, -0.022, -0.015]])
_HEAD_CENTRE = np.array([0.0, 0.0, 0.04])


def eeg_eye_fields(electrodes: np.ndarray, nasion: np.ndarray) -> np.ndarray:
    """Return the potentials of a dipole in each eye, up to a common factor.

    The eyes lie outside the skull, so the medium is taken as uniform: V = q . d / |d|^3, where d
    runs from the eye to the electrode.

    Parameters
    ----------
    electrodes : ndarray, shape (n_electrodes, 3)
        In the head frame, in metres.
    nasion : ndarray, shape (3,)
        In the same frame. The eyes are put at a fixed offset from it.

    Returns
    -------
    ndarray, shape (n_electrodes, 6)
        For the left eye's dipoles along x, y and z, then the right eye's.
    """
    offsets = electrodes[:, None] - (nasion + _FROM_NASION)
    return (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).reshape(
        len(electrodes), -1
    )


def meg_eye_fields(coils: Coils, nasion: np.ndarray) -> np.ndarray:
    """Return the magnetic fields of a dipole in each eye, in a spherical conductor.

    Parameters
    ----------
    coils : Coils
        The MEG sensors, in the head frame.
    nasion : ndarray, shape (3,)
        In the head frame, in metres. The eyes are put at a fixed offset from it.

    Returns
    -------
    ndarray, shape (n_meg_channels, 6)
        In T or T/m per A m, for the left eye's dipoles along x, y and z, then the right eye's.
    """
    to_centre = mne.transforms.translation(*-_HEAD_CENTRE)
    fields = coils.moved(to_centre).sphere_fields(nasion + _FROM_NASION - _HEAD_CENTRE)
    return fields.reshape(len(fields), -1)
