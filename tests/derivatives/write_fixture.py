"""Write the fixture of a format version: small derivatives of every analysis, all from our own
simulator.

    PYTHONPATH=. python tests/derivatives/write_fixture.py SCRATCH_DIR tests/derivatives/NAME.tar.xz

Run it once, at a commit whose output must stay readable. version-1 is what commit 227c68d wrote,
which had no regions analysis and three methods. version-1-771477e is what commit 771477e wrote. The
archive holds the atlas, the derivatives, and the dataset's file names without their content.
"""

import shutil
import sys
import tarfile
from pathlib import Path

import nibabel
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
SMALL = {
    "n_sources": 500,
    "ica_components": 12,
    "grid_mm": 15,
    "n_microstates": 2,
    "artefact_ratio": 20,
}
CONTROLS = [f"{number:02d}" for number in range(2, 12)]
COMPARISONS = [
    "--analysis",
    "regions",
    "--controls",
    "group=control",
    "--contrast",
    "site=a",
    "site=b",
]


def write_atlas(folder, sources, rng):
    """Six patients with one channel in each region."""
    rows = []
    for patient in range(1, 7):
        side, hemisphere = (-1, "L") if patient % 2 else (1, "R")
        for region, centre in enumerate(simulated_atlas.REGIONS.values(), start=1):
            x, y, z = np.round(centre + rng.normal(0, 2, 3), 1)
            name = f"GD{patient:03d}{hemisphere}{chr(96 + region)}1"
            rows.append((name, "D", patient, hemisphere, region, side * x, y, z))
    channels = pd.DataFrame(
        rows, columns=["name", "electrode_type", "patient", "hemisphere", "region", "x", "y", "z"]
    )
    signals = []
    for _, own in channels.groupby("patient"):
        midpoints = own[["x", "y", "z"]].to_numpy()
        contacts = np.stack([midpoints - [2, 0, 0], midpoints + [2, 0, 0]], axis=1) / 1000
        signals.append(
            simulated_atlas.patient_signals(contacts, sources, simulated_atlas.network(), rng)[
                :, :1600
            ]
        )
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
    events = [(moment, 0, "sync") for moment in (1, 8, 11, 17, 22)] + [
        (moment, 0, "spike") for moment in first
    ]
    for folder in (meg.parent, ieeg.parent):
        tsv(folder / f"sub-{subject}_task-rest_events.tsv", "onset duration trial_type", events)


def write_controls(root, person, icbm, rng):
    """Rest alone for the controls who have no recording yet, and the table that says who is who."""
    for subject in CONTROLS[2:]:
        signals = simulate_rest(person.gain, icbm, 12 * RATE, rng, sfreq=RATE)
        raw = as_recording(person, signals, rng).pick(person.info["ch_names"][::4])
        write_recording(root, raw, subject=subject, task="rest")
    rows = [("sub-01", "patient", "b")] + [
        (f"sub-{label}", "control", "ab"[int(label) % 2]) for label in CONTROLS
    ]
    tsv(root / "participants.tsv", "participant_id group site", rows)


def write_mask(root):
    """A cube of 30 mm around the first focus of participant 01."""
    affine = nibabel.affines.from_matvec(3 * np.eye(3), np.array(FOCI[0]) - 30)
    path = root / "sub-01/anat/sub-01_space-MNI152NLin2009aSym_label-resection_mask.nii.gz"
    path.parent.mkdir()
    nibabel.save(nibabel.Nifti1Image(np.pad(np.ones((10, 10, 10), np.uint8), 5), affine), path)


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
    write_controls(bids, person, model.sources.positions, rng)
    write_mask(bids)
    options = ["--atlas", atlas, "--duration", 6, "--n-bootstraps", 100, "-w", scratch / "work"]
    options += config(scratch, **SMALL)
    first, three = ["--participant-label", "01"], ["--participant-label", "01", "02", "03"]
    others = ["--analysis", "simultaneous", "spikes", "networks", "states", *first]
    vieeg(bids, out, "participant", *options, *three, "--method", "mne").ok()
    vieeg(
        bids,
        out,
        "participant",
        *options,
        *first,
        "--method",
        "wmem",
        "lcmv",
        "eloreta",
        "calibrated",
    ).ok()
    vieeg(bids, out, "participant", *options, *others, "--method", "mne").ok()
    vieeg(bids, out, "participant", *options, *COMPARISONS, "--method", "mne").ok()
    vieeg(bids, out, "group", *options, *three).ok()
    vieeg(bids, out, "group", *options, *others).ok()
    vieeg(bids, out, "group", *options, *COMPARISONS, "--method", "mne").ok()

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
