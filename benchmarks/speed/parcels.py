"""Speed and memory of the parcel analysis, on one thread and without any cache of its own.

OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m benchmarks.speed.parcels WORK_DIR [peer length]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import mne
import mne_bids
import numpy as np
from scipy import signal

from benchmarks.common import DATA, ROOT, Cost, run_python, run_vieeg
from bidsapp.anatomy.template import template_head
from bidsapp.demo.meg import as_recording, place_in_helmet, write_recording
from bidsapp.parcellations.built_in import schaefer100
from bidsapp.parcellations.sources import source_parcels
from bidsapp.settings import Settings
from bidsapp.simulation.rest import simulate_rest

UPSAMPLING = 6  # from 200 Hz, above whose half the simulated brain has no power
FLAGS = ("--parcellation", "schaefer100", "--method", "mne", "--duration", "all", "--nprocs=1")


def meg_dataset(root: Path) -> Path:
    """Ten minutes of one simulated person in a CTF-275, at 1200 Hz."""
    if not root.exists():
        rng, model = np.random.default_rng(0), template_head(5000)
        person = place_in_helmet(model.scaled(np.full(3, 0.92)), 200.0 * UPSAMPLING, rng)
        fields = simulate_rest(person.gain, model.sources.positions, 600 * 200, rng)
        raw = as_recording(person, signal.resample_poly(fields, UPSAMPLING, 1, axis=1), rng)
        write_recording(root, raw, subject="01", task="rest")
    return root


def eeg_dataset(root: Path, minutes: int) -> Path:
    """One real minute of 64 channels at 160 Hz, forwards and backwards in turn."""
    if not root.exists():
        real = mne.io.read_raw_edf(DATA / "eeg-rest" / "S001R02.edf", verbose="error")
        minute = real.get_data(tmax=60)
        signals = np.hstack([minute[:, :: (-1) ** turn] for turn in range(minutes)])
        raw = mne.io.RawArray(signals, mne.create_info(real.ch_names, 160, "eeg"), verbose="error")
        raw.info["line_freq"] = 60
        path = mne_bids.BIDSPath(root=root, subject="01", task="rest", datatype="eeg")
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    return root


def ours(bids: Path, out: Path) -> Cost:
    cost = run_vieeg(bids, out, "participant", *FLAGS)
    courses = mne.io.read_raw_fif(next(out.glob("sub-*/*/*_raw.fif")), verbose="error")
    print(f"vieeg, {courses.duration:.0f} s of {bids.name}: {cost}", flush=True)
    return cost


def peer(work: Path, out: Path) -> None:
    bids = meg_dataset(work / "ctf")
    recording, script = next(bids.rglob("*_meg.fif")), ROOT / "benchmarks/plain_parcels.py"
    cost = ours(bids, out / "vieeg")
    print(f"MNE, reading and filtering alone: {run_python(script, recording)}", flush=True)
    for name in ("head-src.fif", "head-trans.fif", "forward-bem.fif"):
        shutil.copy(next((out / "vieeg").rglob(name)), out)
    head = template_head(Settings().head.n_sources)
    np.save(out / "rows.npy", source_parcels(schaefer100(), head).rows)
    theirs = run_python(script, recording, out, out)
    print(f"plain script: {theirs}; {theirs.cpu_seconds / cost.cpu_seconds:.1f} times the CPU time")


def length(work: Path, out: Path) -> None:
    short, long = (ours(eeg_dataset(work / f"eeg{n}", n), out / str(n)) for n in (6, 60))
    print(f"an hour takes {long.gigabytes / short.gigabytes:.2f} times the memory of six minutes")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peer, length)}
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or parts:
        with tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder:
            parts[name](Path(sys.argv[1]), Path(folder))
