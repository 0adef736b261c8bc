"""Rest with regional spectra and a known network: virtual iEEG against the true iEEG at the same contacts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from scipy import signal
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.head import Warp
from bidsapp.anatomy.template import template_head
from bidsapp.benchmark.bench import Bench, Case, Rows
from bidsapp.benchmark.rig import prepare_in_memory, settings_of
from bidsapp.demo.atlas import implant, network
from bidsapp.demo.meg import as_recording, place_in_helmet
from bidsapp.measures.spectra import clear_of_mains, frequency_bins, power_spectra, relative
from bidsapp.pipeline import measuring
from bidsapp.pipeline.inverse_problem import InverseProblem, channel_gain
from bidsapp.preprocessing.stream import band_kernel
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.mni import bipolar_contacts
from bidsapp.reference.model import Atlas
from bidsapp.settings import METRICS, SFREQ, Settings
from bidsapp.simulation.rest import simulate_rest
from bidsapp.validation.concordance import column_r

CONDITIONS = ("exact", "coregistration error", "mismatched head")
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
    """A smooth warp of 4 mm RMS, about how far a template's cortex lies from a person's after an affine fit."""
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


@lru_cache(1)
def _person(bench: Bench, condition: str, number: int) -> tuple[InverseProblem, np.ndarray]:
    """The analysis's view of a simulated person, and their true iEEG. Conditions share their random draws."""
    atlas = channels_of(bench)
    settings = settings_of(bench, ssp_components=0, ica_cleaning=False)
    count = round(0.625 * bench.n_sources)
    faults = bench.rng("faults", number)
    rng = bench.rng("rest", number)
    warp = _random_warp(faults) if condition == "mismatched head" else None
    head = template_head(count, warp).scaled(rng.normal(0.92, 0.015, 3))
    person = place_in_helmet(head, SFREQ, rng)
    to_channels = channel_gain(head.from_icbm(atlas.contacts), head.sources, conductivity=0.25, min_distance=0.003)
    both = simulate_rest(
        np.vstack([person.gain, to_channels]), template_head(count).sources.positions, 12000, rng, links=network()
    )
    raw = as_recording(person, both[: len(person.gain)], rng)
    if condition == "coregistration error":
        raw.info["dev_head_t"]["trans"] = _coregistration_error(faults) @ raw.info["dev_head_t"]["trans"]
    prepared = prepare_in_memory(raw, replace(settings, artefact_ratio=100), bench.work)
    kernel = band_kernel(settings.highpass_hz, settings.lowpass_hz, prepared.mains)
    truth = np.pad(both[len(person.gain) :], ((0, 0), (len(kernel) // 2,) * 2), "reflect")
    problem = InverseProblem(prepared, prepared.head.from_icbm(atlas.contacts), settings)
    return problem, signal.fftconvolve(truth, kernel[None], "valid", axes=1)


def _scores(bench: Bench, condition: str, number: int, name: str) -> Rows:
    method = bench.methods[name]
    problem, truth = _person(bench, condition, number)
    atlas = channels_of(bench)
    prepared = problem.prepared
    settings = replace(problem.settings, connectivity_bands=(("beta", 13, 30),))
    pieces = prepared.clean.selection.pieces
    virtual = method.virtual_ieeg(problem, pieces, bench.rng("inverse", number))[0].astype(float)
    r = column_r(truth.T, virtual.T)
    ratio = virtual.std(axis=1) / truth.std(axis=1) * (1 if method.gives_potentials else np.nan)
    true_psd, psd = (relative(power_spectra([x], SFREQ, 2)) for x in (truth, virtual))
    scored = clear_of_mains(frequency_bins(SFREQ, 2))
    error = np.sqrt(np.mean(np.log10(psd / true_psd)[:, scored] ** 2, axis=1))
    true_links, links = (
        measuring.measure_coupling(measuring.by_patient(atlas, [x]), atlas.pairs_by_patient, settings)[:, 0]
        for x in (truth, virtual)
    )
    true_power, power = (np.column_stack([x[:, bins].sum(axis=1) for bins in _BANDS.values()]) for x in (true_psd, psd))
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
                    **{f"{band}_r": v for band, v in zip(_BANDS, column_r(true_power[inside], power[inside]))},
                    **{f"{metric}_r": v for metric, v in zip(METRICS[:3], column_r(true_links[pairs], links[pairs]))},
                }
            )
    return rows


def cases(bench: Bench) -> Iterator[Case]:
    """Each simulated person under each condition, by every method."""
    for number in range(5 if bench.full else 1):
        for condition in CONDITIONS:
            yield from (Case("rest", _scores, (condition, number, name)) for name in bench.methods)


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From the rows of all cases, by the last word of each table's file name."""
    means = table.drop(columns="simulation").groupby(["condition", "depth", "method"], sort=False).mean()
    return {"restsummary": means.round({"n_channels": 0}).reset_index()}
