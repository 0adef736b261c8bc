"""Pauses, epochs, boundaries and gaps, in real EEG."""

from types import SimpleNamespace

import eeglabio.epochs
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from bidsapp.analyses.common.own_ieeg import Aligned, _starts
from bidsapp.dataset.signals.events import event_trains, marked_events
from bidsapp.dataset.signals.timeline import Timeline
from bidsapp.derivatives.virtual_ieeg import write_signals
from bidsapp.errors import DataError
from bidsapp.preprocessing.ieeg.clock import Clock
from tests.intracranial import tsv
from tests.labs import (
    beside,
    cleaned,
    convert,
    first,
    opened,
    pieces,
    rest_eeg,
    sample_meg,
    update_json,
)
from tests.support import dataset, save


def pause(path, width, after, seconds, marker):
    """Make a file of 1 s records discontinuous, with one ``marker`` on its own clock in the last
    record.
    """
    content = bytearray(path.read_bytes())
    content[195:197] = b"+D"
    count = int(content[252:256])
    sizes = [width * int(content[256 + 216 * count + 8 * k :][:8]) for k in range(count)]
    starts = range(256 * (count + 1) + sum(sizes[:-1]), len(content), sum(sizes))
    for number, start in enumerate(starts):
        text = f"+{number + seconds * (number >= after)}\x14\x14\0"
        text += f"+{marker}\x14late\x14\0" if start == starts[-1] else ""
        content[start : start + sizes[-1]] = text.encode().ljust(sizes[-1], b"\0")
    path.write_bytes(content)


@pytest.mark.parametrize("file_format, width", [("EDF", 2), ("BDF", 3)])
def test_events_follow_the_time_stamps_across_a_pause(file_format, width, tmp_path, caplog):
    raw = rest_eeg().set_annotations(mne.Annotations(0, 0, "room for a longer marker"))
    path = convert(raw, tmp_path, file_format)
    pause(path.fpath, width, after=15, seconds=100, marker=139.5)
    update_json(beside(path, "eeg.json"), RecordingDuration=140)
    rows = [(3, 0, "spike"), (50, 0, "spike"), (120, 0, "spike"), (125, 2, "BAD_move")]
    tsv(beside(path, "events.tsv"), "onset duration trial_type", rows)
    raw = opened(tmp_path)
    assert pieces(raw) == [[0, 15], [15, 25], [27, 40]]
    assert (
        marked_events(first(tmp_path))["spike"].tolist() == [3, 20]
        and "1 of its events lie in a pause" in caplog.text
    )
    assert raw.annotations.onset[raw.annotations.description == "late"].tolist() == [39.5]
    assert event_trains(first(tmp_path), raw)["events.tsv"].tolist() == [3, 20]


def test_a_timeline_keeps_order_and_lengths_within_pieces():
    rng = np.random.default_rng(0)
    for _ in range(50):
        lengths, pauses = rng.uniform(1, 9, (2, 5))
        starts = np.cumsum(lengths) - lengths
        stamps = starts + np.cumsum(pauses) - pauses[0]
        timeline = Timeline(tuple(stamps), tuple(starts))
        np.testing.assert_allclose(timeline.stored(stamps + 0.3 * lengths), starts + 0.3 * lengths)
        assert np.isnan(timeline.stored(stamps[1:] - 0.5)).all()
        assert (np.diff(timeline.stored(np.linspace(0, 90, 500), clip=True)) >= -1e-9).all()


def test_an_edf_file_of_unknown_length_is_sound(tmp_path):
    path = convert(rest_eeg(), tmp_path, "EDF").fpath
    content = path.read_bytes()
    path.write_bytes(content[:236] + b"-1      " + content[244:])
    assert pieces(opened(tmp_path)) == [[0, 40]]
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(DataError, match="truncated"):
        opened(tmp_path)


@pytest.mark.parametrize("file_format", ["EEGLAB", "EDF"])
@pytest.mark.parametrize("where", ["the file", "events.tsv"])
def test_a_boundary_is_a_join_without_length(file_format, where, tmp_path):
    marks = mne.Annotations([13, 26], [10, 5], "boundary")
    raw = rest_eeg().set_annotations(marks)
    path = convert(raw if where == "the file" else rest_eeg(), tmp_path, file_format)
    rows = [] if where == "the file" else [(13, 45, "boundary"), (26, 20, "boundary")]
    tsv(beside(path, "events.tsv"), "onset duration trial_type", rows)
    assert pieces(opened(tmp_path)) == [[0, 13], [13, 26], [26, 40]]


def test_a_new_segment_of_brainvision_is_a_join(tmp_path):
    with beside(convert(rest_eeg(), tmp_path, "BrainVision"), "eeg.vmrk").open("a") as markers:
        markers.write(
            "Mk1=New Segment,,1,1,0,20200101090000000000\nMk2=New"
            " Segment,,1601,1,0,20200101100000000000\n"
        )
    assert pieces(opened(tmp_path)) == [[0, 10], [10, 40]]


def test_epochs_of_eeglab_are_pieces(tmp_path):
    raw = rest_eeg()
    path = (
        dataset(tmp_path, ["sub-01/eeg/sub-01_task-rest_eeg.set"])
        / "sub-01/eeg/sub-01_task-rest_eeg.set"
    )
    epochs = mne.make_fixed_length_epochs(raw, 10, preload=True)
    eeglabio.epochs.export_set(
        str(path), epochs.get_data(), 160, epochs.events, 0, epochs.tmax, raw.ch_names
    )
    assert pieces(opened(tmp_path)) == [[0, 10], [10, 20], [20, 30], [30, 40]]
    np.testing.assert_allclose(opened(tmp_path).get_data(), raw.get_data(), atol=1e-10)


@pytest.mark.parametrize("length", [20, 20 - 1 / 160])
def test_a_sidecar_cuts_any_format_into_epochs(length, tmp_path):
    sidecar = beside(convert(rest_eeg(), tmp_path, "EDF"), "eeg.json")
    update_json(sidecar, RecordingType="epoched")
    with pytest.raises(DataError, match="Give EpochLength"):
        opened(tmp_path)
    update_json(sidecar, EpochLength=length)
    assert pieces(opened(tmp_path)) == [[0, 20], [20, 40]]


@pytest.mark.parametrize(
    "header, row", [("value", ["BAD_muscle"]), ("trial_type value", ["n/a", "BAD_muscle"])]
)
def test_a_bad_stretch_under_value_is_applied(header, row, tmp_path):
    path = convert(rest_eeg(), tmp_path, "BrainVision")
    tsv(beside(path, "events.tsv"), f"onset duration {header}", [(10, 5, *row)])
    assert pieces(opened(tmp_path)) == [[0, 10], [15, 40]]
    assert mne_bids.read_raw_bids(path).annotations.description.tolist() == ["BAD_muscle"]


@pytest.mark.parametrize(
    "rows, seconds, value",
    [
        (slice(None), 0.2, np.nan),
        (5, 1 / 160, np.nan),
        (5, 0.5, np.inf),
        (slice(None), 2, 0),
        (slice(None), 150, np.nan),
    ],
    ids=["all nan", "one nan", "one sensor", "zeros", "longer than the calibration"],
)
def test_only_the_seconds_without_signal_are_lost(rows, seconds, value, tmp_path):
    raw = rest_eeg(person=22, seconds=44)
    whole = raw.get_data() + 0.02  # an amplifier's offset, which zeros would turn into a step
    gap = np.resize(whole[:, 3200:3520].T, (round(160 * seconds), 64)).T.copy()
    gap[rows] = value
    found = {}
    for name, data in {
        "whole": whole,
        "gap": np.hstack([whole[:, :3200], gap, whole[:, 3200:]]),
    }.items():
        root = dataset(tmp_path / name)
        save(mne.io.RawArray(data, raw.info), root / "sub-01/eeg/sub-01_task-rest_eeg.fif")
        found[name] = cleaned(root, duration=42, artefact_ratio=20, ssp_components=0)
    chosen = found["gap"].selection
    assert found["gap"].bad == found["whole"].bad and chosen.seconds == 42
    assert (
        chosen.onsets[0] + chosen.pieces[0].shape[1] / 200 <= 20.01
        and chosen.onsets[1] >= 20 + seconds
    )
    early = [own.selection.pieces[0][:, :3000] for own in found.values()]
    assert np.corrcoef(*(piece.ravel() for piece in early))[0, 1] > 0.999


def test_acquisition_times_count_from_the_files_first_sample(tmp_path):
    meg = sample_meg()
    convert(meg, tmp_path, "FIF", "meg")
    began = meg.info["meas_date"].timestamp() + meg.first_time
    convert(rest_eeg().set_meas_date(began + 2), tmp_path, "BrainVision")
    times = _starts([(first(tmp_path, kind), opened(tmp_path, kind)) for kind in ("meg", "eeg")])
    assert meg.first_time > 40 and (times[1] - times[0]).total_seconds() == pytest.approx(
        2, abs=0.001
    )


def test_a_clock_does_not_reach_across_a_join_beyond_its_events():
    ieeg = SimpleNamespace(
        raw=rest_eeg().set_annotations(mne.Annotations([10, 30], 0, "EDGE join"))
    )
    by_events = Clock(offset=5, source="triggers", matched=(1, 20))
    assert Aligned(ieeg, by_events, []).valid_seconds(rest_eeg()) == (-np.inf, 25)
    assert Aligned(ieeg, Clock(offset=5), []).valid_seconds(rest_eeg()) == (-np.inf, 5)


@pytest.mark.parametrize("unit, kind", [("µV", "seeg"), ("nAm", "misc")])
def test_mne_sees_the_joins_and_the_unit_of_virtual_ieeg(unit, kind, tmp_path):
    (folder := dataset(tmp_path) / "sub-01/ieeg").mkdir(parents=True)
    channels = pd.DataFrame({"name": ["a", "=1+1"], "electrode_type": "D"})
    signals = list(1e-8 * np.random.default_rng(0).standard_normal((2, 2, 500)))
    about = {"Settings": {"highpass_hz": 0.5, "lowpass_hz": 80.0}}
    write_signals(
        folder,
        "sub-01_task-rest",
        [signals],
        sfreq=200.0,
        channels=channels,
        unit=unit,
        onsets=[0, 9],
        about=about,
    )
    path = mne_bids.BIDSPath(
        "01", task="rest", datatype="ieeg", suffix="ieeg", extension=".vhdr", root=tmp_path
    )
    for raw in (mne_bids.read_raw_bids(path), mne.io.read_raw(path.fpath)):
        # The third of five would straddle it.
        assert len(mne.make_fixed_length_epochs(raw, 1, preload=True)) == 4
        assert (raw.get_channel_types()[0] == "misc") == (kind == "misc")
    assert pieces(opened(tmp_path, "ieeg")) == [[0, 2.5], [2.5, 5]]
