"""Each private name does what vieeg expects of it. These fail when a library changes one."""

import argparse
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from bids import BIDSLayout

from bidsapp.private_api import in_argparse, in_fooof, in_mne, in_mne_bids, in_pybids
from tests.support import real, save, write

SIGNALS = np.random.default_rng(0).standard_normal((3, 100)) * 1e-5


@pytest.fixture
def raw():
    return mne.io.RawArray(SIGNALS.copy(), mne.create_info(["a", "b", "c"], 100.0, "eeg"))


@pytest.fixture(scope="module")
def ctf():
    return mne.io.read_raw_ctf(real("meg/ctf/testdata_ctf_short_discontinuous.ds"))


def test_a_channelwise_recording_reads_only_what_is_asked_for(raw):
    asked = []

    def read(picks, start, stop):
        asked.append((list(picks), start, stop))
        return SIGNALS[picks, start:stop]

    raw.info["chs"][2]["cal"] = 7.0  # the samples are in SI units already
    lazy = in_mne.ChannelwiseRaw(raw.info, 100, read, first_samp=40).pick(["a", "c"])
    np.testing.assert_array_equal(lazy.get_data("c", 10, 30), SIGNALS[2:, 10:30])
    assert asked == [([2], 10, 30)] and lazy.first_samp == 40


@pytest.mark.parametrize("preload", [False, True])
def test_rescaling_changes_those_channels_and_loads_nothing(raw, preload, tmp_path):
    opened = mne.io.read_raw_fif(save(raw, tmp_path / "one_raw.fif"), preload=preload)
    in_mne.rescale(opened, [1], 1000)
    assert opened.preload == preload
    np.testing.assert_allclose(opened.get_data(), SIGNALS * [[1], [1000], [1]], rtol=1e-6)


def test_an_info_takes_another_rate_and_other_channels(raw):
    info = raw.info.copy()
    info["bads"] = ["a"]
    in_mne.set_sampling_rate(info, 250.0)
    in_mne.replace_channels(info, [info["chs"][0] | {"ch_name": name} for name in "xy"])
    assert (info.ch_names, info["nchan"], info["bads"]) == (["x", "y"], 2, [])
    assert mne.io.RawArray(SIGNALS[:2], info).duration == 0.4


def test_an_info_takes_another_pass_band(raw):
    info = raw.info.copy()
    in_mne.set_passband(info, 2.0, 30.0)
    assert (info["highpass"], info["lowpass"]) == (2, 30)


def test_a_forward_solution_is_saved_with_the_gain_that_it_was_given(sample, tmp_path):
    forward = sample.forward.copy()
    gain = np.random.default_rng(0).random(forward["sol"]["data"].shape, np.float32)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", in_mne.with_free_gain(forward, gain))
    assert np.array_equal(mne.read_forward_solution(tmp_path / "a-fwd.fif")["sol"]["data"], gain)


def test_the_lengths_of_a_ctf_file_are_those_of_its_header(ctf):
    folder = Path(ctf.filenames[0]).parent
    header = next(folder.glob("*.res4")).read_bytes()
    samples, trials = int.from_bytes(header[1288:1292]), int.from_bytes(header[1312:1314])
    assert in_mne.ctf_trial_samples(ctf) == samples and trials > 1
    assert in_mne.ctf_planned_samples(ctf) == samples * trials


def test_the_projector_of_an_average_reference_takes_the_mean_away(raw):
    raw.set_eeg_reference(projection=True)
    matrix = in_mne.projector_matrix(raw.info["projs"], raw.ch_names)
    np.testing.assert_allclose(matrix, np.eye(3) - 1 / 3, atol=1e-12)


@pytest.mark.parametrize("grade", [0, 3])
def test_the_coils_points_give_the_field_that_mne_gives(ctf, grade):
    info = ctf.copy().pick(["meg", "ref_meg"]).apply_gradient_compensation(grade).info
    coils = in_mne.coil_points(info)
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    place, moment = np.array([0.02, 0.01, 0.08]), np.array([0.0, 1.0, 0.0])
    dipole = mne.Dipole([0.0], [place], [1.0], [moment], [100.0])
    expected = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"][:, 0]
    # Sarvas (1987), equation 25.
    r, q = coils.points - sphere["r0"], place - sphere["r0"]
    a = r - q
    size_a, size_r = (np.linalg.norm(own, axis=1, keepdims=True) for own in (a, r))
    along = (a * r).sum(axis=1, keepdims=True) / size_a
    f = size_a * (size_r * size_a + size_r**2 - r @ q[:, None])
    slope = (size_a**2 / size_r + along + 2 * size_a + 2 * size_r) * r
    slope -= (size_a + 2 * size_r + along) * q
    turn = np.cross(moment, q)
    field = 1e-7 * (f * turn - r @ turn[:, None] * slope) / f**2
    flux = coils.weights * (field * coils.normals).sum(axis=1)
    ours = coils.to_channels @ np.add.reduceat(flux, np.cumsum([0, *coils.sizes[:-1]]))
    np.testing.assert_allclose(ours, expected, atol=1e-4 * np.abs(expected).max())


def test_a_forward_remembers_that_it_was_computed_with_three_orientations(ctf, tmp_path):
    info = ctf.copy().apply_gradient_compensation(0).pick("mag").info
    places = {"rr": np.array([[0.02, 0.01, 0.08]]), "nn": np.array([[0.0, 1.0, 0.0]])}
    space = mne.setup_volume_source_space(pos=places)
    free = mne.make_forward_solution(info, None, space, mne.make_sphere_model((0, 0, 0.04), None))
    fixed = mne.convert_forward_solution(free, force_fixed=True)
    assert fixed["sol"]["ncol"] == 1 and in_mne.was_computed_free(fixed)
    again = mne.convert_forward_solution(fixed, surf_ori=False, force_fixed=False)
    np.testing.assert_array_equal(again["sol"]["data"], free["sol"]["data"])


def test_mne_bids_opens_a_file_and_applies_a_table_of_channels(raw, tmp_path):
    opened = in_mne_bids.read_raw(save(raw, tmp_path / "one_raw.fif"), preload=True)
    rows = "name\ttype\tstatus\na\tEEG\tbad\nb\tECG\tgood\nc\tSEEG\tgood\n"
    in_mne_bids.apply_channels_table(write(tmp_path / "channels.tsv", rows), opened)
    assert opened.get_channel_types() == ["eeg", "ecg", "seeg"]
    assert opened.info["bads"] == ["a"] and opened.preload


def test_pybids_indexes_the_given_names_in_place_of_the_folder(tmp_path):
    write(tmp_path / "sub-09/meg/sub-09_task-rest_meg.fif")
    names = ["/sub-01/meg/sub-01_task-rest_meg.ds", "/sub-02/meg/sub-02_task-faces_meg.ds"]
    layout = BIDSLayout(tmp_path, validate=False, indexer=in_pybids.ListIndexer(names))
    assert layout.get_subjects() == ["01", "02"]
    assert layout.get(task="faces", return_type="file") == names[1:]


def test_fooof_takes_the_overlap_and_gives_its_first_aperiodic_fit():
    with warnings.catch_warnings(record=True):
        from fooof import FOOOF

    hertz = np.arange(2, 40, 0.25)
    peaks = sum(size * np.exp(-((hertz - at) ** 2) / 2) for size, at in ((1, 10), (0.8, 16)))
    counts = []
    for deviations in (0.75, 5):
        model = FOOOF(max_n_peaks=2, verbose=False)
        in_fooof.set_peak_overlap(model, deviations)
        model.fit(hertz, 10 ** (1 + peaks) / hertz**1.5)
        counts.append(model.n_peaks_)
    assert counts == [2, 1]
    np.testing.assert_allclose(in_fooof.robust_aperiodic_fit(model, hertz), [1, 1.5], atol=0.05)


def test_a_parser_lists_its_groups_arguments_too():
    parser = argparse.ArgumentParser(add_help=False)
    added = [parser.add_argument("one"), parser.add_argument_group().add_argument("--two")]
    assert in_argparse.added_arguments(parser) == added
