"""Messages name the remedy that helps, and what can work does."""

import errno
import os
import signal
import sys

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidsapp.cli import submit
from bidsapp.cli.process import run_command
from bidsapp.errors import DataError, UnusableSignalError, UsageError
from bidsapp.files.function_path import FunctionPath
from bidsapp.methods.outside import FileMethod
from bidsapp.methods.user_files import as_in_a_script, import_file
from bidsapp.preprocessing.meg.head_movement import head_movement, head_positions, why_untracked
from bidsapp.preprocessing.meg.maxwell import MaxwellRules, maxwell_filtered
from bidsapp.runner.participants import as_failure, run_in_workers
from bidsapp.runner.slurm import sbatch_options
from tests.labs import convert, inspected, sample_meg
from tests.support import command, config, dataset, real, record, save, vieeg, write


@pytest.mark.parametrize(
    "text, options",
    [
        ("--qos long", ["--qos=long"]),
        (" --qos=long ", ["--qos=long"]),
        ("#SBATCH -q long --exclusive --gres gpu:1", ["-qlong", "--exclusive", "--gres=gpu:1"]),
        ("--comment=Ann's second try", ["--comment=Ann's second try"]),
        ('--comment "a --b" --nice -5', ["--comment=a --b", "--nice=-5"]),
        ("", []),
    ],
)
def test_options_are_read_as_sbatch_reads_them(text, options):
    assert sbatch_options(text) == options


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text("-= '\"\\\n#aq5", max_size=12))
def test_any_text_gives_options_of_one_line_or_a_named_error(text):
    try:
        options = sbatch_options(text)
    except UsageError:
        return
    assert all(option.startswith("-") and "\n" not in option for option in options)


def test_the_scripts_get_each_option_on_its_own_line(study, tmp_path):
    def submitted(*more):
        return command(
            submit.main, study.bids, tmp_path / "out", "--atlas", study.atlas, "--print", *more
        )

    text = submitted("--sbatch=--qos long --mem-per-cpu 2G").ok().out
    assert (
        text.count("#SBATCH --qos=long\n#SBATCH --mem-per-cpu=2G\n") == 2 and "--mem=" not in text
    )
    submitted("--sbatch", "--qos=long").refused(64, "--sbatch=--qos=long")
    submitted("--sbatch=qos=long").refused(64, "dashes")
    submitted("--sbatch=--array 0-3").refused(64, "--participant-label")


def test_applied_projectors_are_named_before_any_work(tmp_path):
    convert(sample_meg().apply_proj(), tmp_path, "FIF", "meg")
    with pytest.raises(
        DataError, match='projectors applied.*as it was acquired, or set maxwell = "auto"'
    ):
        inspected(tmp_path, "meg", maxwell="sss")
    assert inspected(tmp_path, "meg").maxwell is None
    with pytest.raises(
        UnusableSignalError, match="empty room was saved with SSP.*empty_room = false"
    ):
        maxwell_filtered(sample_meg(), sample_meg().apply_proj(), MaxwellRules())


def test_an_applied_eeg_reference_does_not_stop_maxwell_filtering(sample):
    raw = sample.raw.copy().crop(0, 2).del_proj()
    referenced = raw.copy().set_eeg_reference(projection=True).apply_proj()
    ours, plain = (
        maxwell_filtered(own, None, MaxwellRules()).raw.get_data("grad")
        for own in (referenced, raw)
    )
    np.testing.assert_allclose(ours, plain, atol=1e-18)


@pytest.mark.parametrize(
    "lacking, words", [("hpi_results", "first localisation"), ("dig", "digitised places")]
)
def test_head_coils_that_cannot_be_placed_give_no_movement(lacking, words):
    raw = mne.io.read_raw_ctf(real("meg/ctf/testdata_ctf_short_discontinuous.ds"))
    assert why_untracked(raw.info) is None and head_movement(raw, raw.times)
    with raw.info._unlock():
        raw.info[lacking] = [] if lacking == "hpi_results" else None
    assert words in why_untracked(raw.info)
    assert head_movement(raw, raw.times) is None and not len(head_positions(raw, 0.25))


def test_such_a_recording_gets_a_note_and_a_result(study, tmp_path):
    raw = sample_meg()
    coils = [f"HLC00{coil}{axis}" for coil in "123" for axis in "123"]
    places = mne.io.RawArray(
        np.full((9, raw.n_times), 0.1), mne.create_info(coils, raw.info["sfreq"], "misc")
    )
    raw.add_channels([places], force_update_info=True)
    with raw.info._unlock():
        raw.info.update(hpi_results=[], dev_ctf_t=mne.Transform("meg", "ctf_head"))
        raw.info["ctf_head_t"] = mne.Transform("ctf_head", "head")
    save(raw, dataset(tmp_path / "bids") / "sub-01/meg/sub-01_task-rest_meg.fif")
    options = ["--atlas", study.atlas, "--duration", 12, "--method", "mne"]
    options += config(tmp_path, leakage_null=False, ica_cleaning=False)
    vieeg(tmp_path / "bids", tmp_path / "out", "participant", *options).ok()
    quality = record(tmp_path / "out", "*rest_provenance.json")["Quality"]
    assert quality["HeadMovement"] is None and "Head movement is neither measured" in " ".join(
        quality["Notes"]
    )


@pytest.mark.parametrize(
    "error, code, words",
    [
        (MemoryError(), 1, "more memory"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), 1, "more memory"),
        (OSError(errno.EMFILE, "Too many open files"), 74, "ulimit -n"),
    ],
)
def test_a_want_of_the_machines_is_named_at_any_level(error, code, words):
    def failing():
        raise error

    command(lambda _: run_command(failing)).refused(code, words)


POOLED = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

def back(gain, data):
    return gain.T @ data

def pooled(data, gain, triangles, sfreq, baseline):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(back, gain, data).result()

def forked(data, gain, triangles, sfreq, baseline):
    with multiprocessing.Pool(1) as pool:
        return pool.apply(back, (gain, data))
"""


@pytest.mark.parametrize("stem", ["my method.v2", "numpy"])
def test_a_method_may_use_a_process_pool_whatever_its_file_is_called(stem, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    own = write(tmp_path / f"{stem}.py", POOLED)
    methods = [FileMethod(FunctionPath(own, name)) for name in ("pooled", "forked")]
    for method in (*methods, methods[0]):
        assert method.solve(
            np.eye(2), 3 * np.eye(2), np.zeros((0, 3), int), None, 200.0
        ).tolist() == [
            [3, 0],
            [0, 3],
        ]
    assert list(tmp_path.iterdir()) == [own]


def test_a_method_that_runs_out_of_memory_is_no_bug(tmp_path):
    own = write(tmp_path / "mine.py", "import numpy\ndef hungry(*_): return numpy.zeros(2**55)")
    with pytest.raises(MemoryError) as raised:
        FileMethod(FunctionPath(own, "hungry")).solve(
            np.eye(2), np.eye(2), np.zeros((0, 3), int), None, 200.0
        )
    said = str(as_failure(raised.value, tmp_path / "sub-01_meg.fif", tmp_path))
    assert (
        "sub-01_meg.fif: there was not enough memory" in said
        and "--mem" in said
        and "report" not in said
    )


def test_a_killed_worker_stops_nobody_else_and_the_others_may_start_pools(tmp_path):
    own = write(tmp_path / "mine.py", POOLED)

    def run(subject, recordings):
        if subject == "01":
            os.kill(os.getpid(), signal.SIGKILL)  # as the kernel ends a process that takes too much
        with as_in_a_script():
            assert import_file(own, "0").pooled(np.ones(2), np.ones(2), None, None, None) == 2
        return []

    failures = run_in_workers(run, dict.fromkeys(["01", "02"], ()), workers=2)
    assert failures["02"] == [] and "sub-01: the system killed its process" in str(
        failures["01"][0]
    )
    assert "more memory" in failures["01"][0].remedy
