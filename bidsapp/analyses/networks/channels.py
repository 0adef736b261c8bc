"""Which iEEG channels are compared: those in grey matter that share no contact.

This follows Coelli et al. 2023, section 2.1.2.
"""

import numpy as np
import pandas as pd

from bidsapp.anatomy.tissue import in_segmented_grey, in_template_grey
from bidsapp.pipeline.preparation import Prepared
from bidsapp.settings import Setting

GREY_MATTER = Setting(
    "network_grey_matter", True, "Compare only depth contacts that lie in grey matter."
)


def _in_grey_matter(contacts: np.ndarray, prepared: Prepared) -> np.ndarray:
    """For each channel, whether all its contacts do."""
    points = contacts.reshape(-1, 3)
    segmentations = [
        path
        for path in prepared.inputs.anatomy.files()
        if path.name == "aseg.mgz" and path.exists()
    ]
    if segmentations:
        is_grey = in_segmented_grey(points, segmentations[0])
    else:
        is_grey = in_template_grey(prepared.head.from_icbm.inverse(points))
    return is_grey.reshape(len(contacts), -1).min(axis=1)


def chosen_channels(
    channels: pd.DataFrame, contacts: np.ndarray, prepared: Prepared, *, grey_only: bool
) -> np.ndarray:
    """Rows of ``channels``, whose ``contacts`` are in metres.

    A grid lies on the cortex, and so is always taken.
    """
    is_candidate = np.ones(len(channels), bool)
    if grey_only:
        is_candidate = (
            _in_grey_matter(contacts, prepared) | (channels["electrode_type"] == "G").to_numpy()
        )
    used = set[str]()
    rows = []
    for row in np.flatnonzero(is_candidate):
        ends = {channels["first"].iloc[row], channels["second"].iloc[row]}
        if used.isdisjoint(ends):  # a shared contact would be a link in itself
            used.update(ends)
            rows.append(row)
    return np.array(rows, int)
