"""--method calibrated through both levels, on real EEG against the real atlas."""

import mne
import numpy as np
import pytest

from bidsapp.derivatives.cortex_maps import read_maps
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.labs import convert, rest_eeg
from tests.support import config, real, record, table, vieeg


def test_real_eeg_gets_a_plausible_amplitude_and_is_told_that_it_is_imputed(tmp_path):
    convert(rest_eeg(seconds=16), tmp_path / "bids", "EDF")
    out = tmp_path / "out"
    options = ["--atlas", real("mni-atlas"), "--duration", 12, "--method", "calibrated"]
    options += config(
        tmp_path, n_sources=4000, n_bootstraps=40, connectivity_bands=[["beta", 13, 30]]
    )
    vieeg(tmp_path / "bids", out, "participant", *options).ok()
    atlas = load_atlas(real("mni-atlas"), Settings())
    true = 1e6 * np.median(
        np.concatenate([np.hstack(pieces).std(axis=1) for pieces in atlas.pieces.values()])
    )
    expected = table(out, "*calibrated_amplitude.tsv")["rms"]
    waveform = 1e6 * mne.io.read_raw(next(out.rglob("*calibrated_ieeg.vhdr"))).get_data().std(
        axis=1
    )
    assert (
        0.5 < expected.median() / true < 2
        and (waveform < expected).all()
        and np.median(waveform / expected) < 0.6
    )

    seen = table(out, "*_desc-calibrated_visibility.tsv")
    assert seen.columns.tolist() == ["name", "band", "predicted_r", "rms", "rms_low", "rms_high"]
    assert ((seen["rms_low"] < seen["rms"]) & (seen["rms"] < seen["rms_high"])).all()
    rms = seen.pivot(index="name", columns="band", values="rms").loc[atlas.channels["name"]]
    assert rms.pop("broadband").tolist() == pytest.approx(expected.tolist(), rel=1e-4)
    alpha = table(out, "*calibrated_psd.tsv").loc[:, "8.0":"12.5"].sum(axis=1)
    assert (rms["alpha"] ** 2 / (rms**2).sum(axis=1)).tolist() == pytest.approx(
        alpha.tolist(), abs=1e-4
    )
    depth = table(out, "*calibrated_contacts.tsv")["eccentricity"].to_numpy()
    predicted = seen.query("band == 'broadband'")["predicted_r"].to_numpy()
    assert np.median(predicted[depth > 85]) > 1.2 * np.median(predicted[depth < 60])
    assert read_maps(next(out.rglob("*hemi-L_desc-calibrated_visibility.func.gii"))).shape == (
        2000,
        6,
    )
    for ending in ("psd", "fooof", "amplitude"):
        described = record(out, f"*calibrated_{ending}.json")["Description"]
        assert "sensors cannot see" in described and "imputed" in described
    page = (out / "sub-01.html").read_text()
    assert (
        "mostly the model" in page
        and "minimum norm times one constant" in page
        and "It is not measured" in page
    )

    vieeg(tmp_path / "bids", out, "group", *options).ok()
    own, mean = (
        read_maps(next(out.glob(f"{start}/*hemi-R_desc-calibrated_visibility.func.gii")))
        for start in ("sub-01/ieeg", "group")
    )
    np.testing.assert_allclose(mean, own)
    page = (out / "group.html").read_text()
    assert "not seen by the sensors" in page and "is not a measurement" in page
