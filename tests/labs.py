"""Small BIDS datasets of real signals, as labs convert them."""

import json
from functools import cache

import edfio
import mne
import mne_bids
import numpy as np

from bidsapp.dataset.finding.discovery import find_recordings
from bidsapp.dataset.inputs import gather_inputs
from bidsapp.dataset.signals.recordings import open_recording
from bidsapp.pipeline.opening.inspection import inspect_recording
from bidsapp.preprocessing.cleaning import clean_recording, usable_spans
from bidsapp.settings import Settings
from tests.support import dataset, real


@cache
def _sample():
    return mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"), preload=True)


def sample_meg():
    """24 s of real Neuromag."""
    return _sample().copy().pick(["meg", "eog"])


def rest_eeg(person=21, seconds=40):
    """Real rest with eyes closed, at 160 Hz, with plain labels."""
    (path,) = real("eeg-rest").rglob(f"S{person:03d}R02.edf")
    raw = mne.io.read_raw_edf(path)
    names = [name.strip(".") for name in raw.ch_names]
    return mne.io.RawArray(raw.get_data(stop=seconds * 160), mne.create_info(names, 160, "eeg"))


def convert(raw, root, file_format, datatype="eeg", **entities):
    """By mne-bids, whose lock files are then removed. Returns the BIDSPath."""
    path = mne_bids.BIDSPath(
        **{"subject": "01", "task": "rest"} | entities, datatype=datatype, root=root
    )
    options = {"allow_preload": True, "format": file_format} if file_format else {}
    written = mne_bids.write_raw_bids(raw, path, overwrite=True, **options)
    for lock in root.rglob("*.lock"):
        lock.unlink()
    return written


def beside(path, ending):
    return path.fpath.with_name(f"{path.fpath.name.rpartition('_')[0]}_{ending}")


def update_json(path, **entries):
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))


def first(root, datatype="eeg"):
    return find_recordings(root, datatype=datatype)["01"][0]


def opened(root, datatype="eeg"):
    return open_recording(first(root, datatype))


def pieces(raw):
    """Start and end in seconds."""
    return np.round(np.divide(usable_spans(raw, 0), raw.info["sfreq"]), 2).tolist()


def inspected(root, datatype="eeg", **settings):
    settings = Settings(**{"modality": datatype, "duration": 12} | settings)
    inputs = gather_inputs(
        first(root, datatype),
        eeg=settings.opening.modality == "eeg",
        anatomy="template",
        subjects_dir=None,
        filters={},
        empty_room=True,
    )
    if inputs.problems:
        raise inputs.problems[0]
    return inspect_recording(inputs, settings)


def cleaned(root, datatype="eeg", **settings):
    """Without a head model, and so without ICA."""
    found = inspected(root, datatype, **settings)
    return clean_recording(found.raw, found.room, found.rules)


CLINICAL_SITES = [
    *("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"),
    *("F7", "F8", "T7", "T8", "P7", "P8", "Fz", "Cz", "Pz"),
]


def write_edf(root, signals, extension="edf", annotations=None, **options):
    """Channels of edfio as sub-01's EEG, without any sidecar. Returns the file's path."""
    path = dataset(root, [name := f"sub-01/eeg/sub-01_task-rest_eeg.{extension}"]) / name
    (edfio.Bdf if extension == "bdf" else edfio.Edf)(
        signals, annotations=annotations, **options
    ).write(path)
    return path


def edf_signals(raw, kind=edfio.EdfSignal, **options):
    """In µV."""
    rows = zip(raw.ch_names, 1e6 * raw.get_data())
    return [
        kind(row, raw.info["sfreq"], label=name, physical_dimension="uV", **options)
        for name, row in rows
    ]
