"""The sources of brain states, by TESS."""

import logging
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal, stats

from bidsapp.analyses.common.recording import About, RecordingAnalysis, Step
from bidsapp.analyses.states.columns import GLOSSARY
from bidsapp.anatomy.forward import volume_grid
from bidsapp.dataset.choices import state_maps
from bidsapp.derivatives.cortex_maps import write_grid_maps, write_source_maps, write_surfaces
from bidsapp.errors import DataError, UnusableSignalError
from bidsapp.inverse.minimum_norm import limited_norms, minimum_norm_operator
from bidsapp.inverse.states import StateSources, tess
from bidsapp.methods import minimum_norm
from bidsapp.pipeline.event_averages import averages, moments_of, require_events_inside
from bidsapp.pipeline.location_columns import location_columns
from bidsapp.preprocessing.cleaning import unmarked_sensors
from bidsapp.settings import SFREQ

log = logging.getLogger(__name__)

_MAX_PEAKS = 10_000


def microstates(data: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """sensors x states: modified k-means on the peaks of global field power, the most frequent state first."""
    from pycrostates.cluster import ModKMeans  # slow to import
    from pycrostates.io import ChData

    peaks = signal.find_peaks(np.linalg.norm(data, axis=0))[0]
    maps = data[:, peaks[:: 1 + len(peaks) // _MAX_PEAKS]] / data.std(dtype=float)
    model = ModKMeans(count, n_init=20, random_state=int(rng.integers(2**31)))
    model.fit(ChData(maps.astype(float), mne.create_info(len(data), SFREQ, "eeg")), verbose="ERROR")
    if not model.fitted:
        raise UnusableSignalError(
            "microstate clustering did not converge", "Change n_microstates, or give --state-maps."
        )
    centres = model.cluster_centers_[np.argsort(-np.bincount(model.labels_, minlength=count), kind="stable")]
    return (centres * np.sign(centres[np.arange(count), np.abs(centres).argmax(axis=1)])[:, None]).T


class StateAnalysis(RecordingAnalysis):
    """One step, which holds the quality tables too."""

    name = "states"

    def further_files(self) -> list[Path]:
        return [self.job.state_maps] if self.job.state_maps else []

    def check(self) -> list[str]:
        inspected = self.inspected
        if self.job.state_maps:
            state_maps(self.job.state_maps, unmarked_sensors(inspected.raw, inspected.rules), strict=False)
        elif self.settings.event_types:
            require_events_inside(inspected)
        return inspected.notes

    def _maps(self, data: np.ndarray) -> tuple[list[str], np.ndarray, str, list[str]]:
        """Names, sensors x states as the data are referenced and scaled, where they come from, and notes."""
        clean = self.prepared.clean
        settings = self.settings
        if path := self.job.state_maps:
            names, given = state_maps(path, clean.names)
            maps = clean.operator @ given
            sizes_before = np.linalg.norm(given * clean.scales[:, None], axis=0)
            is_gone = np.linalg.norm(maps, axis=0) <= 1e-6 * sizes_before
            if is_gone.any():
                cause = f"nothing is left of {names[is_gone.argmax()]} after referencing"
                raise DataError(path, cause, "Remove that state.")
            return names, maps, "the user's table", []
        if settings.event_types:
            found, notes = averages(self.prepared, settings, SFREQ)
            maps = np.array([average.data[:, moments_of([average])[0]] for average in found.values()]).T
            return list(found), maps, "averaged events", notes
        maps = microstates(data, settings.n_microstates, self.generator("microstates"))
        return [f"microstate{number + 1}" for number in range(maps.shape[1])], maps, "microstate clustering", []

    def _solve(self, data: np.ndarray, maps: np.ndarray) -> tuple[StateSources, np.ndarray]:
        """With the sources' positions."""
        prepared = self.prepared
        settings = self.settings
        if settings.state_orientation == "fixed":
            points = prepared.head.sources.positions
            gain = prepared.gain[..., None]
            norms = prepared.depth_norms
        else:
            points = volume_grid(prepared.placed.skull, prepared.head.centre, settings.grid_mm / 1000)
            gain = prepared.gain_at(points)
            norms = limited_norms(np.linalg.norm(gain, axis=(0, 2)), settings.depth_limit).repeat(3)
        flat = gain.reshape(len(gain), -1)
        white = minimum_norm.resting_whitener(prepared, data, settings)
        operator = minimum_norm_operator(
            flat, white, depth=settings.depth, snr=settings[minimum_norm.SNR], depth_norms=norms
        )
        block = max(1, round(settings.state_block_s * SFREQ)) if settings.state_surrogates == "blocks" else None
        seed = int(self.generator("tess").integers(2**31))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "states are collinear")  # said below, by name
            try:
                result = tess(
                    data,
                    maps,
                    operator.reshape(len(points), -1, len(gain)),
                    seed=seed,
                    block=block,
                    n_permutations=settings.state_permutations,
                    gain=flat,
                    alpha=settings.alpha,
                )
            except ValueError as error:
                raise UnusableSignalError(
                    f"TESS cannot run: {error}", "Use fewer states or a shorter state_block_s."
                ) from None
        return result, points

    def _write(self, scratch: Path, about: About) -> About:
        prepared = self.prepared
        settings = self.settings
        stem = f"{self.prefix}_desc-tess"
        data = np.hstack(prepared.clean.selection.pieces)
        names, maps, origin, notes = self._maps(data)
        log.info("%s: TESS of %d states from %s", self.prefix, len(names), origin)
        maps = maps / np.linalg.norm(maps, axis=0)
        result, points = self._solve(data, maps)
        notes += [
            f"{names[a]} and {names[b]} are collinear, so their sources cannot be told apart."
            for a, b in result.collinear
        ]
        sizes = result.time_courses.std(axis=1, keepdims=True)
        threshold = float(stats.norm.isf(settings.alpha / 2))
        beta = 1e9 * result.beta * sizes
        found = np.abs(result.z) > threshold
        rows = np.arange(len(names))
        may_peak = found | ~found.any(axis=1, keepdims=True)  # the significant sources, or all if there is none
        tops = np.abs(np.where(may_peak, beta, 0)).argmax(axis=1)
        table = pd.DataFrame({"name": names}).join(location_columns(prepared.head, points[tops]))
        table = table.assign(
            beta=beta[rows, tops],
            z_score=result.z[rows, tops],
            n_significant=found.sum(axis=1),
            present=result.p_present <= settings.alpha,
            p_present=result.p_present,
            explained=np.square(maps.T @ data).sum(axis=1) / np.square(data, dtype=float).sum(),
            collinear=np.isin(rows, result.collinear),
        )
        GLOSSARY.write_table(scratch, f"{stem}_states", table, about | {"Space": "MRI"})
        # A state may be called like a column of ours, or a sidecar's key.
        columns = [f"state_{number + 1}" for number in rows]
        explained = {column: {"Description": f"The state {name}."} for column, name in zip(columns, names)}
        courses = pd.DataFrame({"onset": prepared.times, **dict(zip(columns, result.time_courses / sizes))})
        GLOSSARY.write_table(scratch, f"{stem}_timecourses", courses, about | explained)
        patterns = pd.DataFrame({"name": prepared.clean.names, **dict(zip(columns, maps.T / prepared.clean.scales))})
        GLOSSARY.write_table(scratch, f"{stem}_statemaps", patterns, about | explained)
        for kind, values in (("beta", beta), ("z", result.z)):
            if settings.state_orientation == "fixed":
                write_source_maps(
                    scratch,
                    f"{self.prefix}_{{}}_desc-tess_{kind}.func.gii",
                    prepared.head.sources,
                    maps=values.T,
                    names=names,
                )
            else:
                write_grid_maps(scratch / f"{stem}_{kind}.nii.gz", points, settings.grid_mm, values.T)
        if settings.state_orientation == "fixed":
            write_surfaces(scratch, f"{self.prefix}_{{}}_desc-tess_midthickness.surf.gii", prepared.head.sources)
        for note in notes:
            log.warning("%s: %s", self.prefix, note)
        return {"Notes": notes, "StateMaps": origin, "SignificantZ": threshold}

    def steps(self) -> list[Step]:
        used = self.settings.of("signal", "whole", "events", "states", *minimum_norm.METHOD.settings)
        used |= self.settings.named("alpha")
        return [self.quality_step(f"{self.prefix}_desc-tess", used, self._write)]
