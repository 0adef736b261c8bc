"""The words and columns that tell of a join, or of several states."""

import mne
import numpy as np
import pytest

from bidsapp.dataset.signals.events import marked_events
from bidsapp.dataset.signals.marker_names import is_join
from bidsapp.dataset.states.cautions import state_cautions
from bidsapp.dataset.states.during import keep_state
from bidsapp.errors import CAUTION
from tests.intracranial import tsv
from tests.labs import beside, convert, first, inspected, opened, pieces, rest_eeg

JOINS = [
    *(
        "boundary",
        "BAD boundary",
        "EDGE boundary",
        "Comment/boundary",
        "New Segment/",
        "-99",
        "Stimulus/boundary",
    ),
    *(
        "discontinuity",
        "Discontinuity",
        "data_discontinuity",
        "discontinuous",
        "join",
        "splice",
        "concatenation point",
    ),
    *(
        "Recording Paused",
        "recording_resumed",
        "RecordingGap",
        "pause recording",
        "Segment: REC START SPONTANEOUS",
    ),
    *("DC Correction/", "Data loss", "Packet loss", "break cnt", "acquisition restart"),
]
OTHERS = [
    *(
        "spike",
        "99",
        "eyes closed",
        "join the dots",
        "gap detection",
        "BAD_muscle",
        "Stimulus/S  1",
        "start",
        "N2",
    ),
    *("stop_signal", "StopSignal", "signal_start", "segment_start", "boundary_crossing"),
]


def test_the_words_for_a_join():
    assert [name for name in JOINS if not is_join(name)] == []
    assert [name for name in OTHERS if is_join(name)] == []


@pytest.fixture
def events(tmp_path):
    return beside(convert(rest_eeg(), tmp_path, "BrainVision"), "events.tsv")


@pytest.mark.parametrize(
    "header, plain, cut",
    [
        ("trial_type", ["spike"], ["discontinuity"]),
        ("trial_type value", ["spike", 1], ["STATUS", "boundary"]),
        ("event_type", ["spike"], ["Recording resumed"]),
        ("trial_type remarks", ["spike", "n/a"], ["n/a", "discontinuity"]),
        ("trial_type Discontinuity", ["spike", 0], ["n/a", 1]),
        ("trial_type", ["spike"], ["Pause"]),
    ],
)
def test_a_join_in_any_column(header, plain, cut, events, tmp_path):
    tsv(events, f"onset duration {header}", [(3, 0, *plain), (6, 0, *cut)])
    assert pieces(opened(tmp_path)) == [[0, 6], [6, 40]]
    assert marked_events(first(tmp_path))["spike"].tolist() == [3]


@pytest.mark.parametrize(
    "column, cell",
    [
        ("amplitude", -99),
        ("description", "edge of grid"),
        ("label", "bad T3"),
        ("note", "boundary of cavity"),
    ],
)
def test_what_a_row_says_of_its_event_cuts_nothing(column, cell, events, tmp_path):
    tsv(events, f"onset duration trial_type {column}", [(3, 1, "spike", cell)])
    assert pieces(opened(tmp_path)) == [[0, 40]] and marked_events(first(tmp_path))[
        "spike"
    ].tolist() == [3]


def test_a_join_without_an_onset_needs_attention(events, tmp_path):
    tsv(
        events,
        "onset duration trial_type",
        [(3, 0, "boundary"), ("n/a", 0, "spike"), ("n/a", 0, "boundary")],
    )
    assert [note for note in inspected(tmp_path).notes if note.startswith(f"{CAUTION}line 4 of")]


def test_a_loss_with_a_duration_is_left_out(events, tmp_path):
    tsv(events, "onset duration trial_type", [(20, 15, "data_loss")])
    assert pieces(opened(tmp_path)) == [[0, 20], [35, 40]]


@pytest.mark.parametrize("column", ["value", "condition"])
def test_states_in_a_second_column_are_noticed_and_can_be_chosen(column, events, tmp_path):
    tsv(
        events,
        f"onset duration trial_type {column}",
        [(0, 0, "rest", "eyes_open"), (20, 0, "rest", "eyes_closed")],
    )
    raw = opened(tmp_path)
    assert "several states: eyes_closed, eyes_open" in state_cautions(first(tmp_path), raw)[0]
    keep_state(raw, first(tmp_path), "eyes_open")
    assert pieces(raw) == [[0, 20]]


def test_the_pauses_of_a_task_are_no_joins(events, tmp_path):
    tsv(events, "onset duration trial_type", [(second, 1, "pause") for second in range(2, 40, 4)])
    assert pieces(opened(tmp_path)) == [[0, 40]]


@pytest.mark.parametrize(
    "rows, said",
    [
        ([(0, "instructed_toOpenEyes"), (20, "instructed_toCloseEyes")], CAUTION),
        ([(0, "EO"), (20, "EC")], CAUTION),
        ([(0, "Augen auf"), (20, "Augen zu")], CAUTION),
        ([(0, "W"), (30, "N2")], CAUTION),
        ([(20, "eyes closed")], CAUTION),
        ([(15, "L"), (18, "R")], None),
        ([(0, "rest"), (20, "counting")], "may mark several states: counting, rest"),
        (
            [(second, f"Stimulus/S{200 + 10 * (second >= 20)}") for second in range(0, 40, 2)],
            "may mark",
        ),
        ([(0, "eyes closed"), (20, "Eyes_Closed"), (25, "spike")], None),
        ([(0, "T0"), (15, "spike"), (30, "blink")], None),
        ([(second, "AB"[second % 2]) for second in range(40)], None),
    ],
)
@pytest.mark.parametrize("where", ["the file", "events.tsv"])
def test_a_run_with_several_states_says_so(rows, said, where, events, tmp_path):
    raw = opened(tmp_path)
    if where == "the file":
        raw.set_annotations(
            mne.Annotations([onset for onset, _ in rows], np.zeros(len(rows)), [n for _, n in rows])
        )
    else:
        tsv(events, "onset duration value", [(onset, "n/a", name) for onset, name in rows])
    notes = state_cautions(first(tmp_path), raw)
    assert notes == [] if said is None else said in notes[0] and "--during" in notes[0]
