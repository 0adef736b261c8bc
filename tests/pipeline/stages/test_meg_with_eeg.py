"""--modality meg+eeg, on the real sample recording."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from bidsapp.analyses.states.maps import from_table
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import Inputs
from bidsapp.errors import DataError
from bidsapp.pipeline.head.placement import on_same_head
from bidsapp.pipeline.preparation import prepare
from bidsapp.preprocessing.artefacts.sensors import sensor_noise
from bidsapp.settings import Settings
from tests.support import config, dataset, real, record, relative_error, save, table, vieeg, write

SMALL = {"n_sources": 500, "bem_vertices": 400, "line_hz": 60, "min_piece_s": 4}
PLAIN = {"ica_cleaning": False, "ssp_components": 0, "artefact_ratio": 20}
SETTINGS = Settings(modality="meg+eeg", duration=12, **SMALL, **PLAIN)


@pytest.fixture(scope="module")
def raw():
    return mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"), preload=True)


@pytest.fixture(scope="module")
def solved(once):
    work = once("meg with eeg", lambda _: None)
    recording = Recording(work, work / "meg/sub-1_task-a_meg.fif")

    def prepared(raw, room=None, **sensors):
        inputs = Inputs(recording, anatomy=AnatomyChoice("template"), empty_room=room, **sensors)
        return prepare(inputs, SETTINGS, work, raw.copy())

    return prepared


@pytest.fixture(scope="module")
def both(solved, raw):
    return solved(raw, with_eeg=True)


def in_si_units(prepared):
    scales = prepared.clean.scales[:, None]
    return prepared.clean.selection.pieces[0] / scales, prepared.gain / scales


def test_each_keeps_its_own_signals_and_gain_at_one_level_of_noise(both, solved, raw):
    meg, eeg = solved(raw), solved(raw, eeg=True)
    is_eeg = both.clean.types == "eeg"
    assert both.clean.names == meg.clean.names + eeg.clean.names
    assert both.clean.basis.shape[1] == meg.clean.basis.shape[1] + eeg.clean.basis.shape[1]
    assert both.dipole_rank == 3
    data, gain = in_si_units(both)
    for rows, alone, gain_error in ((~is_eeg, meg, 1e-6), (is_eeg, eeg, 0.1)):
        assert relative_error(data[rows], in_si_units(alone)[0]) < 1e-6
        # Alone, the EEG fits the head to its electrodes, and not to the MEG's head shape.
        assert relative_error(gain[rows], in_si_units(alone)[1]) < gain_error
    noise = sensor_noise(both.clean.selection.pieces[0])
    assert np.median(noise[is_eeg]) / np.median(noise[~is_eeg]) == pytest.approx(1, abs=0.1)


def test_a_second_that_is_spoilt_in_the_eeg_goes_from_both(both, solved, raw):
    spoilt = raw.copy()
    burst = slice(*raw.time_as_index([6.2, 6.8]))
    electrodes = mne.pick_types(raw.info, eeg=True)
    muscle = np.random.default_rng(0).normal(0, 3e-4, spoilt[electrodes, burst][0].shape)
    spoilt[electrodes, burst] = muscle
    assert ((both.times > 6) & (both.times < 7)).any()
    times = solved(spoilt, with_eeg=True).times
    assert len(times) == 12 * 200 and not ((times > 6) & (times < 7)).any()


def test_beside_an_empty_room_the_electrodes_have_their_own_noise(solved, raw, tmp_path):
    room = raw.copy().pick("meg").crop(0, 10)
    path = save(room, dataset(tmp_path) / "sub-1/meg/sub-1_task-noise_meg.fif")
    clean = solved(raw, Recording(tmp_path, path), with_eeg=True).clean
    is_eeg = clean.types == "eeg"
    assert not clean.noise[np.ix_(is_eeg, ~is_eeg)].any()
    fastest = np.diff(clean.selection.pieces[0][is_eeg]).var(axis=1) / 2
    assert np.median(np.diag(clean.noise)[is_eeg] / fastest) == pytest.approx(1, abs=0.3)


def test_a_cap_with_other_fiducials_keeps_its_places_on_the_scalp(both):
    meg, eeg = (system.placed for system in both.systems)
    turn = mne.transforms.rotation(z=0.5)
    elsewhere = replace(
        eeg,
        sensors=transformed(turn, eeg.sensors),
        digitised=replace(eeg.digitised, fiducials=transformed(turn, eeg.digitised.fiducials)),
        fit=replace(eeg.fit, head_to_mri=eeg.fit.head_to_mri @ turn.T),
    )
    moved = on_same_head(elsewhere, meg, SETTINGS.head, both.work)
    np.testing.assert_allclose(moved.sensors, eeg.sensors, atol=1e-9)


def test_a_table_of_maps_must_have_matching_units(both, tmp_path):
    clean = both.clean
    field = both.gain[:, 100] / clean.scales

    def maps(values):
        rows = "".join(f"{name}\t{value:.6g}\n" for name, value in zip(clean.names, values))
        return from_table(write(tmp_path / "maps.tsv", "name\tone\n" + rows), both).maps

    assert relative_error(maps(field)[:, 0], both.gain[:, 100]) < 1e-4
    with pytest.raises(DataError, match="matching units"):
        maps(field * np.where(clean.types == "eeg", 1e6, 1e15))


def test_both_levels_run_beside_the_meg_alone(neuromag, study, tmp_path):
    out = tmp_path / "out"
    options = ["--atlas", study.atlas, "--duration", 12, "--method", "mne", "--n-bootstraps", 40]
    options += ["-w", study.folder / "work", *config(tmp_path, leakage_null=False, **PLAIN)]
    vieeg(neuromag, out, "participant", *options).ok()
    for level in ("participant", "group"):
        said = vieeg(neuromag, out, level, *options, "--modality", "meg+eeg").ok().err
        assert "stale" not in said
    assert record(out / "group", "*acq-megeeg_desc-mne_provenance.json")["Sources"]
    spectra = table(out / "sub-01/meg", "*acq-megeeg_sensorpsd.tsv")
    assert set(spectra["sensor_type"]) == {"mag", "grad", "eeg"}


def test_a_file_without_eeg_is_refused(study, tmp_path):
    chosen = ["--participant-label", "01", "--modality", "meg+eeg"]
    study.run("participant", *chosen, out=tmp_path / "out").refused(65, "no good EEG", "--modality")
