"""Groups in participants.tsv, and the slips that stop a comparison."""

import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidsapp.analyses.regions.contrasts import contrast_labels
from bidsapp.cli.parser import build_parser
from bidsapp.dataset.tables.participants import Grouping
from bidsapp.errors import DataError
from tests.support import write


def grouping(root, values, asked):
    rows = [f"sub-{number:02d}\t{value}" for number, value in enumerate(values, start=1)]
    write(root / "participants.tsv", "\n".join(["participant_id\tgroup", *rows]))
    return Grouping.of(root, f"group={asked}", "--controls")


def check(root, values, asked, accepted=()):
    own = grouping(root, values, asked)
    own.require_clear(own.rows, accepted)


SLIPS = [
    ("control", own)
    for own in ("contorl", "control.", "contol", "controll", "cintrol", "Controls", "c0ntrol")
]
SLIPS += [
    ("control", "contrôl"),
    ("control", "con trol"),
    ("HC", "HC."),
    ("HC", "CH"),
    ("CTRL", "CTL"),
]
SLIPS += [
    ("healthy control", "healthy_control"),
    ("healthy control", "helthy control"),
    ("group1", "gruop1"),
]
APART = [
    ("PD", "HD"),
    ("PD", "PDD"),
    ("group1", "group2"),
    ("group1", "group11"),
    ("groupA", "groupB"),
    ("1", "-1"),
]
APART += [
    ("LTLE", "RTLE"),
    ("TLE", "mTLE"),
    ("TLE-L", "TLE-R"),
    ("male", "female"),
    ("type I", "type II"),
]
APART += [
    ("APOE4+", "APOE4-"),
    ("1.5", "15"),
    ("12", "21"),
    ("group12", "group21"),
    ("control", "patient"),
]


@pytest.mark.parametrize(("common", "rare"), SLIPS)
def test_a_slip_is_named_with_its_row_and_the_flag_that_it_offers_works(common, rare, tmp_path):
    values = [common] * 10 + [rare, "other"]
    with pytest.raises(DataError, match="line 12 gives sub-11") as stop:
        check(tmp_path, values, common)
    offered = shlex.split(stop.value.remedy.partition("add ")[2].removesuffix("."))
    check(
        tmp_path,
        values,
        common,
        build_parser().parse_args(["a", "b", "group", *offered]).accept_group,
    )


@pytest.mark.parametrize(("common", "rare"), APART)
def test_a_true_rare_group_passes_and_stays_apart(common, rare, tmp_path):
    own = grouping(tmp_path, [common] * 10 + [rare], common)
    own.require_clear(own.rows, [])
    assert len(own.people) == 10


@pytest.mark.parametrize("blank", ["", "n/a", "NA", "#N/A", "#REF!", "-", "?"])
def test_a_blank_stops_unless_it_is_accepted(blank, tmp_path):
    with pytest.raises(DataError, match="line 3 gives sub-02 no group.*--accept-group=n/a"):
        check(tmp_path, ["control", blank], "control")
    check(tmp_path, ["control", blank], "control", ["n/a"])


@pytest.mark.parametrize("names", [("A+T+", "A-T+"), ("TLE+HS", "TLE-HS"), ("<65", ">65")])
def test_a_sign_tells_two_groups_apart(names, tmp_path):
    check(tmp_path, [names[0]] * 10 + [names[1]] * 8, names[0])


def test_a_group_called_minus_does_not_take_the_blanks(tmp_path):
    assert grouping(tmp_path, ["+", "-", "n/a"], "-").people == {"02"}


def test_only_those_who_are_compared_need_a_clear_row(tmp_path):
    own = grouping(tmp_path, ["control", "control", "contorl", ""], "control")
    own.require_clear(["01", "02"], [])
    with pytest.raises(DataError, match=r"sub-1 has no row \(line 2 has 'sub-01'\)"):
        own.require_clear(["01", "1"], [])


def test_a_slip_in_another_common_group_stops_unless_the_sidecar_lists_it(tmp_path):
    values = ["control"] * 10 + ["typical"] * 6 + ["atypical"]
    with pytest.raises(DataError, match="'atypical', which looks like a slip for 'typical'"):
        check(tmp_path, values, "control")
    check(tmp_path, values + ["atypical"] * 5, "control")
    write(
        tmp_path / "participants.json", {"group": {"Levels": {"atypical": "As the clinic says."}}}
    )
    check(tmp_path, values, "control")


def test_a_plural_stops_however_many_have_it(tmp_path):
    with pytest.raises(DataError, match="'controls'"):
        check(tmp_path, ["control"] * 10 + ["controls"] * 12, "control")


def test_contrasts_have_readable_names():
    assert (
        contrast_labels(["group=patient", "group=healthy_control"])[0]
        == "grouppatientVsgrouphealthycontrol"
    )
    assert contrast_labels(["group=1", "group=-1"])[0] == "group1VsgroupMinus1"
    assert contrast_labels(["dose=1.5", "dose=15"])[0] == "dose1Point5Vsdose15"


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.text("ab1-+._ é対", min_size=1, max_size=3), min_size=2, max_size=2, unique=True)
)
def test_a_contrast_and_its_reverse_never_share_a_name(values):
    sides = [f"group={value}" for value in values]
    forward, backward = contrast_labels(sides), contrast_labels(sides[::-1])
    assert forward[-1] != backward[-1] and all(
        name.isascii() and name.isalnum() for name in forward
    )
    assert forward[0].casefold() != backward[0].casefold()
