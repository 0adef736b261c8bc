"""The tables from which a recording's quality figures are drawn."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.anatomy.meshes import transformed
from bidsapp.derivatives.tables import write_table
from bidsapp.measures.spectra import frequency_bins, streamed_power_spectra
from bidsapp.pipeline.preparation import Prepared
from bidsapp.preprocessing.cleaning import Cleaned, usable_spans
from bidsapp.preprocessing.streaming.spans import without

FILE_UNITS = {"mag": 1e15, "grad": 1e13, "eeg": 1e6}
QUALITY_SUFFIXES = ("sensorpsd", "segments", "coregistration", "removed", "removedcourses")
_SHOWN_S = 8


def _sensor_spectra(clean: Cleaned) -> pd.DataFrame:
    stages: dict[str, Iterable[np.ndarray]] = {
        "filtered": [clean.before_ssp],
        "analysed": (piece / clean.scales[:, None] for piece in clean.selection.pieces),
    }
    parts = []
    for stage, pieces in stages.items():
        density = np.sqrt(streamed_power_spectra(pieces, clean.sfreq, 2.0))
        for kind in np.unique(clean.types):
            low, median, high = (
                np.quantile(density[clean.types == kind], [0.1, 0.5, 0.9], axis=0)
                * FILE_UNITS[kind]
            )
            columns = {
                "frequency": frequency_bins(clean.sfreq, 2.0),
                "low": low,
                "median": median,
                "high": high,
            }
            parts.append(pd.DataFrame({"sensor_type": kind, "stage": stage, **columns}))
    return pd.concat(parts)


def _segments(prepared: Prepared) -> pd.DataFrame:
    raw = prepared.raw
    chosen = prepared.clean.selection
    marked = (
        np.reshape(without((0, raw.n_times), usable_spans(raw, 0)), (-1, 2)) / raw.info["sfreq"]
    )
    rows = [
        (onset, length / chosen.sfreq, "analysed")
        for onset, length in zip(chosen.onsets, chosen.lengths)
    ]
    rows += [(onset, length, "artefact") for onset, length in chosen.rejected]
    rows += [(start, stop - start, "marked") for start, stop in marked]
    return pd.DataFrame(sorted(rows), columns=["onset", "duration", "use"])


def _coregistration_points(prepared: Prepared) -> pd.DataFrame:
    placed = prepared.placed
    sensors = np.vstack([system.placed.sensors for system in prepared.systems])
    fit = placed.fit
    head = placed.fit.head
    shape = transformed(fit.head_to_mri, placed.digitised.shape[: len(fit.distances)])
    scalp = head.scalp.points[head.scalp_seen]
    groups = {
        "scalp": (scalp[:: 1 + len(scalp) // 2500], np.nan),
        "cortex": (head.sources.positions[:: 1 + len(head.sources.positions) // 1500], np.nan),
        "sensor": (transformed(fit.head_to_mri, sensors), np.nan),
        "fiducial": (transformed(fit.head_to_mri, placed.digitised.fiducials), np.nan),
        "head shape": (shape[fit.used], fit.distances[fit.used]),
        "outlier": (shape[~fit.used], fit.distances[~fit.used]),
    }
    return pd.concat(
        pd.DataFrame(
            {"kind": kind, **dict(zip("xyz", 1000 * points.T)), "distance": 1000 * distance}
        )
        for kind, (points, distance) in groups.items()
    )


def _removed(prepared: Prepared) -> dict[str, pd.DataFrame]:
    """The map of all that was projected out, and the largest stretch of its course."""
    clean = prepared.clean
    places = 1000 * transformed(prepared.placed.fit.head_to_mri, prepared.sensor_positions)
    sensors = pd.DataFrame(
        {"name": clean.names, "sensor_type": clean.types, **dict(zip("xyz", places.T))}
    )
    maps = []
    courses = []
    for number, component in enumerate(clean.removal.components, start=1):
        maps.append(sensors.assign(component=number, weight=component.pattern))
        length = min(round(_SHOWN_S * clean.sfreq), len(component.course))
        start = np.clip(
            np.abs(component.course).argmax() - length // 2, 0, len(component.course) - length
        )
        shown = component.course[start : start + length] / component.course.std()
        courses.append(
            pd.DataFrame(
                {"component": number, "time": np.arange(length) / clean.sfreq, "value": shown}
            )
        )
    return {"removed": pd.concat(maps), "removedcourses": pd.concat(courses)} if maps else {}


def write_quality_tables(
    folder: Path, prefix: str, prepared: Prepared, about: dict[str, Any]
) -> None:
    """The tables of ``QUALITY_SUFFIXES``, into the staging ``folder``."""
    write_table(folder, f"{prefix}_sensorpsd", _sensor_spectra(prepared.clean), about)
    write_table(folder, f"{prefix}_segments", _segments(prepared), about)
    write_table(
        folder,
        f"{prefix}_coregistration",
        _coregistration_points(prepared),
        about | {"Space": "MRI"},
    )
    for ending, table in _removed(prepared).items():
        write_table(folder, f"{prefix}_{ending}", table, about | {"Space": "MRI"})
