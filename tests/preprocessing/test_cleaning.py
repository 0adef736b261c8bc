import tracemalloc

import mne
import numpy as np
import pytest

from bidsapp.errors import UnusableSignalError
from bidsapp.preprocessing.cleaning import CleaningRules, clean_recording
from bidsapp.preprocessing.streaming.spans import pack_pieces
from bidsapp.preprocessing.streaming.stream import band_kernel, filtered_blocks
from bidsapp.simulation.rest import aperiodic, coloured
from tests.support import real

KERNEL = band_kernel(0.5, 80, [50])


def recording(seconds, sfreq=200.0, count=40, seed=0):
    rng, n_times = np.random.default_rng(seed), round(seconds * sfreq)
    data = 1e-13 * rng.standard_normal((count, 60)) @ coloured(60, n_times, aperiodic(), rng, sfreq)
    return mne.io.RawArray(data, mne.create_info(count, sfreq, "mag"))


def clean(raw, duration, room=None, **rules):
    return clean_recording(raw, room, CleaningRules(KERNEL, 200.0, duration, **rules))


@pytest.mark.parametrize("sfreq", [200, 600.614990234375, 1200, 2034.51])
def test_the_pass_band_comes_through_on_time_and_the_rest_does_not(sfreq):
    hertz = np.array([[2], [10], [75], [0.05], [50], [130], [190]])
    hertz = hertz[hertz[:, 0] < sfreq / 2]
    raw = mne.io.RawArray(
        np.sin(2 * np.pi * hertz * np.arange(70 * sfreq) / sfreq),
        mne.create_info(len(hertz), sfreq),
    )
    out = np.hstack(
        [
            block.data
            for block in filtered_blocks(raw, range(len(hertz)), [(0, raw.n_times)], KERNEL, 200.0)
        ]
    )
    expected = np.sin(2 * np.pi * hertz * np.arange(out.shape[1]) / 200) * np.isin(
        hertz, [2, 10, 75]
    )
    assert np.abs(out - expected)[:, 1400:-1400].max() < 0.02  # this spans two joins between blocks


def test_artefacts_and_marked_stretches_are_avoided():
    raw = recording(70)
    raw._data[3, 2500:2520] += 2e-11
    raw.annotations.append(30, 5, "BAD_movement")
    chosen = clean(raw, 50).selection
    spans = [
        (onset, onset + piece.shape[1] / 200) for onset, piece in zip(chosen.onsets, chosen.pieces)
    ]
    assert sum(stop - start for start, stop in spans) == pytest.approx(50)
    assert all(stop - start >= 10 for start, stop in spans)
    assert not any(start < moment < stop for start, stop in spans for moment in (12.55, 30.1, 34.9))


def test_too_little_clean_data_says_how_much_there_is():
    with pytest.raises(UnusableSignalError, match=r"it has 25.0 s of clean data.*Lower --duration"):
        clean(recording(25), 60)


@pytest.mark.parametrize("seed", range(20))
def test_packed_pieces_are_long_enough_and_add_up(seed):
    edges = np.cumsum(np.random.default_rng(seed).integers(1, 40, 16)).reshape(-1, 2)
    pieces = pack_pieces([tuple(run) for run in edges], 60, 10)
    lengths = np.diff(edges).ravel()
    assert sum(stop - start for start, stop in pieces) == (
        60 if lengths[lengths >= 10].sum() >= 60 else 0
    )
    assert all(
        stop - start >= 10 and any(a <= start and stop <= b for a, b in edges)
        for start, stop in pieces
    )


def test_broken_sensors_are_found():
    raw = recording(15)
    raw._data[1], raw._data[2] = 0, np.nan
    raw._data[5] += 1e-11 * np.random.default_rng(0).standard_normal(raw.n_times)
    raw.info["bads"] = ["7"]
    assert clean(raw, 12).bad == {"7": "marked", "1": "flat", "2": "not finite", "5": "noisy"}


def test_a_heartbeat_is_projected_out_without_an_ecg_and_nothing_else_is():
    raw, pattern = recording(60), np.random.default_rng(1).standard_normal(40)
    assert clean(raw, 12).removal.ssp == {"cardiac": {"events": 0, "vectors": 0}}
    raw._data += 4e-12 * np.outer(pattern, np.exp(-0.5 * ((raw.times % 0.9 - 0.4) / 0.012) ** 2))
    cleaned = clean(raw, 12)
    assert cleaned.removal.ssp["cardiac"]["events"] in (66, 67)
    assert np.linalg.norm(cleaned.operator @ pattern) < 0.1 * np.linalg.norm(pattern)


def test_the_rank_comes_from_the_data_and_the_empty_room_is_treated_alike():
    raw, room = recording(15), recording(15, seed=1)
    kept = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 25)))[0]
    raw._data = kept @ kept.T @ raw._data  # as after ICA, of which the header knows nothing
    room.info["bads"] = ["4"]
    cleaned = clean(raw, 12, room)
    assert cleaned.bad == {"4": "marked in the empty room"}
    assert cleaned.basis.shape == (39, 25)
    assert np.linalg.matrix_rank(cleaned.noise, tol=1e-8 * np.trace(cleaned.noise)) == 25


def test_an_sss_rank_caps_the_datas():
    raw = recording(15)
    with raw.info._unlock():
        raw.info["proc_history"] = [{"max_info": {"sss_info": {"nfree": 30}}}]
    assert clean(raw, 12).basis.shape[1] == 30


def test_ctf_data_without_their_references_are_refused():
    raw = mne.io.read_raw_fif(real("meg/ctf/test_ctf_comp_raw.fif"), preload=True).pick("mag")
    with pytest.raises(UnusableSignalError, match="reference channels are gone"):
        clean(raw, 12)


def test_memory_does_not_grow_with_the_recording(tmp_path):
    peaks = []
    for minutes in (3, 12):
        recording(60 * minutes, 400, 20).save(path := tmp_path / f"{minutes}_raw.fif")
        raw = mne.io.read_raw_fif(path)
        tracemalloc.start()
        clean(raw, 60)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
