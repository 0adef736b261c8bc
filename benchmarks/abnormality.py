"""The evidence for abnormality maps and contrasts, on real EEG. People 1 to 20 are the controls; the others are scored.

OMP_NUM_THREADS=1 python -m benchmarks.abnormality WORK_DIR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import patient
from benchmarks.common import DATA, run_vieeg
from benchmarks.eeg_cohort import DEVELOPMENT, HELD_OUT
from bidsapp.derivatives.tables import load_table

SLOW_VOLTS = 60e-6  # RMS at the largest electrode
N_HALVINGS = 5
SOME_REFUSED = (0, 65)  # a recording may have too little clean data


def write_cohort(root: Path) -> dict[str, np.ndarray]:
    """Everyone who is held out comes twice: as they are, and with a slow patch. Returns where those lie, in mm."""
    centres = {}
    groups = {}
    for person in (*DEVELOPMENT, *HELD_OUT):
        raw = patient.real_rest(DATA, person)
        patient.write_bids(raw, root, subject=f"{person:02d}", task="restClosed")
        groups[f"sub-{person:02d}"] = "control" if person in DEVELOPMENT else "healthy"
        if person in HELD_OUT:
            rng = np.random.default_rng(100 + person)
            patient.write_bids(patient.real_rest(DATA, person, "restOpen"), root, subject=str(person), task="restOpen")
            field, centres[f"sub-slow{person}"] = patient.random_patch(DATA, raw.ch_names, rng)
            planted = patient.with_source(raw, field, SLOW_VOLTS * patient.slow_waves(raw, rng))
            patient.write_bids(planted, root, subject=f"slow{person}", task="restClosed")
            groups[f"sub-slow{person}"] = "planted"
    table = pd.Series(groups, name="group").rename_axis("participant_id").to_frame()
    is_real = table["group"] != "planted"
    for number in range(N_HALVINGS):
        halves = np.random.default_rng(number).permutation(is_real.sum()) % 2
        table.loc[is_real, f"half{number}"] = np.array(["a", "b"])[halves]
    table.to_csv(root / "participants.tsv", sep="\t", na_rep="n/a")
    return centres


def main(work: Path) -> None:
    centres = write_cohort(bids := work / "bids")

    def group_table(ending: str, *flags: str) -> pd.DataFrame:
        run_vieeg(bids, work / "out", "group", "--nprocs=1", *flags, allowed=SOME_REFUSED)
        return load_table(next((work / "out/group").glob(f"task-restClosed*{ending}.tsv")))

    tasks = ("restClosed", "restOpen")
    run_vieeg(
        bids, work / "out", "participant", "--contrast", *tasks, "--method", "mne", "--nprocs=1", allowed=SOME_REFUSED
    )
    found = group_table("restOpen_desc-mne_contrast", "--contrast", *tasks).query("band == 'alpha'")
    print(found.nlargest(8, "difference")[["region_name", "hemisphere", "y", "difference", "t", "p_corrected", "n_a"]])
    print("regions with more alpha under closed eyes:", (found["significant"] & (found["t"] > 0)).sum())
    for column in (f"half{number}" for number in range(N_HALVINGS)):
        halves = group_table(
            f"{column}b_desc-mne_contrast", "--task", tasks[0], "--contrast", f"{column}=a", f"{column}=b"
        )
        print(column, "significant:", halves["significant"].sum(), "least p:", halves["p_corrected"].min())
    peaks = group_table("abnormalpeaks", "--task", tasks[0], "--controls", "group=control").set_index("participant_id")
    planted = peaks.loc[list(centres)]
    errors = np.linalg.norm(planted[["x", "y", "z"]] - np.array(list(centres.values())), axis=1)
    is_found = planted["n_significant"] > 0
    print(f"of {len(planted)} patches: significant {is_found.sum()}, within 30 mm {(errors < 30).sum()}")
    print(f"both {(is_found & (errors < 30)).sum()}, median error {np.median(errors):.0f} mm")
    healthy = peaks.drop(index=list(centres))
    print(f"of {len(healthy)} healthy people, {(healthy['n_significant'] > 0).sum()} have a region")
    print("threshold", peaks["threshold"].iloc[0])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
