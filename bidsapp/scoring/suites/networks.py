"""SIM1 and SIM2 of Coelli et al. 2023: two spiking sources that grow alike, and three linked."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal
from scipy.spatial.distance import cdist

from bidsapp.analyses.networks.against_ieeg import links_of
from bidsapp.analyses.networks.candidates import Scanner
from bidsapp.derivatives.cache import cached
from bidsapp.files.atomic import digest
from bidsapp.files.code import code_checksum
from bidsapp.measures.links import window_starts
from bidsapp.measures.spiking import SPIKING, Artefacts
from bidsapp.preprocessing.streaming.stream import band_kernel
from bidsapp.scoring.bench import SIMULATED_SFREQ, Bench, Case, Rows
from bidsapp.scoring.rig import rig
from bidsapp.settings import Settings
from bidsapp.simulation.spikes import following, spike_times, spike_train
from bidsapp.validation.known_truth import networks
from bidsapp.validation.known_truth.localisation import friedman, grown


@dataclass(frozen=True)
class _Finder:
    """One way to find spiking sources."""

    ica_components: int | None  # None is the beamformer
    joint_fit: bool = False


_FINDERS = {
    "ica-50": _Finder(50),
    "ica-100": _Finder(100),
    "lcmv": _Finder(None),
    "ica-100 joint": _Finder(100, joint_fit=True),
    "lcmv joint": _Finder(None, joint_fit=True),
}
METHODS = tuple(_FINDERS)
PAPERS_METHODS = tuple(name for name, finder in _FINDERS.items() if not finder.joint_fit)
# Left mesial, right mesial and right lateral frontal cortex, in mm.
SIM2_PLACES = ((-8, 35, 40), (16, 35, 45), (45, 25, 25))
SIM2_LAGS = (0.010, 0.030)
# The second source's chance of following, and its delay in s: from identical trains to weakly
# correlated ones.
_TIMINGS = [(1.0, 0.0), *product((1.0, 0.8, 0.6), (0.003, 0.006, 0.010, 0.015))]
_FAR_END = np.array([55, -55, 25])
_NOTHING = Artefacts(*np.zeros((3, 0), int))


def _found(
    bench: Bench, places: list[np.ndarray], spikes: list[np.ndarray], snr: float, method: str
) -> tuple[np.ndarray, ...]:
    """True time courses and centres; those of the source found for each; and how many were."""
    own = rig(bench, "meg")
    kernel = band_kernel(1, 45, [])[None]
    patches = [grown(own.cortex_near(place), own.true_neighbours, 2) for place in places]
    background = signal.fftconvolve(own.background[:, : _n_times(bench)], kernel, "same", axes=1)
    courses = np.array(
        [spike_train(train, np.arange(background.shape[1]) / SIMULATED_SFREQ) for train in spikes]
    )
    courses = signal.fftconvolve(courses, kernel, "same", axes=1)
    fields = np.column_stack([own.true_gain[:, patch].sum(axis=1) for patch in patches]) @ courses
    data = background + fields * np.sqrt(
        10 ** (snr / 10) * background.var(dtype=float) / fields.var()
    )
    finder = _FINDERS[method]
    scanner = Scanner(
        data=data,
        sfreq=SIMULATED_SFREQ,
        basis=own.basis,
        grid=own.grid,
        gain=own.grid_gain,
        dipole_rank=2,
        artefacts=_NOTHING,
        settings=Settings(ica_components=finder.ica_components or 100, joint_fit=finder.joint_fit),
    )
    if finder.ica_components is None:
        found = scanner.by_lcmv()[0]
    else:
        key = f"ica-{digest(data, finder.ica_components, bench.seed, code_checksum(__file__))}"
        found = scanner.by_ica(
            cached(bench.work, key, lambda: {"rows": scanner.unmixing(bench.rng("ica"))})["rows"]
        )
    # As in the paper's simulations, a component counts however well a dipole fits it.
    spiking = np.flatnonzero(found.table["rule"].isin([SPIKING, "not dipolar"]))
    rows = spiking[: len(places)] if len(spiking) else np.arange(1)
    rows = rows[networks.matched(courses, found.courses[rows])]
    centres = np.array([own.true_positions[patch].mean(axis=0) for patch in patches])
    return (
        courses,
        centres,
        found.courses[rows],
        own.grid[found.table["point"][rows]],
        np.array(len(spiking)),
    )


def _n_times(bench: Bench) -> int:
    return min(
        rig(bench, "meg").background.shape[1], round((300 if bench.full else 60) * SIMULATED_SFREQ)
    )


def _qualities(
    true: np.ndarray,
    centres: np.ndarray,
    courses: np.ndarray,
    places: np.ndarray,
    count: np.ndarray,
) -> dict[str, float]:
    active = (
        np.convolve(
            true.max(axis=0) > 0.5 * true.max(), np.ones(round(0.3 * SIMULATED_SFREQ)), "same"
        )
        > 0
    )
    ideal, observed = (
        np.abs(networks.cross_r(true[:, active], x[:, active])) for x in (true, courses)
    )
    return {
        "n_found": int(count),
        "qofr": networks.quality(ideal, observed),
        "qofl": networks.quality(cdist(centres, centres), cdist(centres, places)),
        "worst_error": 1000 * np.linalg.norm(centres - places, axis=1).max(),
    }


def _sim1(bench: Bench, step: int, timing: int, method: str) -> Rows:
    rng = bench.rng("sim1", step, timing)
    chance, delay = _TIMINGS[timing]
    first = spike_times(_n_times(bench) / SIMULATED_SFREQ, rng)
    second = following(first, chance, delay, delay / 5, rng)
    place = np.add(SIM2_PLACES[1], (_FAR_END - SIM2_PLACES[1]) * step / 10)
    true, centres, courses, places, count = result = _found(
        bench, [np.array(SIM2_PLACES[0]), place], [first, second], 0, method
    )
    alone = np.array([spike for spike in first if np.abs(second - spike).min() > 0.25])
    samples = (np.rint(alone * SIMULATED_SFREQ).astype(int)[:, None] + np.arange(-20, 21)).ravel()
    return [
        {
            "distance": 1000 * np.linalg.norm(centres[0] - centres[1]),
            "correlation": np.corrcoef(true)[0, 1],
            "method": method,
            **_qualities(*result),
            "cross_talk": (
                abs(np.corrcoef(courses[:, samples])[0, 1]) if len(alone) and count > 1 else np.nan
            ),
        }
    ]


def _sim2(bench: Bench, snr: int, method: str) -> Rows:
    rng = bench.rng("sim2")
    first = spike_times(_n_times(bench) / SIMULATED_SFREQ, rng)
    spikes = [
        first,
        *(following(first, chance, lag, 0, rng) for chance, lag in zip((0.7, 0.5), SIM2_LAGS)),
    ]
    true, _, courses, *_ = result = _found(
        bench, list(map(np.array, SIM2_PLACES)), spikes, snr, method
    )
    starts = window_starts([true.shape[1]], size := round(SIMULATED_SFREQ))
    # A trace of noise, since silent windows have no correlation.
    ideal = links_of(
        true + 0.02 * true.max() * rng.standard_normal(true.shape),
        SIMULATED_SFREQ,
        starts,
        Settings().spiking,
    )[0]
    strength, lags = links_of(courses, SIMULATED_SFREQ, starts, Settings().spiking)
    found = [
        1000
        * np.median(lags[link, np.unique(spikes[link + 1] * SIMULATED_SFREQ // size).astype(int)])
        / SIMULATED_SFREQ
        for link in (0, 1)
    ]
    links = (
        networks.quality(np.eye(3), networks.partial_link_r(ideal, strength))
        if result[4] >= 3
        else np.nan
    )
    return [
        {
            "snr": snr,
            "method": method,
            **_qualities(*result),
            "qofr_links": links,
            "lag_10": found[0],
            "lag_30": found[1],
        }
    ]


def cases(bench: Bench) -> Iterator[Case]:
    """SIM2 at each SNR, then SIM1's configurations, by every method."""
    for snr, method in product((5, 3, 1, 0, -1, -3, -5) if bench.full else (0,), METHODS):
        yield Case("sim2", _sim2, (snr, method))
    grid = list(product(range(11), range(len(_TIMINGS))))
    if bench.simulations:
        grid = [
            grid[cell]
            for cell in sorted(bench.rng("sim1 grid").permutation(len(grid))[: bench.simulations])
        ]
    elif not bench.full:
        grid = list(product((0, 8), (0, 3, 12)))
    yield from (Case("sim1", _sim1, (*cell, method)) for cell in grid for method in METHODS)


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From the rows of all cases, by the last word of each table's file name."""
    rows = []
    for score in ("qofr", "qofl", "cross_talk"):
        wide = table[score].to_numpy(float).reshape(-1, len(METHODS))[:, : len(PAPERS_METHODS)]
        if len(wide := wide[np.isfinite(wide).all(axis=1)]) > 1:
            overall, pairs = friedman(wide)
            rows += [
                (score, len(wide), overall, METHODS[a], METHODS[b], p)
                for (a, b), p in pairs.items()
            ]
    columns = ["score", "n_simulations", "p_friedman", "method_a", "method_b", "p_pair"]
    medians = (
        table.groupby("method", sort=False)[["qofr", "qofl", "worst_error", "cross_talk"]]
        .median()
        .reset_index()
    )
    return {"sim1summary": medians, "sim1tests": pd.DataFrame(rows, columns=columns)}
