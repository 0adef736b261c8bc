"""EDF and BDF files whose channels differ in rate, and their annotations."""

import tracemalloc

import edfio
import numpy as np
import pytest

from bidsapp.dataset.signals.edf import read_markers
from bidsapp.dataset.signals.events import trigger_pulses
from tests.dataset.signals.test_time import pause
from tests.labs import (
    CLINICAL_SITES,
    cleaned,
    edf_signals,
    inspected,
    opened,
    pieces,
    rest_eeg,
    write_edf,
)


def sine(hertz, rate, seconds=20):
    return 100 * np.sin(2 * np.pi * hertz * np.arange(seconds * rate) / rate)


@pytest.mark.parametrize("extension, kind", [("edf", edfio.EdfSignal), ("bdf", edfio.BdfSignal)])
def test_any_slice_of_any_channel_is_on_time(extension, kind, tmp_path):
    rates = {"Cz": 256, "Pz": 100, "ECG": 500, "EOG": 50}
    signals = [
        kind(sine(10, rate), rate, label=name, physical_dimension="uV")
        for name, rate in rates.items()
    ]
    write_edf(tmp_path, signals, extension, data_record_duration=4)
    raw = opened(tmp_path)
    assert (raw.info["sfreq"], raw.n_times) == (256, 20 * 256)
    rng = np.random.default_rng(0)
    for start in rng.integers(256, 4000, 12):
        stop = start + rng.integers(1, 800)
        picks = rng.permutation(4)[: rng.integers(1, 5)]
        assert (
            np.abs(1e6 * raw.get_data(picks, start, stop) - sine(10, 256)[start:stop]).max() < 0.1
        )


@pytest.mark.parametrize("rate", [50, 1000])
def test_a_trigger_of_another_rate_keeps_its_pulses_and_codes(rate, tmp_path):
    codes = np.zeros(20 * rate)
    codes[[round(second * rate) for second in (3.34, 7.5, 18.02)]] = 5
    whole = {"physical_range": (-32768, 32767), "digital_range": (-32768, 32767)}
    write_edf(
        tmp_path,
        [
            edfio.EdfSignal(sine(10, 200), 200, label="Cz"),
            edfio.EdfSignal(codes, rate, label="Status", **whole),
        ],
    )
    raw = opened(tmp_path)
    assert trigger_pulses(raw)["Status"] == pytest.approx([3.34, 7.5, 18.02], abs=0.005)
    assert set(raw.get_data("Status")[0]) == {0, 5}


def test_a_faster_ecg_changes_nothing_in_the_eeg(tmp_path):
    eeg = edf_signals(rest_eeg().pick(CLINICAL_SITES).resample(100))
    for rate in (100, 500):
        ecg = edfio.EdfSignal(sine(1, rate, 40), rate, label="ECG", physical_dimension="uV")
        write_edf(tmp_path / str(rate), [*eeg, ecg])
        assert inspected(tmp_path / str(rate)).passband == (0.5, 45)
    plain, beside_faster = (
        cleaned(tmp_path / name, ssp_components=0).selection.pieces[0] for name in ("100", "500")
    )
    np.testing.assert_array_equal(beside_faster, plain)


def test_a_slower_electrode_limits_the_range_and_a_slower_belt_does_not(tmp_path):
    raw = rest_eeg().pick(CLINICAL_SITES)
    belt = edfio.EdfSignal(sine(0.25, 10, 40), 10, label="Thorax", physical_dimension="uV")
    write_edf(tmp_path, [*edf_signals(raw), belt])
    assert inspected(tmp_path).passband == (0.5, 80)
    write_edf(tmp_path, [*edf_signals(raw)[6:], *edf_signals(raw.resample(80))[:6], belt])
    found = inspected(tmp_path)
    assert found.passband == (0.5, 36) and "Fp1 at 80 Hz" in " ".join(found.notes)


def test_the_markers_of_a_long_file_are_read_without_its_samples(tmp_path):
    signals = [
        edfio.EdfSignal(sine(10, 2000, 600), 2000, label=name) for name in ("Cz", "Pz", "Fz", "Oz")
    ]
    path = write_edf(
        tmp_path, signals, annotations=[edfio.EdfAnnotation(0, None, "room for a longer marker")]
    )
    pause(path, 2, after=15, seconds=100, marker=699.5)
    tracemalloc.start()
    markers = read_markers(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (markers.onset.tolist(), list(markers.description)) == ([699.5], ["late"])
    assert peak < path.stat().st_size / 20


def test_a_pause_counts_though_the_file_calls_itself_continuous(tmp_path):
    path = write_edf(
        tmp_path,
        edf_signals(rest_eeg()),
        annotations=[edfio.EdfAnnotation(0, None, "room for a marker")],
    )
    pause(path, 2, after=15, seconds=100, marker=139.5)
    path.write_bytes(path.read_bytes().replace(b"EDF+D", b"EDF+C", 1))
    assert pieces(opened(tmp_path)) == [[0, 15], [15, 40]]
