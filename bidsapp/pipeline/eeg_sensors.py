"""Give each EEG channel of an open recording its place."""

import mne

from bidsapp.dataset.electrodes import Electrodes, eeg_electrodes
from bidsapp.dataset.inputs import Inputs
from bidsapp.pipeline.mri_frames import require_anatomy
from bidsapp.settings import Settings


def place_eeg(
    raw: mne.io.BaseRaw, inputs: Inputs, settings: Settings, notes: list[str]
) -> tuple[mne.io.BaseRaw, Electrodes, list[str]]:
    """The recording to analyse, its electrodes, and the channels that have no place, which are marked bad."""
    electrodes = eeg_electrodes(inputs.recording, raw.info, settings.eeg_montage)
    require_anatomy(electrodes, inputs.anatomy)
    notes += electrodes.notes
    good = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, meg=False, eeg=True)]
    unplaced = [name for name in good if not electrodes.has(name)]
    raw.info["bads"] += unplaced
    return raw, electrodes, unplaced
