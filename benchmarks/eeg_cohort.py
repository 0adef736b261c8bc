"""PhysioNet's EEG Motor Movement/Imagery Dataset as BIDS: a minute of rest with eyes open, and one with eyes closed."""

from collections.abc import Iterable
from pathlib import Path

import mne
import mne_bids

TASKS = {"restOpen": "R01", "restClosed": "R02"}
DEVELOPMENT, HELD_OUT = range(1, 21), range(21, 46)  # every constant was chosen on the first


def label(person: int) -> str:
    return f"{person:03d}"


def source_file(source: Path, person: int, task: str) -> Path:
    """In one flat folder, or in PhysioNet's folder for each person."""
    name = f"S{label(person)}{TASKS[task]}.edf"
    return source / name if (source / name).exists() else source / name[:4] / name


def convert(source: Path, root: Path, people: Iterable[int]) -> None:
    """The files go in as they are: dotted labels, no positions and no EOG."""
    for person in people:
        for task in TASKS:
            path = mne_bids.BIDSPath(root=root, subject=label(person), task=task, datatype="eeg")
            if not path.copy().update(suffix="eeg", extension=".edf").fpath.exists():
                raw = mne.io.read_raw_edf(source_file(source, person, task), verbose="error")
                raw.info["line_freq"] = 60
                mne_bids.write_raw_bids(raw, path, overwrite=True, verbose="error")
