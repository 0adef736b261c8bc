"""Bands that filters or a low rate have removed are n/a, on both sides of every comparison."""

import mne
import numpy as np
import pytest

from bidsapp.dataset.contents.filters import recorded_passband
from bidsapp.errors import DataError
from bidsapp.measures.passband import Passband
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.dataset.intracranial.test_ieeg import POINTS, VOLTS
from tests.intracranial import tsv, write_electrodes, write_ieeg
from tests.labs import beside, convert, first, inspected, opened, rest_eeg
from tests.support import dataset, record, table


@pytest.mark.parametrize(
    "low, high, expected",
    [
        (1, 30, (1, 30)),
        (30, 1, (1, 30)),
        (40, "n/a", (0.5, 40)),
        ("n/a", "1,5", (1.5, 80)),
        ("DC", "Inf", (0.5, 80)),
    ],
)
def test_cutoffs_are_read_whichever_way_round(low, high, expected, tmp_path):
    raw = rest_eeg()
    rows = [(name, "EEG", low, high) for name in raw.ch_names[1:]] + [
        (raw.ch_names[0], "EMG", 20, 70)
    ]
    tsv(
        beside(convert(raw, tmp_path, "BrainVision"), "channels.tsv"),
        "name type low_cutoff high_cutoff",
        rows,
    )
    assert inspected(tmp_path).passband == expected


def test_an_edf_header_counts_for_the_analysed_channels_alone(tmp_path):
    raw = rest_eeg().filter(None, 40)
    path = convert(raw, tmp_path, "EDF")
    beside(path, "channels.tsv").unlink()
    content = bytearray(path.fpath.read_bytes())
    start = 256 + 136 * int(content[252:256])
    content[start : start + 80] = b"HP:10Hz LP:70Hz".ljust(80)
    path.fpath.write_bytes(content)
    assert recorded_passband(first(tmp_path), opened(tmp_path), raw.ch_names[1:]) == (0.5, 40)
    assert recorded_passband(first(tmp_path), opened(tmp_path), raw.ch_names) == (10, 40)


def test_a_low_rate_limits_the_range_and_too_narrow_a_one_is_refused(tmp_path):
    convert(rest_eeg().resample(128), tmp_path / "slow", "BrainVision")
    assert inspected(tmp_path / "slow").passband == (0.5, 57)
    assert inspected(tmp_path / "slow", lowpass_hz=45).passband == (0.5, 45)
    convert(rest_eeg().filter(8, 13), tmp_path / "alpha", "BrainVision")
    with pytest.raises(DataError, match="leave only 8 to 13 Hz"):
        inspected(tmp_path / "alpha")


def test_a_band_needs_half_of_its_width():
    assert Passband(1, 45).keeps(Settings().measures.connectivity_bands).tolist() == [True] * 5 + [
        False
    ]
    assert Passband(3, 45).keeps(Settings().measures.spectral_bands).tolist() == [
        False,
        True,
        True,
        True,
        False,
    ]


def test_a_bids_atlas_holds_what_all_its_patients_hold(tmp_path):
    for subject, cutoffs in (("a", (30, 1)), ("b", (0.1, 300))):
        stem = write_ieeg(dataset(tmp_path), subject, VOLTS, 1000, POINTS)
        rows = [(name, "SEEG", *cutoffs) for name in POINTS]
        tsv(stem.with_name(f"{stem.name}_channels.tsv"), "name type low_cutoff high_cutoff", rows)
        write_electrodes(stem.parent, subject, POINTS, "MNI152Lin", region=["Insula"] * 5)
    atlas = load_atlas(tmp_path, Settings(duration=12))
    assert atlas.passband == (1, 30) and "sub-a holds only 1 to 30 Hz." in atlas.notes


def test_one_filtered_recording_narrows_the_cohort_and_the_atlas_alike(analysed, tmp_path):
    bids, out = analysed.copy("bids", tmp_path), tmp_path / "out"
    # Under 30 Hz, a knee takes minutes to settle.
    options = {"bids": bids, "out": out, "fooof_mode": "fixed"}
    (path,) = (bids / "sub-02").rglob("*_meg.fif")
    mne.io.read_raw_fif(path, preload=True).filter(1, 30, h_trans_bandwidth=2).save(
        path, overwrite=True
    )
    analysed.run("participant", "--method", "mne", **options).ok()
    assert record(out / "sub-02", "*mne_provenance.json")["Quality"]["PassbandHz"] == [1, 30]
    psd = table(out / "sub-02", "*mne_psd.tsv").set_index("name")
    assert psd.dropna(axis=1).columns[[0, -1]].tolist() == ["1.0", "30.0"]
    assert psd.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-4)
    unknown = table(out / "sub-02", "*mne_connectivity.tsv").groupby("band")["aec"].count().eq(0)
    assert set(unknown.index[unknown]) == {"lowgamma", "highgamma"}

    analysed.run("group", "--method", "mne", **options).ok()
    spectral, before = (table(root / "group", "*mne_spectral.tsv") for root in (out, analysed.out))
    gamma = spectral["band"] == "gamma"
    measures = [
        "power_ieeg",
        "power_virtual",
        "overlap_raw",
        "overlap_periodic",
        "t",
        "peak_difference",
    ]
    assert spectral.loc[gamma, measures].isna().all(axis=None) and spectral.loc[
        ~gamma, measures
    ].notna().all(axis=None)
    for side in ("power_ieeg", "power_virtual"):
        # Beta lacks the bin at 30 Hz.
        assert spectral.groupby("region")[side].sum().between(0.98, 1).all()
        alpha = spectral["band"] == "alpha"
        assert np.corrcoef(spectral.loc[alpha, side], before.loc[alpha, side])[0, 1] > 0.95
    known = table(out / "group", "task*mne_connectome.tsv").groupby("band")["r_median"].count()
    assert set(known.index[known == 0]) == {"lowgamma", "highgamma"}
    assert set(table(out / "group", "*mne_trust.tsv").query("band == 'gamma'")["verdict"]) == {
        "not enough data"
    }
    page = (out / "group.html").read_text()
    assert "Only 1 to 30 Hz are compared" in page and "Only 1 to 30 Hz were analysed" in page
