"""Rest with regional spectra and a known network: virtual against true iEEG at each contact."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from scipy import signal
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.head import Warp
from bidsapp.anatomy.template import template_head
from bidsapp.demo.atlas import implant
from bidsapp.demo.meg import Person, as_recording, place_in_helmet
from bidsapp.measures.passband import WHOLE
from bidsapp.measures.spectra import clear_of_mains, frequency_bins, power_spectra, relative
from bidsapp.methods.built_in.calibrated import ANATOMY_MATCH, MATCH_BY_ANATOMY_SOURCE
from bidsapp.methods.problem import InverseProblem, channel_gain
from bidsapp.pipeline import measuring
from bidsapp.pipeline.expectation import Expectation
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.mni import bipolar_contacts
from bidsapp.reference.model import Atlas
from bidsapp.scoring.bench import SIMULATED_SFREQ, Bench, Case, Rows
from bidsapp.scoring.intervals import over_people
from bidsapp.scoring.rig import prepare_in_memory, settings_of
from bidsapp.scoring.truths import TRUTHS, Brain, atlas_densities, muscle_fields, usual_densities
from bidsapp.settings import METRICS, Settings
from bidsapp.validation.concordance import column_r

N_PEOPLE = 5
CEILING = "ceiling"
_DEPTHS = {"all": (0, np.inf), "superficial": (85, np.inf), "middle": (60, 85), "deep": (0, 60)}
_BANDS = {"delta": slice(0, 7), "alpha": slice(15, 25), "beta": slice(25, 59)}


@cache
def channels_of(bench: Bench) -> Atlas:
    """The user's atlas, or a simulated one, for its contacts alone."""
    if bench.atlas:
        return load_atlas(bench.atlas, Settings()).without_signals()
    channels = implant(24, bench.rng("implant")).astype({"patient": str})
    return Atlas("simulated", channels, bipolar_contacts(channels, {"D": 4.1}) / 1000, {})


def _random_warp(rng: np.random.Generator) -> Warp:
    """A smooth warp of 4 mm RMS, about what an affine fit leaves between template and person."""
    grid = np.moveaxis(np.indices((49, 49, 49)) * 0.005 - 0.12, 0, -1)
    wave_vectors = rng.normal(0, 2 * np.pi / 0.15, (3, 24))
    phases = rng.uniform(0, 2 * np.pi, 24)
    shifts = np.sin(grid @ wave_vectors + phases) @ rng.standard_normal((24, 3))
    rms = np.sqrt(np.mean(np.sum(shifts**2, axis=-1)))
    to_icbm = np.block([[0.005 * np.eye(3), np.full((3, 1), -0.12)], [np.eye(4)[3]]])
    return Warp(np.eye(4), np.moveaxis(0.004 * shifts / rms, -1, 0), to_icbm)


def _coregistration_error(rng: np.random.Generator) -> np.ndarray:
    """4 x 4: a turn of 3 degrees and a shift of 5 mm, in random directions."""
    axis, direction = (vector / np.linalg.norm(vector) for vector in rng.standard_normal((2, 3)))
    error = np.eye(4)
    error[:3, :3] = Rotation.from_rotvec(np.radians(3) * axis).as_matrix()
    error[:3, 3] = 0.005 * direction
    return error


@lru_cache(2)
def _seated(bench: Bench, number: int, bent_cortex: bool) -> tuple[Person, np.ndarray]:
    """A person in the helmet, and the true gain of their intracranial channels."""
    rng = bench.rng("rest", number)
    warp = _random_warp(bench.rng("faults", number)) if bent_cortex else None
    head = template_head(_true_count(bench), warp).scaled(rng.normal(0.92, 0.015, 3))
    contacts = head.from_icbm(channels_of(bench).contacts)
    return place_in_helmet(head, SIMULATED_SFREQ, rng), channel_gain(
        contacts, head.sources, conductivity=0.25, min_distance=0.003
    )


def _true_count(bench: Bench) -> int:
    return round(0.625 * bench.n_sources)


@dataclass(frozen=True)
class _Session:
    """The analysis's view of a simulated person, and what is true of them."""

    problem: InverseProblem
    brain: Brain
    recorded: np.ndarray
    ieeg: np.ndarray  # filtered like the MEG

    def filtered(self, signals: np.ndarray) -> np.ndarray:
        kernel = self.problem.prepared.inspected.rules.kernel
        padded = np.pad(signals, ((0, 0), (len(kernel) // 2,) * 2), "reflect")
        return signal.fftconvolve(padded, kernel[None], "valid", axes=1)


@lru_cache(1)
def _session(bench: Bench, condition: str, number: int) -> _Session:
    """Conditions share their random draws."""
    truth = TRUTHS[condition]
    person, ieeg_gain = _seated(bench, number, truth.bent_cortex)
    template = template_head(_true_count(bench)).sources
    rng = bench.rng("activity", number)
    densities = usual_densities(template.positions, rng)
    if truth.atlas_spectra:
        densities = atlas_densities(template.positions, load_atlas(bench.atlas, Settings()))
    sensors = np.array([channel["loc"][:3] for channel in person.info["chs"]])
    muscles = muscle_fields(sensors, rng) if truth.muscle else np.zeros((len(sensors), 0))
    brain = Brain(
        truth, template, densities, meg_gain=person.gain, ieeg_gain=ieeg_gain, muscle_fields=muscles
    )
    fields, ieeg = brain.signals(rng)
    raw = as_recording(person, fields, rng)
    if truth.coregistration_error:
        error = _coregistration_error(bench.rng("faults", number))
        raw.info["dev_head_t"]["trans"] = error @ raw.info["dev_head_t"]["trans"]
    settings = settings_of(bench, ssp_components=0, ica_cleaning=False, artefact_ratio=100)
    # Even bent, the template has this person's own folds, as a reconstruction would.
    settings = settings.changed(**{ANATOMY_MATCH.name: MATCH_BY_ANATOMY_SOURCE["freesurfer"]})
    prepared = prepare_in_memory(raw, settings, bench.work)
    problem = InverseProblem(
        prepared, prepared.head.from_icbm(channels_of(bench).contacts), settings
    )
    session = _Session(problem, brain, recorded=raw.get_data(), ieeg=ieeg)
    return replace(session, ieeg=session.filtered(ieeg))


def _estimate(
    bench: Bench, session: _Session, number: int, name: str
) -> tuple[np.ndarray, Expectation | None]:
    if name == CEILING:
        return session.filtered(session.brain.ceiling(session.recorded)), None
    method = bench.methods[name]
    problem = session.problem
    pieces = problem.prepared.clean.selection.pieces
    rng = bench.rng("inverse", number)
    estimate = method.fit_for_expectation(problem, pieces, rng)
    virtual = method.virtual_ieeg(problem, pieces, rng, estimate)[0].astype(float)
    return virtual, method.expectation(problem, estimate, problem.to_channels)


def _scores(bench: Bench, condition: str, number: int, name: str) -> Rows:
    session = _session(bench, condition, number)
    problem = session.problem
    truth = session.ieeg
    atlas = channels_of(bench)
    prepared = problem.prepared
    settings = problem.settings.changed(connectivity_bands=(("beta", 13, 30),))
    virtual, expected = _estimate(bench, session, number, name)
    r = column_r(truth.T, virtual.T)
    frequencies = frequency_bins(SIMULATED_SFREQ, 2)
    true_power, power = (power_spectra([x], SIMULATED_SFREQ, 2) for x in (truth, virtual))
    true_rms, rms = truth.std(axis=1), virtual.std(axis=1)
    miss = covered = np.full(len(r), np.nan)
    if expected:
        power += expected.unseen_at(frequencies)
        stated = expected.table(atlas.channels["name"].tolist(), [virtual], (), WHOLE)
        rms = stated["rms"].to_numpy() / 1e6
        miss = np.abs(stated["predicted_r"].to_numpy() - r)
        covered = (
            (stated["rms_low"] <= 1e6 * true_rms) & (1e6 * true_rms <= stated["rms_high"])
        ).to_numpy()
    has_amplitude = name != CEILING and bench.methods[name].gives_potentials
    ratio = rms / true_rms * (1 if has_amplitude else np.nan)
    true_psd, psd = relative(true_power), relative(power)
    error = np.sqrt(np.mean(np.log10(psd / true_psd)[:, clear_of_mains(frequencies)] ** 2, axis=1))
    true_links, links = (
        measuring.measure_coupling(
            measuring.by_patient(atlas, [x]),
            atlas.pairs_by_patient,
            SIMULATED_SFREQ,
            settings.measures,
        )[:, 0]
        for x in (truth, virtual)
    )
    true_power, power = (
        np.column_stack([x[:, bins].sum(axis=1) for bins in _BANDS.values()])
        for x in (true_psd, psd)
    )
    eccentricity = 1000 * prepared.head.eccentricity(problem.contacts.mean(axis=1))
    rows = []
    for depth, (low, high) in _DEPTHS.items():
        if (inside := (eccentricity >= low) & (eccentricity < high)).any():
            pairs = inside[atlas.pairs].all(axis=1)
            rows.append(
                {
                    "condition": condition,
                    "simulation": number,
                    "depth": depth,
                    "method": name,
                    "n_channels": int(inside.sum()),
                    "waveform_r": np.median(np.abs(r[inside])),
                    "spectral_error": np.median(error[inside]),
                    "amplitude_ratio": np.median(ratio[inside]),
                    **{
                        f"{band}_r": v
                        for band, v in zip(_BANDS, column_r(true_power[inside], power[inside]))
                    },
                    **{
                        f"{metric}_r": v
                        for metric, v in zip(METRICS[:3], column_r(true_links[pairs], links[pairs]))
                    },
                    "prediction_error": np.median(miss[inside]),
                    "coverage": np.mean(covered[inside]),
                }
            )
    return rows


def cases(bench: Bench) -> Iterator[Case]:
    """Each simulated person under each condition, by every method."""
    conditions = [name for name, truth in TRUTHS.items() if bench.atlas or not truth.atlas_spectra]
    for number in range(N_PEOPLE * (2 if bench.full else 1)):
        for condition in conditions:
            yield from (
                Case("rest", _scores, (condition, number, name))
                for name in (*bench.resting_methods, CEILING)
            )


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From the rows of all cases, by the last word of each table's file name."""
    means = (
        table.drop(columns="simulation")
        .groupby(["condition", "depth", "method"], sort=False)
        .mean()
    )
    intervals = over_people(
        table.drop(columns=["simulation", "n_channels"]), ["condition", "depth", "method"]
    )
    return {"restsummary": means.round({"n_channels": 0}).reset_index(), "restintervals": intervals}
