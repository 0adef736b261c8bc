"""The evidence for abnormality maps and contrasts, on real EEG.

    OMP_NUM_THREADS=1 python -m benchmarks.accuracy.abnormality WORK_DIR [curve] [contrasts]

curve      Persons 1 to 20 are the controls. The others are scored with a slow patch of each size,
           and with none. The baselines score the electrodes of the same cleaned data, with no
           inverse and the same rule for the threshold.
contrasts  Eyes closed against open, and random halves of the cohort, by the command line.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.common import DATA, run_vieeg
from benchmarks.datasets import patient
from benchmarks.datasets.eeg_cohort import DEVELOPMENT, HELD_OUT
from bidsapp.analyses.common.maps import band_power
from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.regions import region_table
from bidsapp.derivatives.cache import cached
from bidsapp.derivatives.tables import load_table
from bidsapp.files.code import code_checksum
from bidsapp.measures import spectra
from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import method_named
from bidsapp.pipeline.preparation import Prepared
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings
from bidsapp.statistics.abnormality import Threshold, local_excess

SETTINGS = Settings(modality="eeg", line_hz=60)
SLOW_MICROVOLTS = (60, 30, 15, 0)  # RMS at the largest electrode
NEAR_MM = 30
N_HALVINGS = 5
SOME_REFUSED = (0, 65)  # a recording may have too little clean data
CENTRES = region_table()[["x", "y", "z"]].to_numpy(float)


def in_regions(prepared: Prepared) -> np.ndarray:
    """regions x bands: ``focal_power``, as the regions analysis writes it."""
    problem = InverseProblem(prepared, np.zeros((0, 2, 3)), SETTINGS)
    estimate = method_named("mne").fit(
        problem, prepared.clean.selection.pieces, np.random.default_rng(0)
    )
    with tempfile.TemporaryDirectory() as folder:
        band_power.write_band_power(
            Path(folder),
            "sub-1",
            "mne",
            estimate=estimate,
            expected=None,
            prepared=prepared,
            settings=SETTINGS.measures,
            about={},
        )
        table = load_table(Path(folder, "sub-1_desc-mne_regionpower.tsv"))
    return table["focal_power"].to_numpy().reshape(len(CENTRES), -1)


def at_electrodes(prepared: Prepared) -> dict[str, np.ndarray]:
    """electrodes x bands of log10 power, and the region centre under each electrode."""
    placed = prepared.placed
    places = 1000 * transformed(placed.fit.head_to_mri, placed.sensors) / placed.fit.scale
    frequencies = spectra.frequency_bins(prepared.sfreq, SETTINGS.measures.welch_window_s)
    held = prepared.passband.within(band_power.SCORED).holds(frequencies)
    masks = spectra.band_masks(frequencies, SETTINGS.measures.spectral_bands) * held[:, None]
    volts = [piece / prepared.clean.scales[:, None] for piece in prepared.clean.selection.pieces]
    power = spectra.power_spectra(volts, prepared.sfreq, SETTINGS.measures.welch_window_s) @ masks
    # A bad electrode takes its nearest good one's power.
    stand_in = KDTree(places[placed.rows(prepared.clean.names)]).query(places)[1]
    return {
        "electrodes": np.log10(power)[stand_in],
        "under": CENTRES[KDTree(CENTRES).query(places)[1]],
    }


def delta_ratio(logarithms: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """electrodes x 1, in the controls' pooled SD: delta over the other bands' geometric mean."""
    own, usual = (
        power[..., :1] - power[..., 1:].mean(axis=-1, keepdims=True) for power in (logarithms, norm)
    )
    return (own - usual.mean(axis=0)) / np.sqrt(usual.var(axis=0, ddof=1).mean())


def left_out(score: Callable[[np.ndarray, np.ndarray], np.ndarray], norm: np.ndarray) -> np.ndarray:
    """Each control's largest score against the others."""
    return np.array([score(own, np.delete(norm, k, 0)).max() for k, own in enumerate(norm)])


def measured(person: int, microvolts: int, work: Path) -> dict[str, np.ndarray]:
    """A person's patch has the same place and time course at every size."""
    raw, rng = patient.real_rest(DATA, person), np.random.default_rng(100 + person)
    field, centre = patient.random_patch(DATA, raw.ch_names, rng)
    planted = patient.with_source(raw, field, 1e-6 * microvolts * patient.slow_waves(raw, rng))
    prepared = prepare_in_memory(planted, SETTINGS, work)
    return {"regions": in_regions(prepared), "centre": centre} | at_electrodes(prepared)


def curve(work: Path) -> None:
    def cohort(people: range, microvolts: int) -> list[dict[str, np.ndarray]]:
        start = f"slow{microvolts}-{code_checksum(band_power.__file__)}"
        return [
            cached(work, f"{start}-{own}", partial(measured, own, microvolts, work))
            for own in people
        ]

    controls, rows = cohort(DEVELOPMENT, 0), []
    regions, electrodes = (
        np.array([own[key] for own in controls]) for key in ("regions", "electrodes")
    )
    top_control = left_out(local_excess, regions).argmax()
    scorings = {
        "regions": ("regions", local_excess, regions),
        f"regions, less control {DEVELOPMENT[top_control]}": (
            "regions",
            local_excess,
            np.delete(regions, top_control, 0),
        ),
        "electrodes, same score": ("electrodes", local_excess, electrodes),
        "electrodes, delta ratio": ("electrodes", delta_ratio, electrodes),
    }
    for name, (key, score, norm) in scorings.items():
        limit = Threshold.of(left_out(score, norm), SETTINGS.group.alpha).value
        print(f"{name}: threshold {limit:.1f}")
        for microvolts in SLOW_MICROVOLTS:
            for own in cohort(HELD_OUT, microvolts):
                scores = score(own[key], norm).max(axis=1)
                top = (CENTRES if key == "regions" else own["under"])[scores.argmax()]
                rows.append(
                    (name, microvolts, scores.max() > limit, np.linalg.norm(top - own["centre"]))
                )
    table = pd.DataFrame(rows, columns=["scored", "µV", "significant", "error"])
    table["near"] = table["error"] < NEAR_MM
    table["both"] = table["significant"] & table["near"]
    groups = table.groupby(["scored", "µV"], sort=False)
    print(f"of {len(HELD_OUT)} people; near is within {NEAR_MM} mm, and error the median in mm")
    print(groups[["significant", "near", "both"]].sum().join(groups["error"].median().round()))


def write_cohort(root: Path) -> None:
    """Everyone with eyes closed, those who are held out with eyes open too, and random halves."""
    people = (*DEVELOPMENT, *HELD_OUT)
    for person in people:
        for task in ("restClosed", "restOpen") if person in HELD_OUT else ("restClosed",):
            patient.write_bids(
                patient.real_rest(DATA, person, task), root, subject=f"{person:02d}", task=task
            )
    table = pd.DataFrame({"participant_id": [f"sub-{person:02d}" for person in people]})
    for number in range(N_HALVINGS):
        halves = np.random.default_rng(number).permutation(len(people)) % 2
        table[f"half{number}"] = np.array(["a", "b"])[halves]
    table.to_csv(root / "participants.tsv", sep="\t", index=False)


def contrasts(work: Path) -> None:
    write_cohort(bids := work / "bids")

    def group_table(ending: str, *flags: str) -> pd.DataFrame:
        run_vieeg(bids, work / "out", "group", "--nprocs=1", *flags, allowed=SOME_REFUSED)
        return load_table(next((work / "out/group").glob(f"task-restClosed*{ending}.tsv")))

    tasks = ("restClosed", "restOpen")
    run_vieeg(
        bids,
        work / "out",
        "participant",
        "--contrast",
        *tasks,
        "--method",
        "mne",
        "--nprocs=1",
        allowed=SOME_REFUSED,
    )
    found = group_table("restOpen_desc-mne_contrast", "--contrast", *tasks).query("band == 'alpha'")
    print(
        found.nlargest(8, "difference")[
            ["region_name", "hemisphere", "y", "difference", "t", "p_corrected", "n_a"]
        ]
    )
    print(
        "regions with more alpha under closed eyes:",
        (found["significant"] & (found["t"] > 0)).sum(),
    )
    for column in (f"half{number}" for number in range(N_HALVINGS)):
        halves = group_table(
            f"{column}b_desc-mne_contrast",
            "--task",
            tasks[0],
            "--contrast",
            f"{column}=a",
            f"{column}=b",
        )
        print(
            column,
            "significant:",
            halves["significant"].sum(),
            "least p:",
            halves["p_corrected"].min(),
        )


def main(work: Path, names: list[str]) -> None:
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (curve, contrasts)}
    for name in names or parts:
        parts[name](work)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
