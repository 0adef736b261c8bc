"""Each slow stage is saved in MNE's formats, and is computed again only when it must be."""

import json
import logging
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import Inputs
from bidsapp.dataset.signals.recordings import open_recording
from bidsapp.errors import StorageError
from bidsapp.physics.conductor import Conductor
from bidsapp.pipeline.opening.inspection import inspect_recording
from bidsapp.pipeline.preparation import prepare, prepare_inspected
from bidsapp.pipeline.stages import cleaned
from bidsapp.pipeline.stages.clean_files import read_cleaned, write_cleaned
from bidsapp.pipeline.stages.mne_geometry import sensor_info
from bidsapp.pipeline.stages.store import StageStore
from bidsapp.preprocessing.streaming.pieces import LazyPieces
from bidsapp.settings import Settings
from tests.support import dataset, manual_example, relative_error, write

SMALL = {"n_sources": 500, "bem_vertices": 400, "duration": 12, "min_piece_s": 4, "line_hz": 60}
STAGE_MESSAGES = {"head": "head model", "forward": "forward model", "cleaned": "cleaning"}


def inputs_of(root, modality):
    recording = Recording(root, next(root.rglob("*_meg.fif")))
    return Inputs(recording, modality == "eeg", anatomy=AnatomyChoice("template"))


@pytest.fixture(scope="module", params=["meg", "eeg"])
def saved(request, once, neuromag):
    """The real sample recording, as it is read back from its saved stages."""
    inputs, settings = inputs_of(neuromag, request.param), Settings(modality=request.param, **SMALL)
    work = once(f"stages {request.param}", lambda work: prepare(inputs, settings, work))
    return SimpleNamespace(
        prepared=prepare(inputs, settings, work),
        inputs=inputs,
        settings=settings,
        work=work,
        file=lambda name: next((work / "stages").rglob(name)),
    )


@pytest.fixture
def computed(caplog, monkeypatch):
    """A function that says which stages have been computed since it was last called."""
    monkeypatch.setattr(logging.getLogger("bidsapp"), "propagate", True)
    caplog.set_level(logging.INFO, "bidsapp")

    def stages():
        text = caplog.text
        caplog.clear()
        return [
            name for name, said in STAGE_MESSAGES.items() if re.search(f": {said}( \\(|\n)", text)
        ]

    return stages


only_eeg = pytest.mark.parametrize("saved", ["eeg"], indirect=True)


def test_what_is_read_back_is_what_was_computed(saved):
    raw = open_recording(saved.inputs.recording)
    fresh = prepare(saved.inputs, saved.settings, saved.work, raw)
    read = saved.prepared
    for ours, theirs in zip(read.clean.selection.pieces, fresh.clean.selection.pieces, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)
    np.testing.assert_array_equal(read.gain, fresh.gain)
    assert read.summary() | {"CleanedStage": None} == fresh.summary()
    forward = read.systems[0].forward
    solved = forward.conductor.gain_at(read.head.sources.positions, forward.transfer)
    np.testing.assert_array_equal(forward.gain, solved)


def test_mne_inverts_the_saved_files_with_the_gain_that_the_data_have(saved, tmp_path):
    prepared = saved.prepared
    clean = prepared.clean
    raw = mne.io.read_raw_fif(saved.file("cleaned_raw.fif"), preload=True)
    in_si_units = np.hstack(clean.selection.pieces) / clean.scales[:, None]
    np.testing.assert_allclose(raw.get_data(), in_si_units, rtol=1e-6)
    assert (raw.info["sfreq"], raw.info["lowpass"]) == (200, 80)
    shutil.copytree(saved.work, tmp_path / "work")
    result = tmp_path / "sub-01/ieeg/sub-01_task-rest_desc-mne_provenance.json"
    write(result, {"Quality": prepared.summary()})
    exec(manual_example("stages.md"), names := {"OUT_DIR": tmp_path})
    assert names["sources"].shape == (prepared.gain.shape[1], 200)
    forward = names["forward"]

    def projected(gain):
        return mne.EvokedArray(gain, raw.info).apply_proj().data * clean.scales[:, None]

    unprojected = mne.pick_channels_forward(forward, clean.names)["sol"]["data"]
    ours = prepared.free_gain.reshape(len(clean.names), -1) / clean.scales[:, None]
    assert relative_error(ours * clean.scales[:, None], unprojected * clean.scales[:, None]) > 0.1
    assert relative_error(projected(ours), projected(unprojected)) < 1e-4


def test_mne_computes_the_saved_gain_from_the_saved_head(saved):
    ours = mne.read_forward_solution(saved.file("forward-fwd.fif"))
    info = mne.io.read_info(saved.file("cleaned_raw.fif"))
    spaces = mne.read_source_spaces(saved.file("head-src.fif"))
    np.testing.assert_allclose(
        np.vstack([space["nn"][space["vertno"]] for space in spaces]),
        saved.prepared.head.sources.normals,
        atol=1e-6,
    )
    deep = np.argsort(np.linalg.norm(ours["source_rr"] - saved.prepared.head.centre, axis=1))[:20]
    places = {"rr": ours["source_rr"][deep], "nn": np.eye(3)[[2] * 20]}
    theirs = mne.make_forward_solution(
        info,
        saved.file("head-trans.fif"),
        mne.setup_volume_source_space(pos=places),
        mne.make_bem_solution(mne.read_bem_surfaces(saved.file("forward-bem.fif"))),
    )
    gain = mne.pick_channels_forward(ours, info["ch_names"])["sol"]["data"]
    gain = gain.reshape(len(gain), -1, 3)[:, deep] @ ours["mri_head_t"]["trans"][:3, :3].T
    one, other = (
        saved.prepared.clean.removal.scaling @ own
        for own in (gain.reshape(len(gain), -1), theirs["sol"]["data"])
    )
    assert relative_error(one, other) < 0.1


@only_eeg
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_pieces_keep_their_joins_and_their_precision(saved, precision, tmp_path):
    prepared = saved.prepared
    rng = np.random.default_rng(0)
    names = prepared.clean.names
    pieces = [rng.standard_normal((len(names), n)).astype(precision) for n in (700, 21_000, 2001)]
    clean = replace(
        prepared.clean,
        selection=replace(prepared.clean.selection, pieces=pieces, onsets=[0, 10, 200]),
        removal=replace(prepared.clean.removal, scales=rng.uniform(1e-8, 1, len(names))),
        noise=np.cov(pieces[0]),
    )
    info = sensor_info(prepared.raw.info, names, prepared.placed.sensors, clean.sfreq)
    write_cleaned(tmp_path, clean, info, prepared.passband)
    for ours, theirs in zip(read_cleaned(tmp_path).selection.pieces, pieces, strict=True):
        assert ours.dtype == precision
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)
    raw = mne.io.read_raw_fif(tmp_path / "cleaned_raw.fif")
    np.testing.assert_allclose(np.unique(raw.annotations.onset), [3.5, 108.5])
    noise = mne.read_cov(tmp_path / "noise-cov.fif").data
    np.testing.assert_allclose(noise, np.cov(raw.get_data(stop=700)), rtol=1e-5)


@only_eeg
@pytest.mark.parametrize(
    "change, redone",
    [
        ({"depth": 0.8, "epoch_s": 4, "random_seed": 3}, []),
        ({"highpass_hz": 1}, ["cleaned"]),
        ({"skull_conductivity": 0.01}, ["forward", "cleaned"]),
        ({"bem_vertices": 300}, ["head", "forward", "cleaned"]),
    ],
)
def test_a_setting_redoes_its_stage_and_those_after_it(saved, change, redone, computed, tmp_path):
    work = shutil.copytree(saved.work, tmp_path / "work")
    prepare(saved.inputs, saved.settings.changed(**change), work)
    assert computed() == redone


@only_eeg
def test_other_samples_or_marks_are_cleaned_anew(saved, computed, tmp_path):
    work = shutil.copytree(saved.work, tmp_path / "work")
    inspected = inspect_recording(saved.inputs, saved.settings)
    inspected.raw.annotations.append(inspected.raw.first_time, 5, "BAD_ieeg")
    assert prepare_inspected(inspected, saved.settings, StageStore(work)).times.min() > 4.99
    assert computed() == ["head", "cleaned"]
    root = shutil.copytree(saved.inputs.recording.root, tmp_path / "bids")
    inputs = inputs_of(root, "eeg")
    prepare(inputs, saved.settings, work)
    assert computed() == []
    raw = mne.io.read_raw_fif(inputs.recording.path, preload=True)
    raw.apply_function(lambda signal: -signal, "eeg").save(inputs.recording.path, overwrite=True)
    flipped = prepare(inputs, saved.settings, work).clean.before_ssp
    assert relative_error(-flipped, saved.prepared.clean.before_ssp) < 1e-3


@only_eeg
@pytest.mark.parametrize("name", ["cleaned_raw.fif", "cleaning.npz", "stage.json"])
def test_a_damaged_stage_is_said_and_computed_again(saved, name, computed, caplog, tmp_path):
    work = shutil.copytree(saved.work, tmp_path / "work")
    (path,) = work.glob(f"stages/sub-01/*_cleaned-*/{name}")
    content = bytearray(path.read_bytes())
    content[-20] ^= 0x40
    path.write_bytes(content)
    pieces = prepare(saved.inputs, saved.settings, work).clean.selection.pieces
    assert "is damaged" in caplog.text and computed() == ["cleaned"]
    np.testing.assert_array_equal(pieces[0], saved.prepared.clean.selection.pieces[0])


def writer(text):
    def fill(folder):
        write(folder / "value.txt", text)
        return {}

    return fill


def test_two_jobs_may_save_one_stage_at_once(tmp_path):
    def overtaken():
        store.saved("shared/one", lambda: writer("first"))
        return writer("second")

    store = StageStore(tmp_path)
    folder = store.saved("shared/one", overtaken)
    assert (folder / "value.txt").read_text() == "first"
    assert list(folder.parent.iterdir()) == [folder]


def test_a_damaged_stage_that_cannot_be_removed_is_not_used(tmp_path, monkeypatch):
    store = StageStore(tmp_path)
    write(store.saved("one", lambda: writer("first")) / "value.txt", "spoilt")
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    with pytest.raises(StorageError):
        store.saved("one", lambda: writer("first"))


def test_an_input_that_cannot_be_read_is_not_blamed_on_the_disk(tmp_path):
    with pytest.raises(FileNotFoundError):
        StageStore(tmp_path).saved("one", lambda: writer((tmp_path / "gone").read_text()))


def test_channels_may_have_names_that_fif_cannot_hold(tmp_path):
    sites = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "Fz", "Cz"]
    names = [f"EEG {site}" for site in sites[:-1]] + ["EEG Cz µ"]
    signals = np.random.default_rng(0).normal(0, 1e-5, (len(names), 200 * 14))
    info = mne.create_info(names, 200, "eeg")
    places = mne.channels.make_standard_montage("biosemi32").get_positions()
    places["ch_pos"] = {name: places["ch_pos"][site] for name, site in zip(names, sites)}
    raw = mne.io.RawArray(signals, info).set_montage(mne.channels.make_dig_montage(**places))
    recording = Recording(dataset(tmp_path), tmp_path / "sub-01/eeg/sub-01_task-a_eeg.fif")
    settings = Settings(modality="eeg", **SMALL)
    inputs = Inputs(recording, True, anatomy=AnatomyChoice("template"))
    inspected = replace(inspect_recording(inputs, settings, raw), is_from_file=True)
    prepared = prepare_inspected(inspected, settings, StageStore(tmp_path / "work"))
    assert prepared.clean.names == names
    stored = mne.io.read_info(tmp_path / "work/stages" / prepared.cleaned_name / "cleaned_raw.fif")
    assert stored.ch_names[-1] == r"EEG Cz \xb5"


def test_a_further_method_or_analysis_cleans_nothing_and_solves_no_bem(
    analysed, tmp_path, monkeypatch
):
    monkeypatch.setattr(cleaned, "start_cleaning", None)
    monkeypatch.setattr(Conductor, "solve", None)
    out = analysed.copy("out", tmp_path)
    chosen = ["--participant-label", "01", "--method", "lcmv", "--analysis", "atlas", "regions"]
    said = analysed.run("participant", *chosen, out=out).ok().err
    assert "lcmv: sources" in said and "head model" not in said
    assert not (out / "stages").exists()

    said = analysed.run("participant", *chosen, out=out, keep_stages=True).ok().err
    assert "sources" not in said and "finished already" in said
    (record,) = out.glob("stages/sub-01/*_cleaned-*/stage.json")
    about = json.loads(record.read_text())
    assert (out / "stages" / about["Forwards"][0] / "forward-fwd.fif").exists()
    assert (out / "stages" / about["Heads"][0] / "head-trans.fif").exists()

    elsewhere = ["-w", tmp_path / "empty work", "--participant-label", "01", "--method", "eloreta"]
    assert "eloreta: sources" in analysed.run("participant", *elsewhere, out=out).ok().err


@only_eeg
def test_every_second_is_saved_and_stays_on_disk(saved, tmp_path):
    work = shutil.copytree(saved.work, tmp_path / "work")
    inspected = inspect_recording(saved.inputs, saved.settings, all_seconds=True)
    chosen = prepare_inspected(inspected, saved.settings, StageStore(work)).clean.selection
    assert isinstance(chosen.pieces, LazyPieces) and chosen.seconds > 20
    short = saved.prepared.clean.selection
    in_both = np.isin(chosen.times.round(4), short.times.round(4))
    assert (
        relative_error(np.hstack(list(chosen.pieces))[:, in_both], np.hstack(short.pieces)) < 1e-6
    )
