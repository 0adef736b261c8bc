"""Who is compared with whom."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks.datasets import patient
from bidsapp.analyses.regions.people import People
from bidsapp.statistics.abnormality import z_scores
from tests.analyses.regions.study import MASK, patch, run
from tests.derivatives.archives import contents, lost
from tests.intracranial import tsv, write_mask
from tests.support import DATA, record, table

AGAINST_CONTROLS = ("--controls", "group=control", "--task", "restClosed")


def peaks(folder):
    rows = table(folder, "*_abnormalpeaks.tsv")
    return rows.set_index(
        rows["participant_id"] + rows.get("session_id", rows["band"].str[:0]).fillna("")
    )


def test_sessions_are_scored_apart_and_a_mask_that_misses_the_brain_loses_nobody(moved):
    bids, rest = moved / "bids", patient.real_rest(DATA, 21)
    slow = patient.with_source(
        rest, patch(rest)[0], 60e-6 * patient.slow_waves(rest, np.random.default_rng(0))
    )
    listed = (bids / "participants.tsv").read_text()
    for subject, session, raw in (
        ("p", "preop", slow),
        ("p", "postop", rest),
        ("01", "again", rest),
    ):
        patient.write_bids(raw, bids, subject=subject, session=session, task="restClosed")
    (bids / "participants.tsv").write_text(f"{listed}sub-p\tx\tc\n")
    write_mask(bids / MASK.replace("slow", "p"), (80, 80, 85), 6)
    run(moved, "participant", *AGAINST_CONTROLS, "--participant-label", "p", "01").ok()

    run(moved, "group", *AGAINST_CONTROLS).ok()
    apart = peaks(moved)
    assert apart.index.tolist() == ["sub-21", "sub-pses-postop", "sub-pses-preop", "sub-slow"]
    np.testing.assert_allclose(apart["score"].iloc[[1, 2]], apart["score"].iloc[[0, 3]], rtol=0.02)
    assert (apart["n_significant"] > 0).tolist() == [False, False, True, True]
    roles = table(moved, "*_roles.tsv")
    assert roles["role"].value_counts().to_dict() == {"control": 11, "scored": 4}
    assert roles.set_index("participant_id").loc["sub-01", "recordings"].count("sub-01") == 2
    page = (moved / "out/group.html").read_text()
    assert all(
        words in page
        for words in ("sub-p_ses-preop</strong>: abnormal", "from the nearest cortex", "control 11")
    )
    promised = json.loads(
        (Path(__file__).parents[2] / "derivatives/interface-comparisons.json").read_text()
    )
    assert lost(promised["files"], contents(moved / "out")) == []

    run(moved, "group", *AGAINST_CONTROLS, "--pool-sessions").ok()
    assert apart["score"].iloc[1] < peaks(moved)["score"]["sub-p"] < 0.6 * apart["score"].iloc[2]
    run(moved, "group", *AGAINST_CONTROLS, "--session-label", "preop").ok()
    assert peaks(moved).index.tolist() == ["sub-pses-preop"]
    assert len(record(moved, "*Abnormality_provenance.json")["Controls"]) == 11


@pytest.mark.parametrize(
    "flags", [AGAINST_CONTROLS, ("--contrast", "group=control", "group=x", "--task", "restClosed")]
)
def test_unclear_rows_stop_both_kinds_of_comparison(flags, moved):
    values = {f"sub-{number:02d}": "control" for number in range(1, 11)} | {
        "sub-21": "",
        "sub-slow": "control.",
    }
    tsv(moved / "bids/participants.tsv", "participant_id group", values.items())
    words = [
        "sub-11 has no row",
        "line 12 gives sub-21 no group",
        "line 13 gives sub-slow",
        "--participant-label",
    ]
    if "--contrast" in flags:
        (listed := moved / "bids/participants.tsv").write_text(listed.read_text() + "sub-99\tx\n")
    run(moved, "group", *flags).refused(65, "participants.tsv", *words)
    assert not list(moved.glob("out/group/*.tsv"))
    if "--controls" in flags:
        assert (
            "sub-11 has no row"
            in run(moved, "participant", *flags, "--participant-label", "11", "--dry-run").out
        )
        chosen = ["--participant-label", *values]
        run(moved, "group", *flags, *chosen, "--accept-group=n/a", "--accept-group=control.").ok()
        assert peaks(moved).index.tolist() == ["sub-21", "sub-slow"]


def test_contrasts_that_differ_only_in_punctuation_keep_their_own_files(moved):
    rows = [
        (f"sub-{label}", ("1", "-1")[n % 2], ("a_b", "ab")[n % 2])
        for n, label in enumerate(labels(moved))
    ]
    tsv(moved / "bids/participants.tsv", "participant_id sign site", rows)
    for sides in (["sign=1", "sign=-1"], ["site=a_b", "site=ab"]):
        for order in (sides, sides[::-1]):
            run(moved, "group", "--contrast", *order, "--task", "restClosed").ok()
    assert len(list(moved.glob("out/group/*_contrast.tsv"))) == 4
    one, other = (
        table(moved, f"*-{name}_*contrast.tsv")["t"]
        for name in ("sign1VssignMinus1", "signMinus1Vssign1")
    )
    np.testing.assert_allclose(one, -other)


def labels(folder):
    return sorted(path.name[4:] for path in folder.glob("bids/sub-*"))


def test_z_rests_on_the_controls_who_have_a_value():
    norm = np.random.default_rng(0).normal(size=(12, 4))
    norm[:2, 1], norm[:3, 2], norm[:, 3] = np.nan, np.nan, 5
    z = z_scores(np.ones(4), norm)
    np.testing.assert_allclose(
        z[:2], stats.zmap(np.ones((1, 2)), norm[:, :2], ddof=1, nan_policy="omit")[0]
    )
    assert np.isnan(z[2:]).all()


def test_a_sparse_methods_missing_z_is_explained(moved, monkeypatch):
    whole = People._of

    def sparse(*arguments):
        people = whole(*arguments)
        people.shares[:, 5:] = np.nan  # as band_power writes a region without current
        return people

    assert "z_score is n/a" not in run(moved, "group", *AGAINST_CONTROLS).ok().err
    monkeypatch.setattr(People, "_of", sparse)
    said = run(moved, "group", *AGAINST_CONTROLS).ok().err
    assert all(
        "z_score is n/a in 930 of 980 rows" in text
        for text in (said, (moved / "out/group.html").read_text())
    )
    assert peaks(moved)["n_significant"]["sub-slow"] > 0
