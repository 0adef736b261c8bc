"""Cleaning real recordings without an EOG channel. The people here did not choose any threshold."""

import mne
import numpy as np
import pytest
from scipy import io, signal

from benchmarks.datasets.eeg_cohort import source_file
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import Inputs
from bidsapp.errors import UnusableSignalError
from bidsapp.measures.spectra import power_spectra
from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import method_named
from bidsapp.pipeline import preparation
from bidsapp.preprocessing.artefacts.ssp import OCULAR_BAND, bandpassed
from bidsapp.preprocessing.streaming.stream import band_kernel, filtered_blocks
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings
from bidsapp.simulation.rest import coloured, rhythm
from bidsapp.simulation.spikes import spike_times, spike_train
from tests.support import real, relative_error

SMALL = {"n_sources": 3000, "bem_vertices": 400, "line_hz": 60}


@pytest.fixture(scope="module")
def prepare(once):
    work = once("real eeg work", lambda _: None)
    return lambda raw, **given: prepare_in_memory(
        raw, Settings.stated({"modality": "eeg"} | SMALL | given), work
    )


def rest(person, task):
    return mne.io.read_raw_edf(source_file(real("eeg-rest"), person, task), preload=True)


def kinds(prepared):
    return [component.kind for component in prepared.clean.removal.components]


def icbm_mm(prepared):
    return 1000 * prepared.head.from_icbm.inverse(prepared.head.sources.positions)


def field_near(prepared, place_mm):
    """Of a patch of 10 mm radius, in all 64 electrodes, with a peak of one."""
    icbm = icbm_mm(prepared)
    centre = icbm[np.linalg.norm(icbm - place_mm, axis=1).argmin()]
    assert len(prepared.clean.names) == 64 and not kinds(prepared)
    field = prepared.gain[:, np.linalg.norm(icbm - centre, axis=1) < 10].sum(axis=1)
    return field / np.abs(field).max()


@pytest.fixture(scope="module")
def plain(prepare):
    """The standard cap's model, with nothing removed."""
    noise = 1e-5 * np.random.default_rng(0).standard_normal((64, 9760))
    return prepare(mne.io.RawArray(noise, rest(21, "restOpen").info))


@pytest.mark.parametrize("person", [21, 22, 23])
def test_blinks_go_and_alpha_stays(person, prepare):
    def power(task, where, bins, **settings):
        """Of minimum norm's sources, since a projector changes the sensors' signals along with
        their gain.
        """
        prepared = prepare(rest(person, task), artefact_ratio=1000, **settings)
        pieces, y = prepared.clean.selection.pieces, icbm_mm(prepared)[:, 1]
        problem = InverseProblem(prepared, np.zeros((0, 2, 3)), Settings(modality="eeg"))
        operator = (
            method_named("mne").fit(problem, pieces, np.random.default_rng(0)).operator[where(y)]
        )
        return power_spectra([operator @ piece for piece in pieces], 200, 2)[:, bins].sum()

    def kept(*what):
        return power(*what) / power(*what, ica_cleaning=False)

    assert kept("restOpen", lambda y: y > 50, slice(0, 7)) < 0.35
    assert 0.85 < kept("restClosed", lambda y: y < -70, slice(15, 25)) < 1.25


@pytest.mark.parametrize("modality", ["meg", "eeg"])
def test_the_component_found_without_the_eog_is_the_eog(modality, tmp_path):
    raw = mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"), preload=True)
    eog = next(
        filtered_blocks(
            raw,
            [raw.ch_names.index("EOG 061")],
            [(0, raw.n_times)],
            band_kernel(0.5, 80, [60]),
            200.0,
        )
    )
    raw.drop_channels("EOG 061")
    # Under meg/, so that the EEG takes the positions in the file.
    recording = Recording(tmp_path, tmp_path / "meg/sub-1_task-a_meg.fif")
    inputs = Inputs(recording, modality == "eeg", anatomy=AnatomyChoice("template"))
    prepared = preparation.prepare(
        inputs, Settings(modality=modality, duration=20, **SMALL), tmp_path, raw
    )
    eyes = [
        component.course
        for component in prepared.clean.removal.components
        if component.kind == "eyes"
    ]
    assert (
        abs(np.corrcoef(bandpassed(np.vstack([eyes[0], eog.data]), 200, OCULAR_BAND))[0, 1]) > 0.85
    )


def real_spikes(times):
    """The patient's sharp waves, which are as slow as blinks."""
    (data,) = (
        value
        for name, value in io.loadmat(real("spikes/data_spk_tot.mat")).items()
        if name[0] != "_"
    )
    course = np.linalg.svd(data - data.mean(axis=0), full_matrices=False)[2][0]
    return np.resize(signal.resample_poly(course, 160, 500), len(times))


COURSES = {
    "spikes": lambda times, rng: spike_train(spike_times(60, rng), times),
    "real spikes": lambda times, _: real_spikes(times),
    "delta": lambda times, rng: coloured(1, len(times), rhythm(2.5, 0.5), rng, 160)[0],
    "gamma": lambda times, rng: coloured(1, len(times), rhythm(42, 2), rng, 160)[0],
}


@pytest.fixture(scope="module")
def unplanted(prepare):
    return prepare(rest(22, "restOpen"), artefact_ratio=1000)


@pytest.mark.parametrize("place", [(-50, 5, -25), (25, 55, 20), (-40, -20, 55)])
@pytest.mark.parametrize("kind", COURSES)
def test_a_planted_source_survives_beside_real_blinks(kind, place, prepare, plain, unplanted):
    raw, field = rest(22, "restOpen"), field_near(plain, place)
    course = COURSES[kind](raw.times, np.random.default_rng(0))
    raw._data[:, :9600] += 2e-4 * np.outer(field, course / np.abs(course).max())[:, :9600]
    after = prepare(raw, artefact_ratio=1000)

    def kept(prepared):
        return np.linalg.norm(
            prepared.clean.operator @ field[plain.placed.rows(prepared.clean.names)]
        )

    assert "eyes" in kinds(after) and kept(after) > 0.75 * kept(unplanted)


def test_steady_muscle_and_a_loose_electrode_are_found_and_the_gain_gets_what_the_data_get(
    prepare, plain
):
    raw, rng = rest(21, "restClosed"), np.random.default_rng(0)
    muscle = np.zeros(64)
    muscle[[raw.ch_names.index(name) for name in ("T7..", "Ft7.", "Tp7.", "T9..")]] = (
        1,
        -0.6,
        0.5,
        -0.4,
    )
    raw._data[:, :9600] += 4e-5 * np.outer(muscle, rng.standard_normal(9600))
    raw._data[raw.ch_names.index("Cp2."), :9600] += (
        3e-4 * coloured(1, 9600, rhythm(0.5, 1), rng, 160)[0]
    )
    prepared = prepare(raw)
    clean, rows = prepared.clean, plain.placed.rows(prepared.clean.names)
    assert "Cp2." in clean.bad and "muscle" in kinds(prepared)
    assert np.linalg.norm(clean.operator @ muscle[rows]) < 0.15 * np.linalg.norm(muscle)
    assert relative_error(prepared.gain, clean.operator @ plain.gain[rows]) < 1e-4
    for component in clean.removal.components:
        for values in (prepared.gain, clean.selection.pieces[0]):
            assert np.linalg.norm(component.pattern @ values) < 1e-3 * np.linalg.norm(values)


def test_less_than_a_minute_will_do_unless_the_duration_is_stated(prepare):
    short = rest(21, "restClosed").crop(0, 41.5)
    prepared = prepare(short.copy())
    seconds = prepared.clean.selection.seconds
    assert 40 <= seconds <= 41.5 and any(f"Only {seconds:g} s" in note for note in prepared.notes)
    with pytest.raises(UnusableSignalError, match="cannot make up 60 s"):
        prepare(short.copy(), duration=60)
    with pytest.raises(UnusableSignalError, match="cannot make up 30 s"):
        prepare(short.crop(0, 29))


def test_the_zeros_that_end_a_file_are_not_analysed(prepare):
    raw = rest(21, "restClosed")
    raw._data[:, round(45.4 * 160) :] = 0
    assert prepare(raw.crop(0, 46)).times.max() < 45.4
