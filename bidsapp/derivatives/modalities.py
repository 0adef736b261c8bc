"""MEG and EEG in one output folder.

The modality that came first keeps its names; the other's acq ends in its own.
"""

from pathlib import Path

from bidsapp.derivatives.results import RECORD
from bidsapp.files.text import entry, read_json

FIRST_MODALITY = "VieegFirstModality"  # in dataset_description.json


def first_modality(out: Path) -> str | None:
    """None while the folder is new. One from before this key was written goes by its results."""
    description = out / "dataset_description.json"
    if description.exists() and (stated := entry(read_json(description), FIRST_MODALITY)):
        return str(stated)
    for pattern in ("sub-*/ieeg", "sub-*/ses-*/ieeg", "sub-*/*", "sub-*/ses-*/*"):
        if record := min(out.glob(f"{pattern}/sub-*{RECORD}"), default=None):
            return str(read_json(record)["Settings"]["modality"])
    return None


def name_tag(out: Path, modality: str) -> str:
    """What the acq of this modality's results ends in."""
    return "" if first_modality(out) in (None, modality) else modality
