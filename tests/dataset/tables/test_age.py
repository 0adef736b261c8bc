"""A child's age, as tables give it."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.tables.age import age_cautions, age_in_years
from bidsapp.errors import CAUTION
from tests.intracranial import tsv
from tests.support import write


def cautions(root, session="", datatype="eeg"):
    folder, tag = (f"ses-{session}", f"_ses-{session}") if session else ("", "")
    return age_cautions(
        Recording(
            root, root / "sub-01" / folder / datatype / f"sub-01{tag}_task-rest_{datatype}.fif"
        )
    )


@pytest.mark.parametrize(
    "text, years",
    [
        ("0,5", 0.5),
        ("89+", 89),
        (">89", 89),
        ("20-25", 22.5),
        ("6 months", 0.5),
        ("2y 3m", 2.25),
        ("P1Y6M", 1.5),
        ("045Y", 45),
        ("3 to 9 mo", 0.5),
    ],
)
def test_ages(text, years):
    assert age_in_years(text) == pytest.approx(years)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text() | st.text("0123456789.,- ymwdP+"))
def test_any_text_is_an_age_or_none(text):
    assert math.isnan(years := age_in_years(text)) or 0 <= years < math.inf


@pytest.mark.parametrize("datatype", ["eeg", "meg"])
@pytest.mark.parametrize(
    "column, cell, about, said",
    [
        ("age", "0.33", {}, "4 months"),
        ("Age", "7", {}, "7 years"),
        ("age", "30", {"Units": "months"}, "2.5 years"),
        ("age", "61", {"Description": "age in days at the visit"}, "2 months"),
        ("Age (weeks)", "26", {}, "6 months"),
        ("age", "30", {"Units": "year"}, ""),
        ("age_months", "300", {}, ""),
        ("age_of_onset", "4", {}, ""),
        *(("age", cell, {}, "") for cell in ("18", "89+", "n/a", "", "adult", "-1")),
    ],
)
def test_only_a_child_needs_attention(datatype, column, cell, about, said, tmp_path):
    write(tmp_path / "participants.tsv", f"participant_id\t{column}\nsub-1\t1\nsub-01\t{cell}\n")
    write(tmp_path / "participants.json", {column: about})
    notes = cautions(tmp_path, datatype=datatype)
    assert [note.startswith(CAUTION) and f"age of {said}," in note for note in notes] == [
        True
    ] * bool(said)


def test_the_age_at_a_session_goes_before_the_persons(tmp_path):
    tsv(tmp_path / "participants.tsv", "participant_id age", [("sub-01", 12)])
    tsv(
        tmp_path / "sub-01/sub-01_sessions.tsv",
        "session_id age",
        [("ses-a", 9), ("ses-b", 19), ("ses-c", "n/a")],
    )
    assert "9 years" in cautions(tmp_path, "a")[0] and "12 years" in cautions(tmp_path, "c")[0]
    assert not cautions(tmp_path, "b")
    tsv(
        tmp_path / "sub-01/ses-b/sub-01_ses-b_scans.tsv",
        "filename age",
        [("eeg/sub-01_ses-b_task-rest_eeg.fif", 17)],
    )
    assert "17 years" in cautions(tmp_path, "b")[0]


def test_an_absent_or_damaged_table_stops_nothing(tmp_path):
    assert not cautions(tmp_path)
    write(tmp_path / "participants.tsv", "who\tage\nsub-01\t3\n")
    assert cautions(tmp_path) == [
        "participants.tsv was not searched for the person's age: its columns were not found."
    ]
