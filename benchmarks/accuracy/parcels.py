"""Whether parcel results agree with a plain script, and whether own_share predicts recovery.

python -m benchmarks.accuracy.parcels WORK_DIR [agreement recovery]
"""

import json
import sys
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from benchmarks import plain_parcels
from benchmarks.common import DATA, resting_dataset, run_vieeg
from benchmarks.datasets.eeg_cohort import convert
from bidsapp.analyses.regions.parcels.columns import find_parcel_results
from bidsapp.analyses.regions.parcels.courses import mean_flip_weights
from bidsapp.anatomy.head import Head
from bidsapp.anatomy.individual import freesurfer_head
from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.template import template_head
from bidsapp.demo.meg import as_recording, place_in_helmet, write_recording
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.tables import load_table
from bidsapp.inverse.source_model import spreading
from bidsapp.parcellations.built_in import desikan
from bidsapp.parcellations.sources import source_parcels
from bidsapp.physics.forward import bem_skull, eeg_gain, eeg_layers
from bidsapp.pipeline.head.model import registered
from bidsapp.simulation.rest import simulate_rest

RECONSTRUCTION = DATA / "anat" / "sample_ecog"
TRUE_SOURCES = 5000  # the inverse has 8000
WIDTHS = {"independent": 0.0, "smooth": 0.005}  # of the true sources, in metres
RUNS = [
    ("meg", "template", ("mne", "eloreta", "lcmv", "wmem", "calibrated")),
    ("meg", "freesurfer", ("mne",)),
    ("eeg", "template", ("mne",)),
]
EEG_NOISE = 4e-7  # V


def _r(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.corrcoef(one.ravel(), other.ravel())[0, 1])


def against_plain_script(result: Result, stages: Path) -> dict[str, float]:
    """Of a template head's result in desikan by minimum norm. MNE makes its own inverse."""
    cleaned = stages / result.record["Quality"]["CleanedStage"]
    solved = stages / json.loads((cleaned / "stage.json").read_bytes())["Forwards"][0]
    raw = mne.io.read_raw_fif(cleaned / "cleaned_raw.fif", preload=True)
    forward = mne.read_forward_solution(solved / "forward-fwd.fif")
    rows = source_parcels(desikan(), template_head(result.record["Settings"]["n_sources"])).rows
    labels = plain_parcels.labels_of(forward["src"], rows)
    theirs = plain_parcels.time_courses(raw, plain_parcels.minimum_norm(raw, forward), labels)
    ours = mne.io.read_raw_fif(result.file("raw.fif")).get_data()
    power = load_table(result.file("parcels.tsv"))["absolute_power"].to_numpy().reshape(68, -1)
    their_power = 1e18 * plain_parcels.spectra(theirs)[2]
    pairs = load_table(result.file("pairs.tsv")).groupby("band", sort=False)
    upper = np.triu_indices(len(labels), 1)
    envelopes = np.array(
        [
            [_r(own[name].to_numpy(), square[upper]) for name, square in zip(("aec", "oaec"), both)]
            for (_, own), band in zip(pairs, plain_parcels.BANDS)
            for both in [plain_parcels.envelope_correlations(theirs, band)]
        ]
    )
    return {
        "time course, worst parcel": min(map(_r, ours, theirs)),
        "log power, worst band": min(map(_r, np.log(power.T), np.log(their_power.T))),
        "aec, worst band": envelopes[:, 0].min(),
        "oaec, worst band": envelopes[:, 1].min(),
        "median ratio of power": float(np.median(power / their_power)),
    }


def agreement(work: Path) -> None:
    convert(DATA / "eeg-rest", work / "eeg", [21])
    rows = {}
    for bids in (work / "eeg", resting_dataset(work / "meg", 70, 250.0)):
        out = work / f"{bids.name}-out"
        flags = ("--parcellation", "desikan", "--method", "mne", "--nprocs=1")
        run_vieeg(bids, out, "participant", *flags, "--duration", 42)
        for result in find_parcel_results(out):
            rows[bids.name, result.stem] = against_plain_script(result, out / "work/stages")
    print(pd.DataFrame(rows).T.round(4).to_string())


def _cap(head: Head) -> tuple[list[str], np.ndarray]:
    """64 electrodes on the scalp, in the MRI."""
    places = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    near = head.from_icbm(np.array([places[name] for name in names]))
    return names, head.scalp.points[KDTree(head.scalp.points).query(near)[1]]


def _simulate(work: Path) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """MEG and EEG of a real person's cortex; the true time courses; and the parcels' depths."""
    rng = np.random.default_rng(0)
    warp = registered(RECONSTRUCTION / "mri" / "T1.mgz", work / "work")
    head = freesurfer_head(RECONSTRUCTION, warp, TRUE_SOURCES)
    sources, person = head.sources, place_in_helmet(head, 200.0, rng)
    names, electrodes = _cap(head)
    layers = eeg_layers(head, bem_skull(head, 900))
    of_eeg = sources.along_normals(
        eeg_gain(electrodes, layers, sources.positions, [0.33, 0.01, 0.33])
    )
    rows = source_parcels(desikan(), head, RECONSTRUCTION).rows
    weights = mean_flip_weights(rows, 68, sources.normals)
    gain = np.vstack([person.gain, of_eeg, weights])
    icbm = template_head(TRUE_SOURCES).sources.positions
    truths = {}
    for task, width in WIDTHS.items():
        smoothing = spreading(sources.positions, sources.triangles, width) if width else None
        signals = simulate_rest(gain, icbm, 12000, rng, smoothing=smoothing)
        fields, volts, truth = np.split(signals, np.cumsum([len(person.gain), len(names)]))
        truths[task] = mne.filter.filter_data(truth, 200, 0.5, 80)
        raw = as_recording(person, fields, rng)
        volts += rng.normal(0, EEG_NOISE, volts.shape)
        eeg = mne.io.RawArray(volts, mne.create_info(names, 200, "eeg"))
        raw.add_channels([eeg], force_update_info=True)
        points = raw.info.get_montage().get_positions()
        points["ch_pos"] = dict(
            zip(names, transformed(np.linalg.inv(person.head_to_mri), electrodes))
        )
        raw.set_montage(mne.channels.make_dig_montage(**points))
        write_recording(work / "bids", raw, subject="01", task=task)
    person_folder = work / "bids/derivatives/freesurfer/sub-01"
    if not person_folder.exists():
        person_folder.parent.mkdir(parents=True)
        person_folder.symlink_to(RECONSTRUCTION)
    shallowness = {
        "nearness to the scalp": -KDTree(head.scalp.points).query(sources.positions)[0],
        "eccentricity": head.eccentricity(sources.positions),
    }
    return truths, {name: np.abs(weights) @ own for name, own in shallowness.items()}


def _recovered(result: Result, truth: np.ndarray) -> np.ndarray:
    """For each parcel, the size of the correlation with its true time course."""
    about = json.loads(result.file("raw.json").read_bytes())
    spans = zip(about["PieceOnsetsInSource"], about["PieceDurations"])
    times = np.concatenate([round(200 * start) + np.arange(round(200 * n)) for start, n in spans])
    estimated = mne.io.read_raw_fif(result.file("raw.fif")).get_data()
    return np.abs(list(map(_r, estimated, truth[:, times])))


def recovery(work: Path) -> None:
    truths, depths = _simulate(work)
    rows = {}
    for modality, anatomy, methods in RUNS:
        out = work / f"{modality}-{anatomy}"
        flags = ("--modality", modality, "--anatomy", anatomy, "--method", *methods, "--nprocs=1")
        run_vieeg(
            work / "bids", out, "participant", "--parcellation=desikan", "-w", work / "work", *flags
        )
        for task, result in product(truths, find_parcel_results(out)):
            if f"task-{task}_" in result.stem:
                leakage = load_table(result.file("leakage.tsv"))
                recovered, own = _recovered(result, truths[task]), leakage["own_share"]
                known, by_name = own.notna(), own.groupby(leakage["name"]).mean()
                rows[modality, anatomy, result.record["Method"], task] = {
                    "parcels": known.sum(),
                    "median |r|": np.median(recovered),
                    **{
                        name: spearmanr(values[known], recovered[known])[0]
                        for name, values in {"own_share": own, **depths}.items()
                    },
                    **by_name[["insula", "superiorparietal"]],
                    "indistinct": leakage["indistinct"].eq(True).sum(),
                    "linear_share": leakage["linear_share"].median(),
                }
    print(pd.DataFrame(rows).T.sort_index().round(2).to_string())


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (agreement, recovery)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]).absolute() / name)
