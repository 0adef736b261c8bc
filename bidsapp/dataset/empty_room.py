"""Match a recording with its empty room: the link, else the session's own, else the nearest in date."""

import logging
from datetime import date, datetime
from functools import cache
from pathlib import Path

from bidsapp.dataset.discovery import EMPTY_ROOM, Recording, is_noise, subject_recordings
from bidsapp.dataset.layout import BidsFile
from bidsapp.errors import MissingInputError
from bidsapp.files.text import MISSING, entry, read_table

log = logging.getLogger(__name__)


def acquisition_time(file: BidsFile) -> datetime | None:
    """From scans.tsv; None if its row is missing or malformed."""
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


def _date(recording: Recording) -> date | None:
    if moment := acquisition_time(recording):
        return moment.date()
    label = recording.entities.get("ses", "")
    try:
        return date.fromisoformat(label) if len(label) == 8 else None
    except ValueError:
        return None


def _linked(recording: Recording, links: list[str]) -> Recording:
    paths = [recording.root / str(link).strip().replace("\\", "/").removeprefix("bids::").lstrip("/") for link in links]
    remedy = "Fetch it, correct the link, or set empty_room = false."
    for path in paths:
        if ".." in path.relative_to(recording.root).parts or not path.exists():
            cause = (
                f"this empty room, which {recording.path.name} names under AssociatedEmptyRoom, is not in the dataset"
            )
            raise MissingInputError(path, cause, remedy)
    return Recording(recording.root, paths[0])


@cache
def _dated_rooms(root: Path, _changed: int) -> list[tuple[Recording, date | None]]:
    return [(room, _date(room)) for room in subject_recordings(root, EMPTY_ROOM, "meg")]


def find_empty_room(recording: Recording, sidecar: dict) -> tuple[Recording | None, str]:
    """The empty room, and how it was found or why there is none."""
    if links := entry(sidecar, "AssociatedEmptyRoom"):
        return _linked(recording, links if isinstance(links, list) else [links]), "linked by AssociatedEmptyRoom"
    session = recording.entities.get("ses")
    own = [r for r in subject_recordings(recording.root, recording.subject, "meg") if is_noise(r.path)]
    if own := [room for room in own if room.entities.get("ses") == session]:
        same_run = [room for room in own if room.entities.get("run") == recording.entities.get("run")]
        return (same_run or own)[0], "recorded in the same session"
    folder = recording.root / f"sub-{EMPTY_ROOM}"
    rooms = _dated_rooms(recording.root, folder.stat().st_mtime_ns) if folder.is_dir() else []
    rooms = [(room, day) for room, day in rooms if room.extension == recording.extension]
    today = _date(recording)
    if gaps := [(abs((day - today).days), room) for room, day in rooms if day and today]:
        gap, room = min(gaps, key=lambda candidate: candidate[0])
        return room, f"nearest in date, {gap} days apart"
    if len(rooms) == 1:
        return rooms[0][0], "the dataset's only one; dates unknown"
    return None, "there are several, but no link and no dates to choose by" if rooms else "the dataset has none"
