"""The calibrated inverse beside its trivial baselines, on real EEG with eyes closed.

    python -m benchmarks.accuracy.calibrated_cohort WORK_DIR [cohort] [floor] [prediction] [cost]

cohort      Persons 21 to 45 face every second patient of the real atlas. The baselines are minimum
            norm, and the mean spectrum of the scalp in every channel, each times one constant.
            The other people and patients choose those constants, as they chose the least spread.
floor       The amplitude of persons 21 to 30 when the sources' spread is fixed at each width.
prediction  The predicted r beside the r reached, in simulated EEG whose head model is exact. The
            baselines are minimum norm, and the nearest electrode with the sign that suits it best.
cost        Time and memory, in simulated MEG.
"""

import sys
import time
import tracemalloc
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.common import ATLAS, DATA, resting_dataset
from benchmarks.datasets.eeg_cohort import DEVELOPMENT, HELD_OUT, source_file
from bidsapp.anatomy.meshes import transformed
from bidsapp.derivatives.cache import cached
from bidsapp.inverse.source_model import spreading
from bidsapp.measures import spectra
from bidsapp.measures.passband import WHOLE
from bidsapp.methods.built_in.calibrated import SMOOTHNESS_MM
from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import method_named
from bidsapp.pipeline.expectation import BROADBAND
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.model import Atlas
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings
from bidsapp.simulation.rest import simulate_rest
from bidsapp.validation.concordance import column_r

SETTINGS = Settings(modality="eeg", line_hz=60)
BINS = spectra.frequency_bins(200, 2)
SCORED = BINS < 45  # scalp muscle and the mains lie above
BANDS = [(name, low, min(high, 45)) for name, low, high in SETTINGS.measures.spectral_bands]
BASELINES = ("scalp", "mne")
FIXED_SPREADS_MM = (3, 5, 10)
TRUE_SPREADS_MM = (0, 5, 10, 15)
SENSOR_NOISE = 0.1  # in the simulation, as a share of the brain's RMS at the electrodes


@cache
def atlas() -> Atlas:
    return load_atlas(ATLAS, SETTINGS)


@cache
def atlas_rms() -> np.ndarray:
    return np.concatenate([np.hstack(pieces).std(axis=1) for pieces in atlas().pieces.values()])


def channels_for(person: int) -> np.ndarray:
    """A mask of the half of the atlas that this person faces."""
    patients = list(atlas().rows)[int(person in HELD_OUT) :: 2]
    return atlas().channels["patient"].isin(patients).to_numpy()


def problem_of(person: int, work: Path) -> InverseProblem:
    raw = mne.io.read_raw_edf(source_file(DATA / "eeg-rest", person, "restClosed"))
    prepared = prepare_in_memory(raw, SETTINGS, work)
    return InverseProblem(
        prepared, prepared.head.from_icbm(atlas().contacts[channels_for(person)]), SETTINGS
    )


def estimated(problem: InverseProblem, name: str) -> dict[str, np.ndarray]:
    """Power (channels x bins) and RMS as the atlas analysis writes them, and the share imputed."""
    method, pieces, rng = (
        method_named(name),
        problem.prepared.clean.selection.pieces,
        np.random.default_rng(0),
    )
    estimate = method.fit(problem, pieces, rng)
    virtual = method.virtual_ieeg(problem, pieces, rng, estimate)
    power, seen = spectra.power_spectra(virtual, 200, 2), np.hstack(virtual).var(axis=1)
    variance = seen
    if expected := method.expectation(problem, estimate, problem.to_channels):
        power, variance = power + expected.unseen_at(BINS), seen + expected.unseen_variance
    return {"power": power, "rms": np.sqrt(variance), "imputed": 1 - seen / variance}


def from_scalp(problem: InverseProblem) -> dict[str, np.ndarray]:
    """The same with no inverse: every channel gets the mean of the electrodes."""
    clean, count = problem.prepared.clean, len(problem.contacts)
    pieces = [piece / clean.scales[:, None] for piece in clean.selection.pieces]
    power, rms = spectra.power_spectra(pieces, 200, 2).mean(axis=0), np.hstack(pieces).std()
    return {
        "power": np.tile(power, (count, 1)),
        "rms": np.full(count, rms),
        "imputed": np.zeros(count),
    }


def measured(people: range, names: tuple[str, ...], work: Path) -> dict[str, dict[str, np.ndarray]]:
    """By method, what :func:`estimated` gives, with the people on a first axis."""

    def of_person(person: int) -> dict[str, np.ndarray]:
        problem = problem_of(person, work)
        own = {
            name: from_scalp(problem) if name == "scalp" else estimated(problem, name)
            for name in names
        }
        return {f"{name}_{key}": value for name in names for key, value in own[name].items()}

    code = "".join(method_named(name).checksum() for name in ("mne", "calibrated"))
    rows = [cached(work, f"person{person}-{code}", partial(of_person, person)) for person in people]
    keys = ("power", "rms", "imputed")
    return {
        name: {key: np.array([row[f"{name}_{key}"] for row in rows]) for key in keys}
        for name in names
    }


def cohort(work: Path) -> None:
    half, other_half = channels_for(HELD_OUT[0]), channels_for(DEVELOPMENT[0])
    rms = atlas_rms()
    power = np.vstack([spectra.power_spectra(pieces, 200, 2) for pieces in atlas().pieces.values()])
    constants = {
        name: np.median(rms[other_half]) / np.median(np.median(own["rms"], axis=1))
        for name, own in measured(DEVELOPMENT, BASELINES, work).items()
    }
    print("constants:", {name: round(float(value), 2) for name, value in constants.items()})
    people = measured(HELD_OUT, (*BASELINES, "calibrated"), work)
    imputed = np.median(people["calibrated"]["imputed"], axis=1)
    print(
        "imputed at the median channel; least, quartiles, most:",
        np.percentile(imputed, range(0, 101, 25)).round(3),
    )

    members = pd.get_dummies(atlas().channels["region"][half]).to_numpy(float)
    to_regions = (members / members.sum(axis=0)).T
    # The first draw is the cohort itself; the others resample its people.
    count = len(HELD_OUT)
    draws = np.vstack(
        [np.arange(count), np.random.default_rng(0).integers(count, size=(2000, count))]
    )

    def shares(own: np.ndarray) -> np.ndarray:
        return own[..., SCORED] / own[..., SCORED].sum(axis=-1, keepdims=True)

    def map_r(own: np.ndarray, real: np.ndarray) -> np.ndarray:
        """For each draw, the r across regions, from people x channels and the atlas's channels."""
        means = (own @ to_regions.T)[draws].mean(axis=1)
        if np.allclose(means, means[:, :1]):  # a flat map has no r
            return np.full(len(draws), np.nan)
        return column_r(means.T, np.tile(to_regions @ real, (len(draws), 1)).T)

    scores = {}
    real_spectra, masks = (
        to_regions @ np.log10(shares(power[half])),
        spectra.band_masks(BINS[SCORED], BANDS),
    )
    for name, own in people.items():
        scaled = own["rms"] * constants.get(name, 1)
        level = np.median(scaled, axis=1) / np.median(rms[half])
        misfit = np.log(scaled / level[:, None] / rms[half])
        errors = to_regions @ np.log10(shares(own["power"])) - real_spectra
        scores[name] = {
            "amplitude over the atlas's": np.median(level[draws], axis=1),
            "people within a factor of 2": (np.abs(np.log2(level)) <= 1)[draws].sum(axis=1),
            "SD of people's levels, as a factor": np.exp(np.log(level)[draws].std(axis=1, ddof=1)),
            "a channel's error without the level, as a factor": np.exp(
                np.median(abs(misfit), axis=1)[draws].mean(1)
            ),
            "r of log amplitude": map_r(np.log(scaled), np.log(rms[half])),
            "spectral error": (
                np.median(np.sqrt(np.mean(errors**2, axis=2)), axis=1)[draws].mean(axis=1)
            ),
        }
        for mask, (band, _, _) in zip(masks.T, BANDS):
            scores[name][f"r of {band}"] = map_r(
                shares(own["power"]) @ mask, shares(power[half]) @ mask
            )
    for name in BASELINES:
        scores[f"calibrated - {name}"] = {
            key: own - scores[name][key] for key, own in scores["calibrated"].items()
        }

    def shown(values: np.ndarray) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(
            values[0], *np.quantile(values[1:], [0.025, 0.975])
        )

    print(pd.DataFrame(scores).map(shown).to_string())


def floor(work: Path) -> None:
    rows = []
    for person in HELD_OUT[:10]:
        problem, real = problem_of(person, work), np.median(atlas_rms()[channels_for(person)])
        fixed = {mm: SETTINGS.changed(**{SMOOTHNESS_MM.name: mm}) for mm in (0, *FIXED_SPREADS_MM)}
        rms = {
            mm: estimated(replace(problem, settings=own), "calibrated")["rms"]
            for mm, own in fixed.items()
        }
        rows.append(
            {f"{mm} mm" if mm else "default": np.median(own) / real for mm, own in rms.items()}
        )
    levels = pd.DataFrame(rows)
    print("median amplitude over the atlas's:", levels.median().round(2).to_dict())
    print("people whose default it is:", levels.eq(levels.pop("default"), axis=0).sum().to_dict())


def prediction(work: Path) -> None:
    """The simulated sources lie on the very mesh that is inverted, under one person's
    electrodes.
    """
    problem, rng = problem_of(HELD_OUT[0], work), np.random.default_rng(0)
    prepared, to_channels = problem.prepared, problem.to_channels[::4]
    sources, count = prepared.head.sources, len(prepared.gain)
    placed = prepared.placed
    electrodes = transformed(placed.fit.head_to_mri, placed.sensors)[
        placed.rows(prepared.clean.names)
    ]
    nearest = KDTree(electrodes).query(problem.contacts[::4].mean(axis=1))[1]
    for width in TRUE_SPREADS_MM:
        spread = spreading(sources.positions, sources.triangles, width / 1000) if width else None
        both = simulate_rest(
            np.vstack([prepared.gain, to_channels]), sources.positions, 12000, rng, smoothing=spread
        )
        noise = prepared.clean.basis @ rng.standard_normal((prepared.clean.basis.shape[1], 12000))
        eeg, ieeg = both[:count] + SENSOR_NOISE * both[:count].std() * noise, both[count:]
        fits = {name: method_named(name).fit(problem, [eeg], rng) for name in ("calibrated", "mne")}
        reached = {
            name: np.median(column_r(ieeg.T, fit.project(to_channels).T))
            for name, fit in fits.items()
        }
        expected = method_named("calibrated").expectation(problem, fits["calibrated"], to_channels)
        predicted, uncut = (
            np.median(own.predicted_r((), WHOLE)[BROADBAND])
            for own in (expected, replace(expected, anatomy_match=1))
        )
        print(
            f"true spread {width} mm: predicted r {predicted:.2f} ({uncut:.2f} with the whole"
            f" model's), reached {reached['calibrated']:.2f}, by minimum norm {reached['mne']:.2f},"
            f" by the nearest electrode {np.median(np.abs(column_r(ieeg.T, eeg[nearest].T))):.2f}"
        )


def cost(work: Path) -> None:
    path = next(resting_dataset(work / "simulated", 62, 200).rglob("*_meg.fif"))
    prepared = prepare_in_memory(mne.io.read_raw_fif(path), Settings(), work)
    problem = InverseProblem(prepared, prepared.head.from_icbm(atlas().contacts), Settings())
    estimated(problem, "mne")  # builds the gains, which all methods share
    for name in ("wmem", "calibrated") * 2:
        start = time.process_time()
        estimated(problem, name)
        print(f"{name}: {time.process_time() - start:.1f} s")
    tracemalloc.start()
    estimated(problem, "calibrated")
    print(f"calibrated allocates at most {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
    tracemalloc.stop()


def main(work: Path, names: list[str]) -> None:
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (cohort, floor, prediction, cost)}
    for name in names or parts:
        parts[name](work)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
