"""Two steps of ``read_raw_bids``, which as a whole writes lock files into the dataset."""

from pathlib import Path
from typing import Any

import mne
from mne_bids.read import _handle_channels_reading, _read_raw


def read_raw(path: Path, **options: Any) -> mne.io.BaseRaw:
    """Open a file with the reader that mne-bids chooses for it, which gets ``options``."""
    return _read_raw(path, **options)


def apply_channels_table(table: Path, raw: mne.io.BaseRaw) -> None:
    """Give the channels of ``raw`` the types and statuses in a channels.tsv, row by row."""
    _handle_channels_reading(table, raw, on_ch_mismatch="rename")
