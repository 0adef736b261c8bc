"""Virtual iEEG as BIDS iEEG: BrainVision signals with channels, events, electrodes and coordsystem files."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pybv

from bidsapp.dataset.index import entities
from bidsapp.derivatives.tables import as_text, tsv_text
from bidsapp.files.atomic import json_text, write_text
from bidsapp.settings import SFREQ

ATLAS_SPACE = "MNI152NLin2009aSym"
PER_SI_UNIT = {"µV": 1e6, "nAm": 1e9}
_EDGES = ("BAD boundary", "EDGE boundary")  # as MNE marks a join


def _mark_edges(markers: Path, samples: np.ndarray) -> None:
    """pybv writes only comments and stimuli, which MNE's epochs and filters run across."""
    text = markers.read_text(encoding="utf-8")
    first = text.count("\nMk") + 1
    marks = [f"{kind},,{sample + 1},0,0" for sample in samples for kind in _EDGES]
    added = "".join(f"Mk{number}={mark}\n" for number, mark in enumerate(marks, start=first))
    markers.write_text(text + added, encoding="utf-8")


def write_signals(
    folder: Path,
    stem: str,
    pieces: Sequence[np.ndarray],
    *,
    channels: pd.DataFrame,
    unit: str,
    onsets: Sequence[float],
    about: Mapping[str, Any],
) -> None:
    """``pieces`` are channels x times in SI units; ``onsets`` say where each began in the recording."""
    lengths = np.array([piece.shape[1] for piece in pieces])
    starts = np.cumsum(lengths) - lengths
    joins = [{"onset": int(start), "description": "join", "type": "Comment"} for start in starts[1:]]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage unit")
        pybv.write_brainvision(
            data=np.hstack(pieces) * (1 if unit == "µV" else PER_SI_UNIT[unit]),  # pybv scales volts itself
            sfreq=SFREQ,
            ch_names=[as_text(name) for name in channels["name"]],
            fname_base=f"{stem}_ieeg",
            folder_out=folder,
            events=joins or None,
            resolution=1,
            unit=unit,
            fmt="binary_float32",
        )
    _mark_edges(folder / f"{stem}_ieeg.vmrk", starts[1:])
    # Readers take any SEEG or ECOG channel to be in volts.
    kinds = (
        np.where(channels["electrode_type"] == "G", "ECOG", "SEEG") if unit == "µV" else np.full(len(channels), "MISC")
    )
    table = pd.DataFrame({"name": channels["name"], "type": kinds, "units": unit})
    table["low_cutoff"] = about["Settings"]["highpass_hz"]
    table["high_cutoff"] = about["Settings"]["lowpass_hz"]
    events = pd.DataFrame(
        {"onset": starts / SFREQ, "duration": lengths / SFREQ, "trial_type": "piece", "source_onset": onsets}
    )
    edges = [pd.DataFrame({"onset": starts[1:] / SFREQ, "duration": 0.0, "trial_type": kind}) for kind in _EDGES]
    events = pd.concat([events, *edges]).sort_values("onset", kind="stable") if len(pieces) > 1 else events
    sidecar = {
        "TaskName": entities(Path(stem))["task"],
        "SamplingFrequency": SFREQ,
        "RecordingDuration": lengths.sum() / SFREQ,
        "RecordingType": "continuous" if len(pieces) == 1 else "discontinuous",
        "SoftwareFilters": {
            "FIR": {"HighpassHz": table["low_cutoff"].iloc[0], "LowpassHz": table["high_cutoff"].iloc[0]}
        },
        "SEEGChannelCount": int((kinds == "SEEG").sum()),
        "ECOGChannelCount": int((kinds == "ECOG").sum()),
        "MiscChannelCount": int((kinds == "MISC").sum()),
        **about,
    }
    explained = {
        "source_onset": {"Description": "Where this continuous piece began in the source recording.", "Units": "s"}
    }
    texts = {
        "channels.tsv": tsv_text(table),
        "events.tsv": tsv_text(events),
        "events.json": json_text(explained),
        "ieeg.json": json_text(sidecar),
    }
    for ending, text in texts.items():
        (folder / f"{stem}_{ending}").write_text(text, encoding="utf-8", newline="\n")


def session_of(prefix: str) -> str:
    """The sub and ses entities of ``prefix``."""
    return "_".join(part for part in prefix.split("_") if part.startswith(("sub-", "ses-")))


def write_electrodes(folder: Path, start: str, channels: pd.DataFrame, space: str, description: str) -> None:
    """Several results share these files, so they belong to no record and are written only if they differ."""
    stem = f"{start}_space-{space}"
    table = channels[["name", "x", "y", "z"]].assign(size=np.nan)
    system = {
        "iEEGCoordinateSystem": space,
        "iEEGCoordinateUnits": "mm",
        "iEEGCoordinateSystemDescription": description,
    }
    texts = {f"{stem}_electrodes.tsv": tsv_text(table), f"{stem}_coordsystem.json": json_text(system)}
    if space != ATLAS_SPACE:
        texts[f"{stem}_electrodes.json"] = json_text({"SpatialReference": "orig"})
    for name, text in texts.items():
        if not (folder / name).exists() or (folder / name).read_bytes() != text.encode():
            write_text(folder / name, text)


def read_start(path: Path, n_channels: int, seconds: float) -> np.ndarray:
    """The first ``seconds`` of a .eeg file written here: channels x times, in the file's unit."""
    return np.fromfile(path, "<f4", count=n_channels * round(seconds * SFREQ)).reshape(-1, n_channels).T
