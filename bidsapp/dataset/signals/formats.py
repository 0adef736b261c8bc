"""Open a recording's signals by mne-bids' reader, or directly where it cannot open the file."""

import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.layout import listing
from bidsapp.dataset.signals.kit import open_kit
from bidsapp.dataset.signals.nwb import open_nwb
from bidsapp.dataset.signals.timeline import add_joins
from bidsapp.errors import DataError
from bidsapp.private_api.in_mne_bids import read_raw

COPY_AGAIN = "Copy or convert it again."
UNTYPED_FORMATS = ("edf", "bdf", "vhdr", "set", "mefd", "nwb")  # they store no channel types
_EXTRAS = {"mefd": ("MEF3", "pymef"), "nwb": ("NWB", "pynwb")}
# e,rf*.COH, beside a recording, measures the head coils.
_4D_SIGNALS = (r"h?c,rf.*", r"0|.*pdf.*", r"e,rf.*")


def _files_4d(folder: Path) -> dict[str, Any]:
    """Find the files of a 4D folder, as the arguments of ``read_raw_bti``."""
    found = (
        [path for path in listing(folder) if re.fullmatch(pattern, path.name)]
        for pattern in _4D_SIGNALS
    )
    signals = next(filter(None, found), [])
    if len(signals) != 1 or not (folder / "config").exists():
        raise DataError(
            folder, "a 4D folder needs one data file (c,rfDC or the like) and config", COPY_AGAIN
        )
    shape = folder / "hs_file"
    return {
        "pdf_fname": signals[0],
        "config_fname": folder / "config",
        "head_shape_fname": shape if shape.exists() else None,
    }


def _is_4d(recording: Recording) -> bool:
    return recording.extension in ("", "pdf") and recording.path.is_dir()


def vendor_names(recording: Recording, raw: mne.io.BaseRaw) -> dict[str, str]:
    """Map each 4D channel's own name, such as A2, to MNE's; empty for other formats."""
    if not _is_4d(recording):
        return {}
    native = mne.io.read_raw_bti(
        **_files_4d(recording.path), rename_channels=False, verbose="error"
    )
    return dict(zip(native.ch_names, raw.ch_names))


def _open_eeglab(path: Path) -> mne.io.BaseRaw:
    """Open an EEGLAB file; epochs are laid end to end, with joins between them."""
    try:
        return read_raw(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    epochs = mne.io.read_epochs_eeglab(path)
    raw = mne.io.RawArray(np.hstack(epochs.get_data(copy=False)), epochs.info)
    add_joins(raw, np.arange(1, len(epochs)) * len(epochs.times) / raw.info["sfreq"])
    return raw


def open_signals(recording: Recording) -> mne.io.BaseRaw:
    """Open a recording without its sidecars. Only EEGLAB's epochs are loaded at once."""
    path = recording.path
    extension = recording.extension
    if extension in _EXTRAS and not find_spec(_EXTRAS[extension][1]):
        cause = "reading {} needs the package {}".format(*_EXTRAS[extension])
        raise DataError(path, cause, "Install it, or convert the file to EDF.")
    if _is_4d(recording):
        return mne.io.read_raw_bti(**_files_4d(path))
    if extension in ("con", "sqd"):
        return open_kit(recording)
    if extension == "nwb":
        return open_nwb(recording)
    if extension == "bin":
        return mne.io.read_raw_fil(path)
    if extension == "set":
        return _open_eeglab(path)
    options: dict[str, Any] = {
        "fif": {"allow_maxshield": "yes", "on_split_missing": "raise"},
        "ds": {"system_clock": "truncate"},
        "edf": {"encoding": "latin1"},
        "bdf": {"encoding": "latin1"},
    }.get(extension.removesuffix(".gz"), {})
    is_known_to_mne_bids = path.suffix == f".{extension}"  # it reads neither .fif.gz nor .BDF
    return (read_raw if is_known_to_mne_bids else mne.io.read_raw)(path, **options)
