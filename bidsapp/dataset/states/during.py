"""The time that a state of the brain covers, from a recording's events.

All other time is marked as unusable.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.state_names import (
    event_key,
    is_moment,
    is_trigger,
    known_state,
    sleep_stage,
)
from bidsapp.dataset.signals.edf import read_markers
from bidsapp.dataset.signals.events import UNNAMED, event_name, event_rows
from bidsapp.dataset.signals.marker_names import is_structural
from bidsapp.dataset.signals.timeline import Timeline, timeline_of
from bidsapp.errors import DataError
from bidsapp.files.text import MISSING, Row, shortened
from bidsapp.preprocessing.streaming.spans import Span, without

# Exporters round their times and give a bare marker the length of a sample. So much is neither a
# duration nor a gap.
_SLACK_S = 0.05
_TIME_COLUMNS = ("onset", "duration", "sample", "responsetime")
_OUTSIDE = "BAD_other_state"


class Event(NamedTuple):
    """A named event, in seconds on the file's clock. A marker has the duration 0."""

    onset: float
    duration: float
    name: str


def _names(events: Sequence[Event]) -> list[str]:
    return sorted({event_key(event.name): event.name for event in events}.values())


def _column_with(rows: Sequence[Row], state: str) -> str:
    """Return the column that holds ``state``; empty if the rows' own names do, or none does."""
    if event_key(state) in {event_key(event_name(row)) for row in rows}:
        return ""
    cells = (
        (column, cell)
        for row in rows
        for column, cell in row.cells.items()
        if column not in _TIME_COLUMNS
    )
    return next((column for column, cell in cells if event_key(cell) == event_key(state)), "")


def _table_events(rows: Sequence[Row], state: str, column: str) -> list[Event]:
    """Turn the rows of events.tsv into events, named by ``column`` if that is given.

    Only the rows that decide where ``state`` lies can refuse the table.
    """
    events = []
    for row in rows:
        name = row.text(column) if column else event_name(row)
        if name.lower() in MISSING:
            continue
        decides = event_key(name) == event_key(state) or bool(
            sleep_stage(state) and sleep_stage(name)
        )
        onset = row.number("onset", optional=not decides)
        duration = float(np.nan_to_num(row.number("duration", optional=True))) if decides else 0.0
        if duration < 0:
            raise row.error("duration", "seconds, or n/a for a state that lasts until the next")
        if np.isfinite(onset) and not is_structural(name):
            events.append(Event(onset, duration, name))
    return events


def _file_events(recording: Recording, raw: mne.io.BaseRaw, timeline: Timeline) -> list[Event]:
    marks = raw.annotations
    onsets = marks.onset - raw.first_time + timeline.stamps[0]
    if len(timeline.starts) > 1:  # a state may begin in a pause, where ``raw`` keeps no marker
        marks = read_markers(recording.path)
        onsets = marks.onset
    events = map(Event, onsets, np.nan_to_num(marks.duration), map(str, marks.description))
    return [event for event in events if not is_structural(event.name)]


def every_event(recording: Recording, raw: mne.io.BaseRaw) -> tuple[list[list[Event]], float]:
    """Return each series of events that may tell of states, and the recording's end.

    All are on the file's clock. The series are the rows of events.tsv, the same rows under any
    other column that names a usual state, and the file's own markers.
    """
    rows = event_rows(recording)
    cells = {(column, cell) for row in rows for column, cell in row.cells.items()}
    # In just any column, a lone R or S1 is more often a side or a stimulus than a stage.
    columns = {
        column
        for column, cell in cells
        if known_state(cell) and not re.fullmatch(r"(?i)[rw]|s\d", cell)
    }
    listed = [_table_events(rows, "", column) for column in ("", *sorted(columns))]
    timeline = timeline_of(recording)
    end = timeline.stamps[-1] - timeline.starts[-1] + raw.duration
    return [*listed, _file_events(recording, raw, timeline)], end


def _events_with(
    state: str, recording: Recording, raw: mne.io.BaseRaw, timeline: Timeline
) -> list[Event]:
    """Return the events that name ``state``: those of events.tsv, or else the file's own.

    They are never mixed, since the table may correct the file.
    """
    rows = event_rows(recording)
    listed = _table_events(rows, state, _column_with(rows, state))
    own = _file_events(recording, raw, timeline)
    if sleep_stage(state) and any(map(sleep_stage, _names(listed))):
        own = []
    for events in (listed, own):
        if event_key(state) in map(event_key, _names(events)):
            return events
    cause = f"it has no event named {state!r}"
    names = [name for name in _names(listed + own) if name != UNNAMED]
    if not names:
        remedy = "Name its states in the trial_type column of events.tsv, or choose another --task."
        raise DataError(recording.path, f"{cause}, nor any other", remedy)
    names.sort(key=lambda name: not sleep_stage(name))
    remedy = "Give --during one of those, or leave this recording out."
    raise DataError(recording.path, f"{cause}, only {shortened(names)}", remedy)


def _ending_names(state: str, others: Sequence[str], state_markers: Sequence[str]) -> list[str]:
    """Keep those names of ``others`` that begin another state.

    In doubt a name does: lost time is better than mixed states.
    """
    if state_markers:
        return [name for name in others if event_key(name) in map(event_key, state_markers)]
    # Where states are marked by triggers, the other triggers are states too.
    return [
        name for name in others if not is_moment(name) or (is_trigger(state) and is_trigger(name))
    ]


def _covered(
    events: Sequence[Event], state: str, state_markers: Sequence[str], notes: list[str]
) -> np.ndarray:
    """Return where each event of ``state`` begins and ends, events x 2, in seconds."""
    own = [event for event in events if event_key(event.name) == event_key(state)]
    others = [name for name in _names(events) if event_key(name) != event_key(state)]
    ending = _ending_names(state, others, state_markers)
    keys = set(map(event_key, ending))
    # A marker also ends where an event of its own state says how long that lasts.
    changes = [event.onset for event in events if event_key(event.name) in keys]
    changes = sorted(
        [*changes, *(event.onset for event in own if event.duration > _SLACK_S), np.inf]
    )
    if any(event.duration <= _SLACK_S for event in own):
        until = (
            f"the next of {shortened(ending)}, or else the end"
            if ending
            else "the end of the recording"
        )
        passed = [name for name in others if name not in ending]
        ignored = f" Not taken for states: {shortened(passed)}." if passed else ""
        notes.append(f"A marker of {state} without a duration lasts until {until}.{ignored}")
    ends = [
        (
            onset + duration
            if duration > _SLACK_S
            else changes[np.searchsorted(changes, onset, side="right")]
        )
        for onset, duration, _ in own
    ]
    return np.column_stack([[event.onset for event in own], ends])


def _other_stages(events: Sequence[Event], state: str) -> np.ndarray:
    """Return the stated times of the sleep stages that exclude ``state``, events x 2."""
    stage = sleep_stage(state)
    rivals = [event for event in events if stage and sleep_stage(event.name) not in (None, stage)]
    return np.reshape(
        [(onset, onset + length) for onset, length, _ in rivals if length > _SLACK_S], (-1, 2)
    )


def _stretches(times: np.ndarray, raw: mne.io.BaseRaw, timeline: Timeline) -> list[Span]:
    """Turn ``times`` (events x 2, on the file's clock) into samples, and join those that touch."""
    sfreq = raw.info["sfreq"]
    samples = np.rint(timeline.stored(times, clip=True) * sfreq).clip(0, raw.n_times).astype(int)
    joined: list[Span] = []
    for start, stop in sorted(samples.tolist()):
        if joined and start - joined[-1][1] <= _SLACK_S * sfreq:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        elif stop > start:
            joined.append((start, stop))
    return joined


def _seconds(spans: Sequence[Span], raw: mne.io.BaseRaw) -> float:
    return sum(stop - start for start, stop in spans) / raw.info["sfreq"]


def keep_state(
    raw: mne.io.BaseRaw, recording: Recording, state: str, state_markers: Sequence[str] = ()
) -> list[str]:
    """Annotate ``raw`` as bad wherever ``state`` does not hold, so that no later step reads it.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The open ``recording``. Its annotations are changed in place.
    recording : Recording
        Whose events.tsv is read.
    state : str
        The events' name, in any letter case.
    state_markers : sequence of str
        The names that end a marker without a duration. If empty, they are told from the names
        themselves.

    Returns
    -------
    list of str
        What to tell the user.
    """
    timeline = timeline_of(recording)
    events = _events_with(state, recording, raw, timeline)
    notes: list[str] = []
    covered = _stretches(_covered(events, state, state_markers, notes), raw, timeline)
    if not covered:
        cause = (
            f"its events named {state!r} all lie outside its {raw.n_times / raw.info['sfreq']:g} s"
        )
        raise DataError(recording.path, cause, "Give onsets in seconds from the first sample.")
    rivals = _stretches(_other_stages(events, state), raw, timeline)
    kept = [part for span in covered for part in without(span, rivals)]
    if (disputed := _seconds(covered, raw) - _seconds(kept, raw)) > 1:
        notes.append(
            f"{disputed:.0f} s are scored both as {state} and as another stage, and are left out."
        )
    outside = np.reshape(without((0, raw.n_times), kept), (-1, 2)) / raw.info["sfreq"]
    raw.annotations.append(
        raw.first_time + outside[:, 0], outside[:, 1] - outside[:, 0], [_OUTSIDE] * len(outside)
    )
    stretches = "1 stretch" if len(kept) == 1 else f"{len(kept)} stretches"
    return [
        f"Only the time during {state} is used: {_seconds(kept, raw):.0f} s in {stretches}.",
        *notes,
    ]
