"""The fields of the eyes, which stand in for an EOG channel. Positions are in the head frame, in metres."""

import mne
import numpy as np

_FROM_NASION = np.array([[-0.033, -0.022, -0.015], [0.033, -0.022, -0.015]])
_HEAD_CENTRE = (0.0, 0.0, 0.04)


def eeg_eye_fields(electrodes: np.ndarray, nasion: np.ndarray) -> np.ndarray:
    """electrodes x 6, up to a factor. The eyes lie outside the skull, so the medium is taken as uniform."""
    offsets = electrodes[:, None] - (nasion + _FROM_NASION)
    return (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).reshape(len(electrodes), -1)


def meg_eye_fields(info: mne.Info, nasion: np.ndarray) -> np.ndarray:
    """MEG channels of ``info`` x 6, in a spherical conductor."""
    with mne.use_log_level("error"):
        eyes = mne.setup_volume_source_space(pos={"rr": nasion + _FROM_NASION, "nn": np.eye(3)[:2]})
        sphere = mne.make_sphere_model(_HEAD_CENTRE, head_radius=None)
        forward = mne.make_forward_solution(info, None, eyes, sphere, eeg=False, ignore_ref=not info.compensation_grade)
    return forward["sol"]["data"]
