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
from bidsapp.atlas.mni import bipolar_contacts
from bidsapp.atlas.model import Atlas
from bidsapp.measures.spectra import clear_of_mains, frequency_bins, power_spectra, relative
from bidsapp.preprocessing.stream import band_kernel
from bidsapp.settings import METHODS, METRICS, SFREQ, Settings
from bidsapp.simulation.rest import simulate_rest
from bidsapp.validation.concordance import column_r
from bidsapp.workflows import measuring
from bidsapp.workflows.benchmark.bench import Bench, Case, Rows, run_custom, shown
from bidsapp.workflows.benchmark.rig import prepare_in_memory, settings_of
from bidsapp.workflows.inversion import Inverter, channel_gain
from bidsapp.workflows.job import load_atlas
from bidsapp.workflows.simulated_atlas import implant, network
from bidsapp.workflows.simulated_meg import as_recording, seat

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


def _bent(rng: np.random.Generator) -> Warp:
    """A smooth warp of 4 mm RMS, about how far a template's cortex lies from a person's after an affine fit."""
    grid = np.moveaxis(np.indices((49, 49, 49)) * 0.005 - 0.12, 0, -1)
    waves = np.sin(
        grid @ rng.normal(0, 2 * np.pi / 0.15, (3, 24)) + rng.uniform(0, 2 * np.pi, 24)
    ) @ rng.standard_normal((24, 3))
    to_icbm = np.block([[0.005 * np.eye(3), np.full((3, 1), -0.12)], [np.eye(4)[3]]])
    return Warp(np.eye(4), np.moveaxis(0.004 * waves / np.sqrt(np.mean(np.sum(waves**2, axis=-1))), -1, 0), to_icbm)


@lru_cache(1)
def _person(bench: Bench, condition: str, number: int) -> tuple[Inverter, np.ndarray]:
    """The analysis's view of a simulated person, and their true iEEG. Conditions share their random draws."""
    atlas, settings, count = (
        channels_of(bench),
        settings_of(bench, ssp_components=0, ica_cleaning=False),
        round(0.625 * bench.n_sources),
    )
    faults, rng = bench.rng("faults", number), bench.rng("rest", number)
    head = template_head(count, _bent(faults) if condition == "mismatched head" else None).scaled(
        rng.normal(0.92, 0.015, 3)
    )
    person, to_channels = (
        seat(head, SFREQ, rng),
        channel_gain(head.from_icbm(atlas.contacts), head.sources, 0.25, 0.003),
    )
    both = simulate_rest(
        np.vstack([person.gain, to_channels]), template_head(count).sources.positions, 12000, rng, links=network()
    )
    raw = as_recording(person, both[: len(person.gain)], rng)
    if condition == "coregistration error":
        turn, shift = (direction / np.linalg.norm(direction) for direction in faults.standard_normal((2, 3)))
        error = np.block(
            [[Rotation.from_rotvec(np.radians(3) * turn).as_matrix(), 0.005 * shift[:, None]], [np.eye(4)[3]]]
        )
        raw.info["dev_head_t"]["trans"] = error @ raw.info["dev_head_t"]["trans"]
    prepared = prepare_in_memory(raw, replace(settings, artefact_ratio=100), bench.work)
    kernel = band_kernel(settings.highpass_hz, settings.lowpass_hz, prepared.mains)
    truth = np.pad(both[len(person.gain) :], ((0, 0), (len(kernel) // 2,) * 2), "reflect")
    inverter = Inverter(prepared, prepared.head.from_icbm(atlas.contacts), settings)
    return inverter, signal.fftconvolve(truth, kernel[None], "valid", axes=1)


def _scores(bench: Bench, condition: str, number: int, method: str) -> Rows:
    (inverter, truth), atlas = _person(bench, condition, number), channels_of(bench)
    prepared, settings = inverter.prepared, replace(inverter.settings, connectivity_bands=(("beta", 13, 30),))
    pieces = prepared.clean.selection.pieces
    if ":" in method:
        virtual = inverter.to_channels @ run_custom(
            method, pieces[0], prepared.gain, prepared.head.sources.triangles, None
        )
    else:
        virtual = inverter.virtual(method, pieces, bench.rng("inverse", number))[0].astype(float)
    r = column_r(truth.T, virtual.T)
    ratio = virtual.std(axis=1) / truth.std(axis=1) * (np.nan if method == "lcmv" else 1)  # a current is no potential
    true_psd, psd = (relative(power_spectra([x], SFREQ, 2)) for x in (truth, virtual))
    scored = clear_of_mains(frequency_bins(SFREQ, 2))
    error = np.sqrt(np.mean(np.log10(psd / true_psd)[:, scored] ** 2, axis=1))
    true_links, links = (
        measuring.measure_coupling(measuring.by_patient(atlas, [x]), atlas.pairs_by_patient, settings)[:, 0]
        for x in (truth, virtual)
    )
    true_power, power = (np.column_stack([x[:, bins].sum(axis=1) for bins in _BANDS.values()]) for x in (true_psd, psd))
    eccentricity, rows = 1000 * prepared.head.eccentricity(inverter.contacts.mean(axis=1)), []
    for depth, (low, high) in _DEPTHS.items():
        if (inside := (eccentricity >= low) & (eccentricity < high)).any():
            pairs = inside[atlas.pairs].all(axis=1)
            rows.append({
                "condition": condition, "simulation": number, "depth": depth, "method": shown(method),
                "n_channels": int(inside.sum()), "waveform_r": np.median(np.abs(r[inside])),
                "spectral_error": np.median(error[inside]), "amplitude_ratio": np.median(ratio[inside]),
                **{f"{band}_r": v for band, v in zip(_BANDS, column_r(true_power[inside], power[inside]))},
                **{f"{metric}_r": v for metric, v in zip(METRICS[:3], column_r(true_links[pairs], links[pairs]))},
            })  # fmt: skip
    return rows


def cases(bench: Bench) -> Iterator[Case]:
    for number in range(5 if bench.full else 1):
        for condition in CONDITIONS:
            yield from (Case("rest", _scores, (condition, number, method)) for method in (*METHODS, *bench.custom))


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = table.drop(columns="simulation").groupby(["condition", "depth", "method"], sort=False).mean()
    return {"restsummary": means.round({"n_channels": 0}).reset_index()}
