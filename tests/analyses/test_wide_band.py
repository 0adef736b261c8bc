"""A low-pass above 90 Hz raises the cleaned data's rate, but not that of the atlas analysis."""

import mne
import numpy as np
import pytest

from bidsapp.measures.passband import working_rate
from bidsapp.measures.spectra import band_masks, clear_of_mains, frequency_bins
from bidsapp.preprocessing.cleaning import clean_recording
from bidsapp.preprocessing.streaming.stream import band_kernel
from bidsapp.simulation.rest import aperiodic, gaussian_series
from tests.labs import CLINICAL_SITES, beside, convert, inspected, update_json
from tests.support import config, record, table, vieeg

TONE_UV = 5.0
PATTERN = np.linspace(-1, 1, len(CLINICAL_SITES))  # the average reference leaves it
BANDS = [["low", 0.5, 30], ["gamma", 30, 80], ["ripple", 80, 150], ["beyond", 250, 500]]
NARROW_BANDS = [["beside", 134, 138], ["tone", 138, 142]]


def eeg_with_tones(root, sfreq, hertz=(), seconds=40):
    times = np.arange(round(seconds * sfreq)) / sfreq
    density = aperiodic(1.5)(np.fft.rfftfreq(len(times), 1 / sfreq))
    data = 30 * gaussian_series(
        np.tile(density, (len(PATTERN), 1)), len(times), np.random.default_rng(0), sfreq
    )
    for own in hertz:
        data += TONE_UV * np.outer(PATTERN, np.sin(2 * np.pi * own * times))
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(CLINICAL_SITES, sfreq, "eeg"))
    update_json(beside(convert(raw, root, "BrainVision"), "eeg.json"), PowerLineFrequency=60)
    return root


@pytest.fixture(scope="module")
def tones(tmp_path_factory):
    """150 Hz is the brain's, and 120 and 180 Hz are the mains'."""
    return eeg_with_tones(tmp_path_factory.mktemp("tones"), 1200, (120, 150, 180))


def in_phase_uv(root, **settings):
    """The rate, and the size of each planted sine by its frequency."""
    found = inspected(root, duration=30, **settings)
    chosen = clean_recording(found.raw, found.room, found.rules).selection
    course = 1e6 * PATTERN @ np.hstack(chosen.pieces) / (PATTERN @ PATTERN)
    return chosen.sfreq, {
        hertz: 2 * np.mean(course * np.sin(2 * np.pi * hertz * chosen.times))
        for hertz in (120, 150, 180)
    }


@pytest.mark.parametrize(
    "lowpass, sfreq", [(20, 200), (90, 200), (91, 400), (160, 400), (161, 800), (500, 1600)]
)
def test_the_working_rate_doubles_until_it_holds_the_low_pass(lowpass, sfreq):
    assert working_rate(lowpass) == sfreq


@pytest.mark.parametrize("lowpass, sfreq", [(150, 400), (250, 800)])
def test_a_fast_tone_reaches_the_cleaned_stage_and_mains_harmonics_do_not(tones, lowpass, sfreq):
    rate, sizes = in_phase_uv(tones, lowpass_hz=lowpass)
    assert rate == sfreq and sizes[150] == pytest.approx(TONE_UV, rel=0.02)
    assert max(abs(sizes[120]), abs(sizes[180])) < 0.02 * TONE_UV


def test_the_default_low_pass_stops_the_tone(tones):
    rate, sizes = in_phase_uv(tones)  # at 200 Hz, this would also find its alias
    assert rate == 200 and abs(sizes[150]) < 0.02 * TONE_UV


def test_notched_harmonics_are_listed_and_enter_no_score(tones):
    notches = inspected(tones, lowpass_hz=250).notches
    assert notches == [60, 120, 180, 240] and inspected(tones).notches == [60]
    assert clear_of_mains(np.array([150.0, 180.0]), notches).tolist() == [True, False]


def test_the_harmonics_of_both_mains_and_a_head_coil_go_in_one_filter():
    kernel = band_kernel(0.5, 320, [50, 60], [293])
    lags = np.arange(len(kernel)) / 800
    gone, kept = (
        np.abs(np.exp(2j * np.pi * np.outer(hertz, lags)) @ kernel)
        for hertz in ([100, 120, 150, 180, 240, 250, 293, 300], [110, 165, 270, 310])
    )
    assert gone.max() < 0.01 and kept == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("stored, top, sfreq", [(160, 80, 200), (250, 112, 400)])
def test_the_file_limits_the_band_and_the_rate(stored, top, sfreq, tmp_path):
    found = inspected(eeg_with_tones(tmp_path, stored), lowpass_hz=250)
    assert found.passband == (0.5, top) and found.rules.sfreq == sfreq
    assert any(f"leave 0.5 to {top} Hz" in note for note in found.notes)


def test_adjacent_bands_share_no_bin():
    hertz = frequency_bins(400, 2)
    assert hertz[-1] == 160
    assert (band_masks(hertz, BANDS).sum(axis=1) == (hertz < 150)).all()


def test_regions_has_the_fast_band_while_the_atlas_analysis_keeps_to_its_own(study, tmp_path):
    bids, out = eeg_with_tones(tmp_path / "bids", 1200, [140], seconds=14), tmp_path / "out"
    settings = config(
        tmp_path,
        lowpass_hz=150,
        spectral_bands=BANDS + NARROW_BANDS,
        connectivity_bands=BANDS,
        leakage_null=False,
        ica_cleaning=False,
        fooof_mode="fixed",
    )
    flags = ["--analysis", "regions", "atlas", "--method", "mne", "--duration", 12]
    vieeg(bids, out, "participant", "--atlas", study.atlas, *flags, *settings).ok()
    wide, narrow = (
        table(out, f"*desc-{desc}_regionpower.tsv").groupby("band")["power"]
        for desc in ("mneRegions", "mne")
    )
    assert wide.count()["beyond"] == 0 and narrow.count()[["ripple", "beyond"]].sum() == 0
    assert wide.mean()["tone"] > 3 * wide.mean()["beside"]
    assert record(out, "*desc-mne_ieeg.json")["SamplingFrequency"] == 200
    assert set(table(out, "*desc-mne_channels.tsv")["high_cutoff"]) == {80}
    notes = record(out, "ieeg/*desc-mne_provenance.json")["Quality"]["Notes"]
    assert any("low-passed at 80 Hz and not at 150 Hz" in note for note in notes)
