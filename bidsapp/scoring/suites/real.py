"""Real ground truth: predict EEG electrodes that the inverse never saw, from EEG or MEG."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import Inputs
from bidsapp.dataset.signals.recordings import open_recording
from bidsapp.measures.passband import WHOLE
from bidsapp.methods.problem import InverseProblem
from bidsapp.pipeline.head.model import blaming
from bidsapp.pipeline.preparation import Prepared, prepare
from bidsapp.preprocessing.artefacts.ssp import bandpassed
from bidsapp.scoring.bench import Bench, Case, Rows
from bidsapp.scoring.intervals import over_people
from bidsapp.scoring.rig import settings_of, users_recording
from bidsapp.validation.concordance import column_r

LEFT_OUT, FROM_MEG = "left-out electrodes", "EEG from MEG"
_BAND = (4.0, 30.0)  # above the blinks, and below most muscle
_EVERY = 4  # every fourth electrode is left out


@dataclass(frozen=True)
class _ScalpProblem(InverseProblem):
    """Scalp electrodes in the place of intracranial channels."""

    scalp_gain: np.ndarray

    @cached_property
    def to_channels(self) -> np.ndarray:
        return self.scalp_gain


def _prepared(bench: Bench, path: Path, modality: str, task: str) -> Prepared:
    """Where electrodes are left out there is no projector, which would mix them into the rest."""
    plain = {"ssp_components": 0, "ica_cleaning": False} if task == LEFT_OUT else {}
    settings = settings_of(bench, modality=modality, min_duration=10, **plain)
    recording = users_recording(path)
    raw = open_recording(recording)
    if task == LEFT_OUT:
        raw.del_proj()
    with blaming(path):
        inputs = Inputs(recording, eeg=modality == "eeg", anatomy=AnatomyChoice("template"))
        return prepare(inputs, settings.changed(artefact_ratio=20), bench.work, raw)


def _without(whole: Prepared, left_out: np.ndarray) -> tuple[Prepared, np.ndarray]:
    """The other electrodes against their mean, and the matrix that so refers the left-out ones."""
    clean = whole.clean
    kept = np.flatnonzero(~left_out)
    referenced = np.eye(len(left_out)) - ~left_out / len(kept)
    average = referenced[np.ix_(kept, kept)]
    subset = replace(
        clean,
        selection=replace(
            clean.selection, pieces=[referenced[kept] @ piece for piece in clean.selection.pieces]
        ),
        names=[clean.names[row] for row in kept],
        types=clean.types[kept],
        operator=average,
        removal=replace(clean.removal, scales=clean.scales[kept]),
        basis=np.linalg.eigh(average)[1][:, 1:],
    )
    return replace(whole, clean=subset), referenced[left_out]


@lru_cache(1)
def _task(bench: Bench, path: Path, task: str) -> tuple[_ScalpProblem, np.ndarray]:
    """What the inverse gets, and the real signals at its samples; NaN where they are not clean."""
    eeg = _prepared(bench, path, "eeg", task)
    real, gain = np.hstack(eeg.clean.selection.pieces), eeg.gain
    if task == LEFT_OUT:
        given, to_targets = _without(eeg, np.arange(len(real)) % _EVERY == 1)
        real, gain = to_targets @ real, to_targets @ gain
    else:
        given = _prepared(bench, path, "meg", task)
        real = (
            pd.DataFrame(real.T, eeg.times)
            .reindex(given.times, method="nearest", tolerance=1e-3)
            .to_numpy()
            .T
        )
    return _ScalpProblem(given, np.zeros((0, 2, 3)), settings_of(bench), gain), real


def _scores(bench: Bench, path: Path, task: str, name: str) -> Rows:
    method = bench.methods[name]
    problem, real = _task(bench, path, task)
    pieces = problem.prepared.clean.selection.pieces
    rng = bench.rng("inverse", path.name)
    estimate = method.fit_for_expectation(problem, pieces, rng)
    virtual = np.hstack(method.virtual_ieeg(problem, pieces, rng, estimate)).astype(float)
    known = np.isfinite(real).all(axis=0)
    real, virtual = (
        bandpassed(signals[:, known], problem.model.sfreq, _BAND) for signals in (real, virtual)
    )
    r = column_r(real.T, virtual.T)
    row = {
        "task": task,
        "recording": path.name,
        "method": name,
        "n_channels": len(r),
        "waveform_r": np.median(r),
        "amplitude_ratio": np.median(virtual.std(axis=1) / real.std(axis=1)),
        "predicted_r": np.nan,
        "prediction_error": np.nan,
    }
    if expected := method.expectation(problem, estimate, problem.to_channels):
        # Neighbouring electrodes share the head model's errors; MEG and EEG do not.
        expected = replace(expected, anatomy_match=1.0) if task == LEFT_OUT else expected
        predicted = expected.predicted_r((("scored", *_BAND),), WHOLE)["scored"]
        row |= {
            "predicted_r": np.median(predicted),
            "prediction_error": np.median(np.abs(predicted - r)),
        }
    return [row]


def cases(bench: Bench) -> Iterator[Case]:
    """Each recording, by every method that gives potentials."""
    names = [name for name, method in bench.resting_methods.items() if method.gives_potentials]
    for path in bench.recordings:
        has_meg = {"mag", "grad"} & set(open_recording(users_recording(path)).get_channel_types())
        yield from (
            Case("real", _scores, (path, FROM_MEG if has_meg else LEFT_OUT, name)) for name in names
        )


def summaries(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Means over recordings, and their intervals."""
    scores = table.drop(columns="recording")
    means = (
        scores.groupby(["task", "method"], sort=False).mean().round({"n_channels": 0}).reset_index()
    )
    return {
        "realsummary": means,
        "realintervals": over_people(scores.drop(columns="n_channels"), ["task", "method"]),
    }
