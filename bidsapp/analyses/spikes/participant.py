"""Localise the marked spikes of one recording."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.common.localising.analysis import LocalisingAnalysis
from bidsapp.analyses.common.localising.event_averages import (
    averages,
    for_events,
    moments_of,
    own_rate,
    require_events_inside,
)
from bidsapp.analyses.common.own_ieeg import optional_ieeg_faults
from bidsapp.analyses.common.recording import About, Step
from bidsapp.analyses.spikes import solutions, tables
from bidsapp.analyses.spikes.columns import GLOSSARY
from bidsapp.analyses.spikes.contacts import Contacts, find_contacts
from bidsapp.analyses.spikes.evidence import Run
from bidsapp.analyses.spikes.solutions import CURRENTS, SOLUTIONS, Solver
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.inputs import Inputs
from bidsapp.dataset.intracranial.ieeg import find_ieeg, ieeg_files
from bidsapp.dataset.signals.events import required_events
from bidsapp.derivatives.cortex_maps import write_source_maps, write_surfaces
from bidsapp.jobs.job import Job
from bidsapp.methods.built_in import minimum_norm, wmem
from bidsapp.physics.forward import pulled_inside, volume_grid
from bidsapp.settings import Settings

log = logging.getLogger(__name__)

_WEAK_DB = 6


def describe_events(job: Job, inputs: Inputs) -> dict[str, str]:
    """For the dry run: how many events of each type would be averaged."""
    events = required_events(inputs.recording, job.settings.events.event_types)
    return {"events": ", ".join(f"{len(onsets)} {kind}" for kind, onsets in events.items())}


class SpikeAnalysis(LocalisingAnalysis):
    """One step, which holds the quality tables too."""

    name = "spikes"

    @cached_property
    def implant(self) -> Recording | None:
        """Any iEEG of the person, for its contacts' places."""
        return find_ieeg(self.inputs.recording, self.job.filters.get("ieeg", {}), same_run=False)

    def further_files(self) -> list[Path]:
        return [*(ieeg_files(self.implant) if self.implant else []), *self.mask_files()]

    @cached_property
    def settings(self) -> Settings:
        return for_events(self.job)

    def check(self) -> list[str]:
        require_events_inside(self.inspected, self.settings.events)
        faults = (
            optional_ieeg_faults(self.implant, self.inputs, self.settings) if self.implant else []
        )
        return self.inspected.notes + faults + self.mask_notes()

    @cached_property
    def _grid(self) -> np.ndarray:
        """Where a dipole may lie besides the cortex."""
        return volume_grid(
            self.prepared.placed.skull,
            self.prepared.head.centre,
            self.settings.whole.grid_mm / 1000,
        )

    def inside_skull(self, in_template: np.ndarray) -> np.ndarray:
        """Points of ICBM152 in this recording's head, which with template anatomy is
        scaled to its own head shape.
        """
        head = self.prepared.head
        return pulled_inside(head.from_icbm(in_template), self.prepared.placed.skull, head.centre)

    def own_runs(self, grid: np.ndarray, sfreq: float, notes: list[str]) -> dict[str, Run]:
        """This recording's events by type."""
        prepared = self.prepared
        found, remarks = averages(prepared, self.settings.events, sfreq)
        notes += remarks
        gain = np.hstack([prepared.free_gain, prepared.gain_at(grid)], dtype="f4")
        return {
            kind: Run(self.prefix, average, gain, prepared.clean.basis)
            for kind, average in found.items()
        }

    def _runs(self, notes: list[str]) -> dict[str, list[Run]]:
        return {
            kind: [run]
            for kind, run in self.own_runs(self._grid, own_rate(self.inspected), notes).items()
        }

    def _contacts(self, notes: list[str]) -> Contacts | None:
        return find_contacts(self.job, self.implant, self.atlas, self.prepared, notes)

    def _solver(self, kind: str, runs: Sequence[Run]) -> Solver:
        prepared = self.prepared
        choice = self.settings[solutions.ORIENTATION]
        is_trusted = not self.inputs.eeg or prepared.head.anatomy_source == "freesurfer"
        midpoint, peak = moments_of([run.average for run in runs])
        return Solver(
            runs=runs,
            midpoint=midpoint,
            peak=peak,
            sources=prepared.head.sources,
            depth_norms=prepared.depth_norms,
            dipole_rank=prepared.dipole_rank,
            has_own_folds=is_trusted if choice == "auto" else choice == "cortex",
            settings=self.settings,
            seed=int(self.generator(f"resampling {kind}").integers(2**31)),
        )

    def _localise(
        self, kind: str, runs: Sequence[Run], contacts: Contacts | None, notes: list[str]
    ) -> tuple[dict[str, pd.DataFrame], dict[str, np.ndarray]]:
        """The tables of one type of event by the end of their names, and each method's two maps."""
        log.info("%s: localising %s", self.prefix, kind)
        head = self.prepared.head
        places = tables.Places(
            head,
            np.vstack([head.sources.positions, self._grid]),
            self.target,
            self.settings.spikes.spike_extent_share,
        )
        solver = self._solver(kind, runs)
        solved = solver.solve()
        peaks = {
            method: places.peaks(solver, method, solution) for method, solution in solved.items()
        }
        singles = places.singles(solver)
        found = {f"{method}_spikes": table for method, table in peaks.items()}
        found |= {"dipole_singles": singles, "dipole_clusters": places.clusters(singles)}
        if contacts:
            found |= {
                f"{method}_virtual": contacts.table(solver, solved[method]) for method in CURRENTS
            }
        if len(runs) == 1 and runs[0].name == self.prefix:
            found["spikes_average"] = tables.sensor_table(
                runs[0].average, self.prepared.clean.names
            )
        if tables.snr(solver, solver.peak) < _WEAK_DB:
            notes.append(
                f"The average of {kind} hardly stands out of the noise, so its maps may show noise."
            )
        if (count := len(found["dipole_clusters"])) > 1:
            notes.append(
                f"The single events of {kind} form {count} clusters, which their average mixes."
                " Mark them apart."
            )
        notes += tables.disagreement(kind, peaks)
        maps = {
            method: solved[method].maps * (1e9 if method in CURRENTS else 1)
            for method in SOLUTIONS[:-1]
        }
        return found, maps

    def _write(self, scratch: Path, about: About) -> About:
        notes = self.mask_notes()
        runs = self._runs(notes)
        contacts = self._contacts(notes)
        results = {kind: self._localise(kind, own, contacts, notes) for kind, own in runs.items()}
        first_tables, first_maps = next(iter(results.values()))
        for ending in first_tables:
            table = pd.concat(
                {kind: found[ending] for kind, (found, _) in results.items()},
                names=["event_type", None],
            )
            method, _, suffix = ending.partition("_")
            described = about if suffix == "average" else about | {"Method": method, "Space": "MRI"}
            if contacts and suffix == "virtual":
                described |= {"Contacts": contacts.owner}
            GLOSSARY.write_table(
                scratch, f"{self.prefix}_desc-{ending}", table.reset_index(level=0), described
            )
        mesh = self.prepared.head.sources
        names = [f"{kind}: {moment}" for kind in results for moment in ("midpoint", "peak")]
        for method in first_maps:
            maps = np.hstack([own[method] for _, own in results.values()])
            write_source_maps(
                scratch, f"{self.prefix}_{{}}_desc-{method}_spikes.func.gii", mesh, maps, names
            )
        write_surfaces(scratch, f"{self.prefix}_{{}}_desc-spikes_midthickness.surf.gii", mesh)
        self.write_underlay(scratch, f"{self.prefix}_desc-spikes")
        for note in notes:
            log.warning("%s: %s", self.prefix, note)
        return {"Notes": notes, "Contacts": contacts.owner if contacts else None}

    def _used_settings(self) -> About:
        used = self.settings.of(
            *self.settings.signal,
            self.settings.whole,
            self.settings.events,
            self.settings.spikes,
            self.settings.ieeg,
            *solutions.SETTINGS,
        )
        used |= self.settings.of(wmem.NEIGHBOURHOOD, wmem.PRIOR, *minimum_norm.METHOD.settings)
        return used | self.settings.named("montage", "average_share", "spacing_dixi_mm")

    def steps(self) -> list[Step]:
        step = self.quality_step(f"{self.prefix}_desc-spikes", self._used_settings(), self._write)
        step.depends["ContactsChecksum"] = self.atlas.checksum if self.atlas else None
        return [step]
