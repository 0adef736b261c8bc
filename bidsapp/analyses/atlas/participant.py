"""The atlas analysis's participant level: virtual iEEG at the atlas's channels, and its null."""

import logging
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bidsapp.analyses.atlas.columns import GLOSSARY
from bidsapp.analyses.atlas.controls import write_controls
from bidsapp.analyses.common.atlas_band import at_atlas_rate
from bidsapp.analyses.common.maps.band_power import write_band_power
from bidsapp.analyses.common.maps.visibility import write_visibility, write_visibility_maps
from bidsapp.analyses.common.recording import About, RecordingAnalysis, Step
from bidsapp.derivatives.virtual_ieeg import (
    ATLAS_SPACE,
    PER_SI_UNIT,
    Groups,
    session_of,
    write_electrodes,
    write_preview,
    write_signals,
)
from bidsapp.inverse.estimate import SourceCurrents
from bidsapp.methods.interface import Method, Pieces, desc_of
from bidsapp.methods.problem import InverseProblem
from bidsapp.pipeline import measuring
from bidsapp.pipeline.expectation import EXPECTED, Expectation
from bidsapp.pipeline.opening.inspection import Inspected, inspect_recording
from bidsapp.reference.model import ATLAS_SFREQ, Atlas

log = logging.getLogger(__name__)

_ELECTRODES = (
    "The atlas's channels, each at the midpoint of its contacts. *_contacts.tsv has them in this"
    " person's MRI."
)
_NULL = {"Description": "The leakage null: simulated, unconnected sources in this person's head."}


def shown_channels(count: int) -> np.ndarray:
    """The rows that the participant's page shows."""
    return np.unique(np.linspace(0, count - 1, 10).astype(int))


def _contact_table(problem: InverseProblem, names: np.ndarray) -> pd.DataFrame:
    head = problem.prepared.head
    places = problem.contacts.mean(axis=1)
    columns = {
        "name": names,
        **dict(zip("xyz", 1000 * places.T)),
        "eccentricity": 1000 * head.eccentricity(places),
        "cortex_distance": 1000 * KDTree(head.sources.positions).query(places)[0],
        "outside_skull": np.linalg.norm(problem.midpoints_inside - places, axis=1) > 1e-6,
    }
    return pd.DataFrame(columns)


class AtlasAnalysis(RecordingAnalysis):
    """One step of quality tables, and one for each method."""

    name = "atlas"
    atlas: Atlas

    @cached_property
    def inspected(self) -> Inspected:
        settings, notes = at_atlas_rate(self.settings)
        inspected = inspect_recording(self.inputs, settings)
        return replace(inspected, notes=notes + inspected.notes)

    @cached_property
    def _problem(self) -> InverseProblem:
        return InverseProblem(
            self.prepared, self.prepared.head.from_icbm(self.atlas.contacts), self.settings
        )

    @property
    def _names(self) -> np.ndarray:
        return self.atlas.channels["name"].to_numpy()

    def _in_montage(
        self, method: Method, virtual: Pieces, estimate: SourceCurrents | None
    ) -> tuple[measuring.ByPatient, Expectation | None]:
        """The virtual iEEG in the montage, and what else the method expects there."""
        signals = measuring.by_patient(self.atlas, virtual)
        if not method.gives_potentials:
            return signals, None
        gain = measuring.montaged_gain(self._problem.to_channels, signals, self.settings.atlas)
        return measuring.montaged(signals, self.settings.atlas), method.expectation(
            self._problem, estimate, gain
        )

    def _write_sources(
        self, method: Method, scratch: Path, estimate: SourceCurrents, about: About
    ) -> None:
        expected = method.expectation(self._problem, estimate, None)
        desc = desc_of(method.name)
        write_band_power(
            scratch,
            self.prefix,
            desc,
            estimate=estimate,
            expected=expected,
            prepared=self.prepared,
            settings=self.settings.measures,
            about=about,
        )
        if expected:
            write_visibility_maps(
                scratch,
                f"{self.prefix}_{{}}_desc-{desc}",
                expected,
                self.prepared,
                self.settings.measures.spectral_bands,
            )

    def _write_coupling(
        self, signals: measuring.ByPatient, scratch: Path, start: str, about: About
    ) -> None:
        measuring.write_connectivity(
            scratch,
            start,
            names=self._names,
            pairs=self.atlas.pairs,
            values=measuring.measure_coupling(
                signals,
                self.atlas.pairs_by_patient,
                ATLAS_SFREQ,
                self.settings.measures,
                self.prepared.passband,
            ),
            bands=self.settings.measures.connectivity_bands,
            about=about,
        )

    def _write_signals(self, method: Method, scratch: Path, groups: Groups, about: About) -> None:
        stem = f"{self.prefix}_desc-{desc_of(method.name)}"
        if not self.settings.output.save_signals:
            rows = shown_channels(len(self._names))
            write_preview(
                scratch,
                stem,
                groups,
                sfreq=ATLAS_SFREQ,
                names=self._names.tolist(),
                rows=rows,
                unit=method.unit,
            )
            return
        write_electrodes(
            scratch.parent,
            session_of(self.prefix),
            self.atlas.channels,
            space=ATLAS_SPACE,
            description=_ELECTRODES,
        )
        write_signals(
            scratch,
            stem,
            groups,
            sfreq=ATLAS_SFREQ,
            channels=self.atlas.channels,
            unit=method.unit,
            onsets=self.prepared.clean.selection.onsets,
            about=about | self._problem.signal_metadata(method.no_reference),
        )

    def _solve_recording(
        self, method: Method, scratch: Path, about: About, rng: np.random.Generator
    ) -> tuple[measuring.ByPatient, Expectation | None]:
        """Writes the source maps. The fit is large, and ends here."""
        log.info("%s: %s: sources", self.prefix, method.name)
        pieces = self.prepared.clean.selection.pieces
        estimate = method.fit(self._problem, pieces, rng)
        self._write_sources(method, scratch, estimate, about)
        return self._in_montage(
            method, method.virtual_ieeg(self._problem, pieces, rng, estimate), estimate
        )

    def _write_recording(
        self, method: Method, scratch: Path, about: About, rng: np.random.Generator
    ) -> list[str]:
        """Returns what needs attention."""
        stem = f"{self.prefix}_desc-{desc_of(method.name)}"
        signals, expected = self._solve_recording(method, scratch, about, rng)
        self._write_signals(method, scratch, list(signals.values()), about)
        contacts = _contact_table(self._problem, self._names)
        GLOSSARY.write_table(scratch, f"{stem}_contacts", contacts, about | {"Space": "MRI"})

        log.info("%s: %s: spectra and connectivity", self.prefix, method.name)
        measured = measuring.measure_spectra(
            signals,
            ATLAS_SFREQ,
            self.settings.measures,
            self.prepared.notches,
            self.prepared.passband,
            expected,
        )
        if unfit := int((measured.fits.status != "ok").sum()):
            log.info(
                "%s: %s: FOOOF could not fit %d of %d channels.",
                self.prefix,
                method.name,
                unfit,
                len(contacts),
            )
        described = about | {"Description": EXPECTED} if expected else about
        measuring.write_spectra(scratch, f"{stem}_", self._names, measured, described)
        measuring.write_peaks(scratch, f"{stem}_", self._names, measured, described)
        amplitudes = pd.DataFrame(
            {"name": self._names, "rms": measured.rms * PER_SI_UNIT[method.unit]}
        )
        GLOSSARY.write_table(
            scratch, f"{stem}_amplitude", amplitudes, described | {"Unit": method.unit}
        )
        if expected:
            pieces = [np.vstack(patients) for patients in zip(*signals.values())]
            write_visibility(
                scratch,
                stem,
                expected,
                names=self._names,
                pieces=pieces,
                bands=self.settings.measures.spectral_bands,
                passband=self.prepared.passband,
                about=about,
            )
        self._write_coupling(signals, scratch, f"{stem}_", about)
        return measuring.fit_cautions(measured.fits, method.label)

    def _write_uniform_surrogate(
        self, method: Method, scratch: Path, about: About, rng: np.random.Generator
    ) -> None:
        """Its spectra, and what it shows of where each channel's power comes from."""
        prepared = self.prepared
        stem = f"{self.prefix}_desc-{desc_of(method.name)}"
        signals, expected = self._in_montage(
            method, *method.virtual_surrogate(self._problem, prepared.uniform_surrogate, rng)
        )
        measured = measuring.measure_spectra(
            signals,
            ATLAS_SFREQ,
            self.settings.measures,
            prepared.notches,
            prepared.passband,
            expected,
        )
        measuring.write_spectra(scratch, f"{stem}_null", self._names, measured, about | _NULL)
        write_controls(scratch, stem, self._problem, signals, names=self._names, about=about)

    def _write_null(
        self, method: Method, scratch: Path, about: About, rng: np.random.Generator
    ) -> None:
        log.info("%s: %s: leakage null", self.prefix, method.name)
        self._write_uniform_surrogate(method, scratch, about, rng)
        start = f"{self.prefix}_desc-{desc_of(method.name)}_null"
        regional = method.virtual_surrogate(self._problem, self.prepared.regional_surrogate, rng)[0]
        self._write_coupling(
            self._in_montage(method, regional, None)[0], scratch, start, about | _NULL
        )

    def _write(self, method: Method, scratch: Path, about: About) -> About:
        rng = self.generator(method.name)
        notes = self._write_recording(method, scratch, about, rng)
        if self.settings.surrogates.leakage_null:
            self._write_null(method, scratch, about, rng)
        return {"Notes": notes}

    def steps(self) -> list[Step]:
        settings = self.settings
        quality = self.quality_step(
            self.prefix, settings.of(*settings.signal) | settings.named("duration", "min_duration")
        )
        depends: About = {
            "Settings": settings.of(
                settings.atlas, *settings.signal, settings.length, settings.measures
            ),
            "AtlasChecksum": self.atlas.checksum,
        }
        depends["SignalsSaved"] = settings.output.save_signals
        by_method = [
            self.method_step(method, desc_of(method.name), depends, self._write)
            for method in self.methods
        ]
        return [quality, *by_method]
