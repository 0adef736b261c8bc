import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from glob import glob
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from bidsapp.anatomy.template import lattice_walls, template_head
from bidsapp.demo.meg import as_recording, place_in_helmet, write_recording
from bidsapp.methods.registry import PAPERS_METHODS
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from bidsapp.simulation.rest import Field, aperiodic, coloured, rhythm, simulate_rest
from tests.support import ROOT, config, real, record, snapshot, table, vieeg
from tools.compare_tables import largest_difference

ONE = ("--participant-label", "02", "--method", "mne")


def records(out):
    return {path.name: path.stat().st_mtime_ns for path in out.rglob("sub-*_provenance.json")}


def redone(study, out, *more, **options):
    before = records(out)
    study.run("participant", *more, out=out, **options).ok()
    return sorted(name for name, moment in records(out).items() if before.get(name) != moment)


def same_as_analysed(study, out):
    for name in ("psd", "connectivity", "nullconnectivity"):
        ours, theirs = (
            table(root, f"sub-02*mne_{name}.tsv").select_dtypes("number")
            for root in (out, study.out)
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_planted_rhythms_peak_within_30_mm_for_the_papers_methods(tmp_path):
    """Three lateral patches; benchmarks/accuracy/planted_rhythms.py says how often this holds
    anywhere on the cortex.
    """
    atlas, rng, model = real("mni-atlas"), np.random.default_rng(0), template_head(5000)
    person, icbm = (
        place_in_helmet(model.scaled(np.full(3, 0.92)), 250.0, rng),
        model.sources.positions,
    )
    fields = simulate_rest(
        person.gain, icbm, 15500, rng, fields=[Field(aperiodic(), 1e-9)], sfreq=250
    )
    patches = {}
    for hertz, place in ((6, (-55, -35, 0)), (10, (45, -60, 35)), (20, (-38, -20, 55))):
        centre = icbm[np.linalg.norm(1000 * icbm - place, axis=1).argmin()]
        patches[hertz] = patch = np.linalg.norm(icbm - centre, axis=1) < 0.01
        fields += (
            5e-9
            * person.gain[:, patch].sum(axis=1)[:, None]
            * coloured(1, 15500, rhythm(hertz, 0.5), rng, 250)
        )
    write_recording(tmp_path / "bids", as_recording(person, fields, rng), subject="01", task="rest")
    options = ["--atlas", atlas, "--method", *PAPERS_METHODS]
    options += config(
        tmp_path, n_sources=8000, leakage_null=False, connectivity_bands=[["beta", 13, 30]]
    )
    vieeg(tmp_path / "bids", tmp_path / "out", "participant", *options).ok()
    places = load_atlas(atlas, Settings()).contacts.mean(axis=1)
    for method in PAPERS_METHODS:
        psd = table(tmp_path, f"*{method}_psd.tsv")
        for hertz, patch in patches.items():
            share = psd[[str(hertz + step) for step in (-0.5, 0.0, 0.5)]].sum(axis=1)
            assert np.linalg.norm(icbm[patch] - places[share.argmax()], axis=1).min() < 0.03, (
                method,
                hertz,
            )


def test_the_files_hold_what_the_manual_says(analysed):
    folder = analysed.out / "sub-01"
    raw = mne.io.read_raw_brainvision(folder / "ieeg/sub-01_task-rest_desc-wmem_ieeg.vhdr")
    psd = table(folder, "*wmem_psd.tsv")
    assert (
        raw.ch_names
        == psd["name"].tolist()
        == table(analysed.out, "atlas_channels.tsv")["name"].tolist()
    )
    assert (raw.info["sfreq"], raw.n_times, *psd.columns[[1, -1]], psd.shape[1]) == (
        200,
        2400,
        "0.5",
        "80.0",
        161,
    )
    power = mne.time_frequency.psd_array_welch(raw.get_data(), 200, 0.5, 80, 400, 200)[0]
    np.testing.assert_allclose(
        psd.iloc[:, 1:], power / power.sum(axis=1, keepdims=True), rtol=2e-3, atol=1e-7
    )
    np.testing.assert_allclose(
        table(folder, "*wmem_amplitude.tsv")["rms"], 1e6 * raw.get_data().std(axis=1), rtol=1e-4
    )
    columns = ["channel_a", "channel_b", "band", "aec", "oaec", "plv", "wplistar", "wpli"]
    assert table(folder, "*wmem_connectivity.tsv").columns.tolist() == columns
    about = record(folder, "*wmem_connectivity.json")
    assert set(columns) < set(about) and about["Sources"] == [
        "bids:raw:sub-01/meg/sub-01_task-rest_meg.fif"
    ]
    assert about["AtlasChecksum"] == load_atlas(analysed.atlas, Settings()).checksum
    maps = np.array(nib.load(next(folder.rglob("*hemi-L_desc-wmem_power.func.gii"))).agg_data())
    wall = lattice_walls(1000)[0]
    assert maps.shape == (5, 500) and maps.sum(axis=0) == pytest.approx(1.0 * ~wall, abs=1e-4)


def test_the_official_validator_accepts_the_derivatives(analysed):
    validator = [
        Path(sys.executable).with_name("bids-validator-deno"),
        analysed.out,
        "--ignoreWarnings",
    ]
    done = subprocess.run(
        validator, capture_output=True, text=True, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_rerun_redoes_only_what_a_change_touches(analysed, tmp_path):
    out, bids = analysed.copy("out", tmp_path), analysed.copy("bids", tmp_path)
    mne_only, both = ["sub-02_task-rest_desc-mne_provenance.json"], ["--method", "wmem", "mne"]
    assert redone(analysed, out, *both, bids=bids) == []
    assert redone(analysed, out, *ONE, "lcmv", "wmem") == [
        "sub-02_task-rest_desc-lcmv_provenance.json"
    ]
    assert redone(analysed, out, *ONE, "wmem", mne_snr=2) == mne_only
    next(out.rglob("sub-02*mne_psd.tsv")).write_text("spoilt")
    assert redone(analysed, out, *ONE, mne_snr=2) == mne_only
    channels = next(bids.rglob("sub-02*channels.tsv"))
    channels.write_text(channels.read_text().replace("good", "bad", 1))
    assert len(redone(analysed, out, *ONE, bids=bids, mne_snr=2)) == 2


def test_the_tables_do_not_depend_on_processes_order_or_selection(analysed, tmp_path):
    before = snapshot(analysed.bids)
    options = [
        "--participant-label",
        "03",
        "02",
        "--method",
        "mne",
        "wmem",
        "--nprocs",
        2,
        "--omp-nthreads",
        1,
    ]
    analysed.run("participant", *options, out=tmp_path / "out").ok()
    for subject in ("sub-02", "sub-03"):
        assert largest_difference(tmp_path / "out" / subject, analysed.out / subject) < 1e-6
    assert snapshot(analysed.bids) == before


def test_the_log_names_the_blas_kernel(analysed):
    kernel = next(
        str(pool.get("architecture")) for pool in threadpool_info() if pool["user_api"] == "blas"
    )
    logs = [path.read_text() for path in analysed.out.glob("logs/sub-01/*/vieeg.log")]
    assert logs and all(f"BLAS kernel: {kernel}" in text for text in logs)


def test_a_truncated_recording_fails_alone(analysed, tmp_path):
    bids, out = analysed.copy("bids", tmp_path), tmp_path / "out"
    path = next(bids.rglob("sub-01*meg.fif"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    analysed.run("participant", *ONE[:2], "01", *ONE[2:], bids=bids, out=out).refused(
        65, path, "truncated"
    )
    same_as_analysed(analysed, out)
    assert "truncated" in (out / "sub-01.html").read_text()
    analysed.run("group", bids=bids, out=out, figures=True).ok()
    assert table(out, "*_quality.tsv")["state"].tolist() == ["failed", "included", "missing"]
    assert table(out, "task*_connectome.tsv")[["exceeds_leakage", "r_low"]].isna().all(axis=None)
    assert "with one participant no interval can be estimated" in (out / "group.html").read_text()


@pytest.mark.parametrize("how, code", [(signal.SIGKILL, -9), (signal.SIGTERM, 75)])
def test_a_killed_job_leaves_no_result_and_resumes(how, code, analysed, tmp_path):
    out = tmp_path / "out"
    job = subprocess.Popen(
        [
            sys.executable,
            ROOT / "run.py",
            *map(str, analysed.arguments("participant", *ONE, out=out)),
        ]
    )
    # Unlike Path.glob, this survives a folder that goes while it is searched.
    while job.poll() is None and not glob("sub-02/ieeg/.partial*/*.eeg", root_dir=out):  # noqa: PTH207
        time.sleep(0.005)
    job.send_signal(how)
    assert job.wait() == code
    analysed.run("group", out=out).refused(66, "no finished results")
    assert redone(analysed, out, *ONE) == ["sub-02_task-rest_desc-mne_provenance.json"]
    same_as_analysed(analysed, out)
    assert not list(out.rglob(".partial*"))


def test_a_full_disk_keeps_the_earlier_result(analysed, tmp_path, monkeypatch):
    out, write_text = analysed.copy("out", tmp_path), Path.write_text

    def nearly_full(path, text, **options):
        if "nullconnectivity" in path.name:
            write_text(path, text[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_text(path, text, **options)

    monkeypatch.setattr(Path, "write_text", nearly_full)
    analysed.run("participant", *ONE, out=out, mne_snr=1).refused(
        74, "No space left", by_dry_run=False
    )
    assert redone(analysed, out, *ONE) == []
    same_as_analysed(analysed, out)


def test_two_jobs_on_one_participant_do_the_work_once(analysed, tmp_path):
    words = [
        sys.executable,
        ROOT / "run.py",
        *map(str, analysed.arguments("participant", *ONE, out=tmp_path / "out")),
    ]
    jobs = [subprocess.Popen(words, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    said = "".join(job.communicate()[1] for job in jobs)
    assert [job.returncode for job in jobs] == [0, 0] and said.count("finished already") == 1
    same_as_analysed(analysed, tmp_path / "out")


def test_a_newer_format_is_refused(analysed, tmp_path):
    (out := tmp_path / "out").mkdir()
    path = Path(shutil.copy(analysed.out / "dataset_description.json", out))
    path.write_text(path.read_text().replace('"VieegFormatVersion": 1', '"VieegFormatVersion": 2'))
    analysed.run("participant", out=out).refused(65, "Upgrade vieeg")
