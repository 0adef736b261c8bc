"""The fields that cleaning needs to tell an artefact from the brain: those of wide cortex, and of
the heart.
"""

from dataclasses import replace

import mne
import numpy as np
from scipy.spatial.distance import cdist

from bidsapp.physics.heart import eeg_heart_fields, meg_heart_fields
from bidsapp.pipeline.head.placement import PlacedHead, meg_sensor_info
from bidsapp.preprocessing.artefacts.fields import KnownFields

_PATCH_WIDTHS_M = (0.015, 0.03, 0.05)  # a Gaussian's SD
_PATCH_CENTRES = 400


def patch_fields(gain: np.ndarray, icbm: np.ndarray) -> np.ndarray:
    """Fields of cortex that is active in step, as in a slow wave: on one side, and on both.

    Parameters
    ----------
    gain : sensors x sources, along the cortex's normals.
    icbm : sources x 3, in metres, in a frame whose midline is x = 0.

    Returns
    -------
    sensors x patches.
    """
    centres = icbm[:: max(1, len(icbm) // _PATCH_CENTRES)]
    distances = cdist(icbm, centres), cdist(icbm, centres * [-1, 1, 1])
    patches = []
    for width in _PATCH_WIDTHS_M:
        one_side, other_side = (
            gain @ np.exp(-0.5 * (distance / width) ** 2) for distance in distances
        )
        patches += [one_side, one_side + other_side]
    return np.hstack(patches)


def with_rivals(
    fields: KnownFields, info: mne.Info, placed: PlacedHead, *, eeg: bool
) -> KnownFields:
    """``fields`` of the eyes and of single sources, with those of patches and of the heart
    added.
    """
    head = placed.fit.head
    patches = patch_fields(fields.cortex, head.from_icbm.inverse(head.sources.positions))
    heart = (
        eeg_heart_fields(placed.sensors)
        if eeg
        else meg_heart_fields(meg_sensor_info(info, placed.names))
    )
    return replace(fields, cortex=np.hstack([fields.cortex, patches]), heart=heart)
