"""The fields of the eyes, which stand in for an EOG channel.

Positions are in the head frame, in metres.
"""

import mne
import numpy as np

from bidsapp.physics.coils import Coils

_FROM_NASION = np.array([[-0.033, -0.022, -0.015], [0.033, -0.022, -0.015]])
_HEAD_CENTRE = np.array([0.0, 0.0, 0.04])


def eeg_eye_fields(electrodes: np.ndarray, nasion: np.ndarray) -> np.ndarray:
    """electrodes x 6, up to a factor.

    The eyes lie outside the skull, so the medium is taken as uniform.
    """
    offsets = electrodes[:, None] - (nasion + _FROM_NASION)
    return (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).reshape(
        len(electrodes), -1
    )


def meg_eye_fields(info: mne.Info, nasion: np.ndarray) -> np.ndarray:
    """MEG channels of ``info`` x 6, in a spherical conductor."""
    to_centre = mne.transforms.translation(*-_HEAD_CENTRE)
    fields = Coils.of(info, to_centre).sphere_fields(nasion + _FROM_NASION - _HEAD_CENTRE)
    return fields.reshape(len(fields), -1)
