"""The simulation of Custo et al. 2014: TESS beside the direct inverse of a noisy map."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidsapp.inverse.minimum_norm import minimum_norm_operator, whitener
from bidsapp.inverse.states import tess
from bidsapp.scoring.bench import Bench, Case, Rows
from bidsapp.scoring.rig import rig
from bidsapp.validation.known_truth.localisation import area_under_roc, distances, grown

_N_TIMES = 6000


def _on_and_off(rng: np.random.Generator) -> np.ndarray:
    return (
        (np.arange(_N_TIMES) % 2).repeat(rng.integers(20, 200, _N_TIMES))[:_N_TIMES].astype(float)
    )


def _simulation(bench: Bench, map_noise: float, number: int) -> Rows:
    """An occipital source and a confound switch on and off, over a background map and noise."""
    own = rig(bench, "eeg")
    rng = bench.rng("states", number)
    patch = grown(own.cortex_near(rng.normal((20, -85, 10), 8)), own.true_neighbours, 1)
    sources = np.column_stack(
        [patch / np.sqrt(patch.sum()), *rng.standard_normal((2, len(patch))) * [[0.1], [0.01]]]
    )
    maps = own.true_gain @ sources
    data = maps @ np.array([_on_and_off(rng), _on_and_off(rng), rng.standard_normal(_N_TIMES)])
    noise = own.basis @ rng.standard_normal((own.basis.shape[1], _N_TIMES + 2))
    data += 0.5 * maps[:, 0].std() * noise[:, 2:]
    given = maps[:, :2] + map_noise * maps[:, :2].std(axis=0) * noise[:, :2]
    white = whitener(np.eye(len(data)), own.basis, 0)
    operator = minimum_norm_operator(own.gain, white, depth=0.5, snr=3, depth_norms=own.depth_norms)
    result = tess(data, given, operator, seed=number, gain=own.gain)
    inside = patch[own.nearest_true]
    rows = []
    for method, size in (
        ("tess", np.abs(result.beta[0])),
        ("direct", np.abs(operator @ given[:, 0])),
    ):
        dmin, dispersion = distances(size, inside, own.positions)
        rows.append(
            {
                "map_noise": map_noise,
                "simulation": number,
                "method": method,
                "dmin": 1000 * dmin,
                "dispersion": 1000 * dispersion,
                "roc_auc": area_under_roc(size[inside], size[~inside]),
                "detected": float((np.abs(result.z[0, inside]) > 1.96).any())
                if method == "tess"
                else np.nan,
            }
        )
    return rows


def cases(bench: Bench) -> Iterator[Case]:
    """Each level of noise in the maps."""
    for map_noise in (0.0, 1.0, 3.0):
        yield from (
            Case("states", _simulation, (map_noise, number))
            for number in range(50 if bench.full else 3)
        )


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From the rows of all cases, by the last word of each table's file name."""
    return {
        "statesummary": table.drop(columns="simulation")
        .groupby(["map_noise", "method"])
        .mean()
        .reset_index()
    }
