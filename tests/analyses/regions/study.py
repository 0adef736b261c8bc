"""A small study of real EEG, which the tests of comparisons share."""

import numpy as np

from benchmarks.datasets import patient
from tests.intracranial import tsv, write_mask
from tests.support import DATA, config, undrawn, vieeg

CONTROLS = range(1, 12)
CENTRE_SEED = 25
MASK = "derivatives/masks/sub-slow/anat/sub-slow_space-MNI152_desc-SOZ_mask.nii.gz"


def run(folder, level, *flags, bids=None, **settings):
    options = [
        "--method",
        "mne",
        "--n-bootstraps",
        1000,
        *config(folder, ica_cleaning=False, duration=30, min_duration=12, **settings),
    ]
    return vieeg(bids or folder / "bids", folder / "out", level, *options, *flags)


def patch(raw):
    return patient.random_patch(DATA, raw.ch_names, np.random.default_rng(CENTRE_SEED))


def build(folder):
    """Eleven controls, of whom eight have open eyes too; person 21; and the same with a slow patch
    and its mask.
    """
    bids = folder / "bids"
    for person in (*CONTROLS, 21):
        for task in ("restClosed", "restOpen")[: 1 + (person <= 8)]:
            patient.write_bids(
                patient.real_rest(DATA, person, task), bids, subject=f"{person:02d}", task=task
            )
    field, centre = patch(raw := patient.real_rest(DATA, 21))
    slow = patient.with_source(
        raw, field, 60e-6 * patient.slow_waves(raw, np.random.default_rng(0))
    )
    patient.write_bids(slow, bids, subject="slow", task="restClosed")
    write_mask(bids / MASK, centre, 20)
    rows = [(f"sub-{person:02d}", "control", "ab"[person % 2]) for person in CONTROLS]
    tsv(
        bids / "participants.tsv",
        "participant_id group half",
        [*rows, ("sub-21", "x", "b"), ("sub-slow", "x", "c")],
    )
    with undrawn():
        run(folder, "participant", "--controls", "group=control").ok()
