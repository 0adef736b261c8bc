"""What all analyses of a recording share: clean data, a placed head and a forward model."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bidsapp.anatomy.head import Head
from bidsapp.dataset.electrodes import eeg_electrodes
from bidsapp.dataset.inputs import Inputs
from bidsapp.dataset.recordings import check_head_position, mains_frequencies, open_recording
from bidsapp.errors import DataError
from bidsapp.inverse.minimum_norm import limited_norms, whitener
from bidsapp.pipeline.head_model import build_head
from bidsapp.pipeline.head_placement import PlacedHead, free_gain, known_fields, place_head
from bidsapp.pipeline.seeds import generator
from bidsapp.preprocessing.cleaning import Cleaned, CleaningRules, clean_recording, compensate, unmarked_sensors
from bidsapp.preprocessing.segments import MAX_WHOLE_HOURS
from bidsapp.preprocessing.stream import band_kernel
from bidsapp.settings import SFREQ, Settings
from bidsapp.simulation import leakage

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    """One cleaned recording in its head model. Gains have the same projectors and scales as its data."""

    inputs: Inputs
    raw: mne.io.BaseRaw
    clean: Cleaned
    placed: PlacedHead
    mains: list[float]
    notes: list[str]
    conductivities: tuple[float, ...]
    depth_limit: float
    seed: int
    work: Path

    @property
    def head(self) -> Head:
        """As fitted to the recording."""
        return self.placed.fit.head

    def gain_at(self, points: np.ndarray) -> np.ndarray:
        """sensors x points x 3, with the data's projectors and scales."""
        gain = free_gain(
            self.raw.info,
            self.clean.names,
            placed=self.placed,
            points=points,
            conductivities=self.conductivities,
            work=self.work,
        )
        return np.tensordot(self.clean.operator, gain, 1)

    @property
    def dipole_rank(self) -> int:
        """MEG hardly sees a radial dipole."""
        return 3 if self.inputs.eeg else 2

    @cached_property
    def times(self) -> np.ndarray:
        """Of each analysed sample, in seconds from the recording's first."""
        chosen = self.clean.selection
        return np.concatenate([t + np.arange(piece.shape[1]) / SFREQ for t, piece in zip(chosen.onsets, chosen.pieces)])

    @cached_property
    def gain(self) -> np.ndarray:
        """sensors x sources, along the cortex's normals."""
        return self.head.sources.along_normals(self.gain_at(self.head.sources.positions))

    @cached_property
    def depth_norms(self) -> np.ndarray:
        """What each source's depth weight is a power of: the limited norm of its gain over three orientations."""
        return limited_norms(np.linalg.norm(self.gain_at(self.head.sources.positions), axis=(0, 2)), self.depth_limit)

    @cached_property
    def _null_whitener(self) -> np.ndarray:
        """The null's sensor noise has the empty room's pattern where there is one."""
        clean = self.clean
        return whitener(np.eye(len(clean.names)) if clean.noise is None else clean.noise, clean.basis, 0.05)

    @cached_property
    def uniform_twin(self) -> list[np.ndarray]:
        """Pieces like the data, of unconnected sources with one spectrum everywhere."""
        rng = generator(self.seed, self.inputs.recording.prefix, "uniform twin")
        return leakage.uniform_twin(self.clean.selection.pieces, self.gain, self._null_whitener, rng)

    @cached_property
    def regional_twin(self) -> list[np.ndarray]:
        """Pieces like the data, of unconnected sources with the regional spectra that best explain it."""
        rng = generator(self.seed, self.inputs.recording.prefix, "regional twin")
        sources = self.head.sources
        pieces = self.clean.selection.pieces
        return leakage.regional_twin(
            pieces,
            self.gain,
            positions=sources.positions,
            triangles=sources.triangles,
            white=self._null_whitener,
            rng=rng,
        )

    def summary(self) -> dict[str, Any]:
        """For the records and the reports."""
        fit = self.placed.fit
        room = self.inputs.empty_room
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
            "AnalysedSeconds": len(self.times) / SFREQ,
            "SensorCount": len(self.clean.names),
            "Rank": self.clean.basis.shape[1],
            "BadChannels": self.clean.bad,
            "Ssp": self.clean.removal.ssp,
            "Removed": [
                {
                    "Kind": component.kind,
                    "LargestAt": self.clean.names[np.abs(component.pattern).argmax()],
                    "VarianceShare": round(float(component.course.var()) / self.clean.removal.variance, 4),
                }
                for component in self.clean.removal.components
            ],
            "CompensationGrade": self.raw.compensation_grade
            if self.raw.info["comps"] and not self.inputs.eeg
            else None,
            "NotchHz": self.mains,
            "EmptyRoom": room.relative if room and self.clean.noise is not None else None,
            "Notes": self.notes,
        }


def _check_rate(raw: mne.io.BaseRaw, path: Path, band: tuple[float, float]) -> list[str]:
    info = raw.info
    if info["sfreq"] < 2 * band[1]:
        cause = f"its rate of {info['sfreq']:g} Hz cannot hold {band[1]:g} Hz"
        raise DataError(path, cause, "Use the recording as it was before downsampling.")
    if info["lowpass"] < band[1] or info["highpass"] > band[0]:
        return [f"It was already filtered to {info['highpass']:g}-{info['lowpass']:g} Hz, which biases its spectra."]
    return []


def prepare(
    inputs: Inputs, settings: Settings, work: Path, raw: mne.io.BaseRaw | None = None, *, whole: bool = False
) -> Prepared:
    """``raw`` is the recording, if it is open already. ``whole`` takes all of it that is free of gross artefacts."""
    recording = inputs.recording
    raw = open_recording(recording) if raw is None else raw
    if whole and (hours := raw.times[-1] / 3600) > MAX_WHOLE_HOURS:
        cause = f"it lasts {hours:.1f} hours, past the limit of {MAX_WHOLE_HOURS} for an analysis of all of it"
        raise DataError(recording.path, cause, "Split it into runs.")
    electrodes = None
    unplaced = []
    if inputs.eeg:
        electrodes = eeg_electrodes(recording, raw.info, settings.eeg_montage)
        good = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, meg=False, eeg=True)]
        unplaced = [name for name in good if not electrodes.has(name)]
        raw.info["bads"] += unplaced
    else:
        check_head_position(raw, recording)
    mains = mains_frequencies(recording, raw.info, settings.line_hz)
    band = (settings.highpass_hz, settings.lowpass_hz)
    notes = ["The mains frequency is not stated, so both 50 and 60 Hz were notched."] if len(mains) > 1 else []
    notes += _check_rate(raw, recording.path, band)
    rules = CleaningRules(
        kernel=band_kernel(*band, mains),
        duration=None if whole else settings.duration,
        min_duration=None if whole else settings.fewest_seconds,
        min_piece=settings.min_piece_s,
        ctf_grade=settings.ctf_grade,
        bad_ratio=settings.bad_channel_ratio,
        artefact_ratio=settings.gross_artefact_ratio if whole else settings.artefact_ratio,
        ssp_components=settings.ssp_components,
        eeg=inputs.eeg,
    )
    names = unmarked_sensors(raw, rules)
    room = open_recording(inputs.empty_room) if inputs.empty_room else None
    if not inputs.eeg:
        compensate(raw, settings.ctf_grade)  # the eyes' fields need it too
    log.info("%s: head model (%s)", recording.prefix, inputs.anatomy.route)
    placed = place_head(
        build_head(inputs.anatomy, settings.n_sources, work),
        inputs,
        raw.info,
        names,
        electrodes,
        bem_vertices=settings.bem_vertices,
        max_residual=settings.max_residual_mm / 1000,
    )
    layers = (settings.brain_conductivity, settings.skull_conductivity, settings.scalp_conductivity)
    conductivities = layers if inputs.eeg else layers[:1]
    fields = known_fields(raw.info, placed, conductivities, work) if settings.ica_cleaning else None
    log.info("%s: cleaning", recording.prefix)
    clean = clean_recording(raw, room, rules, fields)
    clean.bad.update(dict.fromkeys(unplaced, "no position"))
    notes += clean.notes + placed.notes
    for note in notes:
        log.info("%s: %s", recording.prefix, note)
    for concern in placed.concerns:
        log.warning("%s: doubtful coregistration: %s.", recording.prefix, concern)
    return Prepared(
        inputs=inputs,
        raw=raw,
        clean=clean,
        placed=placed,
        mains=mains,
        notes=notes,
        conductivities=conductivities,
        depth_limit=settings.depth_limit,
        seed=settings.random_seed,
        work=work,
    )
