"""Write the fixture of a format version: small derivatives of every analysis, all from our own simulator.

    PYTHONPATH=. python tests/derivatives/write_fixture.py SCRATCH_DIR tests/derivatives/version-N.tar.xz

Run it once, at the commit that defines a new format. The fixture of version 1 is what commit 227c68d wrote.
The archive holds the atlas, the derivatives, and the dataset's file names without their content.
"""

import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.anatomy.template import template_head
from bidsapp.demo import atlas as simulated_atlas
from bidsapp.demo.meg import as_recording, place_in_helmet, write_recording
from bidsapp.simulation.rest import simulate_rest
from bidsapp.simulation.spikes import following, spike_times, spike_train
from tests.intracranial import implanted, tsv, write_electrodes, write_ieeg
from tests.support import config, vieeg

SECONDS, RATE = 24, 250
FOCI = [(-52, -25, 35), (40, -60, 40)]


def write_atlas(folder, sources, rng):
    """Six patients with one channel in each region."""
    rows = []
    for patient in range(1, 7):
        side, hemisphere = (-1, "L") if patient % 2 else (1, "R")
        for region, centre in enumerate(simulated_atlas.REGIONS.values(), start=1):
            x, y, z = np.round(centre + rng.normal(0, 2, 3), 1)
            name = f"GD{patient:03d}{hemisphere}{chr(96 + region)}1"
            rows.append((name, "D", patient, hemisphere, region, side * x, y, z))
    channels = pd.DataFrame(rows, columns=["name", "electrode_type", "patient", "hemisphere", "region", "x", "y", "z"])
    signals = []
    for _, own in channels.groupby("patient"):
        midpoints = own[["x", "y", "z"]].to_numpy()
        contacts = np.stack([midpoints - [2, 0, 0], midpoints + [2, 0, 0]], axis=1) / 1000
        signals.append(simulated_atlas.patient_signals(contacts, sources, simulated_atlas.network(), rng)[:, :1600])
    names = dict(enumerate(simulated_atlas.REGIONS, start=1))
    simulated_atlas.write_atlas(folder, channels, np.vstack(signals), names)


def write_person(root, subject, person, icbm, rng):
    """Rest with two spiking foci, in a quarter of the sensors and in two depth electrodes."""
    points, to_contacts = implanted(person, FOCI)
    gain, times = np.vstack([person.gain, to_contacts]), np.arange(SECONDS * RATE) / RATE
    seen, first = np.linalg.norm(person.gain, axis=0), spike_times(SECONDS, rng)
    signals = simulate_rest(gain, icbm, len(times), rng, sfreq=RATE)
    for focus, moments in zip(FOCI, (first, following(first, 0.8, 0.02, 0, rng))):
        source = (seen * (np.linalg.norm(1000 * icbm - focus, axis=1) < 12)).argmax()
        signals += 1.5e-7 * np.outer(gain[:, source], spike_train(moments, times))
    raw = as_recording(person, signals[: -len(points)], rng).pick(person.info["ch_names"][::4])
    meg = write_recording(root, raw, subject=subject, task="rest")
    ieeg = write_ieeg(root, subject, signals[-len(points) :], RATE, points)
    write_electrodes(ieeg.parent, subject, points, "CapTrak")
    events = [(moment, 0, "sync") for moment in (1, 8, 11, 17, 22)] + [(moment, 0, "spike") for moment in first]
    for folder in (meg.parent, ieeg.parent):
        tsv(folder / f"sub-{subject}_task-rest_events.tsv", "onset duration trial_type", events)


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def main(scratch, archive):
    rng, model = np.random.default_rng(0), template_head(1600)
    bids, atlas, out = (scratch / name for name in ("bids", "atlas", "out"))
    write_atlas(atlas, model.sources, rng)
    person = place_in_helmet(model.scaled(np.full(3, 0.92)), RATE, rng)
    for subject in ("01", "02", "03"):
        write_person(bids, subject, person, model.sources.positions, rng)
    small = config(scratch, n_sources=500, ica_components=12, grid_mm=15, n_microstates=2, artefact_ratio=20)
    options = ["--atlas", atlas, "--duration", 6, "--n-bootstraps", 100, "-w", scratch / "work", *small]
    others = ["--analysis", "simultaneous", "spikes", "networks", "states", "--participant-label", "01"]
    vieeg(bids, out, "participant", *options, "--method", "mne").ok()
    vieeg(bids, out, "participant", *options, "--method", "wmem", "lcmv", "--participant-label", "01").ok()
    vieeg(bids, out, "participant", *options, *others, "--method", "mne").ok()
    vieeg(bids, out, "group", *options).ok()
    vieeg(bids, out, "group", *options, *others).ok()

    for folder in (out / "logs", out / "group" / "figures"):
        shutil.rmtree(folder)
    for page in out.glob("*.html"):
        page.unlink()
    for path in bids.glob("sub-*/*/*"):
        path.write_bytes(b"")
    description = out / "dataset_description.json"
    description.write_text(description.read_text().replace(scratch.as_uri(), "file://"))
    with tarfile.open(archive, "w:xz") as packed:
        for folder in (bids, atlas, out):
            packed.add(folder, folder.name, filter=anonymous)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
