"""Real resting EEG through both levels, against the real atlas, as a user would run it."""

import re

import numpy as np
import pytest

from benchmarks.datasets.eeg_cohort import convert, label
from bidsapp.analyses.atlas.group import matched_seconds
from tests.support import config, real, record, table, undrawn, vieeg

PEOPLE = range(21, 27)


@pytest.fixture(scope="module")
def cohort(once):
    def build(folder):
        convert(source, folder / "bids", PEOPLE)
        options = ["--atlas", atlas, "--method", "mne", "--n-bootstraps", 100]
        options += config(
            folder,
            n_sources=3000,
            fooof_max_peaks=8,
            connectivity_bands=[["beta", 13, 30]],
            save_signals=False,
        )
        with undrawn():
            vieeg(
                folder / "bids", folder / "out", "participant", *options, "--task", "restClosed"
            ).ok()
        opened = ["--task", "restOpen", "--participant-label", label(PEOPLE[0])]
        vieeg(folder / "bids", folder / "out", "participant", *options, *opened).ok()
        vieeg(folder / "bids", folder / "out", "group", *options, "--task", "restClosed").ok()

    source, atlas = real("eeg-rest"), real("mni-atlas")
    return once("real cohort", build) / "out"


def test_alpha_earns_its_verdict_in_the_occipital_lobe(cohort):
    trust = table(cohort, "*_trust.tsv").set_index(["band", "region_name"])
    earned = trust[trust["verdict"].isin(["trusted", "partial"])]
    assert set(table(cohort, "*_quality.tsv")["state"]) == {"included"}
    assert (
        len(earned.loc["alpha"]) >= 8 and earned.loc[("alpha", "Cuneus"), "departure_virtual"] > 0.1
    )
    assert "Cuneus (stronger)" in (cohort / "group.html").read_text()


def test_the_sensors_show_alpha_as_well_so_nothing_is_trusted_and_deep_regions_are_not_their_own(
    cohort,
):
    alpha = (
        table(cohort, "*_trust.tsv")
        .query("band == 'alpha' and n_patients >= 6")
        .set_index("region_name")
    )
    assert (alpha["r_sensors"] > 0.75).all() and (alpha["r_gradient"] > 0.75).all()
    assert not alpha["beyond_sensors"].any() and "trusted" not in set(alpha["verdict"])
    assert "not shown to add to the sensors" in alpha["reason"]["Cuneus"]
    assert alpha["own_share"].filter(regex="Hippocampus|insula|cingulate").max() < 0.2
    assert alpha["own_share"]["Superior and middle occipital gyri"] > 0.3
    assert table(cohort, "sub-021*Closed*_ownshare.tsv")["linear_share"].min() == pytest.approx(
        1, abs=1e-4
    )
    assert "the sensors alone reach" in (cohort / "group.html").read_text()


def test_closing_the_eyes_raises_occipital_alpha_and_the_page_shows_the_blinks_that_went(cohort):
    back, bins = (
        table(cohort, "atlas_channels.tsv")["y"] < -70,
        [str(hertz) for hertz in np.arange(8, 13, 0.5)],
    )
    opened, closed = (
        table(cohort, f"sub-021*{task}*mne_psd.tsv").loc[back, bins].sum(axis=1).mean()
        for task in ("Open", "Closed")
    )
    assert closed > 1.2 * opened
    assert re.search(
        r"(?s)Projected out.*eyes: \d.*What was removed.*removed in all<.th><td>\d+ %",
        (cohort / "sub-021.html").read_text(),
    )


def test_the_atlas_is_measured_for_as_long_as_the_cohort(cohort):
    seconds = table(cohort, "*_quality.tsv")["seconds"]
    assert record(cohort, "*_trust.json")["AtlasSeconds"] == round(1 / (1 / seconds).mean())
    assert matched_seconds([30, 60]) == 40


def test_the_depth_split_is_balanced_and_the_notches_are_not_tested(cohort):
    sizes = table(cohort, "task*_connectome.tsv").groupby("subset")["n_region_pairs"].first()
    assert sizes["deep"] == pytest.approx(sizes["superficial"], rel=0.1)
    bins = table(cohort, "*_spectra.tsv")
    untested = bins["frequency"][bins["p_raw"].isna()].unique()
    assert untested.tolist() == [
        mains + step for mains in (50, 60) for step in np.arange(-1.5, 2, 0.5)
    ]
