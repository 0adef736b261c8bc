"""Real sleep EEG as BIDS, and whether --during finds its slow waves: python -m benchmarks.sleep_eeg SOURCE FOLDER

SOURCE is the data/ folder of Frederic von Wegner's https://github.com/Frederic-vW/ml_nrem: 30 electrodes at 250 Hz, and
a file of 2 to 4 minutes for each person and scored stage. It states no licence, so measure on it and pass none of it on.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

STAGES = ("W", "N1", "N2", "N3")
PEOPLE = range(7)  # the others are kept for an independent test
LOWPASS_HZ = 40  # the files fall away above 45 Hz, which their headers do not say
_EPOCH_S = 30


def label(person: int) -> str:
    return f"{person:02d}"


def read_stage(source: Path, person: int, stage: str) -> mne.io.BaseRaw:
    return mne.io.read_raw_edf(source / f"S{label(person)}_{stage}.edf", preload=True, verbose="error")


def convert(source: Path, root: Path, people: Iterable[int] = PEOPLE) -> None:
    """One run of task-sleep for each person: the stages end to end, scored in 30 s epochs, with the joins marked."""
    for person in people:
        path = mne_bids.BIDSPath(root=root, subject=label(person), task="sleep", datatype="eeg")
        events = path.copy().update(suffix="events", extension=".tsv").fpath
        if events.exists():
            continue
        parts = [read_stage(source, person, stage) for stage in STAGES]
        rows, start = [], 0.0
        for stage, part in zip(STAGES, parts):
            rows += [(start, 0.0, "boundary")] if start else []
            for onset in np.arange(0, part.duration, _EPOCH_S):
                rows.append((start + onset, min(_EPOCH_S, part.duration - onset), stage))
            start += part.duration
        info = mne.create_info(parts[0].ch_names, parts[0].info["sfreq"], "eeg")
        info["line_freq"] = 50
        raw = mne.io.RawArray(np.hstack([part.get_data(info.ch_names) for part in parts]), info, verbose="error")
        mne_bids.write_raw_bids(raw, path, allow_preload=True, format="BrainVision", overwrite=True, verbose="error")
        pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]).to_csv(events, sep="\t", index=False)
