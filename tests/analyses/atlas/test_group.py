import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import record, table, write

ONE = ("--participant-label", "02", "--method", "mne")


def test_the_tables_begin_with_the_promised_columns(analysed):
    promised = {
        "atlas_channels": "name patient region hemisphere x y z",
        "atlas_connectome": (
            "region_a hemisphere_a region_b hemisphere_b band n_pairs n_patients "
            "aec oaec plv wplistar wpli"
        ),
        "task-rest_desc-mne_spectral": (
            "region region_name band power_ieeg power_virtual "
            "overlap_raw overlap_periodic peak_difference"
        ),
        "task-rest_desc-mne_connectome": (
            "metric band subset r_median significant r_leakage exceeds_leakage"
        ),
    }
    for name, columns in promised.items():
        found = table(analysed.out, f"{name}.tsv").columns.tolist()
        assert found[: len(columns.split())] == columns.split()
        assert set(found) < set(record(analysed.out, f"{name}.json"))


def test_the_spectral_table_follows_from_the_saved_spectra(analysed):
    inside = table(analysed.out, "atlas_channels.tsv")["region_name"] == "Central"
    alpha = [str(hertz) for hertz in np.arange(8, 13, 0.5)]
    real = table(analysed.out, "atlas_psd.tsv").loc[inside, alpha]
    virtual = pd.concat(
        table(analysed.out, f"sub-0{n}*mne_psd.tsv").loc[inside, alpha] for n in (1, 2, 3)
    )
    overlap = (
        (1 - (np.log10(real).median() - np.log10(virtual).median()).abs() / np.log10(virtual).std())
        .clip(0)
        .mean()
    )
    t = stats.ttest_ind(real.sum(axis=1), virtual.sum(axis=1), equal_var=False).statistic
    row = (
        table(analysed.out, "*mne_spectral.tsv")
        .query("region_name == 'Central' and band == 'alpha'")
        .iloc[0]
    )
    expected = [real.sum(axis=1).mean(), virtual.sum(axis=1).mean(), overlap, t]
    assert row[["power_ieeg", "power_virtual", "overlap_raw", "t"]].tolist() == pytest.approx(
        expected, rel=1e-3
    )


def test_the_simulated_brain_is_recognised(analysed):
    summary = table(analysed.out, "*mne_summary.tsv").query(
        "measure == 'power' and band == 'alpha'"
    )
    assert summary["r"].item() > 0.6
    row = table(analysed.out, "*mne_connectome.tsv").query(
        "subset == 'all' and metric == 'plv' and band == 'beta'"
    )
    assert (
        row["significant"].item()
        and row["r_low"].item() < row["r_median"].item() < row["r_high"].item()
    )
    trust = table(analysed.out, "*mne_trust.tsv")
    # So few regions make no map.
    assert trust.query("n_patients >= 6")["region"].nunique() < 5 and set(trust["verdict"]) == {
        "not enough data"
    }


def test_runs_are_averaged_before_participants(analysed, tmp_path):
    bids, out = analysed.copy("bids", tmp_path), analysed.copy("out", tmp_path)
    shutil.copy(
        path := next(bids.rglob("sub-02*meg.fif")), path.with_name("sub-02_task-rest_run-2_meg.fif")
    )
    analysed.run("participant", *ONE, bids=bids, out=out).ok()
    analysed.run("group", "--method", "mne", bids=bids, out=out).ok()
    ours, before = (
        table(root, "*mne_spectral.tsv")[["power_virtual", "n_participants"]]
        for root in (out, analysed.out)
    )
    assert len(table(out, "*mne_quality.tsv")) == 4
    np.testing.assert_allclose(ours, before, rtol=1e-4)


def test_other_settings_or_another_atlas_are_never_pooled(analysed, tmp_path):
    out, atlas = analysed.copy("out", tmp_path), analysed.copy("atlas", tmp_path)
    next(atlas.rglob("Central_W.edf")).unlink()
    analysed.run("group", "--atlas", atlas, out=out).refused(
        65, "not the atlas that the participant level used"
    )
    analysed.run("group", "--depth", 0.3, out=out).refused(64, "depth = 0.5, not 0.3")
    analysed.run("participant", *ONE, "--depth", 0.3, out=out).ok()
    analysed.run("group", out=out).refused(
        65, "differ in depth", "0.3 in sub-02_task-rest_desc-mne"
    )


def test_a_bad_fit_is_flagged_in_both_reports_and_can_be_left_out(analysed, tmp_path):
    bids, out = analysed.copy("bids", tmp_path), analysed.copy("out", tmp_path)
    raw = mne.io.read_raw_fif(path := next(bids.rglob("sub-02*meg.fif")), preload=True)
    raw.info["dev_head_t"]["trans"][2, 3] -= 0.04
    raw.save(path, overwrite=True)
    assert "inside the head" in analysed.run("participant", *ONE, bids=bids, out=out).ok().err
    analysed.run(
        "group", "--method", "mne", bids=bids, out=out, exclude_bad_coregistration=True
    ).ok()
    assert table(out, "*mne_quality.tsv")["state"].tolist() == ["included", "excluded", "included"]
    assert all(
        "inside the head" in (out / name).read_text() for name in ("sub-02.html", "group.html")
    )


def test_an_atlas_of_single_contacts_takes_the_average_montage(study, tmp_path):
    atlas, out = study.copy("atlas", tmp_path), tmp_path / "out"
    head, *rows = (path := next(atlas.rglob("ChannelInformation.csv"))).read_text().splitlines()
    write(path, "\n".join([f"{head},Montage", *(f"{row},monopolar" for row in rows)]))
    study.run("participant", *ONE, "--atlas", atlas, out=out, montage="average").ok()
    signals = mne.io.read_raw_brainvision(next(out.rglob("*.vhdr"))).get_data()[:30]
    cancelling = np.isclose(np.corrcoef(signals), -1, atol=1e-5)
    assert cancelling.sum() == 2  # the two channels that make up the first patient's reference
    assert record(out, "*mne_ieeg.json")["iEEGReference"] == "average"
