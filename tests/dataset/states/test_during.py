"""The time that a state covers, in real EEG of 40 s."""

import mne
import numpy as np
import pytest

from bidsapp.dataset.finding.state_names import check_labels, sleep_stage, state_label
from bidsapp.dataset.states.during import keep_state
from bidsapp.errors import DataError, UsageError
from bidsapp.reference.states import atlas_state_for
from bidsapp.settings import Settings
from tests.dataset.signals.test_time import pause
from tests.intracranial import tsv
from tests.labs import beside, convert, first, opened, pieces, rest_eeg, sample_meg, update_json
from tests.support import SAVED_FORMS, dataset, save

HEADER = "onset duration trial_type"
NONE = "n/a"


@pytest.fixture
def events(tmp_path):
    """Where the recording's events.tsv belongs."""
    return beside(convert(rest_eeg(), tmp_path, "BrainVision"), "events.tsv")


def kept(root, state, *markers, datatype="eeg"):
    """The usable pieces, and what the user is told."""
    raw = opened(root, datatype)
    notes = keep_state(raw, first(root, datatype), state, markers)
    return pieces(raw), " ".join(notes)


CASES = {
    "epochs that touch are one": (
        [(0, 5, "W"), (5, 5, "N2"), (10, 5, "N2"), (25, 5, "N2")],
        [[5, 15], [25, 30]],
    ),
    "rounded onsets leave no gap": ([(5, 4.99, "N2"), (10, 5, "N2")], [[5, 15]]),
    "a marker lasts until the next stage": (
        [(0, 0, "W"), (8, 0, "N2"), (20, NONE, "N3")],
        [[8, 20]],
    ),
    "the last lasts until the end": ([(0, NONE, "W"), (30, NONE, "N2")], [[30, 40]]),
    "a marker of one sample": ([(8, 0.00625, "N2"), (20, 0.00625, "W")], [[8, 20]]),
    "a repeated marker": ([(5, 0, "N2"), (10, 0, "N2"), (15, 0, "W")], [[5, 15]]),
    "a spindle is no state": ([(5, 0, "N2"), (9, 1, "spindle"), (20, 0, "REM")], [[5, 20]]),
    "an unknown name may be one": ([(5, 0, "N2"), (12, 0, "Wach"), (20, 0, "N3")], [[5, 12]]),
    "an unscored epoch is one": ([(0, 0, "W"), (5, 0, "N2"), (20, 0, "Sleep stage ?")], [[5, 20]]),
    "rows in any order": ([(20, 0, "W"), (30, 0, "N2"), (8, 0, "N2")], [[8, 20], [30, 40]]),
    "any letter case": ([(5, 5, "n2"), (10, 5, " N2 ")], [[5, 15]]),
    "bad time stays out": ([(5, 20, "N2"), (10, 2, "BAD_move")], [[5, 10], [12, 25]]),
    "a join stays": ([(5, 0, "N2"), (10, 0, "boundary"), (20, 0, "W")], [[5, 10], [10, 20]]),
    "time of two stages stays out": ([(5, 20, "N2"), (20, 10, "N3")], [[5, 20]]),
    "events past the edges are cut": ([(-10, 15, "N2"), (35, 30, "N2")], [[0, 5], [35, 40]]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_time_of_a_stage(case, events, tmp_path):
    rows, expected = CASES[case]
    tsv(events, HEADER, rows)
    found, said = kept(tmp_path, "N2")
    assert found == expected and said.startswith("Only the time during N2 is used")


def test_what_ends_a_block_is_said_and_can_be_set(events, tmp_path):
    rows = [(2, 0, "eyes closed"), (6, 0, "spike"), (12, 0, "door"), (20, 0, "eyes open")]
    tsv(events, HEADER, rows)
    found, said = kept(tmp_path, "eyes closed")
    assert (
        found == [[2, 12]]
        and "until the next of door, eyes open" in said
        and "for states: spike." in said
    )
    found, said = kept(tmp_path, "eyes closed", "Eyes open")
    assert found == [[2, 20]] and "for states: door, spike." in said


@pytest.mark.parametrize(
    "state, within, ending",
    [
        ("eyes closed", "stimulus", "Photic stimulation"),
        ("stim off", "spike", "stim on"),
        ("Stimulus/S  1", "blink", "Stimulus/S  2"),
    ],
)
def test_a_block_of_stimulation_is_a_state_and_one_stimulus_is_not(
    state, within, ending, events, tmp_path
):
    tsv(events, HEADER, [(2, 0, state), (6, 0, within), (20, 0, ending)])
    assert kept(tmp_path, state)[0] == [[2, 20]]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_hypnogram_as_spreadsheets_save_it(form, events, tmp_path):
    events.write_bytes(
        SAVED_FORMS[form]("onset,duration,trial_type\n0,n/a,Éveil W\n5.5,10.25,N2\n")
    )
    assert kept(tmp_path, "N2")[0] == [[5.5, 15.75]]


def test_the_files_own_markers_serve_unless_the_table_scores_it(tmp_path):
    raw = rest_eeg().set_annotations(mne.Annotations([5, 20], 0, ["N2", "N3"]))
    events = beside(convert(raw, tmp_path, "EDF"), "events.tsv")
    events.unlink()
    assert kept(tmp_path, "N2")[0] == [[5, 20]]
    tsv(events, HEADER, [(10, 5, "N2")])
    assert kept(tmp_path, "N2")[0] == [[10, 15]]
    with pytest.raises(DataError, match="no event named 'N3', only N2"):
        kept(tmp_path, "N3")


def test_a_state_may_begin_in_a_pause(tmp_path):
    path = convert(
        rest_eeg().set_annotations(mne.Annotations(0, 0, "room for a longer marker")),
        tmp_path,
        "EDF",
    )
    pause(path.fpath, 2, after=15, seconds=100, marker=139.5)
    update_json(beside(path, "eeg.json"), RecordingDuration=140)
    tsv(beside(path, "events.tsv"), HEADER, [(0, 0, "W"), (60, 0, "N2"), (125, 0, "N3")])
    assert kept(tmp_path, "N2")[0] == [[15, 25]]


@pytest.mark.parametrize("in_table", [True, False])
def test_onsets_count_from_the_first_sample_of_a_fif(in_table, tmp_path):
    raw = sample_meg().set_annotations(None if in_table else mne.Annotations(4, 10, "closed"))
    assert raw.first_time > 10
    path = save(raw, dataset(tmp_path) / "sub-01/meg/sub-01_task-rest_meg.fif")
    if in_table:
        tsv(path.with_name("sub-01_task-rest_events.tsv"), HEADER, [(4, 10, "closed")])
    assert np.allclose(kept(tmp_path, "closed", datatype="meg")[0], [[4, 14]], atol=0.011)


@pytest.mark.parametrize(
    "rows, words",
    [
        ([], "no event named 'N2', nor any other"),
        ([(0, 9, NONE)], "nor any other. Name its states in the trial_type column"),
        ([(0, 9, "cough"), (0, 9, "W")], "no event named 'N2', only W, cough"),
        ([(5000, 30, "N2")], "all lie outside its 40 s. Give onsets in seconds"),
        ([(0, 9, "W"), (9, -1, "N2")], "events.tsv.*line 3.*duration"),
        ([(0, 0, "N2"), (NONE, 0, "W")], "events.tsv.*line 3.*onset"),
    ],
)
def test_events_that_give_no_state_are_refused(rows, words, events, tmp_path):
    tsv(events, HEADER, rows)
    with pytest.raises(DataError, match=words):
        kept(tmp_path, "N2")


@pytest.mark.parametrize(
    "stage, names",
    {
        "wake": ["W", "Wake", "Sleep stage W", "awake"],
        "n1": ["N1", "Sleep stage 1", "NREM1"],
        "n2": ["N2", "Sleep stage 2", "sleep_stage_N2", "Stage II", "NREM-2", "Comment/S2"],
        "n3": ["N3", "Sleep stage 3", "Sleep stage 4", "SWS", "slow-wave sleep"],
        "rem": ["R", "REM", "Sleep stage R", "REM sleep"],
        None: ["2", "Stimulus/S  2", "S  2", "NREM", "rest", "eyes closed", "N22", "Sleep stage ?"],
    }.items(),
)
def test_usual_names_of_stages(stage, names):
    assert {name: sleep_stage(name) for name in names} == dict.fromkeys(names, stage)


def test_a_stage_picks_the_atlas_state_unless_that_is_set():
    picked = [
        atlas_state_for(name, Settings(), is_set=False)
        for name in ("W", "Sleep stage 2", "SWS", "R", "closed")
    ]
    assert picked == ["wake", "n2", "n3", "rem", "wake"]
    assert [
        atlas_state_for(name, Settings(atlas_state="n3"), is_set=True) for name in ("N1", "N2")
    ] == ["n3", "n3"]


@pytest.mark.parametrize(
    "name, why", [("N1", "no N1 sleep"), ("2", "does not say"), ("NREM", "does not say")]
)
def test_sleep_is_never_taken_for_waking(name, why):
    with pytest.raises(UsageError, match=f"{why}.*set atlas_state"):
        atlas_state_for(name, Settings(), is_set=False)


def test_states_need_names_of_their_own():
    assert [state_label(name) for name in ("N2", "eyes closed", "éveil_2")] == [
        "N2",
        "EyesClosed",
        "Eveil2",
    ]
    check_labels(["N2", "N3"], ["sleep"], ["sleep", "rest"])
    for states, words in [
        (["a b", "a-b"], "task-restAB"),
        (["closed"], "task restClosed"),
        (["?"], "no Latin"),
    ]:
        with pytest.raises(UsageError, match=words):
            check_labels(states, ["rest"], ["rest", "restClosed"])
