"""Positions of EEG electrodes and intracranial contacts, and the frames that they come in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.template import template
from bidsapp.dataset.finding.index import entities
from bidsapp.dataset.finding.layout import BidsFile, linked_name
from bidsapp.dataset.geometry.digitisation import fiducial_entries, landmark_unit
from bidsapp.dataset.geometry.plausibility import (
    CONTACT_SPACING,
    CONTACT_SPAN,
    METRES,
    correction,
    length_unit,
)
from bidsapp.errors import DataError, MissingInputError, VieegError
from bidsapp.files.text import Row, entry, folded, read_json, read_table

# Frames, from the most to the least exact, with the BIDS names that mean them.
_FRAMES = {
    "mri": "scanras|acpc|t1w|individual",
    "surface": "fsnative",
    "head": "captrak|elektaneuromag|neuromagelektamegin",
    "head-als": "ctf|4dbti|kityokogawa|eeglab|eeglabhj",
    "icbm": r"mni152\w*|icbm452\w*|ixi549space|mnicolin27",
    "fsaverage": r"fsaverage\d?|mni305",
}
_KNOWN = "ScanRAS, ACPC, fsnative, CapTrak, CTF, fsaverage or an MNI152 space"


@dataclass(frozen=True)
class Electrodes:
    """Named positions in metres, with their frame and where they were read."""

    source: str
    frame: str  # mri, surface, head, head-als, icbm or standard
    system: str  # as the files name it
    points: dict[str, np.ndarray]  # metres, by lower-case name; those without a position are absent
    rows: dict[str, Row] = field(default_factory=dict)
    fiducials: np.ndarray | None = None  # in the same frame
    image: Path | None = None  # the T1w that IntendedFor names, where the frame is an MRI's
    notes: list[str] = field(default_factory=list)
    # By a scalp site or channel, its key in points.
    aliases: Mapping[str, str] = field(default_factory=dict)
    is_to_scale: bool = True  # false if the size of the head was lost with the unit
    are_fiducials_inferred: bool = False  # from the names of the electrodes, and not digitised
    # The same cap placed by its names, where its frame is an image's.
    in_head_frame: "Electrodes | None" = None

    def _key(self, name: str) -> str:
        return self.aliases.get(name, name.casefold())

    def for_channels(self, sites: Mapping[str, str]) -> "Electrodes":
        """Return the same cap keyed by channels; ``sites`` maps each channel to its site."""
        other = self.in_head_frame.for_channels(sites) if self.in_head_frame else None
        return replace(
            self,
            aliases={name: self._key(site) for name, site in sites.items()},
            in_head_frame=other,
        )

    def has(self, name: str) -> bool:
        """Whether the electrode or channel ``name`` has a position."""
        return self._key(name) in self.points

    def of(self, names: Sequence[str]) -> np.ndarray:
        """Return the positions of ``names`` (n x 3) in metres; NaN where there is none."""
        return np.array([self.points.get(self._key(name), [np.nan] * 3) for name in names]).reshape(
            -1, 3
        )


def electrode_tables(file: BidsFile) -> list[Path]:
    """List the electrodes.tsv files that apply to ``file``, with the nearest first.

    The acq of such a table may name the digitiser, and not the recording.
    """
    own = file.companions("electrodes.tsv", ignore=("space",))
    return (own or file.companions("electrodes.tsv", ignore=("space", "acq")))[::-1]


def coordsystem_file(root: Path, table: Path) -> Path | None:
    """Find the coordsystem file of an electrodes ``table``.

    It is the table's own, or else the only one beside it that belongs to no other table.
    """
    file = BidsFile(root, table)
    if own := file.companion("coordsystem.json"):
        return own
    others = file.companions(
        "coordsystem.json", ignore=("acq",) if "space" in entities(table) else ("space", "acq")
    )
    free = [
        path
        for path in others
        if not path.with_name(path.name.rpartition("_")[0] + "_electrodes.tsv").exists()
    ]
    return free[0] if len(free) == 1 else None


def intended_image(root: Path, table: Path, about: dict[str, Any]) -> Path | None:
    """Return the T1w that IntendedFor names in the coordsystem file ``about``, or None."""
    links = entry(about, "IntendedFor", [])
    for link in links if isinstance(links, list) else [links]:
        relative = linked_name(link)
        if re.search(r"(?i)_T1w\.nii(\.gz)?$", relative) and ".." not in relative:
            places = [root / relative, root / table.relative_to(root).parts[0] / relative]
            return next((path for path in places if path.exists()), places[0])
    return None


def _contact_unit(
    places: np.ndarray, stated: str, *, source: Path, field: str, notes: list[str]
) -> float:
    """Return the metres in each unit of ``places``, checked by their span and spacing."""
    if len(places) < 2:
        return METRES[stated]
    span = np.ptp(places, axis=0).max()
    unit = length_unit(span, stated, CONTACT_SPAN, source=source, field=field, notes=notes)
    spacing = unit * float(np.median(KDTree(places).query(places, 2)[0][:, 1]))
    correction(spacing, CONTACT_SPACING, (), source=source, field=field, notes=notes)
    return unit


def electrode_sources(file: BidsFile) -> list[Path]:
    """List the tables, coordsystem files and images that place the electrodes of ``file``."""
    tables = electrode_tables(file)
    found = list(tables)
    for table in tables:
        if described := coordsystem_file(file.root, table):
            found.append(described)
            with suppress(VieegError):  # reading the table will report it
                found += filter(None, [intended_image(file.root, table, read_json(described))])
    return found


def frame_of(system: str) -> str:
    """Return the frame that a BIDS coordinate system means; empty if it is not a known one."""
    return next(
        (frame for frame, pattern in _FRAMES.items() if re.fullmatch(pattern, folded(system))), ""
    )


def unknown_system(system: str, source: Path, setting: str) -> DataError:
    """Return the error for a coordinate system that has no known frame."""
    if folded(system) == "pixels":
        return DataError(
            source, "its positions are pixels of a photograph", f"Add electrodes in {_KNOWN}."
        )
    cause = (
        f"its coordinate system is {system or 'not named'!r}, which does not say where the"
        " electrodes are"
    )
    instead = (
        "name a standard montage in the setting"
        if setting == "eeg_montage"
        else "name it in the setting"
    )
    return DataError(source, cause, f"If it is {_KNOWN}, write that there, or {instead} {setting}.")


def stated_system(about: dict[str, Any], table: Path, kinds: Sequence[str]) -> tuple[str, str, str]:
    """Read the kind, system and unit from the coordsystem file ``about``.

    The kind is the first of ``kinds``, such as iEEG or EEG, that begins its keys.
    """
    # Beside a MEG file, the electrodes may share the sensors' frame.
    kind = next(
        (kind for kind in (*kinds, "MEG") if entry(about, f"{kind}CoordinateSystem")), kinds[0]
    )
    system = str(entry(about, f"{kind}CoordinateSystem", entities(table).get("space", ""))).strip()
    units = str(entry(about, f"{kind}CoordinateUnits", "n/a")).strip().lower()
    return kind, "Pixels" if units == "pixels" else system, units


def stated_fiducials(
    about: dict[str, Any], system: str, table: Path, source: Path
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each set of fiducials that the coordsystem file ``about`` gives in ``system``.

    Each comes after the word that begins its keys, and is in its own unit. ``table`` gives the
    session, and ``source`` is the file to name in an error.
    """
    session = entities(table).get("ses", "")
    for marks in ("AnatomicalLandmark", "Fiducials"):
        found = fiducial_entries(entry(about, f"{marks}Coordinates"), source, session)
        own_system = str(entry(about, f"{marks}CoordinateSystem", system))
        if found is not None and folded(own_system) == folded(system):
            yield marks, found


def table_points(table: Path) -> tuple[dict[str, Row], dict[str, np.ndarray]]:
    """Read an electrodes.tsv as its rows and its positions, both by lower-case name.

    The positions are in the table's own unit. Three zeros are no position.
    """
    rows: dict[str, Row] = {}
    for row in read_table(table, ["name", "x", "y", "z"]):
        if rows.setdefault(row.text("name").casefold(), row) is not row:
            raise row.error("name", "each electrode once")
    points = {
        name: np.array([row.number(axis, optional=True) for axis in "xyz"])
        for name, row in rows.items()
    }
    return rows, {
        name: point for name, point in points.items() if np.isfinite(point).all() and point.any()
    }


def read_electrodes(
    root: Path, table: Path, kinds: Sequence[str], setting: str, stated: str = ""
) -> Electrodes:
    """Read the positions of intracranial contacts.

    Parameters
    ----------
    root : Path
        The dataset.
    table : Path
        An electrodes.tsv, which must have a coordsystem file.
    kinds : sequence of str
        The words that may begin that file's keys, such as iEEG.
    setting : str
        The setting that an error offers for naming the system.
    stated : str
        The system to assume if the file names no known one.

    Returns
    -------
    Electrodes
        In metres. Positions in fsaverage are carried into ICBM152.
    """
    described = coordsystem_file(root, table)
    if described is None:
        raise MissingInputError(
            table, "it has no coordsystem.json, so its units are unknown", "Add one beside it."
        )
    about: dict[str, Any] = read_json(described)
    kind, system, units = stated_system(about, table, kinds)
    if stated and units != "pixels" and not frame_of(system):
        system = stated
    if not (frame := frame_of(system)):
        raise unknown_system(system, described, setting)
    if units not in METRES:
        raise DataError(described, f"its {kind}CoordinateUnits are {units!r}", "Give m, cm or mm.")
    rows, points = table_points(table)
    notes: list[str] = []
    places = np.reshape(list(points.values()), (-1, 3))
    unit = _contact_unit(
        places, units, source=described, field=f"{kind}CoordinateUnits", notes=notes
    )
    points = {name: unit * point for name, point in points.items()}
    fiducials = None
    for marks, found in stated_fiducials(about, system, table, described):
        fiducials = found * landmark_unit(found, about, marks, described, notes)
    if frame == "fsaverage":
        frame, points = (
            "icbm",
            {name: transformed(template().from_fsaverage, p) for name, p in points.items()},
        )
    return Electrodes(
        source=str(table),
        frame=frame,
        system=system,
        points=points,
        rows=rows,
        fiducials=fiducials,
        image=intended_image(root, table, about) if frame == "mri" else None,
        notes=notes,
    )


def best_electrodes(
    root: Path,
    tables: Sequence[Path],
    kinds: Sequence[str],
    setting: str,
    stated: str,
    frames: Sequence[str],
) -> Electrodes:
    """Read ``tables`` by :func:`read_electrodes`, and choose the one in the best frame.

    That is the earliest of ``frames``, or else any other that is usable.
    """
    usable, faults = [], []
    for table in tables:
        try:
            usable.append(read_electrodes(root, table, kinds, setting, stated))
        except VieegError as fault:
            if "coordinate system is" not in fault.cause and "pixels" not in fault.cause:
                raise  # a damaged table is not passed over
            faults.append(fault)
    if not usable:
        raise faults[0]
    return min(
        usable,
        key=lambda found: frames.index(found.frame) if found.frame in frames else len(frames),
    )


def stored_electrodes(info: mne.Info, names: Sequence[str], source: Path) -> Electrodes:
    """Return the positions that the recording itself stores for the channels ``names``."""
    channels = [
        c
        for c in info["chs"]
        if c["ch_name"] in names and c["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    ]
    points = {
        c["ch_name"].casefold(): c["loc"][:3] for c in channels if np.nan_to_num(c["loc"][:3]).any()
    }
    return Electrodes(str(source), "head", "the recording's head frame", points)
