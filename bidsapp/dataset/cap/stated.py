"""A cap's positions as a dataset states them, before anything is believed."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from bidsapp.dataset.cap.scalp_labels import EARS, scalp_labels
from bidsapp.dataset.finding.layout import BidsFile
from bidsapp.dataset.geometry.digitisation import frame_fiducials, points_named
from bidsapp.dataset.geometry.electrodes import (
    coordsystem_file,
    electrode_tables,
    frame_of,
    intended_image,
    stated_fiducials,
    stated_system,
    stored_electrodes,
    table_points,
)
from bidsapp.files.text import entry, read_json
from bidsapp.preprocessing.channel_names import plain_site

_PREFERRED_FRAMES = ("head", "head-als", "mri", "surface", "icbm", "fsaverage", "")
_LARGEST = 1e12  # in any unit; some programs write the largest float for a missing position
_FIDUCIAL_ROWS = (("nas", "nasion", "fidnz", "nz"), ("lpa", "fidt9"), ("rpa", "fidt10"))


@dataclass(frozen=True)
class StatedCap:
    """A cap's positions, in their file's own axes and unit."""

    source: Path
    points: dict[str, np.ndarray]  # by site
    system: str  # as the files name it
    frame: str  # empty if the system does not say
    unit: str
    described: Path  # the file that states the system and the unit
    unit_field: str = "the unit"
    fiducials: np.ndarray | None = None  # nasion, left and right; their unit may be another
    image: Path | None = None
    is_table: bool = True


def _by_site(points: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Key the positions by their sites.

    A row such as Fp1-F7 may be at either electrode or between them, so it places neither.
    """
    labels = scalp_labels(sorted(points))
    sharing = Counter(plain_site(label.against) for label in labels.values())
    references = {"", *EARS, *(site for site, count in sharing.items() if count > len(labels) / 2)}
    plainest_last = sorted(labels, key=lambda name: not labels[name].against)
    return {
        plain_site(labels[name].electrode): np.asarray(points[name], float)
        for name in plainest_last
        if plain_site(labels[name].against) in references
    }


def _described_frame(description: str) -> str:
    """Return the frame whose axes the description of a system names; empty if it names none."""
    axes = set(re.findall(r"\b(RAS|ALS)\b", description))
    return {"RAS": "head", "ALS": "head-als"}[axes.pop()] if len(axes) == 1 else ""


def read_cap(root: Path, table: Path) -> StatedCap:
    """Read an electrodes.tsv, with what its coordsystem file says, if it has one."""
    described = coordsystem_file(root, table)
    about = read_json(described) if described else {}
    kind, system, unit = stated_system(about, table, ("EEG",))
    points = _by_site(
        {name: own for name, own in table_points(table)[1].items() if np.abs(own).max() < _LARGEST}
    )
    fiducials = points_named(points, _FIDUCIAL_ROWS)
    for _, found in stated_fiducials(about, system, table, described or table):
        fiducials = found.clip(-_LARGEST, _LARGEST)
    frame = frame_of(system)
    return StatedCap(
        source=table,
        points=points,
        system=system,
        frame=frame
        or _described_frame(str(entry(about, f"{kind}CoordinateSystemDescription", ""))),
        unit=unit,
        described=described or table,
        unit_field=f"{kind}CoordinateUnits",
        fiducials=fiducials,
        image=intended_image(root, table, about) if frame == "mri" else None,
    )


def _stored_cap(recording: BidsFile, info: mne.Info, names: Collection[str]) -> StatedCap:
    """Return the positions that the recording itself stores.

    MNE makes up the fiducials of an EEG file, so only those of a MEG file count.
    """
    return StatedCap(
        source=recording.path,
        points=_by_site(stored_electrodes(info, list(names), recording.path).points),
        system="the recording's head frame",
        frame="head",
        unit="m",
        described=recording.path,
        fiducials=None if recording.path.parent.name == "eeg" else frame_fiducials(info),
        is_table=False,
    )


def stated_caps(
    recording: BidsFile, info: mne.Info, names: Collection[str], notes: list[str]
) -> list[StatedCap]:
    """List every source of electrode positions for a recording, with the best first.

    The tables come in the order of their frames. Last are the channels ``names`` of ``info``.
    """
    stored = _stored_cap(recording, info, names)
    tables = [read_cap(recording.root, table) for table in electrode_tables(recording)]
    # Beside a MEG file, a table may list contacts.
    if recording.path.parent.name != "eeg" and stored.points:
        tables = [table for table in tables if table.points.keys() & stored.points.keys()]
    notes += [
        f"{table.source.name} gives no position, and was not used."
        for table in tables
        if not table.points
    ]
    tables.sort(key=lambda table: _PREFERRED_FRAMES.index(table.frame))
    return [cap for cap in (*tables, stored) if cap.points]
