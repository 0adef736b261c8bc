"""Studies that take long to make, and so are made once for all workers."""

import fcntl
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from bidsapp.anatomy.template import template_head
from bidsapp.demo.atlas import network, simulate_atlas
from bidsapp.demo.meg import place_in_helmet, resting_recording, write_recording
from tests.support import config, dataset, real, save, vieeg


@pytest.fixture(autouse=True, scope="session")
def quiet_mne():
    mne.set_log_level("error")


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    base = tmp_path_factory.getbasetemp()
    base = base if worker_id == "master" else base.parent

    def make(name, build):
        folder = base / name
        with (base / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (base / f"{name}.done").exists():
                assert not folder.exists(), f"making {name} failed in an earlier test"
                folder.mkdir()
                build(folder)
                (base / f"{name}.done").touch()
        return folder

    return make


@pytest.fixture(scope="session")
def model():
    """The simulated brain. No test inverts on its mesh."""
    return template_head(1600)


@pytest.fixture(scope="session")
def person(model):
    return place_in_helmet(model.scaled(np.full(3, 0.92)), 250.0, np.random.default_rng(0))


@dataclass
class Study:
    folder: Path

    def __post_init__(self):
        self.bids, self.atlas, self.out = (
            self.folder / name for name in ("bids é", "atlas é", "out é")
        )

    def arguments(self, level, *more, out=None, bids=None, **settings):
        out = out or self.out
        options = [
            "--atlas",
            self.atlas,
            "-w",
            self.folder / "work",
            "--duration",
            12,
            "--n-bootstraps",
            200,
        ]
        return [bids or self.bids, out, level, *options, *config(out.parent, **settings), *more]

    def run(self, level, *more, figures=False, **options):
        return vieeg(*self.arguments(level, *more, **options), figures=figures)

    def copy(self, name, folder):
        return Path(shutil.copytree(getattr(self, name), folder / name))


@pytest.fixture(scope="session")
def study(once, model, person):
    """Three participants and an atlas of ten patients, not yet analysed."""

    def build(folder):
        made, rng = Study(folder), np.random.default_rng(1)
        simulate_atlas(made.atlas, model.sources, 10, network(), rng)
        for subject in ("01", "02", "03"):
            raw = resting_recording(person, model.sources.positions, 16, network(), rng)
            write_recording(made.bids, raw, subject=subject, task="rest")

    return Study(once("study é", build))


@pytest.fixture(scope="session")
def analysed(once, study):
    """The same, after both levels with wmem and mne."""

    def build(_):
        study.run("participant", "--method", "wmem", "mne").ok()
        study.run("group").ok()

    once("analysed", build)
    return study


@pytest.fixture(scope="session")
def neuromag(once):
    """The real Neuromag recording as BIDS."""

    def build(folder):
        save(mne.io.read_raw_fif(source), dataset(folder) / "sub-01/meg/sub-01_task-audvis_meg.fif")

    source = real("meg/neuromag/neuromag_sample_raw.fif")
    return once("neuromag", build)


@pytest.fixture(scope="session")
def sample():
    """MNE's objects of the real "sample" recording.

    Its own cortex is not at hand, so another person's stands in.
    """
    raw = mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"), preload=True)
    epochs = mne.Epochs(raw, mne.find_events(raw), [1, 2], -0.2, 0.25, preload=True, proj=False)
    folder = real("anat/sample_ecog")
    space = mne.setup_source_space(folder.name, "oct5", subjects_dir=folder.parent, add_dist=False)
    trans = mne.coreg.estimate_head_mri_t(folder.name, folder.parent)
    sphere = mne.make_sphere_model((0, 0.01, 0.045), 0.105)
    forward = mne.make_forward_solution(raw.info, trans, space, sphere)
    return SimpleNamespace(
        raw=raw, epochs=epochs, evoked=epochs.average(), forward=forward, trans=trans
    )
