"""The participant level of the atlas analysis: virtual iEEG at the atlas's channels, measured, with its null."""

import logging
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bidsapp.atlas.model import Atlas
from bidsapp.dataset.cortex_maps import write_source_maps
from bidsapp.dataset.tables import write_table
from bidsapp.dataset.virtual_ieeg import ATLAS_SPACE, PER_SI_UNIT, session_of, write_electrodes, write_signals
from bidsapp.inverse.estimate import LinearEstimate, SourceEstimate
from bidsapp.measures import spectra
from bidsapp.settings import SFREQ, Settings
from bidsapp.workflows import measuring
from bidsapp.workflows.analysis import About, Analysis, Step
from bidsapp.workflows.inversion import UNITS, Inverter, split_like
from bidsapp.workflows.job import generator
from bidsapp.workflows.preparation import Prepared, prepare

log = logging.getLogger(__name__)


def _cortical_power(estimate: SourceEstimate, inverter: Inverter) -> np.ndarray:
    """sources x bands, relative."""
    settings, pieces = inverter.settings, inverter.prepared.clean.selection.pieces
    masks = spectra.band_masks(spectra.frequency_bins(SFREQ, settings.welch_window_s), settings.spectral_bands)
    if isinstance(estimate, LinearEstimate):
        everything = np.column_stack([masks, np.ones(len(masks))])
        power = spectra.mixed_band_power(estimate.operator, pieces, SFREQ, settings.welch_window_s, everything)
        return power[:, :-1] / power[:, -1:]
    blocks = []
    for start in range(0, len(inverter.prepared.head.sources.positions), 256):
        courses = split_like(estimate.sources(slice(start, start + 256)), pieces)
        blocks.append(spectra.relative(spectra.power_spectra(courses, SFREQ, settings.welch_window_s)) @ masks)
    return np.vstack(blocks)


def _contact_table(inverter: Inverter, names: np.ndarray) -> pd.DataFrame:
    head, places = inverter.prepared.head, inverter.contacts.mean(axis=1)
    return pd.DataFrame({
        "name": names,
        **dict(zip("xyz", 1000 * places.T)),
        "eccentricity": 1000 * head.eccentricity(places),
        "cortex_distance": 1000 * KDTree(head.sources.positions).query(places)[0],
        "outside_skull": np.linalg.norm(inverter.beamformer_points - places, axis=1) > 1e-6,
    })  # fmt: skip


def _referenced(atlas: Atlas, pieces: list[np.ndarray], method: str, settings: Settings) -> measuring.ByPatient:
    # A beamformer's output is a current of arbitrary sign, not a potential, so it has no reference.
    signals = measuring.by_patient(atlas, pieces)
    return signals if method == "lcmv" else measuring.montaged(signals, settings)


def _analyse(folder: Path, inverter: Inverter, atlas: Atlas, method: str, about: dict[str, Any]) -> None:
    """Write one method's files into the staging ``folder``."""
    prepared, settings = inverter.prepared, inverter.settings
    prefix, selection = prepared.inputs.recording.prefix, prepared.clean.selection
    stem, names, unit = f"{prefix}_desc-{method}", atlas.channels["name"].to_numpy(), UNITS[method]

    log.info("%s: %s: sources", prefix, method)
    rng = generator(settings.random_seed, prefix, method)
    estimate = inverter.on_cortex(method, selection.pieces, rng)
    bands = [name for name, _, _ in settings.spectral_bands]
    pattern = f"{prefix}_{{}}_desc-{method}_power.func.gii"
    write_source_maps(folder, pattern, prepared.head.sources, _cortical_power(estimate, inverter), bands)
    signals = _referenced(atlas, inverter.virtual(method, selection.pieces, rng, estimate), method, settings)
    del estimate
    described = about | inverter.signal_metadata(method)
    write_signals(
        folder, stem, [np.vstack(p) for p in zip(*signals.values())], atlas.channels, unit, selection.onsets, described
    )
    write_table(folder, f"{stem}_contacts", _contact_table(inverter, names), about | {"Space": "MRI"})

    def write_coupling(start: str, signals: measuring.ByPatient, about: dict[str, Any]) -> None:
        values = measuring.measure_coupling(signals, atlas.pairs_by_patient, settings)
        measuring.write_connectivity(folder, start, names, atlas.pairs, values, settings.connectivity_bands, about)

    log.info("%s: %s: spectra and connectivity", prefix, method)
    measured = measuring.measure_spectra(signals, settings, prepared.mains)
    if unfit := int((measured.fits.status != "ok").sum()):
        log.info("%s: %s: FOOOF could not fit %d of %d channels.", prefix, method, unfit, len(names))
    measuring.write_spectra(folder, f"{stem}_", names, measured, about)
    measuring.write_peaks(folder, f"{stem}_", names, measured, about)
    amplitudes = pd.DataFrame({"name": names, "rms": measured.rms * PER_SI_UNIT[unit]})
    write_table(folder, f"{stem}_amplitude", amplitudes, about | {"Unit": unit})
    write_coupling(f"{stem}_", signals, about)
    del signals

    if settings.leakage_null:
        log.info("%s: %s: leakage null", prefix, method)
        about = about | {"Description": "The leakage null: simulated, unconnected sources in this person's head."}
        twin = _referenced(atlas, inverter.virtual(method, prepared.uniform_twin, rng), method, settings)
        measuring.write_spectra(
            folder, f"{stem}_null", names, measuring.measure_spectra(twin, settings, prepared.mains), about
        )
        del twin
        twin = _referenced(atlas, inverter.virtual(method, prepared.regional_twin, rng), method, settings)
        write_coupling(f"{stem}_null", twin, about)


class AtlasAnalysis(Analysis):
    name = "atlas"
    atlas: Atlas

    @cached_property
    def prepared(self) -> Prepared:
        return prepare(self.inputs, self.settings, self.work)

    @cached_property
    def inverter(self) -> Inverter:
        return Inverter(self.prepared, self.prepared.head.from_icbm(self.atlas.contacts), self.settings)

    def _write(self, method: str, scratch: Path, about: About) -> None:
        text = (
            "The atlas's channels, each at the midpoint of its contacts. *_contacts.tsv has them in this person's MRI."
        )
        write_electrodes(scratch.parent, session_of(self.prefix), self.atlas.channels, ATLAS_SPACE, text)
        _analyse(scratch, self.inverter, self.atlas, method, about)

    def steps(self) -> list[Step]:
        settings = self.settings
        lengths = {"duration": settings.duration, "min_duration": settings.min_duration}
        steps = [self.quality_step(self.prefix, settings.of("signal") | lengths)]
        for method in self.job.methods or ("wmem",):
            used = settings.of("atlas", "signal", "measures", "null", method)
            depends = {"Method": method, "Settings": used, "AtlasChecksum": self.atlas.checksum}
            steps.append(
                Step(self.folder("ieeg"), f"{self.prefix}_desc-{method}", depends, partial(self._write, method))
            )
        return steps
