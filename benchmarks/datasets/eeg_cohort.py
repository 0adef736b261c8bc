"""PhysioNet's EEG Motor Movement/Imagery Dataset as BIDS: a minute of rest with eyes open, and one
with eyes closed.
"""

from collections.abc import Collection, Iterable
from pathlib import Path

import mne
import mne_bids
import numpy as np

from bidsapp.methods.problem import InverseProblem
from bidsapp.reference.model import Atlas
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings

SETTINGS = Settings(modality="eeg", line_hz=60)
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


def closed_eyes_problem(
    source: Path, person: int, contacts: np.ndarray, work: Path, electrodes: Collection[str] = ()
) -> InverseProblem:
    """At ``contacts`` in ICBM152, from these ``electrodes`` or else all."""
    raw = mne.io.read_raw_edf(source_file(source, person, "restClosed"), verbose="error")
    if electrodes:
        raw.pick([name for name in raw.ch_names if name.strip(".") in electrodes])
    prepared = prepare_in_memory(raw, SETTINGS, work, subject=label(person))
    return InverseProblem(prepared, prepared.head.from_icbm(contacts), SETTINGS)


def stand_ins(atlas: Atlas) -> tuple[np.ndarray, np.ndarray]:
    """The contacts of one channel for each patient and region, and for every channel the one that
    stands for it.
    """
    groups = atlas.channels.groupby(["patient", "region"]).ngroup()
    _, measured, stands_for = np.unique(groups, return_index=True, return_inverse=True)
    return atlas.contacts[measured], stands_for
