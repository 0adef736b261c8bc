"""Open a recording with its sidecars applied, or say what is wrong with it.

``read_raw_bids`` would write lock files into the dataset, so the steps that it is made of are
called one by one.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.index import entities
from bidsapp.dataset.finding.layout import listing, same_label
from bidsapp.dataset.signals.channels import (
    apply_channels,
    apply_edf_units,
    channel_rows,
    require_rows,
)
from bidsapp.dataset.signals.edf import read_header
from bidsapp.dataset.signals.edf_rates import at_electrodes_rate
from bidsapp.dataset.signals.events import likely_joins, listed_events
from bidsapp.dataset.signals.formats import COPY_AGAIN, UNTYPED_FORMATS, open_signals, vendor_names
from bidsapp.dataset.signals.kit import kit_files
from bidsapp.dataset.signals.marker_names import is_structural
from bidsapp.dataset.signals.timeline import (
    add_joins,
    add_likely_joins,
    add_markers,
    joins,
    set_timeline,
)
from bidsapp.errors import DataError, MissingInputError, VieegError, brief
from bidsapp.files.text import entry, parse_number, read_json, require_fetched
from bidsapp.private_api.in_mne import ctf_planned_samples, ctf_trial_samples

MAX_BYTES = 200 * 2**30
MAX_CHANNELS = 3000
MAX_HOURS = 24
MAX_SFREQ = 50000
_CUT_SHORT = (
    "Invalid tag|truncat|not an even multiple|not match the file size|Incorrect number of samples"
)


def _is_listed(path: Path) -> bool:
    """Whether a path exists, or is a link to a file that has not been fetched."""
    return path.exists() or path.is_symlink()


def signal_files(recording: Recording) -> list[Path]:
    """List every file that holds part of the recording."""
    if recording.path.is_dir():
        return [path for path in listing(recording.path) if not path.is_dir()]
    extra = []
    if recording.extension in ("con", "sqd"):
        extra = [path for paths in kit_files(recording).values() for path in paths]
    elif recording.extension == "bin":
        extra = recording.companions("positions.tsv")
    elif recording.extension in ("vhdr", "set"):
        extra = [
            path
            for end in (".eeg", ".vmrk", ".fdt")
            if _is_listed(path := recording.path.with_suffix(end))
        ]
    return [recording.path, *recording.later_splits, *extra]


def check_files(recording: Recording) -> None:
    """Refuse a recording for the faults that show without opening it."""
    path = recording.path
    if recording.rivals:
        remedy = "Choose one with --bids-filter-file."
        raise DataError(
            path, f"{recording.rivals[0].name} is another version of the same recording", remedy
        )
    if not recording.supported:
        raise DataError(
            path,
            f"the format .{recording.extension} is not supported",
            "Convert it to FIF, EDF or BrainVision.",
        )
    for file in signal_files(recording):
        require_fetched(file)
    numbers = [entities(file).get("split", "1") for file in (path, *recording.later_splits)]
    if not all(same_label("split", number, place) for place, number in enumerate(numbers, start=1)):
        raise MissingInputError(
            path, f"its splits are {', '.join(numbers)}, so one is missing", "Fetch it."
        )
    if recording.extension == "ds":
        for ending in (".res4", ".meg4"):
            if not (path / (path.stem + ending)).exists():
                other = [file.name for file in listing(path) if file.suffix == ending]
                cause = (
                    f"it was renamed, but {other[0]} inside it was not"
                    if other
                    else f"its {ending} file is missing"
                )
                raise DataError(
                    path,
                    cause,
                    "Copy it again with mne-bids (mne_bids cp), which renames the inner files.",
                )
        path = path / f"{path.stem}.meg4"
    if path.is_file() and not path.stat().st_size:
        raise DataError(recording.path, "it is an empty placeholder", "Fetch the real file.")
    if sum(file.stat().st_size for file in signal_files(recording) if file.exists()) > MAX_BYTES:
        raise DataError(
            recording.path, f"it is past the limit of {MAX_BYTES // 2**30} GB", "Crop it."
        )


def _has_open_length(recording: Recording) -> bool:
    """Whether an EDF or BDF file leaves its number of records at -1, as a recorder may."""
    if recording.extension not in ("edf", "bdf"):
        return False
    with recording.path.open("rb") as file:
        return file.read(244)[236:].strip() == b"-1"


def open_header(recording: Recording) -> mne.io.BaseRaw:
    """Open a recording without its sidecars, and read its last sample to see that it is whole."""
    path = recording.path
    split_remedy = (
        "Fetch every split. If they were renamed, read the originals with MNE and write them with"
        " mne-bids."
    )
    with (
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
        mne.utils.catch_logging(),
    ):
        warnings.simplefilter("always")
        try:
            raw = open_signals(recording)
            raw.get_data(start=raw.n_times - 1)
        except (VieegError, MemoryError):
            raise
        except Exception as error:  # the readers raise nearly every type on a damaged file
            if "Split raw file detected" in str(error):
                raise MissingInputError(
                    path, "it continues in a split file that is not there", split_remedy
                ) from None
            if isinstance(error, FileNotFoundError):
                raise MissingInputError(
                    path, f"a file that it names is missing ({brief(error)})", COPY_AGAIN
                ) from None
            if isinstance(error, PermissionError):
                raise MissingInputError(
                    path, f"it cannot be read ({error.strerror})", "Correct its rights."
                ) from None
            if re.search(
                _CUT_SHORT, " ".join([str(error), *(str(warning.message) for warning in caught)])
            ):
                raise DataError(path, f"it is truncated ({brief(error)})", COPY_AGAIN) from None
            # A reader's failure does not tell a broken file from a kind that it does not know.
            remedy = (
                "If its own software opens it, export it as FIF, EDF or BrainVision. If not, copy"
                " it again."
            )
            raise DataError(path, f"MNE cannot read it ({brief(error)})", remedy) from None
    cut = [
        str(warning.message) for warning in caught if re.search(_CUT_SHORT, str(warning.message))
    ]
    if cut and not _has_open_length(recording):
        raise DataError(
            path, f"it is truncated ({brief(Exception(cut[0])).split(' in file')[0]})", COPY_AGAIN
        )
    if recording.later_splits and len(raw.filenames) <= len(recording.later_splits):
        raise DataError(
            path, f"it does not lead on to {recording.later_splits[-1].name}", split_remedy
        )
    return raw


def sidecar_number(sidecar: dict[str, Any], key: str, source: Path) -> float:
    """Return the number under ``key`` in a JSON sidecar; NaN if it is absent."""
    try:
        return parse_number(entry(sidecar, key, ""))
    except ValueError:
        raise DataError(
            source, f"{key} is {entry(sidecar, key)!r} in its JSON sidecar", "Give a number."
        ) from None


def _check_size(raw: mne.io.BaseRaw, recording: Recording, paused: float) -> None:
    seconds = raw.n_times / raw.info["sfreq"]
    for size, limit, unit in (
        (len(raw.ch_names), MAX_CHANNELS, "channels"),
        (seconds / 3600, MAX_HOURS, "hours"),
        (raw.info["sfreq"], MAX_SFREQ, "samples a second"),
    ):
        if size > limit:
            raise DataError(
                recording.path,
                f"it has {size:.0f} {unit}, past the limit of {limit}",
                "Reduce it first.",
            )
    # An inherited length fits no run.
    own = recording.path.with_name(f"{recording.path.name.partition('.')[0]}.json")
    stated = sidecar_number(read_json(own), "RecordingDuration", own) if own.exists() else np.nan
    # A run that was stopped early is padded to its planned length, which MNE drops.
    if recording.extension == "ds":
        paused += (ctf_planned_samples(raw) - raw.n_times) / raw.info["sfreq"]
    if seconds + paused < 0.98 * stated - 1:
        cause = f"it is truncated: {seconds:.1f} s, where its sidecar says {stated:g} s"
        raise DataError(recording.path, cause, "Copy it again, or correct RecordingDuration.")


def _epoch_seconds(raw: mne.io.BaseRaw, recording: Recording) -> float:
    """Return the length of a recording's epochs or trials; NaN if they need no joins."""
    sidecar = recording.sidecar()
    kind = str(entry(sidecar, "RecordingType")).strip().lower()
    if recording.extension == "ds" and kind in ("epoched", "discontinuous"):
        return ctf_trial_samples(raw) / raw.info["sfreq"]
    if kind != "epoched" or (recording.extension == "set" and len(joins(raw))):
        return np.nan
    if (
        not (seconds := sidecar_number(sidecar, "EpochLength", recording.path))
        >= 1 / raw.info["sfreq"]
    ):
        if len(joins(raw)) > 1:
            return np.nan
        cause = "its sidecar calls it epoched, but does not say how long an epoch is"
        raise DataError(
            recording.path, cause, 'Give EpochLength in seconds, or RecordingType "continuous".'
        )
    # Converters differ in whether an epoch's length counts its last sample.
    samples = round(seconds * raw.info["sfreq"])
    has_one_more = bool(raw.n_times % samples and not raw.n_times % (samples + 1))
    return (samples + has_one_more) / raw.info["sfreq"]


def open_recording(recording: Recording) -> mne.io.BaseRaw:
    """Open a recording, and apply its sidecars.

    Parameters
    ----------
    recording : Recording
        MEG, EEG or iEEG in any supported format.

    Returns
    -------
    mne.io.BaseRaw
        With the bad channels, types and units of channels.tsv. Bad stretches are BAD annotations,
        and joins are EDGE annotations. Only EEGLAB's epochs are loaded at once.
    """
    check_files(recording)
    raw = open_header(recording)
    untyped = recording.extension in UNTYPED_FORMATS
    rows = {}
    if table := recording.companion("channels.tsv"):
        rows = channel_rows(raw, table, vendor_names(recording, raw))
        if untyped:
            require_rows(raw, table, rows)
    labels = list(raw.ch_names)
    apply_channels(raw, rows, untyped=untyped)
    if recording.extension in ("edf", "bdf"):
        raw = at_electrodes_rate(raw, recording.path, labels)
        apply_edf_units(raw, [signal.unit for signal in read_header(recording.path).channels], rows)
    timeline = set_timeline(raw, recording)
    _check_size(raw, recording, paused=max(timeline.stamps[-1] - timeline.starts[-1], 0))
    if (seconds := _epoch_seconds(raw, recording)) > 0:
        add_joins(raw, np.arange(seconds, raw.times[-1], seconds))
    events = listed_events(recording)
    add_markers(
        raw, events[np.array([is_structural(text) for text in events.description], bool)], timeline
    )
    add_likely_joins(raw, likely_joins(recording), timeline)
    unplaced = [
        c["ch_name"]
        for c in raw.info["chs"]
        if c["kind"] == FIFF.FIFFV_MEG_CH and not np.nan_to_num(c["loc"]).any()
    ]
    raw.info["bads"] += [name for name in unplaced if name not in raw.info["bads"]]
    return raw


def check_head_position(raw: mne.io.BaseRaw, recording: Recording) -> None:
    """Refuse a MEG recording whose head position was not measured.

    An identity transform means just that, except for OPMs, which are placed in the head's own
    frame.
    """
    transform = raw.info["dev_head_t"]
    on_scalp = (
        any(8000 <= channel["coil_type"] < 9000 for channel in raw.info["chs"]) and raw.info["dig"]
    )
    if (
        transform is None
        or not np.isfinite(transform["trans"]).all()
        or (np.allclose(transform["trans"], np.eye(4)) and not on_scalp)
    ):
        remedy = (
            "Convert it again with its head-coil or marker measurement (for KIT, the markers and"
            " ELP files)."
        )
        raise DataError(
            recording.path,
            "it has no head position, so the sensors cannot be placed around the head",
            remedy,
        )
