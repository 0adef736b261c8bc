"""Match a recording with its empty room.

As in mne-bids, the linked one comes first, then the session's own, then the nearest in date. Its
``find_empty_room`` is not used: it locks files in the dataset, and pays no heed to what went
through Maxwell filtering.
"""

import logging
from datetime import date, datetime
from functools import lru_cache

import mne

from bidsapp.dataset.finding.discovery import (
    EMPTY_ROOM,
    Recording,
    is_named_sss,
    is_noise,
    recording_versions,
)
from bidsapp.dataset.finding.layout import BidsFile, linked_name
from bidsapp.dataset.signals.recordings import open_header
from bidsapp.errors import MissingInputError, VieegError
from bidsapp.files.text import MISSING, entry, read_table
from bidsapp.preprocessing.cleaning import sss_rank

log = logging.getLogger(__name__)

Versions = list[Recording]  # of one recording: the original and its processed copies


def acquisition_time(file: BidsFile) -> datetime | None:
    """Read when a file was recorded from scans.tsv; None if its row is missing or malformed."""
    table = file.companion("scans.tsv")
    for row in read_table(table, ["filename"]) if table else ():
        if row.text("filename").replace("\\", "/").rsplit("/", 1)[-1] == file.path.name:
            try:
                return datetime.fromisoformat(row.text("acq_time"))
            except ValueError:
                if row.text("acq_time").lower() not in MISSING:
                    fault = row.error("acq_time", "a time such as 2020-01-13T10:00:03")
                    log.warning("%s Until then it counts as unknown.", fault)
                return None
    return None


def _header(recording: Recording) -> mne.Info | None:
    try:
        return open_header(recording).info
    except VieegError:  # it is reported if the file is chosen
        return None


def _session_date(recording: Recording) -> date | None:
    label = recording.entities.get("ses", "")
    try:
        return date.fromisoformat(label) if len(label) == 8 else None
    except ValueError:
        return None


def _date(versions: Versions) -> date | None:
    """Find a recording's date in scans.tsv, its session's label, or its header.

    BIDS names the session of an empty room by its date.
    """
    first = versions[0]
    if first.subject == EMPTY_ROOM and (day := _session_date(first)):
        return day
    if moment := next(filter(None, map(acquisition_time, versions)), None):
        return moment.date()
    if day := _session_date(first):
        return day
    header = _header(first)
    return header["meas_date"].date() if header and header["meas_date"] else None


@lru_cache(maxsize=4096)
def _room_date(versions: tuple[Recording, ...], _changed: int) -> date | None:
    return _date(list(versions))


def _went_through_sss(recording: Recording) -> bool:
    header = _header(recording) if recording.extension.startswith("fif") else None
    return bool(sss_rank(header)) if header else is_named_sss(recording.path)


def _like(versions: Versions, with_sss: bool) -> Recording | None:
    fitting = [version for version in versions if _went_through_sss(version) == with_sss]
    return min(fitting, key=lambda version: ("proc" in version.entities) != with_sss, default=None)


def _linked(recording: Recording, links: list[str]) -> list[Versions]:
    paths = [recording.root / linked_name(link) for link in links]
    remedy = "Fetch it, correct the link, or set empty_room = false."
    for path in paths:
        if ".." in path.relative_to(recording.root).parts or not path.exists():
            cause = (
                f"this empty room, which {recording.path.name} names under AssociatedEmptyRoom, is"
                " not in the dataset"
            )
            raise MissingInputError(path, cause, remedy)
    named = Recording(recording.root, paths[0])
    known = recording_versions(recording.root, [named.entities.get("sub", "")], "meg")
    versions = next((own for own in known if own[0].prefix == named.prefix), [])
    return [[named], versions]


def _candidates(recording: Recording, sidecar: dict) -> tuple[list[tuple[Versions, str]], str]:
    """List the empty rooms from the best to the worst, each with how it was found.

    The second value is what to say if there are none.
    """
    if links := entry(sidecar, "AssociatedEmptyRoom"):
        found = _linked(recording, links if isinstance(links, list) else [links])
        return [(versions, "linked by AssociatedEmptyRoom") for versions in found], ""
    own = recording_versions(recording.root, [recording.subject], "meg")
    session, run = recording.entities.get("ses"), recording.entities.get("run")
    if same := [
        room for room in own if is_noise(room[0].path) and room[0].entities.get("ses") == session
    ]:
        same.sort(key=lambda room: room[0].entities.get("run") != run)
        return [(room, "recorded in the same session") for room in same], ""
    rooms = recording_versions(recording.root, [EMPTY_ROOM], "meg")
    if not (rooms := [room for room in rooms if room[0].extension == recording.extension]):
        return [], "the dataset has none in this recording's format"
    prefix = Recording(recording.root, recording.path).prefix  # without the state that is analysed
    today = _date(next((versions for versions in own if versions[0].prefix == prefix), [recording]))
    days = (
        [_room_date(tuple(room), room[0].path.lstat().st_mtime_ns) for room in rooms]
        if today
        else []
    )
    if gaps := sorted(
        (abs((day - today).days), index) for index, day in enumerate(days) if day and today
    ):
        return [(rooms[index], f"nearest in date, {gap} days apart") for gap, index in gaps], ""
    only = [(rooms[0], "the dataset's only one; dates unknown")] if len(rooms) == 1 else []
    return only, "there are several, but no link and no dates to choose by"


def find_empty_room(recording: Recording, sidecar: dict) -> tuple[Recording | None, str]:
    """Find a recording's empty room, and prefer one that was processed alike.

    Parameters
    ----------
    recording : Recording
        The person's MEG.
    sidecar : dict
        Its JSON sidecar, which may name AssociatedEmptyRoom.

    Returns
    -------
    room : Recording or None
        None if the dataset has none that fits.
    remark : str
        How it was found, or why there is none.
    """
    candidates, why_none = _candidates(recording, sidecar)
    if not candidates:
        return None, why_none
    with_sss = _went_through_sss(recording)
    for versions, how in candidates:
        if room := _like(versions, with_sss):
            return room, how
    return candidates[0][0][0], candidates[0][1]
