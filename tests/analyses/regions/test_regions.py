"""Abnormality and contrasts on real EEG."""

import shutil
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest

from benchmarks.datasets import patient
from bidsapp.analyses.regions.pages import comparisons
from bidsapp.dataset.tables.participants import people_with
from bidsapp.reference.loading import load_atlas
from bidsapp.reports.page import Gallery
from bidsapp.settings import Settings
from tests.analyses.regions.study import patch, run
from tests.intracranial import write_electrodes, write_ieeg
from tests.support import DATA, SAVED_FORMS, real, table, undrawn

COLUMNS = "participant_id region_name hemisphere x y z band z_score score significant"


def test_a_slow_patch_is_found_and_its_healthy_copy_has_nothing(cohort, copy):
    run(
        copy, "group", "--controls", "group=control", "--task", "restClosed", bids=cohort / "bids"
    ).ok()
    rows = table(copy, "task-restClosed_desc-mne_abnormality.tsv")
    assert rows.columns.tolist() == COLUMNS.split() and len(rows) == 2 * 98 * 5
    assert rows.groupby("participant_id")["significant"].any().to_dict() == {
        "sub-21": False,
        "sub-slow": True,
    }
    top = rows.loc[rows["score"].idxmax()]
    assert (
        top["band"] == "delta"
        and np.linalg.norm(top[["x", "y", "z"]] - patch(patient.real_rest(DATA, 21))[1]) < 30
    )
    peak = table(copy, "*_abnormalpeaks.tsv").set_index("participant_id").loc["sub-slow"]
    assert peak["target_distance"] < 10 and peak["target_auc"] > 0.9
    page = (copy / "out/group.html").read_text()
    assert "abnormal in" in page and "Nothing is hatched" in page


def test_as_a_parcellation_the_regions_keep_their_scores_and_are_hatched(moved):
    flags = ["--controls", "group=control", "--task", "restClosed", "--parcellation", "regions"]
    quick = {"connectivity_bands": [["alpha", 8, 13]], "fooof_max_peaks": 1, "fooof_mode": "fixed"}
    with mock.patch("bidsapp.runner.participants.write_participant_report"):
        run(moved, "participant", *flags, **quick).ok()
    people = table(moved / "bids", "participants.tsv")
    people["age"] = np.random.default_rng(0).integers(20, 60, len(people))
    people.to_csv(moved / "bids/participants.tsv", sep="\t", index=False)
    scores = []
    for covariates in (["--covariates", "age"], []):
        with mock.patch.object(Gallery, "order", autospec=True, side_effect=Gallery.order) as order:
            run(moved, "group", *flags, *covariates, **quick).ok()
        for name, columns in (("abnormalpeaks", ["threshold"]), ("abnormality", ["significant"])):
            regions, parcels = (
                table(moved, f"task-restClosed_{seg}desc-mne_{name}.tsv")[["score", *columns]]
                for seg in ("", "seg-regions_")
            )
            pd.testing.assert_frame_equal(parcels, regions, check_exact=True)
        assert regions["significant"].any()
        scores.append(regions["score"])
    assert not np.allclose(*scores)

    evidence = table(moved, "*_evidence.tsv")
    doubted = evidence["indistinct"].eq(True) | ~(evidence["own_share"] >= 0.2)
    assert doubted.any() and not doubted.all()
    name = "task-restClosed_desc-mneAbnormality_sub-slow"
    ((draw, *arguments),) = [call.args[2:] for call in order.mock_calls if call.args[1] == name]
    with mock.patch.object(comparisons, "parcel_maps", wraps=comparisons.parcel_maps) as maps:
        draw(*arguments)
    np.testing.assert_array_equal(maps.call_args.kwargs["hatched"]["delta"], doubted)
    assert "Nothing is hatched" not in (moved / "out/group.html").read_text()


def test_closed_eyes_raise_posterior_alpha_and_halves_differ_nowhere(cohort, copy):
    run(copy, "group", "--contrast", "restClosed", "restOpen", bids=cohort / "bids").ok()
    alpha = table(copy, "*restOpen_desc-mne_contrast.tsv").query("band == 'alpha'")
    assert alpha["significant"].any() and (alpha.query("significant")["t"] > 0).all()
    assert alpha.nlargest(3, "difference")["y"].max() < -50
    run(
        copy,
        "group",
        "--contrast",
        "half=a",
        "half=b",
        "--task",
        "restClosed",
        bids=cohort / "bids",
    ).ok()
    assert not table(copy, "*halfb_desc-mne_contrast.tsv")["significant"].any()


def test_a_control_without_results_is_named(cohort, copy):
    bids = shutil.copytree(cohort / "bids", copy / "bids")
    with (bids / "participants.tsv").open("a") as listed:
        listed.write("sub-1\tcontrol\ta\n")
    with undrawn():
        done = run(copy, "group", "--controls", "group=control", "--task", "restClosed").ok()
    assert (
        "Left out of group=control, without a usable mne result of task restClosed: sub-1."
        in done.err
    )


def test_what_cannot_be_compared_is_refused(cohort, copy):
    def refused(code, words, *flags):
        run(copy, "group", "--task", "restClosed", *flags, bids=cohort / "bids").refused(
            code, *words
        )

    refused(65, ["participants.tsv", "only 5 controls", "at least 10"], "--controls", "half=a")
    refused(65, ["no column grup", "Did you mean 'group'"], "--controls", "grup=control")
    refused(65, ["nobody has healthy", "control, x"], "--controls", "group=healthy")
    refused(64, ["COLUMN=VALUE"], "--controls", "control")
    refused(64, ["in both groups"], "--contrast", "half=a", "group=control")
    refused(64, ["cannot be compared"], "--contrast", "half=a", "restOpen")


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_participants_as_saved(form, tmp_path):
    text = "participant_id,Group,age\nsub-01,Contrôle,1.5\n02,contrôle ,2.5\nsub-03,patient,1.5\n"
    (tmp_path / "participants.tsv").write_bytes(SAVED_FORMS[form](text))
    assert people_with(tmp_path, "group=contrôle", "--controls") == {"01", "02"}
    assert people_with(tmp_path, "age=1.5", "--controls") == {"01", "03"}


@pytest.mark.parametrize("slow", [0, 6])
def test_a_real_patients_ieeg_against_the_other_patients(slow, tmp_path):
    atlas = load_atlas(real("mni-atlas"), Settings())
    name = atlas.channels["patient"].value_counts().index[3]
    own = atlas.channels[atlas.channels["patient"] == name]
    volts = np.hstack(atlas.pieces[name])[:, :12000].astype(float)
    raw = mne.io.RawArray(volts, mne.create_info(len(volts), 200))
    volts[5] += slow * volts[5].std() * patient.slow_waves(raw, np.random.default_rng(0))
    names = [f"{chr(65 + row // 26)}{chr(65 + row % 26)}" for row in range(len(own))]
    points = {
        f"{name}{end + 1}": atlas.contacts[row, end]
        for name, row in zip(names, own.index)
        for end in (0, 1)
    }
    patient.write_bids(patient.real_rest(DATA, 21), tmp_path / "bids", task="rest")
    stem = write_ieeg(
        tmp_path / "bids", "01", volts, 200, [f"{name}1-{name}2" for name in names], task="other"
    )
    write_electrodes(stem.parent, "01", points, "MNI152NLin2009aSym")
    for level in ("participant", "group"):
        run(tmp_path, level, "--analysis", "regions", "--atlas", real("mni-atlas")).ok()
    found = table(tmp_path, "*desc-ieeg_abnormality.tsv").query("significant == True")
    assert set(found["name"]) == ({"AF1-AF2"} if slow else set())
