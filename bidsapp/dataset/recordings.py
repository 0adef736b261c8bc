"""Open a recording of any vendor without loading it, and apply its sidecars.

mne-bids' own reader would do much of this, but it writes lock files into the dataset and reads only clean UTF-8.
"""

import re
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from bidsapp.dataset.channels import apply_channels
from bidsapp.dataset.digitisation import read_points
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.layout import entities, listing, same_label, suffix
from bidsapp.errors import DataError, MissingInputError, VieegError, brief
from bidsapp.files.text import entry, parse_number, read_json, read_table

MAX_BYTES = 200 * 2**30
MAX_CHANNELS = 3000
MAX_HOURS = 24
MAX_SFREQ = 50000
_COPY_AGAIN = "Copy or convert it again."
_UNTYPED_FORMATS = ("edf", "bdf", "vhdr", "set", "mefd")  # their readers call every channel EEG
BAD_EVENT = "(?i)bad|edge|boundary|zero_buffer|zero_padding"  # the last two are the gaps of the atlas's BIDS copy


def signal_files(recording: Recording) -> list[Path]:
    """Every file that holds part of the recording."""
    if recording.path.is_dir():
        return [path for path in listing(recording.path) if not path.is_dir()]
    extra = []
    if recording.extension in ("con", "sqd"):
        extra = [path for paths in _kit_files(recording).values() for path in paths]
    elif recording.extension == "bin":
        extra = recording.companions("positions.tsv")
    elif recording.extension in ("vhdr", "set"):
        extra = [path for end in (".eeg", ".vmrk", ".fdt") if (path := recording.path.with_suffix(end)).exists()]
    return [recording.path, *recording.later_splits, *extra]


def check_files(recording: Recording) -> None:
    """What can be told without opening the recording."""
    path = recording.path
    if recording.rivals:
        remedy = "Choose one with --bids-filter-file."
        raise DataError(path, f"{recording.rivals[0].name} is another version of the same recording", remedy)
    if not recording.supported:
        raise DataError(
            path, f"the format .{recording.extension} is not supported", "Convert it to FIF, EDF or BrainVision."
        )
    for file in (path, *recording.later_splits):
        if not file.exists():
            raise MissingInputError(file, "it is a link to a file that is not there", "Fetch it (datalad get).")
    numbers = [entities(file).get("split", "1") for file in (path, *recording.later_splits)]
    if not all(same_label("split", number, place) for place, number in enumerate(numbers, start=1)):
        raise MissingInputError(path, f"its splits are {', '.join(numbers)}, so one is missing", "Fetch it.")
    if recording.extension == "ds":
        for ending in (".res4", ".meg4"):
            if not (path / (path.stem + ending)).exists():
                other = [file.name for file in listing(path) if file.suffix == ending]
                cause = (
                    f"it was renamed, but {other[0]} inside it was not" if other else f"its {ending} file is missing"
                )
                raise DataError(
                    path, cause, "Copy it again with mne-bids (mne_bids cp), which renames the inner files."
                )
        path = path / f"{path.stem}.meg4"
    if path.is_file() and not path.stat().st_size:
        raise DataError(recording.path, "it is an empty placeholder", "Fetch the real file.")
    if sum(file.stat().st_size for file in signal_files(recording) if file.exists()) > MAX_BYTES:
        raise DataError(recording.path, f"it is past the limit of {MAX_BYTES // 2**30} GB", "Crop it.")


def _kit_files(recording: Recording) -> dict[str, list[Path]]:
    """Marker coils, and the digitiser's files as mne-bids names them."""
    own = recording.entities
    acquisition = f"(run0*{own.get('run', '').lstrip('0')})?(pre|post)?|{re.escape(own.get('acq', ''))}"
    markers = [
        path
        for ending in ("markers.sqd", "markers.mrk")
        for path in recording.companions(ending, ignore=("acq",))
        if re.fullmatch(acquisition, entities(path).get("acq", ""))
    ]
    shapes = [path for path in listing(recording.path.parent) if suffix(path) == "headshape"]
    kinds = {k: [p for p in shapes if entities(p).get("acq", p.suffix[1:]).upper() == k] for k in ("ELP", "HSP")}
    return {"markers": markers, **kinds}


def _open_kit(recording: Recording) -> mne.io.BaseRaw:
    files = _kit_files(recording)
    if not (files["markers"] and files["ELP"]):
        return mne.io.read_raw_kit(recording.path, stim=None)  # Ricoh files carry their own digitisation
    coils = read_points(files["ELP"][0])
    fiducials = coils.triple((("nas", "nasion"), ("lpa",), ("rpa",)))
    elp = coils.points if fiducials is None else np.vstack([fiducials, coils.points])
    shape = read_points(files["HSP"][0]).points if files["HSP"] else elp[3:]
    return mne.io.read_raw_kit(recording.path, [str(path) for path in files["markers"]], elp, shape, stim=None)


def _open_4d(folder: Path) -> mne.io.BaseRaw:
    signals = [path for path in listing(folder) if re.match(r"(h?c|e),rf|0$", path.name) or "pdf" in path.name]
    if len(signals) != 1 or not (folder / "config").exists():
        raise DataError(folder, "a 4D folder needs one data file (c,rfDC or the like) and config", _COPY_AGAIN)
    shape = folder / "hs_file"
    return mne.io.read_raw_bti(signals[0], folder / "config", shape if shape.exists() else None)


def _open_signals(recording: Recording) -> mne.io.BaseRaw:
    if recording.extension == "ds":
        return mne.io.read_raw_ctf(recording.path, system_clock="truncate")
    if recording.extension in ("con", "sqd"):
        return _open_kit(recording)
    if recording.extension == "bin":
        return mne.io.read_raw_fil(recording.path)
    if recording.extension == "mefd" and not find_spec("pymef"):
        raise DataError(
            recording.path, "reading MEF3 needs the package pymef", "Install it, or convert the file to EDF."
        )
    if recording.extension in _UNTYPED_FORMATS:
        return mne.io.read_raw(recording.path, **({"encoding": "latin1"} if recording.extension.endswith("df") else {}))
    if recording.path.is_dir():
        return _open_4d(recording.path)
    return mne.io.read_raw_fif(recording.path, on_split_missing="raise")


def _open_whole(recording: Recording) -> mne.io.BaseRaw:
    path = recording.path
    split_remedy = "Fetch every split. If they were renamed, read the originals with MNE and write them with mne-bids."
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.simplefilter("always")
        try:
            raw = _open_signals(recording)
            raw.get_data(start=raw.n_times - 1)
        except VieegError:
            raise
        except Exception as error:  # the readers raise nearly every type on a damaged file
            if "Split raw file detected" in str(error):
                raise MissingInputError(path, "it continues in a split file that is not there", split_remedy) from None
            if isinstance(error, FileNotFoundError):
                raise MissingInputError(
                    path, f"a file that it names is missing ({brief(error)})", _COPY_AGAIN
                ) from None
            if "Internal Active Shielding" in str(error):
                raise DataError(path, "it was recorded with active shielding", "Run MaxFilter (SSS) first.") from None
            raise DataError(path, f"it is truncated or damaged ({brief(error)})", _COPY_AGAIN) from None
    if cut := [
        w
        for w in caught
        if re.search("Invalid tag|truncat|not an even multiple|not match the file size", str(w.message))
    ]:
        raise DataError(path, f"it is truncated ({brief(Exception(cut[0].message)).split(' in file')[0]})", _COPY_AGAIN)
    if len(raw.filenames) <= len(recording.later_splits):
        raise DataError(path, f"it does not lead on to {recording.later_splits[-1].name}", split_remedy)
    return raw


def sidecar_number(sidecar: dict[str, Any], key: str, source: Path) -> float:
    """NaN if it is absent."""
    try:
        return parse_number(entry(sidecar, key, ""))
    except ValueError:
        raise DataError(source, f"{key} is {entry(sidecar, key)!r} in its JSON sidecar", "Give a number.") from None


def mains_frequencies(recording: Recording, info: mne.Info, line_hz: float) -> list[float]:
    """Both 50 and 60 Hz if nothing says which."""
    stated = sidecar_number(recording.sidecar(), "PowerLineFrequency", recording.path)
    known = [float(hertz) for hertz in (line_hz, stated, info["line_freq"]) if hertz and hertz > 0]
    if known and not 10 <= known[0] <= 90:
        raise DataError(recording.path, f"its mains frequency is given as {known[0]:g} Hz", "Set line_hz.")
    return known[:1] or [50.0, 60.0]


def _check_size(raw: mne.io.BaseRaw, recording: Recording) -> None:
    seconds = raw.n_times / raw.info["sfreq"]
    for size, limit, unit in (
        (len(raw.ch_names), MAX_CHANNELS, "channels"),
        (seconds / 3600, MAX_HOURS, "hours"),
        (raw.info["sfreq"], MAX_SFREQ, "samples a second"),
    ):
        if size > limit:
            raise DataError(recording.path, f"it has {size:.0f} {unit}, past the limit of {limit}", "Reduce it first.")
    own = recording.path.with_name(f"{recording.path.name.partition('.')[0]}.json")  # an inherited length fits no run
    stated = sidecar_number(read_json(own), "RecordingDuration", own) if own.exists() else np.nan
    if seconds < 0.98 * stated - 1:
        cause = f"it is truncated: {seconds:.1f} s, where its sidecar says {stated:g} s"
        raise DataError(recording.path, cause, "Copy it again, or correct RecordingDuration.")


def _apply_events(raw: mne.io.BaseRaw, table: Path) -> None:
    for row in read_table(table, ["onset"]):
        if re.match(BAD_EVENT, row.text("trial_type")):
            length = np.nan_to_num(row.number("duration", optional=True))
            raw.annotations.append(raw.first_time + row.number("onset"), max(length, 0), "BAD_event")


def open_recording(recording: Recording) -> mne.io.BaseRaw:
    """With bad channels, channel types, bad stretches and joins as the sidecars give them."""
    check_files(recording)
    raw = _open_whole(recording)
    if table := recording.companion("channels.tsv"):
        apply_channels(raw, table, recording.extension in _UNTYPED_FORMATS)
    _check_size(raw, recording)
    if table := recording.companion("events.tsv"):
        _apply_events(raw, table)
    if recording.extension == "ds" and str(entry(recording.sidecar(), "RecordingType")).lower() in (
        "epoched",
        "discontinuous",
    ):
        trial = int(raw._raw_extras[0]["res4_nsamp"])
        for start in range(trial, raw.n_times, trial):
            raw.annotations.append(raw.first_time + start / raw.info["sfreq"], 0, "EDGE trial")
    if recording.extension == "vhdr":
        for onset in [mark["onset"] for mark in raw.annotations if mark["description"].startswith("New Segment")]:
            raw.annotations.append(onset, 0, "EDGE segment")
    unplaced = [
        c["ch_name"] for c in raw.info["chs"] if c["kind"] == FIFF.FIFFV_MEG_CH and not np.nan_to_num(c["loc"]).any()
    ]
    raw.info["bads"] += [name for name in unplaced if name not in raw.info["bads"]]
    return raw


def check_head_position(raw: mne.io.BaseRaw, recording: Recording) -> None:
    """An identity transform means "not measured", except for OPMs, which are placed in the head's own frame."""
    transform = raw.info["dev_head_t"]
    on_scalp = any(8000 <= channel["coil_type"] < 9000 for channel in raw.info["chs"]) and raw.info["dig"]
    if (
        transform is None
        or not np.isfinite(transform["trans"]).all()
        or (np.allclose(transform["trans"], np.eye(4)) and not on_scalp)
    ):
        remedy = "Convert it again with its head-coil or marker measurement (for KIT, the markers and ELP files)."
        raise DataError(
            recording.path, "it has no head position, so the sensors cannot be placed around the head", remedy
        )
