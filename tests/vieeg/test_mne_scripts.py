"""The three calls, on MNE's real "sample" recording."""

import subprocess
import sys

import mne
import numpy as np
import pytest

import vieeg
from bidsapp.derivatives.cortex_maps import read_maps
from bidsapp.methods.registry import built_ins
from tests.support import ROOT, real, relative_error, table


@pytest.fixture(scope="module")
def raw(sample):
    return sample.raw.copy().crop(0, 7).resample(200)


def distance(stc, forward, source):
    found = stc.data.var(axis=1, dtype=float).argmax()
    return np.linalg.norm(forward["source_rr"][found] - forward["source_rr"][source])


@pytest.mark.parametrize("kinds", [["meg", "eeg"], ["grad"], ["eeg"]])
def test_minimum_norm_is_mnes_with_bad_channels_projectors_and_mixed_types(kinds, sample):
    evoked = sample.evoked.copy().pick(kinds)
    evoked.info["bads"] = [evoked.ch_names[3]]
    evoked.data[3] = 1.0
    before = evoked.data.copy()
    cov = mne.make_ad_hoc_cov(evoked.info)
    ours = vieeg.apply_inverse(evoked, sample.forward, "MNE", cov, depth=0, mne_noise_loading=0)
    np.testing.assert_array_equal(evoked.data, before)
    if "eeg" in kinds:
        evoked.set_eeg_reference(projection=True)
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, sample.forward, cov, fixed=True, depth=None
    )
    theirs = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "MNE")
    assert relative_error(ours.data, theirs.data) < 1e-3
    assert ours.times == pytest.approx(theirs.times) and ours.subject == theirs.subject


@pytest.mark.parametrize("method", built_ins("rest"))
def test_every_method_finds_a_rhythm_planted_in_real_meg_with_eeg(method, sample, raw):
    fixed = mne.convert_forward_solution(sample.forward, force_fixed=True)
    gain = fixed["sol"]["data"]
    source = np.linalg.norm(gain[:306], axis=0).argmax()
    volts = raw.get_data(fixed.ch_names) + 3e-7 * np.outer(
        gain[:, source], np.sin(70 * raw.times) * (raw.times > 2)
    )
    planted = mne.io.RawArray(volts, raw.copy().pick(fixed.ch_names).info)
    quick = {"calibrated_smoothness_mm": 3} if method == "calibrated" else {}
    stc = vieeg.apply_inverse(planted, fixed, method, **quick)
    assert stc.data.shape == (fixed["nsource"], raw.n_times)
    assert np.corrcoef(stc.data[source], np.sin(70 * raw.times) * (raw.times > 2))[0, 1] > 0.9
    assert distance(stc, fixed, source) < 0.025


def test_the_kind_of_forward_and_the_eeg_reference_change_nothing(sample):
    fixed = mne.convert_forward_solution(sample.forward, force_fixed=True)
    other = sample.evoked.copy()
    other.data[mne.pick_types(other.info, eeg=True, exclude=[])] -= other.get_data("eeg")[0]
    first, second = (
        vieeg.apply_inverse(*own, "cmem")
        for own in ((sample.evoked, sample.forward), (other, fixed))
    )
    assert relative_error(first.data, second.data) < 1e-2


@pytest.mark.parametrize("is_fixed", [False, True])
def test_dspm_is_mnes(is_fixed, sample):
    evoked = sample.evoked.copy().pick("meg").crop(0.05, 0.15)
    cov = mne.make_ad_hoc_cov(evoked.info)
    forward = mne.convert_forward_solution(sample.forward, force_fixed=is_fixed)
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, cov, loose=float(not is_fixed), fixed=is_fixed, depth=None
    )
    theirs = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "dSPM")
    ours = vieeg.apply_inverse(
        evoked, forward, "dSPM", cov, depth=0, spike_snr=3, mne_noise_loading=0
    )
    assert relative_error(ours.data, np.abs(theirs.data)) < 1e-3


@pytest.mark.parametrize("method", ["cmem", "wmem", "sloreta", "dipole"])
def test_the_real_tones_peak_at_their_time_in_a_temporal_lobe(method, sample):
    stc = vieeg.apply_inverse(sample.evoked.copy().pick("meg"), sample.forward, method).crop(
        0.05, 0.15
    )
    source, time = stc.get_peak(vert_as_index=True)
    x, _, z = sample.forward["source_rr"][source]
    assert 0.06 < time < 0.12 and abs(x) > 0.035 and 0.03 < z < 0.08


def test_epochs_give_a_list_that_averages_to_the_evoked(sample):
    cov = mne.make_ad_hoc_cov(sample.epochs.info)
    each = vieeg.apply_inverse(sample.epochs, sample.forward, "eloreta", cov)
    whole = vieeg.apply_inverse(sample.evoked, sample.forward, "eloreta", cov)
    assert (
        len(each) == 15
        and relative_error(np.mean([stc.data for stc in each], axis=0), whole.data) < 1e-3
    )
    assert len(vieeg.apply_inverse(sample.epochs[:3], sample.forward)) == 3


def test_compensation_is_honoured_and_a_mismatch_refused(sample):
    ctf = (
        mne.io.read_raw_fif(real("meg/ctf/ctf_raw.fif"), preload=True)
        .crop(0, 0.2)
        .apply_gradient_compensation(3)
    )
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    forward = mne.make_forward_solution(
        ctf.info, sample.trans, sample.forward["src"], sphere, eeg=False
    )
    cov = mne.make_ad_hoc_cov(ctf.info)
    operator = mne.minimum_norm.make_inverse_operator(
        ctf.info, forward, cov, fixed=True, depth=None
    )
    theirs = mne.minimum_norm.apply_inverse_raw(ctf, operator, 1 / 9, "MNE")
    ours = vieeg.apply_inverse(ctf, forward, "mne", cov, depth=0, mne_noise_loading=0)
    assert relative_error(ours.data, theirs.data) < 1e-3
    with pytest.raises(ValueError, match=r"compensation grade of inst \(0\) and of forward \(3\)"):
        vieeg.apply_inverse(ctf.apply_gradient_compensation(0), forward, "mne")


def test_a_contact_sees_the_closed_form_in_either_frame(sample):
    space = sample.forward["src"][1]
    vertex = space["vertno"][200]
    stc = mne.SourceEstimate(
        1e-9 * np.array([[1.0, -2.0]]), [np.zeros(0, int), [vertex]], -0.1, 0.01
    )
    fixed = mne.convert_forward_solution(sample.forward, force_fixed=True)
    row = sample.forward["src"][0]["nuse"] + 200
    in_head = fixed["source_rr"][row] + 0.01 * fixed["source_nn"][row]
    in_mri = mne.transforms.apply_trans(sample.trans, in_head)
    montages = [
        mne.channels.make_dig_montage({"A1": p}, coord_frame=f)
        for p, f in ((in_head, "head"), (in_mri, "mri"))
    ]
    for contacts in ({"A1": in_mri}, *montages):
        ieeg = vieeg.virtual_ieeg(stc, sample.forward, contacts)
        np.testing.assert_allclose(
            ieeg.get_data(), stc.data / (4 * np.pi * 0.25 * 0.01**2), rtol=1e-4
        )
        assert ieeg.get_channel_types() == ["seeg"] and ieeg.first_time == pytest.approx(-0.1)
    with pytest.raises(ValueError, match="must be in metres"):
        vieeg.virtual_ieeg(stc, sample.forward, {"A1": 1000 * in_mri})


def test_wrong_input_is_named_in_mnes_terms(sample, raw):
    forward = sample.forward
    flat = raw.copy().apply_function(lambda values: 0 * values, picks=[4])
    renamed = raw.copy().rename_channels(lambda name: name.replace(" ", ""))
    for error, words, arguments, keywords in (
        (TypeError, "Raw, Epochs or Evoked", (raw.get_data(), forward), {}),
        (TypeError, "mne.Forward", (raw, forward["src"]), {}),
        (TypeError, "Covariance", (raw, forward, "mne", np.eye(3)), {}),
        (TypeError, "Did you mean 'mne_snr'", (raw, forward), {"mne_sn": 3}),
        (ValueError, "Allowed values are 'wmem'", (raw, forward, "MUSIC"), {}),
        (ValueError, "dspm needs noise_cov", (raw, forward, "dSPM"), {}),
        (ValueError, "depth", (raw, forward), {"depth": -1}),
        (ValueError, "needs noise_cov", (raw, forward, "cmem"), {}),
        (ValueError, f"{raw.ch_names[4]} is flat", (flat, forward), {}),
        (ValueError, "0 good MEG or EEG channels", (renamed, forward), {}),
    ):
        with pytest.raises(error, match=words):
            vieeg.apply_inverse(*arguments, **keywords)


def test_progress_follows_mnes_log_level(sample, capsys):
    for verbose in ("info", "warning"):
        vieeg.apply_inverse(sample.evoked, sample.forward, "mne", verbose=verbose)
        assert ("100%" in capsys.readouterr().err) == (verbose == "info")


def test_importing_changes_no_global_state():
    script = """
import logging, os, warnings, matplotlib, mne, numpy as np, scipy.signal, scipy.stats, threadpoolctl
def state():
    pools = threadpoolctl.threadpool_info()
    threads = [pool["num_threads"] for pool in pools if pool["user_api"] == "blas"]
    loggers = [(own.level, own.handlers[:]) for own in map(logging.getLogger, ("", "mne"))]
    style = dict(dict.items(matplotlib.rcParams))
    return dict(os.environ), style, np.geterr(), threads, loggers, warnings.filters[:]
before = state()
import vieeg
assert state() == before
from vieeg import apply_inverse, open_results, virtual_ieeg
assert state() == before, [(a, b) for a, b in zip(state(), before) if a != b]
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_results_open_as_tables_signals_and_maps(analysed, tmp_path):
    results = vieeg.open_results(out := analysed.copy("out", tmp_path))
    assert results.tables.one("trust", method="mne").equals(
        results.tables["group/task-rest_desc-mne_trust"]
    )
    assert len(results.tables.where("psd", method="wmem")) == 3
    ieeg = results.signals.one(subject="01", method="wmem")
    rms = table(out, "sub-01*wmem_amplitude.tsv")["rms"]
    assert 1e6 * ieeg.get_data().std(axis=1) == pytest.approx(rms, rel=1e-4) and "seeg" in ieeg
    stc = results.maps.one("power", method="mne", level="group")
    stored = read_maps(out / "group/task-rest_hemi-R_desc-mne_power.func.gii")
    assert (
        stc.map_names[2] == "alpha"
        and set(stc.rh_data[:, 2]) == set(stored[:, 2])
        and stc.subject == "fsaverage"
    )
    with pytest.raises(ValueError, match="6 files match"):
        results.signals.one()
    (out / "group/task-rest_desc-mne_trust.tsv").write_text("changed")
    with pytest.raises(OSError, match="was changed"):
        results.tables.one("trust", method="mne")
    with pytest.raises(FileNotFoundError, match="no vieeg results"):
        vieeg.open_results(tmp_path)
