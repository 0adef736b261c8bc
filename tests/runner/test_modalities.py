"""MEG and EEG of one dataset in one output folder."""

import json

from tests.support import config, record, snapshot, vieeg


def test_the_second_modality_leaves_the_firsts_files_alone(neuromag, study, tmp_path):
    first, second = "eeg", "meg"
    out = tmp_path / "out"
    options = [
        "--atlas",
        study.atlas,
        "--duration",
        12,
        "--method",
        "mne",
        "--n-bootstraps",
        40,
        "-w",
        study.folder / "work",
    ]
    options += config(tmp_path, leakage_null=False, ica_cleaning=False)

    def run(modality):
        for level in ("participant", "group"):
            vieeg(neuromag, out, level, *options, "--modality", modality).ok()

    def results():
        return {path: mark for path, mark in snapshot(out).items() if "task-" in path.name}

    run(first)
    description = json.loads((out / "dataset_description.json").read_text())
    del description["VieegFirstModality"]  # as earlier releases left it
    (out / "dataset_description.json").write_text(json.dumps(description))
    before = results()
    run(second)
    assert before.items() <= results().items()
    for start, modality in (("audvis", first), (f"acq-{second}", second)):
        assert (
            record(out / "sub-01", f"*{start}_desc-mne_provenance.json")["Settings"]["modality"]
            == modality
        )
        sources = record(out / "group", f"*{start}_desc-mne_provenance.json")["Sources"]
        entity = f"_{start}" * (modality == second)
        assert sources == [f"bids::sub-01/ieeg/sub-01_task-audvis{entity}_desc-mne_provenance.json"]
    assert f"task audvis-{second.upper()}" in (out / "group.html").read_text()
    assert (out / "sub-01.html").read_text().count("<h3>Coregistration</h3>") == 2
    both = results()
    run(first)
    assert results() == both
