import json
import subprocess
import sys
from pathlib import Path

import pytest

from bidsapp.cli.boutiques import descriptor
from bidsapp.cli.parser import build_parser
from bidsapp.errors import UsageError
from bidsapp.runner.array_jobs import scheduler_index
from tests.support import ROOT, dataset, snapshot, vieeg, write


def test_a_missing_atlas(study, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    vieeg(study.bids, tmp_path / "out", "participant").refused(64, "--atlas", "MNI Open iEEG Atlas")
    vieeg(study.bids, tmp_path / "out", "participant", "--atlas", tmp_path / "gone").refused(
        66, "gone"
    )
    vieeg(study.bids, tmp_path / "out", "participant", "--atlas", empty).refused(
        66, "ChannelInformation.csv"
    )
    vieeg(study.bids, tmp_path / "out", "participant", "--atlas", study.bids).refused(
        66, "has no iEEG"
    )
    assert not (tmp_path / "out").exists()


def test_a_folder_that_is_not_bids(study, tmp_path):
    study.run("participant", bids=study.atlas, out=tmp_path / "out").refused(
        16, study.atlas, "not a BIDS dataset"
    )


@pytest.mark.parametrize(
    "words, code, said",
    [
        (["participant", "--participant-label", "sub-99"], 18, "from: 01, 02, 03"),
        (["participant", "--task", "faces"], 18, "from: rest"),
        (["participant", "--array-index", "3"], 18, "Use 0-2"),
        (["participant", "--method", "music"], 64, "invalid choice"),
        (["participant", "--method", "mne", "dspm"], 64, "needs currents, and dspm gives a stat"),
        (["participant", "--method", "cmem"], 64, "use it with --analysis spikes"),
        (["participant", "--depth", "nan"], 64, "--depth"),
        (["session"], 17, "participant or group"),
        (["group"], 66, "participant level first"),
    ],
)
def test_exit_codes(words, code, said, study, tmp_path):
    study.run(*words, out=tmp_path / "out").refused(code, said)


def test_nothing_is_written_into_the_input_or_over_another_dataset(study, tmp_path):
    other = dataset(tmp_path / "other")
    before = snapshot(study.bids), snapshot(other)
    for out, code, said in (
        (study.bids, 64, "is the input"),
        (study.bids / "x", 64, "inside"),
        (other, 73, "another"),
    ):
        vieeg(study.bids, out, "participant", "--atlas", study.atlas).refused(code, out, said)
    vieeg(study.bids, tmp_path / "out", "participant", "-w", study.bids / "work").refused(
        64, "--work-dir"
    )
    assert (snapshot(study.bids), snapshot(other)) == before


def test_the_config_file_is_named_in_its_errors(study, tmp_path):
    path = write(tmp_path / "my.toml", "leakage_nul = false")
    vieeg(study.bids, tmp_path / "out", "participant", "--config-file", path).refused(
        64, path, "'leakage_null'"
    )


def test_flags_take_underscores():
    args = build_parser().parse_args(
        [
            "a",
            "b",
            "group",
            "--participant_label",
            "1",
            "2",
            "--n_cpus",
            "3",
            "--skip_bids_validator",
        ]
    )
    assert (args.participant_label, args.nprocs, args.skip_bids_validation) == (["1", "2"], 3, True)


@pytest.mark.parametrize(
    "name, value",
    [
        ("SLURM_ARRAY_TASK_ID", "2"),
        ("PBS_ARRAY_INDEX", "2"),
        ("SGE_TASK_ID", "3"),
        ("LSB_JOBINDEX", "3"),
    ],
)
def test_each_schedulers_third_job(name, value, study, tmp_path, monkeypatch):
    monkeypatch.setenv(name, value)
    assert (
        study.run("participant", "--dry-run", "--array-index", out=tmp_path / "out")
        .ok()
        .out.startswith("sub-03")
    )


def test_a_job_outside_an_array_is_not_the_first():
    with pytest.raises(UsageError, match="--cleanenv"):
        scheduler_index({"SGE_TASK_ID": "undefined", "LSB_JOBINDEX": "0"})


def test_the_boutiques_descriptor_is_current_and_valid():
    assert json.loads((ROOT / "boutiques.json").read_text()) == descriptor(), (
        "python -m bidsapp.cli.boutiques renews it"
    )
    bosh = [Path(sys.executable).with_name("bosh"), "validate", ROOT / "boutiques.json"]
    assert subprocess.run(bosh, capture_output=True, text=True).stdout.strip() == "OK"
