"""What all analyses of a recording share: clean data, a placed head, a forward model, and their quality tables."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.inputs import Inputs
from bidsapp.dataset.recordings import check_head_position, open_recording, sidecar_number
from bidsapp.dataset.tables import write_table
from bidsapp.errors import DataError
from bidsapp.inverse.minimum_norm import whitener
from bidsapp.measures.spectra import frequency_bins, power_spectra
from bidsapp.preprocessing.meg import CleaningRules, CleanMeg, clean_meg, usable_spans
from bidsapp.preprocessing.spans import without
from bidsapp.preprocessing.stream import band_kernel
from bidsapp.settings import SFREQ, Settings
from bidsapp.simulation import leakage
from bidsapp.workflows.head_model import PlacedHead, free_gain, place_head
from bidsapp.workflows.job import generator

log = logging.getLogger(__name__)

_FILE_UNITS = {"mag": 1e15, "grad": 1e13, "eeg": 1e6}


@dataclass(frozen=True)
class Prepared:
    inputs: Inputs
    raw: mne.io.BaseRaw
    clean: CleanMeg
    placed: PlacedHead
    mains: list[float]
    notes: list[str]
    conductivity: float
    seed: int
    work: Path

    @property
    def head(self) -> Head:
        return self.placed.fit.head

    def gain_at(self, points: np.ndarray) -> np.ndarray:
        """sensors x points x 3, with the data's projectors and scales."""
        gain = free_gain(self.raw.info, self.clean.names, self.placed, points, self.conductivity, self.work)
        return np.tensordot(self.clean.operator, gain, 1)

    @cached_property
    def gain(self) -> np.ndarray:
        """sensors x sources, along the cortex's normals."""
        return np.einsum("spk,pk->sp", self.gain_at(self.head.sources.positions), self.head.sources.normals)

    @cached_property
    def _null_whitener(self) -> np.ndarray:
        """The null's sensor noise has the empty room's pattern where there is one."""
        clean = self.clean
        return whitener(np.eye(len(clean.names)) if clean.noise is None else clean.noise, clean.basis, 0.05)

    @cached_property
    def uniform_twin(self) -> list[np.ndarray]:
        rng = generator(self.seed, self.inputs.recording.prefix, "uniform twin")
        return leakage.uniform_twin(self.clean.selection.pieces, self.gain, self._null_whitener, rng)

    @cached_property
    def regional_twin(self) -> list[np.ndarray]:
        rng, sources = generator(self.seed, self.inputs.recording.prefix, "regional twin"), self.head.sources
        pieces = self.clean.selection.pieces
        return leakage.regional_twin(pieces, self.gain, sources.positions, sources.triangles, self._null_whitener, rng)

    def summary(self) -> dict[str, Any]:
        """For the records and the reports."""
        fit, room = self.placed.fit, self.inputs.empty_room
        return {
            "Anatomy": self.head.route,
            "SourceCount": len(self.head.sources.positions),
            "Coregistration": {
                "Landmarks": "marked in the MRI" if fit.marked else "carried from the template",
                "LandmarkErrorMm": round(1000 * fit.landmark_error, 2),
                "HeadShapePoints": len(fit.distances),
                "HeadShapePointsUsed": int(fit.used.sum()),
                "ResidualMm": None if np.isnan(fit.residual) else round(1000 * fit.residual, 2),
                "Scale": fit.scale.round(4).tolist(),
                "HeadToMriMetres": fit.head_to_mri.tolist(),
                "Concerns": self.placed.concerns,
            },
            "RecordingSeconds": self.raw.n_times / self.raw.info["sfreq"],
            "SensorCount": len(self.clean.names),
            "Rank": self.clean.basis.shape[1],
            "BadChannels": self.clean.bad,
            "Ssp": self.clean.ssp,
            "CompensationGrade": self.raw.compensation_grade if self.raw.info["comps"] else None,
            "NotchHz": self.mains,
            "EmptyRoom": room.relative if room and self.clean.noise is not None else None,
            "Notes": self.notes,
        }


def mains_frequencies(inputs: Inputs, info: mne.Info, line_hz: float) -> list[float]:
    stated = sidecar_number(inputs.sidecar, "PowerLineFrequency", inputs.recording.path)
    known = [float(hertz) for hertz in (line_hz, stated, info["line_freq"]) if hertz and hertz > 0]
    if known and not 10 <= known[0] <= 90:
        raise DataError(inputs.recording.path, f"its mains frequency is given as {known[0]:g} Hz", "Set line_hz.")
    return known[:1] or [50.0, 60.0]


def prepare(inputs: Inputs, settings: Settings, work: Path) -> Prepared:
    recording = inputs.recording
    raw = open_recording(recording)
    check_head_position(raw, recording)
    if raw.info["sfreq"] < 2 * settings.lowpass_hz:
        cause = f"its rate of {raw.info['sfreq']:g} Hz cannot hold {settings.lowpass_hz:g} Hz"
        raise DataError(recording.path, cause, "Use the recording as it was before downsampling.")
    mains = mains_frequencies(inputs, raw.info, settings.line_hz)
    notes = ["The mains frequency is not stated, so both 50 and 60 Hz were notched."] if len(mains) > 1 else []
    if raw.info["lowpass"] < settings.lowpass_hz or raw.info["highpass"] > settings.highpass_hz:
        notes.append(
            f"It was already filtered to {raw.info['highpass']:g}-{raw.info['lowpass']:g} Hz, which biases its spectra."
        )

    log.info("%s: cleaning", recording.prefix)
    rules = CleaningRules(
        band_kernel(settings.highpass_hz, settings.lowpass_hz, mains), settings.duration, settings.min_piece_s,
        settings.ctf_grade, settings.bad_channel_ratio, settings.artefact_ratio, settings.ssp_components,
    )  # fmt: skip
    clean = clean_meg(raw, open_recording(inputs.empty_room) if inputs.empty_room else None, rules)
    log.info("%s: head model (%s)", recording.prefix, inputs.anatomy.route)
    placed = place_head(
        inputs, raw.info, work,
        n_sources=settings.n_sources, bem_vertices=settings.bem_vertices, max_residual=settings.max_residual_mm / 1000,
    )  # fmt: skip
    notes += clean.notes + placed.notes
    for note in notes:
        log.info("%s: %s", recording.prefix, note)
    for concern in placed.concerns:
        log.warning("%s: doubtful coregistration: %s.", recording.prefix, concern)
    return Prepared(inputs, raw, clean, placed, mains, notes, settings.brain_conductivity, settings.random_seed, work)


def _sensor_spectra(clean: CleanMeg) -> pd.DataFrame:
    stages = {"filtered": [clean.before_ssp], "analysed": [p / clean.scales[:, None] for p in clean.selection.pieces]}
    parts = []
    for stage, pieces in stages.items():
        density = np.sqrt(power_spectra(pieces, SFREQ, 2.0))
        for kind in np.unique(clean.types):
            low, median, high = np.quantile(density[clean.types == kind], [0.1, 0.5, 0.9], axis=0) * _FILE_UNITS[kind]
            columns = {"frequency": frequency_bins(SFREQ, 2.0), "low": low, "median": median, "high": high}
            parts.append(pd.DataFrame({"sensor_type": kind, "stage": stage, **columns}))
    return pd.concat(parts)


def _segments(prepared: Prepared) -> pd.DataFrame:
    raw, chosen = prepared.raw, prepared.clean.selection
    marked = np.reshape(without((0, raw.n_times), usable_spans(raw, 0)), (-1, 2)) / raw.info["sfreq"]
    rows = [(onset, piece.shape[1] / SFREQ, "analysed") for onset, piece in zip(chosen.onsets, chosen.pieces)]
    rows += [(onset, length, "artefact") for onset, length in chosen.rejected]
    rows += [(start, stop - start, "marked") for start, stop in marked]
    return pd.DataFrame(sorted(rows), columns=["onset", "duration", "use"])


def _coregistration_points(placed: PlacedHead) -> pd.DataFrame:
    fit, head = placed.fit, placed.fit.head
    shape = transformed(fit.head_to_mri, placed.digitised.shape[: len(fit.distances)])
    scalp = head.scalp.points[head.scalp_seen]
    groups = {
        "scalp": (scalp[:: 1 + len(scalp) // 2500], np.nan),
        "cortex": (head.sources.positions[:: 1 + len(head.sources.positions) // 1500], np.nan),
        "sensor": (transformed(fit.head_to_mri, placed.sensors), np.nan),
        "fiducial": (transformed(fit.head_to_mri, placed.digitised.fiducials), np.nan),
        "head shape": (shape[fit.used], fit.distances[fit.used]),
        "outlier": (shape[~fit.used], fit.distances[~fit.used]),
    }
    return pd.concat(
        pd.DataFrame({"kind": kind, **dict(zip("xyz", 1000 * points.T)), "distance": 1000 * distance})
        for kind, (points, distance) in groups.items()
    )


def write_quality_tables(folder: Path, prepared: Prepared, about: dict[str, Any]) -> None:
    prefix = prepared.inputs.recording.prefix
    write_table(folder, f"{prefix}_sensorpsd", _sensor_spectra(prepared.clean), about)
    write_table(folder, f"{prefix}_segments", _segments(prepared), about)
    write_table(folder, f"{prefix}_coregistration", _coregistration_points(prepared.placed), about | {"Space": "MRI"})
