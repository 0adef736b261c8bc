"""Single spikes in known patches (Afnan 2024, sections 7.4.3 and 7.4.8)."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bidsapp.analyses.spikes.solutions import HALF_WINDOW_S
from bidsapp.inverse.mem.coherent import fit_cmem
from bidsapp.inverse.minimum_norm import minimum_norm_operator, whitener
from bidsapp.methods.built_in import minimum_norm
from bidsapp.scoring.bench import SIMULATED_SFREQ, Bench, Case, Rows
from bidsapp.scoring.rig import Rig, rig
from bidsapp.simulation.spikes import spike_waveform
from bidsapp.validation.known_truth import localisation

UNIT_STRENGTH = 2.85e-9  # A m at each vertex
DEEP_MM = 60
HALF_WINDOW = round(HALF_WINDOW_S * SIMULATED_SFREQ)
OURS = ("cmem-0.5", "cmem-0", "mne-0.5")  # with their depth exponents
SCORES = ["auc", "dmin", "dispersion"]
_SWEPT_DEPTHS = (0.1, 0.3, 0.7, 0.9)
_DELAY = round(0.015 * SIMULATED_SFREQ)
_BASELINE = round(2 * SIMULATED_SFREQ)


def _patches(own: Rig, kind: str, extent: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    def around(allowed: np.ndarray) -> np.ndarray:
        seed = np.arange(len(allowed)) == rng.choice(np.flatnonzero(allowed))
        return localisation.grown(seed, own.true_neighbours, extent)

    if kind == "anywhere":
        return {kind: around(own.true_structure >= 0)}
    side = rng.integers(2)
    patches = {"hippocampus": around(own.true_structure == 2 + side)}
    if kind == "hippocampus":
        return patches
    x, y, z = own.true_icbm.T
    temporal = (own.true_structure == side) & (np.abs(x) > 50) & (y > -45) & (y < 5) & (z < -5)
    return {"mixed, hippocampus": patches["hippocampus"], "mixed, neocortex": around(temporal)}


def _cmem(
    own: Rig, data: np.ndarray, baseline: np.ndarray, samples: list[int], *, depth: float
) -> np.ndarray:
    return fit_cmem(data, own.geometry, baseline, depth=depth, samples=samples).sources


def _minimum_norm(
    own: Rig, data: np.ndarray, baseline: np.ndarray, samples: list[int], *, depth: float
) -> np.ndarray:
    white = whitener(np.diag(baseline.var(axis=1)), own.basis, minimum_norm.NOISE_LOADING.default)
    snr = minimum_norm.SNR.default
    operator = minimum_norm_operator(
        own.gain, white, depth=depth, snr=snr, depth_norms=own.depth_norms
    )
    return operator @ (data[:, samples] - baseline.mean(axis=1, keepdims=True))


# The thesis's two solutions, named with their depth exponents. Each gives sources x samples.
_SOLVERS = {
    **{f"cmem-{depth:g}": partial(_cmem, depth=depth) for depth in (0.0, 0.5, *_SWEPT_DEPTHS)},
    "mne-0.5": partial(_minimum_norm, depth=0.5),
}


def _simulation(
    bench: Bench, modality: str, kind: str, extent: int, strength: int, number: int, method: str
) -> Rows:
    own = rig(bench, modality)
    rng = bench.rng("spike", modality, kind, extent, strength, number)
    patches = _patches(own, kind, extent, rng)
    steps = np.arange(-HALF_WINDOW, HALF_WINDOW + 1)
    start = rng.integers(own.background.shape[1] - _BASELINE - len(steps))
    baseline, data = np.split(
        own.background[:, start : start + _BASELINE + len(steps)].astype(float), [_BASELINE], axis=1
    )
    fields = {}
    for order, (name, patch) in enumerate(patches.items()):
        # The thesis doubles the hippocampus's density in the mixed case; doubling its strength is
        # the same.
        size = strength * UNIT_STRENGTH * (2 if name == "mixed, hippocampus" else 1)
        fields[name] = size * own.true_gain[:, patch].sum(axis=1)
        data += np.outer(fields[name], spike_waveform((steps - order * _DELAY) / SIMULATED_SFREQ))
    peaks = [HALF_WINDOW, HALF_WINDOW + _DELAY][: len(patches)]
    if method in _SOLVERS:
        maps = np.abs(_SOLVERS[method](own, data, baseline, peaks))
    else:
        maps = np.abs(
            bench.outside_methods[method].solve(
                data, own.gain, own.triangles, baseline, SIMULATED_SFREQ
            )[:, peaks]
        )
    rows = []
    for (name, patch), size in zip(patches.items(), maps.T):
        inside = patch[own.nearest_true]
        top = np.abs(fields[name]).argmax()
        dmin, dispersion = localisation.distances(size, inside, own.positions)
        rows.append(
            {
                "modality": modality,
                "source": name,
                "extent": extent,
                "strength": strength,
                "simulation": number,
                "method": method,
                "eccentricity": own.true_eccentricity[patch].mean(),
                "snr": 20
                * np.log10(
                    abs(fields[name][top]) / baseline[top, -round(0.3 * SIMULATED_SFREQ) :].std()
                ),
                "auc": localisation.balanced_auc(
                    size, inside, own.geometry.neighbours, own.positions
                ),
                "dmin": 1000 * dmin,
                "dispersion": 1000 * dispersion,
            }
        )
    return rows


def cases(bench: Bench) -> Iterator[Case]:
    """Each planted spike, by every method."""
    compared = [*OURS, *bench.outside_methods]
    (many, few) = (300, 100) if bench.full else (24, 3)
    sets: list[tuple] = [("meg", "anywhere", 3, 2, bench.simulations or many, compared)]
    if not bench.simulations:
        others = [size for size in product((2, 3, 4), repeat=2) if size != (3, 2)]
        sets += [("eeg", "anywhere", 3, 2, many if bench.full else 12, compared)]
        sets += [
            (m, "anywhere", *size, many if bench.full else 1, compared)
            for m in ("meg", "eeg")
            for size in others
        ]
        sets += [(m, "hippocampus", 3, 2, few, compared) for m in ("meg", "eeg")] + [
            ("meg", "mixed", 3, 2, few, compared)
        ]
        sets += [
            (
                "meg",
                "anywhere",
                3,
                2,
                many if bench.full else 8,
                [f"cmem-{w}" for w in _SWEPT_DEPTHS],
            )
        ]
    for *design, count, methods in sets:
        yield from (
            Case("spikes", _simulation, (*design, n, method))
            for n in range(count)
            for method in methods
        )


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From the rows of all cases, by the last word of each table's file name."""
    table = table.assign(depth=np.where(table["eccentricity"] < DEEP_MM, "deep", "superficial"))
    swept = table["method"].str.fullmatch(r"cmem-0\.[1379]")
    keys = ["modality", "source", "extent", "strength", "depth"]
    main = table[~swept]
    tests = []
    for key, own in main.groupby(keys):
        for score in SCORES if own["simulation"].nunique() >= 6 else ():
            wide = own.pivot(index="simulation", columns="method", values=score)[
                own["method"].unique()
            ]
            overall, pairs = localisation.friedman(wide.to_numpy())
            for (a, b), p in pairs.items():
                gaps = wide.iloc[:, a] - wide.iloc[:, b]
                deviation = (gaps - gaps.median()).abs().median()
                tests.append(
                    (
                        *key,
                        score,
                        len(wide),
                        overall,
                        *wide.columns[[a, b]],
                        gaps.median(),
                        deviation,
                        p,
                    )
                )

    def medians(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        return (
            rows.groupby(by)
            .agg(n_simulations=("auc", "size"), **{s: (s, "median") for s in ["snr", *SCORES]})
            .reset_index()
        )

    sweep = table.merge(table.loc[swept, [*keys, "simulation"]].drop_duplicates())
    sweep = sweep[sweep["method"].str.fullmatch(r"cmem-[\d.]+")]
    columns = [
        *keys,
        "score",
        "n_simulations",
        "p_friedman",
        "method_a",
        "method_b",
        "difference",
        "mad",
        "p_pair",
    ]
    return {
        "spikesummary": medians(main, [*keys, "method"]),
        "spiketests": pd.DataFrame(tests, columns=columns),
        "spikesweep": medians(sweep, ["depth", "method"]),
    }
