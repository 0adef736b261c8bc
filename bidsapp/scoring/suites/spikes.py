"""Single spikes in known patches (Afnan 2024, sections 7.4.3 and 7.4.8)."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from bidsapp.analyses.common.localising.event_averages import Average
from bidsapp.analyses.spikes.evidence import Run
from bidsapp.analyses.spikes.solutions import Solver
from bidsapp.methods.interface import Method
from bidsapp.scoring.bench import SIMULATED_SFREQ, Bench, Case, Rows
from bidsapp.scoring.rig import Rig, rig
from bidsapp.settings import Settings
from bidsapp.simulation.spikes import spike_waveform
from bidsapp.validation.known_truth import localisation

UNIT_STRENGTH = 2.85e-9  # A m at each vertex
DEEP_MM = 60
OURS = ("cmem-0.5", "cmem-0", "mne-0.5")  # with their depth exponents
SCORES = ["auc", "dmin", "dispersion"]
_SWEPT_DEPTHS = (0.1, 0.3, 0.7, 0.9)
_DELAY = round(0.015 * SIMULATED_SFREQ)
# As much as the spikes analysis takes of an event and of its baseline.
_HALF_EPOCH = round(0.25 * SIMULATED_SFREQ)
_BASELINE = round(20 * SIMULATED_SFREQ)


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


def method_of(bench: Bench, name: str) -> tuple[Method, Settings]:
    """The registered method that a row's ``name`` stands for, with any depth exponent in it."""
    if name in bench.methods:
        return bench.methods[name], Settings()
    registered, _, depth = name.rpartition("-")
    return bench.methods[registered], Settings(depth=float(depth))


def _solver(
    own: Rig, modality: str, data: np.ndarray, baseline: np.ndarray, settings: Settings
) -> Solver:
    """The spikes analysis's own, for one event in a head whose folds are known."""
    average = Average(
        epochs=data[None].astype(np.float32),
        onsets=np.zeros(1),
        shifts=np.zeros(1),
        times=np.arange(-_HALF_EPOCH, _HALF_EPOCH + 1) / SIMULATED_SFREQ,
        sfreq=SIMULATED_SFREQ,
        baseline=baseline,
        baseline_sfreq=SIMULATED_SFREQ,
    )
    return Solver(
        runs=[Run("simulated", average, own.free_gain, own.basis)],
        midpoint=_HALF_EPOCH,
        peak=_HALF_EPOCH,
        normals=own.normals,
        triangles=own.triangles,
        depth_norms=own.depth_norms,
        dipole_rank=3 if modality == "eeg" else 2,
        has_own_folds=True,
        settings=settings,
    )


def _scores(own: Rig, method: Method, size: np.ndarray, inside: np.ndarray) -> dict[str, float]:
    """A dipole says where and not how far, so it has a distance alone."""
    if method.space == "volume":
        best = np.vstack([own.positions, own.grid])[size.argmax()]
        dmin = np.linalg.norm(own.positions[inside] - best, axis=1).min()
        return {"auc": np.nan, "dmin": 1000 * dmin, "dispersion": np.nan}
    dmin, dispersion = localisation.distances(size, inside, own.positions)
    return {
        "auc": localisation.balanced_auc(size, inside, own.neighbours, own.positions),
        "dmin": 1000 * dmin,
        "dispersion": 1000 * dispersion,
    }


def _simulation(
    bench: Bench, modality: str, kind: str, extent: int, strength: int, number: int, method: str
) -> Rows:
    own = rig(bench, modality)
    rng = bench.rng("spike", modality, kind, extent, strength, number)
    patches = _patches(own, kind, extent, rng)
    steps = np.arange(-_HALF_EPOCH, _HALF_EPOCH + 1)
    # Of a short recording, a quarter is left for the spikes to fall in.
    n_baseline = min(_BASELINE, 3 * own.background.shape[1] // 4)
    start = rng.integers(own.background.shape[1] - n_baseline - len(steps))
    stretch = own.background[:, start : start + n_baseline + len(steps)].astype(float)
    baseline, data = np.split(stretch, [n_baseline], axis=1)
    fields = {}
    for order, (name, patch) in enumerate(patches.items()):
        # The thesis doubles the hippocampus's density in the mixed case; doubling its strength is
        # the same.
        size = strength * UNIT_STRENGTH * (2 if name == "mixed, hippocampus" else 1)
        fields[name] = size * own.true_gain[:, patch].sum(axis=1)
        data += np.outer(fields[name], spike_waveform((steps - order * _DELAY) / SIMULATED_SFREQ))
    peaks = [_HALF_EPOCH, _HALF_EPOCH + _DELAY][: len(patches)]
    registered, settings = method_of(bench, method)
    maps = np.abs(_solver(own, modality, data, baseline, settings).maps(registered, peaks))
    rows = []
    for (name, patch), size in zip(patches.items(), maps.T):
        top = np.abs(fields[name]).argmax()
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
                **_scores(own, registered, size, patch[own.nearest_true]),
            }
        )
    return rows


def cases(bench: Bench) -> Iterator[Case]:
    """Each planted spike, by every method."""
    compared = [*OURS, *bench.added_to_spikes]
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
            ].dropna(axis=1, how="all")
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
