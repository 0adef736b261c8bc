"""Speed and memory of a participant and its stages, each beside its peer in one run, on one thread.

OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/speed.py WORK_DIR [stages peer earlier conditions scaling]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from common import ATLAS, DATA, ROOT, Cost, best_time, resting_dataset, run_python, run_vieeg, source_at

from bidsapp.benchmark.rig import prepare_in_memory
from bidsapp.inverse import wmem
from bidsapp.measures.oscillations import PeakRules, fit_spectra
from bidsapp.pipeline import measuring
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings

EARLIER = ("227c68d", "45987d5")  # version 0.1.0, and the last one before the tuning
REPEATS = 3

work, settings = Path(sys.argv[1]), Settings()
atlas, bids = load_atlas(ATLAS, settings), resting_dataset(work / "70s", 70, 1200.0)
recording = next(bids.rglob("*_meg.fif"))
mne.set_log_level("error")
prepared = prepare_in_memory(mne.io.read_raw_fif(recording, preload=True), settings, work)


def stages() -> None:
    from plain_script import connectivity

    with np.load(DATA / "best" / "inputs.npz") as stored:
        gain, rest = stored["gain"].astype(float), stored["rest_data"].astype(float)
        cases = {"the reference's data, repeated": (np.tile(rest, 6)[:, :12000], gain, stored["tris"])}
    cases["a simulated participant"] = (
        prepared.clean.selection.pieces[0],
        prepared.gain,
        prepared.head.sources.triangles,
    )
    for name, case in cases.items():
        ours = best_time(lambda case=case: wmem(*case, 200.0), 2)
        product = best_time(lambda case=case: case[1].T @ case[0])
        print(f"wmem, {name}, {case[1].shape[1]} sources: {ours:.1f} s, {ours / product:.1f} products")
    signals = {patient: np.hstack(pieces) for patient, pieces in atlas.pieces.items()}
    ours = best_time(lambda: measuring.measure_coupling(atlas.pieces, atlas.pairs_by_patient, settings))
    theirs = best_time(lambda: [connectivity(signals[p], x) for p, x in atlas.pairs_by_patient.items() if len(x)], 1)
    print(f"connectivity: {ours:.1f} s, mne-connectivity {theirs:.1f} s, {theirs / ours:.1f} times as fast")
    measured, fits = measuring.measure_spectra(atlas.pieces, settings), []
    ours, theirs = (
        best_time(lambda b=b: fits.append(fit_spectra(measured.frequencies, measured.psd, PeakRules(), batched=b)), 1)
        for b in (True, False)
    )
    same = (fits[0].status == fits[1].status) & (np.isnan(fits[0].peaks) == np.isnan(fits[1].peaks)).all(axis=(1, 2))
    shifts = np.nan_to_num(np.abs(fits[0].peaks - fits[1].peaks)[..., 0]).max(axis=1)
    print(f"FOOOF: {ours:.1f} s, fooof {theirs:.1f} s; same status and peak count in {same.sum()} of {len(same)};")
    print(f"  a centre differs by over 0.01 Hz in {(shifts > 0.01).sum()}, at most by {shifts.max():.3f} Hz")


def timed(
    label: str, *options: object, root: Path = bids, toml: str = "", source: Path = ROOT, **variables: str
) -> Cost:
    shutil.rmtree(out := work / "out", ignore_errors=True)
    (config := work / "settings.toml").write_text(toml)
    flags = ("--atlas", ATLAS, "--nprocs=1", "--config-file", config, *options)
    cost = run_vieeg(root, out, "participant", *flags, source=source, **variables)
    sizes = [sum(path.stat().st_size for path in out.glob(pattern)) / 1e6 for pattern in ("sub-*/**/*", "work/**/*")]
    print(f"{label}: {cost}, {sizes[0]:.0f} MB of results, {sizes[1]:.0f} MB of cache", flush=True)
    return cost


def peer() -> None:
    head, skull = prepared.head, prepared.placed.skull
    np.savez(
        work / "given.npz",
        contacts=head.from_icbm(atlas.contacts),
        pairs=atlas.pairs,
        patients=atlas.channels["patient"].to_numpy(int),
        positions=head.sources.positions,
        normals=head.sources.normals,
        skull=skull.points,
        triangles=skull.triangles,
        trans=prepared.placed.fit.head_to_mri,
    )
    theirs = run_python(Path(__file__).with_name("plain_script.py"), recording, work / "given.npz", work)
    print(f"plain script: {theirs}")
    ours = timed("mne, null off", "--method", "mne", toml="leakage_null = false")
    print(f"  {theirs.seconds / ours.seconds:.1f} times as fast as the plain script")
    timed("wmem, without signals", toml="save_signals = false")
    timed("calibrated", "--method", "calibrated")


def earlier() -> None:
    """In turns, so that the machine's load falls on all alike. The median passes over a turn that compiles."""
    sources = {"now": ROOT} | {commit: source_at(commit, work / commit) for commit in EARLIER}
    turns = [[timed(name, source=own).cpu_seconds for name, own in sources.items()] for _ in range(REPEATS)]
    now, *others = np.median(turns, axis=0)
    for commit, seconds in zip(EARLIER, others):
        print(f"  {now:.1f} s against the {seconds:.1f} s of {commit}: {now / seconds:.2f} of its CPU time")


def conditions() -> None:
    """A first run has nothing compiled and no list of fonts, like every job without a writable home."""
    turns = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as empty:
            caches = dict.fromkeys(("NUMBA_CACHE_DIR", "MPLCONFIGDIR"), empty)
            runs = (("first run", 1), ("later run", 1), ("two cores", 2))
            turns.append([timed(label, f"--nprocs={cores}", **caches).seconds for label, cores in runs])
    first, later, two_cores = np.median(turns, axis=0)
    print(f"  the first run takes {first - later:.1f} s longer; two cores are {later / two_cores:.2f} times as fast")


def scaling() -> None:
    long = resting_dataset(work / "620s", 620, 1200.0)
    minute = timed("60 s of a 10 minute recording at 1200 Hz", root=long)
    whole = timed("600 s of it", "--duration", 600, root=long)
    print(f"  {whole.cpu_seconds / minute.cpu_seconds:.1f} times the CPU time")


PARTS = {part.__name__: part for part in (stages, peer, earlier, conditions, scaling)}
for name in sys.argv[2:] or PARTS:
    PARTS[name]()
