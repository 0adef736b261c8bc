"""No result outlives its reason, and none is lost to a copy, a move or a purge."""

import json
import os
import shutil

import pandas as pd
import pytest

from bidsapp.derivatives.results import find_results
from bidsapp.jobs.input_record import MASK as MASK_FILES
from bidsapp.jobs.input_record import RECORDING
from bidsapp.jobs.job import Job
from bidsapp.jobs.staleness import InputCheck
from tests.analyses.regions.study import MASK, run
from tests.intracranial import write_mask
from tests.support import record, table, undrawn, vieeg, write

AGAINST_CONTROLS = ("--controls", "group=control", "--task", "restClosed")
SIGNAL = "sub-slow/eeg/sub-slow_task-restClosed_eeg.eeg"
CHANNELS = "sub-slow/eeg/sub-slow_task-restClosed_channels.tsv"


def replace_signal(bids, subject="slow"):
    (path,) = bids.glob(f"sub-{subject}/eeg/*restClosed_eeg.eeg")
    times = path.stat()
    path.write_bytes(path.read_bytes()[::-1])
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def unfetch(bids):
    for path in [*bids.glob("sub-slow/eeg/*_eeg.[ev]*"), bids / MASK]:
        path.unlink()
        path.symlink_to("../../.git/annex/objects/absent")


def purge(bids):
    shutil.rmtree(bids / "sub-slow")


def withdraw(bids):
    purge(bids)
    edit(bids / "participants.tsv", "sub-slow\tx\tc", "")


def rename(bids):
    for path in list(bids.glob("sub-slow/eeg/*restClosed*")):
        path.rename(path.with_name(path.name.replace("restClosed", "restClosed_run-1")))


def members(folder):
    return table(folder, "*Abnormality_quality.tsv").set_index("recording")


def page(folder):
    return (folder / "out/group.html").read_text()


@pytest.fixture
def one(cohort, tmp_path):
    """A copy of the patient's raw data, and a function that checks their result against it."""
    others = shutil.ignore_patterns("sub-[0-9]*")
    bids = shutil.copytree(
        cohort / "bids", tmp_path / "bids", ignore=others, copy_function=shutil.copyfile
    )
    (result,) = find_results(cohort / "out/sub-slow", "eeg/*desc-regions")
    return bids, lambda role, **flags: InputCheck(Job(bids, tmp_path, tmp_path, **flags)).of(
        result, role
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (replace_signal, "eeg.eeg changed"),
        (lambda bids: edit(bids / CHANNELS, "good", "bad"), "channels.tsv changed"),
        (lambda bids: (bids / CHANNELS).unlink(), "channels.tsv left the dataset"),
        (
            lambda bids: write(bids / "task-restClosed_eeg.json", {"PowerLineFrequency": 50}),
            "would now be read",
        ),
        (
            lambda bids: write(bids / CHANNELS.replace("channels", "events"), "onset\n1\n"),
            "events.tsv would now",
        ),
        (
            lambda bids: write_mask(bids / "sub-slow/anat/sub-slow_T1w.nii.gz", (0, 0, 0), 70),
            "T1w.nii.gz would now",
        ),
        (
            lambda bids: (unfetch(bids), edit(bids / CHANNELS, "good", "bad")),
            "channels.tsv changed",
        ),
        (withdraw, "left both the dataset and participants.tsv"),
        (rename, "became sub-slow_task-restClosed_run-1_eeg.vhdr"),
    ],
)
def test_a_change_is_named(change, words, one):
    bids, check = one
    change(bids)
    assert words in check(RECORDING).changed


@pytest.mark.parametrize(
    "loss",
    [
        purge,
        unfetch,
        lambda bids: (bids / SIGNAL).unlink(),
        lambda bids: (bids / SIGNAL).write_bytes(b""),
    ],
)
def test_a_purge_is_no_change(loss, one):
    bids, check = one
    assert not check(RECORDING).changed and not check(RECORDING).unchecked
    loss(bids)
    assert not check(RECORDING).changed and not check(MASK_FILES).changed
    assert "gone or not fetched" in check(RECORDING).unchecked


def test_a_mask_counts_by_its_content_and_its_frame(one, tmp_path):
    bids, check = one
    same = shutil.copy(bids / MASK, tmp_path / "sub-slow_space-MNI152_mask.nii.gz")
    assert not check(MASK_FILES).changed and not check(MASK_FILES, resection_mask=same).changed
    assert check(
        MASK_FILES, resection_mask=shutil.copy(same, tmp_path / "sub-slow_mask.nii.gz")
    ).changed
    assert check(MASK_FILES, resection_mask=write_mask(same, (0, 0, 0), 9)).changed
    assert not check(MASK_FILES, resection_mask=same, participants=("01",)).changed
    (bids / MASK).unlink()
    assert "no longer there" in check(MASK_FILES).changed and not check(RECORDING).changed


def test_a_moved_study_is_current_and_a_purged_one_gives_the_same_scores(moved):
    assert "analysed" not in run(moved, "group", *AGAINST_CONTROLS).ok().err
    assert set(members(moved)["inputs"]) == {"unchanged"} and "not be checked" not in page(moved)
    scores = table(moved, "*_abnormalpeaks.tsv")
    again = ["--controls", "group=control", "--participant-label", "slow"]
    assert "finished already" in run(moved, "participant", *again).ok().err
    (moved / "bids" / SIGNAL).unlink()
    assert run(moved, "participant", *again).code
    for folder in [*moved.glob("bids/sub-*"), moved / "bids/derivatives"]:
        shutil.rmtree(folder)
    said = run(moved, "group", *AGAINST_CONTROLS).ok().err
    pd.testing.assert_frame_equal(table(moved, "*_abnormalpeaks.tsv"), scores)
    assert members(moved)["inputs"].str.startswith("not checked").all()
    assert all("13 of 13 results could not be checked" in text for text in (said, page(moved)))


def test_a_replaced_recording_is_left_out_and_a_changed_mask_loses_only_its_scores(moved):
    replace_signal(moved / "bids", "03")
    (moved / "bids" / MASK).unlink()
    write_mask(moved / "sub-21_space-MNI152_mask.nii.gz", (40, 0, 40), 20)
    flag = ["--resection-mask", moved / "sub-{subject}_space-MNI152_mask.nii.gz"]
    said = run(moved, "group", *AGAINST_CONTROLS, *flag).ok().err
    assert members(moved).query("state != 'included'")["state"].to_dict() == {
        "sub-03_task-restClosed": "stale"
    }
    assert len(record(moved, "*Abnormality_provenance.json")["Controls"]) == 10
    peaks = table(moved, "*_abnormalpeaks.tsv")
    assert peaks["participant_id"].tolist() == ["sub-21", "sub-slow"] and "target_auc" not in peaks
    (log,) = moved.glob("out/logs/group/*/vieeg.log")
    for text in (said, log.read_text(), page(moved), " ".join(members(moved)["reason"].dropna())):
        assert all(
            words in text for words in ("eeg.eeg changed", "no longer there", "mask.nii.gz is new")
        )


def test_an_earlier_comparison_leaves_the_page_when_its_reason_does(moved):
    heading = "half=a against half=b"
    listed = moved / "bids/participants.tsv"
    run(moved, "group", "--contrast", "half=a", "half=b", "--task", "restClosed").ok()
    run(moved, "group", *AGAINST_CONTROLS).ok()
    assert heading in page(moved) and "Not shown" not in page(moved)
    edit(listed, "sub-02\tcontrol\ta", "sub-02\tcontrol\tb")
    assert "changed the half of sub-02" in run(moved, "group", *AGAINST_CONTROLS).ok().err
    assert (
        heading not in page(moved)
        and "changed the half of sub-02" in page(moved)
        and "The norm is" in page(moved)
    )
    edit(listed, "sub-02\tcontrol", "sub-02\tcontorl")
    run(moved, "group", *AGAINST_CONTROLS).refused(65, "line 3", "contorl")
    assert "The norm is" not in page(moved)
    edit(listed, "sub-02\tcontorl\tb", "sub-02\tcontrol\ta")
    replace_signal(moved / "bids")  # of someone who is in neither half
    with undrawn():
        vieeg(moved / "bids", moved / "out", "group", "--reports-only").ok()
    assert (
        heading in page(moved)
        and "The norm is" not in page(moved)
        and "eeg.eeg changed" in page(moved)
    )


def test_other_code_is_pointed_out_and_a_version_of_other_results_is_refused(moved):
    (path,) = moved.glob("out/sub-04/ieeg/*restClosed*provenance.json")
    saved = json.loads(path.read_text())
    write(path, saved | {"VieegVersion": "0.2.0"})
    run(moved, "group", *AGAINST_CONTROLS).refused(65, "known to differ", "sub-04", "vieeg 0.2.0")
    write(path, saved | {"AnalysisCode": "another"})
    said = run(moved, "group", *AGAINST_CONTROLS).ok().err
    logged = "".join(log.read_text() for log in moved.glob("out/logs/group/*/vieeg.log"))
    (made,) = moved.glob("out/group/*Abnormality_provenance.json")
    for text in (said, logged, page(moved), made.read_text()):
        assert "different code are pooled: sub-04" in text
    assert set(members(moved)["state"]) == {"included"}
    unknown = {"MethodCode", "AnalysisCode", "Inputs", "Date"}
    write(path, {key: saved[key] for key in saved.keys() - unknown})
    assert "different code are pooled: sub-04" in run(moved, "group", *AGAINST_CONTROLS).ok().err
    assert set(members(moved)["state"]) == {"included"}
    assert "different code are pooled" in page(moved)


def test_of_two_analyses_the_current_result_is_used_whatever_the_files_times(moved, study):
    for path in moved.glob("bids/sub-21/eeg/*_eeg.eeg"):
        shutil.copyfile(moved / "bids" / SIGNAL, path)
    flags = ["--atlas", study.atlas, "--participant-label", "21"]
    run(moved, "participant", *flags, leakage_null=False).ok()
    for path in moved.glob("out/sub-21/*/*Regions_provenance.json"):
        os.utime(path, (2**31, 2**31))
    for is_purged in (False, True):
        if is_purged:
            shutil.rmtree(moved / "bids/sub-21")
        said = run(moved, "group", *AGAINST_CONTROLS).ok().err
        scores = table(moved, "*_abnormalpeaks.tsv")["score"]
        assert (
            scores[0] == pytest.approx(scores[1], rel=1e-3)
            and "missing" not in said
            and "stale" not in said
        )
