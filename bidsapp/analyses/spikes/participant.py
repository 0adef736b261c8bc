"""Localise averaged spikes by cMEM, with minimum norm beside it."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.common.recording import About, RecordingAnalysis, Step
from bidsapp.analyses.spikes.columns import GLOSSARY
from bidsapp.anatomy.head import STRUCTURES
from bidsapp.anatomy.meshes import Surface
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.events import required_events
from bidsapp.dataset.ieeg import find_ieeg, ieeg_files
from bidsapp.dataset.inputs import Inputs
from bidsapp.derivatives.cortex_maps import write_source_maps, write_surfaces
from bidsapp.errors import VieegError
from bidsapp.inverse.mem.coherent import fit_cmem
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.minimum_norm import minimum_norm_operator, whitener
from bidsapp.measures.reference import low_power_average
from bidsapp.methods import minimum_norm, wmem
from bidsapp.pipeline.event_averages import Average, averages, require_events_inside
from bidsapp.pipeline.inverse_problem import InverseProblem
from bidsapp.pipeline.job import Job
from bidsapp.pipeline.location_columns import location_columns
from bidsapp.pipeline.own_ieeg import open_ieeg, optional_ieeg_faults, placed_contacts
from bidsapp.settings import SFREQ, Settings

log = logging.getLogger(__name__)

HALF_WINDOW = round(0.05 * SFREQ)
SOLUTIONS = ("cmem", "mne")  # the desc of each
_WEAK_DB = 6


def spike_minimum_norm(
    gain: np.ndarray, baseline: np.ndarray, *, depth_norms: np.ndarray, basis: np.ndarray, settings: Settings
) -> np.ndarray:
    """The operator (sources x sensors), whitened by the variances of ``baseline`` (sensors x times) alone, like cMEM.

    Whitening by a background that is mostly brain would amplify sensor noise.
    """
    white = whitener(np.diag(baseline.var(axis=1)), basis, settings[minimum_norm.NOISE_LOADING])
    return minimum_norm_operator(
        gain, white, depth=settings.depth, snr=settings[minimum_norm.SNR], depth_norms=depth_norms
    )


def _window(average: Average) -> slice:
    return slice(min(average.midpoint, average.peak - HALF_WINDOW), average.peak + HALF_WINDOW + 1)


def _snr(average: Average, sample: int) -> float:
    """The whole array's power at ``sample`` over the baseline's, in dB."""
    return float(10 * np.log10(np.sum(average.data[:, sample] ** 2) / average.baseline.var(axis=1).sum()))


def describe_events(job: Job, inputs: Inputs) -> dict[str, str]:
    """For the dry run: how many events of each type would be averaged."""
    events = required_events(inputs.recording, job.settings.event_types)
    return {"events": ", ".join(f"{len(onsets)} {kind}" for kind, onsets in events.items())}


@dataclass(frozen=True)
class _Contacts:
    """Where virtual iEEG is wanted."""

    channels: pd.DataFrame  # with a patient each
    places: np.ndarray  # channels x contacts x 3, in metres in the MRI
    owner: str


def _sensor_table(found: dict[str, Average], names: list[str]) -> pd.DataFrame:
    """Each average, in SD of its baseline."""
    tables = []
    for kind, average in found.items():
        columns = {
            "event_type": kind,
            "name": np.repeat(names, len(average.times)),
            "time": np.tile(average.times, len(names)),
            "value": (average.data / average.baseline.std(axis=1, keepdims=True)).ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


class SpikeAnalysis(RecordingAnalysis):
    """One step, which holds the quality tables too."""

    name = "spikes"

    @cached_property
    def implant(self) -> Recording | None:
        """Any iEEG of the person, for its contacts' places."""
        return find_ieeg(self.inputs.recording, self.job.filters.get("ieeg", {}), same_run=False)

    def further_files(self) -> list[Path]:
        return ieeg_files(self.implant) if self.implant else []

    def check(self) -> list[str]:
        require_events_inside(self.inspected)
        return self.inspected.notes + (
            optional_ieeg_faults(self.implant, self.inputs, self.settings) if self.implant else []
        )

    def _contacts(self, notes: list[str]) -> _Contacts | None:
        """The person's own, or else the atlas's."""
        if self.implant:
            try:
                ieeg = open_ieeg(self.implant, self.inputs, self.settings)
                ieeg, contacts = placed_contacts(ieeg, self.prepared, self.settings.spacing_dixi_mm)
                return _Contacts(ieeg.channels.assign(patient=""), contacts, "the person's own")
            except VieegError as fault:  # the maps do not need them
                notes.append(
                    f"The person's contacts cannot be used. {Path(fault.subject).name}: {fault.cause}. {fault.remedy}"
                )
        if self.atlas:
            return _Contacts(self.atlas.channels, self.prepared.head.from_icbm(self.atlas.contacts), "the atlas's")
        return None

    def _peaks(self, found: dict[str, Average], sources: dict[str, np.ndarray]) -> tuple[pd.DataFrame, np.ndarray]:
        """A row and a map for each type and moment."""
        head = self.prepared.head
        rows = []
        maps = []
        areas = Surface(head.sources.positions, head.sources.triangles).vertex_areas()
        for name, average in found.items():
            for moment, sample in (("midpoint", average.midpoint), ("peak", average.peak)):
                maps.append(current := 1e9 * sources[name][:, sample - _window(average).start])
                top = np.abs(current).argmax()
                inside = np.abs(current) >= self.settings.spike_extent_share * abs(current[top])
                rows.append(
                    {
                        "event_type": name,
                        "moment": moment,
                        "time": average.times[sample],
                        "n_events": average.count,
                        "snr": _snr(average, sample),
                        "structure": STRUCTURES[head.sources.structure[top]],
                        "current": current[top],
                        "extent": 1e4 * areas[inside].sum(),
                        "top": top,
                    }
                )
        table = pd.DataFrame(rows)
        return table.join(location_columns(head, head.sources.positions[table.pop("top")])), np.array(maps).T

    def _virtual(
        self, found: dict[str, Average], sources: dict[str, np.ndarray], channels: pd.DataFrame, gain: np.ndarray
    ) -> pd.DataFrame:
        tables = []
        for name, average in found.items():
            signals = 1e6 * gain @ sources[name]
            times = average.times[_window(average)]
            for rows in channels.groupby("patient").indices.values() if self.settings.montage == "average" else ():
                signals[rows] = low_power_average([signals[rows]], self.settings.average_share)[0]
            labels = {"name": channels["name"].to_numpy().repeat(len(times)), "time": np.tile(times, len(signals))}
            tables.append(pd.DataFrame({"event_type": name, **labels, "potential": signals.ravel()}))
        return pd.concat(tables)

    def _solve(self, found: dict[str, Average], notes: list[str]) -> dict[str, dict[str, np.ndarray]]:
        """sources x times around the peak, by solution and by event type."""
        prepared = self.prepared
        settings = self.settings
        geometry = Geometry.of(prepared.gain, prepared.head.sources.triangles, prepared.depth_norms)
        by_cmem = {}
        by_minimum_norm = {}
        for name, average in found.items():
            data = average.data[:, _window(average)]
            by_cmem[name] = fit_cmem(
                data, geometry, average.baseline, depth=settings.depth, neighbourhood=settings[wmem.NEIGHBOURHOOD]
            ).sources
            operator = spike_minimum_norm(
                prepared.gain,
                average.baseline,
                depth_norms=prepared.depth_norms,
                basis=prepared.clean.basis,
                settings=settings,
            )
            by_minimum_norm[name] = operator @ data
            chance = np.median(np.abs(operator @ average.baseline[:, ::20]).max(axis=0))
            if np.abs(operator @ average.data[:, average.peak]).max() < 2 * chance:
                notes.append(f"The minimum norm of {name} is under twice the baseline's, so its peak may be noise.")
        return dict(zip(SOLUTIONS, (by_cmem, by_minimum_norm)))

    def _write(self, scratch: Path, about: About) -> About:
        mesh = self.prepared.head.sources
        found, notes = averages(self.prepared, self.settings)
        notes += [
            f"The average of {name} hardly stands out of the noise, so its maps may show noise."
            for name, average in found.items()
            if _snr(average, average.peak) < _WEAK_DB
        ]
        log.info("%s: localising %s", self.prefix, ", ".join(found))
        solved = self._solve(found, notes)
        for method, sources in solved.items():
            table, maps = self._peaks(found, sources)
            described = about | {"Method": method, "Space": "MRI"}
            GLOSSARY.write_table(scratch, f"{self.prefix}_desc-{method}_spikes", table, described)
            names = (table["event_type"] + ": " + table["moment"]).tolist()
            pattern = f"{self.prefix}_{{}}_desc-{method}_spikes.func.gii"
            write_source_maps(scratch, pattern, mesh, maps=maps, names=names)
        if contacts := self._contacts(notes):
            gain = InverseProblem(self.prepared, contacts.places, self.settings).to_channels
            for method, sources in solved.items():
                table = self._virtual(found, sources, contacts.channels, gain)
                described = about | {"Method": method, "Contacts": contacts.owner}
                GLOSSARY.write_table(scratch, f"{self.prefix}_desc-{method}_virtual", table, described)
        write_surfaces(scratch, f"{self.prefix}_{{}}_desc-spikes_midthickness.surf.gii", mesh)
        table = _sensor_table(found, self.prepared.clean.names)
        GLOSSARY.write_table(scratch, f"{self.prefix}_desc-spikes_average", table, about)
        for note in notes:
            log.warning("%s: %s", self.prefix, note)
        return {"Notes": notes, "Contacts": contacts.owner if contacts else None}

    def steps(self) -> list[Step]:
        used = self.settings.of("signal", "whole", "events", "spikes", "ieeg")
        used |= self.settings.of(wmem.NEIGHBOURHOOD, *minimum_norm.METHOD.settings)
        used |= self.settings.named("montage", "average_share", "spacing_dixi_mm")
        step = self.quality_step(f"{self.prefix}_desc-spikes", used, self._write)
        step.depends["ContactsChecksum"] = self.atlas.checksum if self.atlas else None
        return [step]
