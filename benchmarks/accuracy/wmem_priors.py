"""wMEM's two priors beside minimum norm, on planted patches and on real recordings.

    python -m benchmarks.accuracy.wmem_priors planted WORK [SEED]
    python -m benchmarks.accuracy.wmem_priors real WORK [FIRST LAST]
    python -m benchmarks.accuracy.wmem_priors ownshare WORK

The constants of the prior were chosen with seed 1 and on persons 1 to 20.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks.common import ATLAS, DATA
from benchmarks.datasets.eeg_cohort import HELD_OUT, SETTINGS, closed_eyes_problem
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.resting import fit_wmem
from bidsapp.inverse.mem.transient import wmem_of_average
from bidsapp.inverse.minimum_norm import minimum_norm_operator, whitener
from bidsapp.measures.spectra import band_masks, frequency_bins, power_spectra
from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import method_named
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.model import ATLAS_SFREQ
from bidsapp.scoring.bench import Bench
from bidsapp.scoring.rig import Rig, rig
from bidsapp.scoring.suites.spikes import UNIT_STRENGTH
from bidsapp.settings import Settings
from bidsapp.simulation.rest import aperiodic, coloured
from bidsapp.simulation.spikes import spike_waveform
from bidsapp.validation.known_truth import localisation
from bidsapp.validation.own_share import REACH_M, linear_part, own_shares

PRIORS = ("fixed", "data")
COMPARED = (*PRIORS, "mne")
N_PATCHES = 30
_EVENTS = 4  # in an average
_RHYTHM_HZ = 15
_DEPTH = 0.5


def _minimum_norm(own: Rig) -> np.ndarray:
    white = whitener(np.diag(own.background.var(axis=1)), own.basis, 0.1)
    return minimum_norm_operator(own.gain, white, depth=_DEPTH, snr=3, depth_norms=own.depth_norms)


def _background(own: Rig, n_times: int, rng: np.random.Generator) -> np.ndarray:
    start = rng.integers(own.background.shape[1] - n_times)
    return own.background[:, start : start + n_times].astype(float)


def planted(own: Rig, seed: int) -> Iterator[dict]:
    """Patches of 2 to 4 edges on another mesh than is inverted: as an averaged spike, and as 4 s of
    a rhythm.
    """
    linear = _minimum_norm(own)
    white = whitener(np.cov(own.background) / _EVENTS, own.basis, 0.1)
    geometry = Geometry.of(white @ own.gain, own.triangles, own.depth_norms)
    spike = spike_waveform(np.arange(-40, 41) / ATLAS_SFREQ)
    rhythm = np.sin(2 * np.pi * _RHYTHM_HZ * np.arange(round(4 * ATLAS_SFREQ)) / ATLAS_SFREQ)
    for number in range(N_PATCHES):
        rng = np.random.default_rng([seed, number])
        centre = np.arange(len(own.true_positions)) == rng.integers(len(own.true_positions))
        patch = localisation.grown(centre, own.true_neighbours, 2 + number % 3)
        field = 2 * UNIT_STRENGTH * own.true_gain[:, patch].sum(axis=1)
        average = np.outer(field, spike) + np.mean(
            [_background(own, len(spike), rng) for _ in range(_EVENTS)], axis=0
        )
        rest = np.outer(field / 2, rhythm) + _background(own, len(rhythm), rng)
        maps = {
            ("spike", "mne"): linear @ average[:, 40],
            ("rhythm", "mne"): linear @ (rest @ rhythm),
        }
        for prior in PRIORS:
            maps["spike", prior] = wmem_of_average(
                white @ average, geometry, depth=_DEPTH, prior=prior
            )[:, 40]
            options = {"depth": _DEPTH, "rng": rng, "depth_norms": own.depth_norms, "prior": prior}
            maps["rhythm", prior] = (
                fit_wmem([rest], own.gain, own.triangles, ATLAS_SFREQ, **options).all_sources()
                @ rhythm
            )
        inside = patch[own.nearest_true]
        for (source, method), currents in maps.items():
            dmin, dispersion = localisation.distances(np.abs(currents), inside, own.positions)
            auc = localisation.balanced_auc(
                np.abs(currents), inside, geometry.neighbours, own.positions
            )
            yield {
                "source": source,
                "method": method,
                "auc": auc,
                "dmin": 1e3 * dmin,
                "dispersion": 1e3 * dispersion,
            }


def on_recording(problem: InverseProblem) -> Iterator[dict]:
    """Each half of the recording is inverted by itself, and the first half once more at twice its
    size.
    """
    first, second = np.array_split(np.hstack(problem.prepared.clean.selection.pieces), 2, axis=1)
    model, to_channels = problem.model, problem.to_channels
    bands = band_masks(frequency_bins(ATLAS_SFREQ, 2), Settings().measures.spectral_bands)
    for name in COMPARED:
        method = method_named("wmem" if name in PRIORS else name)
        settings = Settings.from_values(
            {"wmem_prior": name} if name in PRIORS else {}, method.settings
        )
        with_prior = replace(problem, settings=settings)
        start = time.process_time()
        fits = [
            method.fit(with_prior, [own], np.random.default_rng(0))
            for own in (first, second, 2 * first)
        ]
        seconds = time.process_time() - start
        virtual = [fit.project(to_channels) for fit in fits]
        one, other = (power_spectra([own], ATLAS_SFREQ, 2) @ bands for own in virtual[:2])
        yield {
            "method": name,
            "doubled": np.linalg.norm(virtual[2]) / np.linalg.norm(virtual[0]),
            "twofold": np.mean(np.abs(np.log2(one / other)) > 1),
            "explained": 1
            - np.square(first - fits[0].project(model.gain)).sum() / np.square(first).sum(),
            "microvolts": 1e6 * np.median(virtual[0].std(axis=1)),
            "seconds": seconds,
        }


def own_share_by_redrawing(problem: InverseProblem, n_times: int = 2000) -> Iterator[dict]:
    """wMEM's own share as the verdicts estimate it, and as known sources show it.

    Two sets of independent sources are inverted that share only those near a channel. The
    correlation of the two results is the part of the power that those sources decide alone. With
    the far ones shared instead, one minus it is the part that they have any hand in.
    """
    model, rng = problem.model, np.random.default_rng(0)
    one, other = (
        coloured(len(model.positions), n_times, aperiodic(), rng) * 1e-9 for _ in range(2)
    )

    def virtual(data: np.ndarray) -> np.ndarray:
        return (
            method_named("wmem")
            .fit(problem, [data], np.random.default_rng(0))
            .project(problem.to_channels)
        )

    first, second = model.gain @ one, model.gain @ other
    whole = virtual(first)
    filters = linear_part([[whole]], [first], model.basis)[0]
    for row, estimate in enumerate(
        own_shares(filters, model.gain, problem.contacts, model.positions)
    ):
        near = cdist(problem.contacts[row], model.positions).min(axis=0) <= REACH_M
        change = model.gain[:, near] @ (one - other)[near]
        near_shared, far_shared = (
            np.corrcoef(whole[row], virtual(data)[row])[0, 1]
            for data in (second + change, first - change)
        )
        yield {"estimate": estimate, "alone": near_shared, "any_hand": 1 - far_shared}


def _problems(work: Path, people: range, step: int = 1) -> Iterator[InverseProblem]:
    """At every ``step``-th channel of the atlas."""
    contacts = load_atlas(ATLAS, SETTINGS).contacts[::step]
    return (closed_eyes_problem(DATA / "eeg-rest", person, contacts, work) for person in people)


def main(kind: str, work: str, *more: str) -> None:
    if kind == "planted":
        seed = int(more[0]) if more else 3
        for modality in ("meg", "eeg"):
            table = pd.DataFrame(
                planted(rig(Bench(Path(work), ("spikes",), seed=seed), modality), seed)
            )
            print(
                modality,
                table.groupby(["source", "method"]).agg(["median", "mean"]).round(2),
                sep="\n",
            )
    elif kind == "ownshare":
        table = pd.DataFrame(own_share_by_redrawing(next(_problems(Path(work), HELD_OUT, step=80))))
        print(
            table.sort_values("estimate").round(2),
            table.mean().round(2),
            table.corr().round(2),
            sep="\n",
        )
    else:
        people = range(int(more[0]), int(more[1]) + 1) if more else HELD_OUT
        table = pd.DataFrame(
            row for problem in _problems(Path(work), people) for row in on_recording(problem)
        )
        print(
            table.groupby("method")
            .agg(["min", "median", "mean", "max"])
            .T.to_string(float_format="%.3g")
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
