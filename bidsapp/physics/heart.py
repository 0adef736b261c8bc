"""The fields of the heart at the head. Positions are in the head frame, in metres."""

import itertools

import mne
import numpy as np

from bidsapp.physics.coils import Coils

_NECK = np.array([0.0, -0.01, -0.1])
_CHEST = np.array(list(itertools.product((-0.1, 0, 0.1), (-0.1, 0, 0.1), (-0.18, -0.3))))
_MEG_FIELDS = 12


def eeg_heart_fields(electrodes: np.ndarray) -> np.ndarray:
    """electrodes x 3, up to a factor.

    The heart's currents enter by the neck, like those of a dipole there.
    """
    offsets = electrodes - _NECK
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3


def meg_heart_fields(info: mne.Info) -> np.ndarray:
    """MEG channels of ``info`` x the main fields of currents anywhere in the chest, whose place is
    not known.
    """
    fields = Coils.of(info, np.eye(4)).primary_fields(_CHEST)
    fields = fields.reshape(len(fields), -1)
    return fields @ np.linalg.svd(fields, full_matrices=False)[2][:_MEG_FIELDS].T
