"""Localise averaged spikes by cMEM, with minimum norm beside it."""

import logging
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.anatomy.head import STRUCTURES
from bidsapp.anatomy.meshes import Surface
from bidsapp.dataset.cortex_maps import write_source_maps, write_surfaces
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.ieeg import find_ieeg, ieeg_files
from bidsapp.dataset.tables import write_table
from bidsapp.errors import VieegError
from bidsapp.inverse.mem.coherent import fit_cmem
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.minimum_norm import minimum_norm_operator, whitener
from bidsapp.measures.reference import low_power_average
from bidsapp.settings import SFREQ, Settings
from bidsapp.workflows.analysis import About, Analysis, Step
from bidsapp.workflows.events import Average, averages
from bidsapp.workflows.inversion import channel_gain
from bidsapp.workflows.own_ieeg import open_ieeg, placed_contacts
from bidsapp.workflows.places import place_columns

log = logging.getLogger(__name__)

HALF_WINDOW = round(0.05 * SFREQ)
_WEAK_DB = 6


def spike_minimum_norm(
    gain: np.ndarray, depth_norms: np.ndarray, baseline: np.ndarray, basis: np.ndarray, settings: Settings
) -> np.ndarray:
    """With the variances alone, like cMEM. Whitening by a background that is mostly brain amplifies sensor noise."""
    white = whitener(np.diag(baseline.var(axis=1)), basis, settings.mne_noise_loading)
    return minimum_norm_operator(gain, white, depth=settings.depth, snr=settings.mne_snr, depth_norms=depth_norms)


def _window(average: Average) -> slice:
    return slice(min(average.midpoint, average.peak - HALF_WINDOW), average.peak + HALF_WINDOW + 1)


def _snr(average: Average, sample: int) -> float:
    """The whole array's power at ``sample`` over the baseline's, in dB."""
    return float(10 * np.log10(np.sum(average.data[:, sample] ** 2) / average.baseline.var(axis=1).sum()))


class SpikeAnalysis(Analysis):
    name = "spikes"

    @cached_property
    def implant(self) -> Recording | None:
        return find_ieeg(self.inputs.recording, self.job.filters.get("ieeg", {}), same_run=False)

    def further_files(self) -> list[Path]:
        return ieeg_files(self.implant) if self.implant else []

    def _contacts(self, notes: list[str]) -> tuple[pd.DataFrame, np.ndarray, str] | None:
        """Channels with a patient each, their contacts in the MRI, and whose they are."""
        if self.implant:
            try:
                ieeg = open_ieeg(self.implant, self.inputs, self.settings)
                ieeg, contacts = placed_contacts(ieeg, self.prepared, self.settings.spacing_dixi_mm)
                return ieeg.channels.assign(patient=""), contacts, "the person's own"
            except VieegError as fault:  # the maps do not need them
                notes.append(
                    f"The person's contacts cannot be used. {Path(fault.subject).name}: {fault.cause}. {fault.remedy}"
                )
        if self.atlas:
            return self.atlas.channels, self.prepared.head.from_icbm(self.atlas.contacts), "the atlas's"
        return None

    def _peaks(self, found: dict[str, Average], sources: dict[str, np.ndarray]) -> tuple[pd.DataFrame, np.ndarray]:
        """A row and a map for each type and moment."""
        head, rows, maps = self.prepared.head, [], []
        areas = Surface(head.sources.positions, head.sources.triangles).vertex_areas()
        for name, average in found.items():
            for moment, sample in (("midpoint", average.midpoint), ("peak", average.peak)):
                maps.append(current := 1e9 * sources[name][:, sample - _window(average).start])
                top = np.abs(current).argmax()
                inside = np.abs(current) >= self.settings.spike_extent_share * abs(current[top])
                rows.append({
                    "event_type": name, "moment": moment, "time": average.times[sample], "n_events": average.count,
                    "snr": _snr(average, sample), "structure": STRUCTURES[head.sources.structure[top]],
                    "current": current[top], "extent": 1e4 * areas[inside].sum(), "top": top,
                })  # fmt: skip
        table = pd.DataFrame(rows)
        return table.join(place_columns(head, head.sources.positions[table.pop("top")])), np.array(maps).T

    def _virtual(
        self, found: dict[str, Average], sources: dict[str, np.ndarray], channels: pd.DataFrame, gain: np.ndarray
    ) -> pd.DataFrame:
        tables = []
        for name, average in found.items():
            signals, times = 1e6 * gain @ sources[name], average.times[_window(average)]
            for rows in channels.groupby("patient").indices.values() if self.settings.montage == "average" else ():
                signals[rows] = low_power_average([signals[rows]], self.settings.average_share)[0]
            labels = {"name": channels["name"].to_numpy().repeat(len(times)), "time": np.tile(times, len(signals))}
            tables.append(pd.DataFrame({"event_type": name, **labels, "potential": signals.ravel()}))
        return pd.concat(tables)

    def _write(self, scratch: Path, about: About) -> About:
        prepared, settings, mesh = self.prepared, self.settings, self.prepared.head.sources
        found, notes = averages(prepared, settings)
        notes += [
            f"The average of {name} hardly stands out of the noise, so its maps may show noise."
            for name, average in found.items()
            if _snr(average, average.peak) < _WEAK_DB
        ]
        log.info("%s: localising %s", self.prefix, ", ".join(found))
        geometry = Geometry.of(prepared.gain, mesh.triangles, prepared.depth_norms)
        solved = {"cmem": dict[str, np.ndarray](), "mne": {}}
        for name, average in found.items():
            data, baseline = average.data[:, _window(average)], average.baseline
            solved["cmem"][name] = fit_cmem(
                data, geometry, baseline, depth=settings.depth, neighbourhood=settings.mem_neighbourhood
            ).sources
            operator = spike_minimum_norm(prepared.gain, prepared.depth_norms, baseline, prepared.clean.basis, settings)
            solved["mne"][name] = operator @ data
            chance = np.median(np.abs(operator @ baseline[:, ::20]).max(axis=0))
            if np.abs(operator @ average.data[:, average.peak]).max() < 2 * chance:
                notes.append(f"The minimum norm of {name} is under twice the baseline's, so its peak may be noise.")
        if contacts := self._contacts(notes):
            gain = channel_gain(contacts[1], mesh, settings.ieeg_conductivity, settings.ieeg_min_distance_mm / 1000)
        for method, sources in solved.items():
            stem, own = f"{self.prefix}_desc-{method}", about | {"Method": method}
            table, maps = self._peaks(found, sources)
            write_table(scratch, f"{stem}_spikes", table, own | {"Space": "MRI"})
            names = (table["event_type"] + ": " + table["moment"]).tolist()
            write_source_maps(scratch, f"{self.prefix}_{{}}_desc-{method}_spikes.func.gii", mesh, maps, names)
            if contacts:
                write_table(
                    scratch,
                    f"{stem}_virtual",
                    self._virtual(found, sources, contacts[0], gain),
                    own | {"Contacts": contacts[2]},
                )
        write_surfaces(scratch, f"{self.prefix}_{{}}_desc-spikes_midthickness.surf.gii", mesh)
        traces = [
            pd.DataFrame({"event_type": name, "name": np.repeat(prepared.clean.names, len(own.times))}).assign(
                time=np.tile(own.times, len(own.data)),
                value=(own.data / own.baseline.std(axis=1, keepdims=True)).ravel(),
            )
            for name, own in found.items()
        ]
        write_table(scratch, f"{self.prefix}_desc-spikes_average", pd.concat(traces), about)
        for note in notes:
            log.warning("%s: %s", self.prefix, note)
        return {"Notes": notes, "Contacts": contacts[2] if contacts else None}

    def steps(self) -> list[Step]:
        settings = self.settings
        named = ("mem_neighbourhood", "montage", "average_share", "spacing_dixi_mm")
        used = settings.of("signal", "whole", "events", "spikes", "mne", "ieeg") | {
            n: getattr(settings, n) for n in named
        }
        step = self.quality_step(f"{self.prefix}_desc-spikes", used, self._write)
        step.depends["ContactsChecksum"] = self.atlas.checksum if self.atlas else None
        return [step]
