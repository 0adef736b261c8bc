"""Positions of EEG electrodes and intracranial contacts, and the frames that they come in."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.template import template
from bidsapp.dataset.digitisation import fiducial_entries, landmark_unit
from bidsapp.dataset.index import entities
from bidsapp.dataset.layout import BidsFile
from bidsapp.dataset.plausibility import CAP_SPAN, CONTACT_SPACING, CONTACT_SPAN, METRES, correction, length_unit
from bidsapp.errors import DataError, MissingInputError, UsageError, VieegError
from bidsapp.files.text import Row, entry, folded, read_json, read_table
from bidsapp.preprocessing.channel_names import common_reference, site_name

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
_STANDARD_MONTAGE = "colin27_1005"  # other systems reuse their names from net to net, so the user must choose


@dataclass(frozen=True)
class Electrodes:
    source: str
    frame: str  # mri, surface, head, head-als, icbm or standard
    system: str  # as the files name it
    points: dict[str, np.ndarray]  # metres, by lower-case name; those without a position are absent
    rows: dict[str, Row] = field(default_factory=dict)
    fiducials: np.ndarray | None = None  # in the same frame
    image: Path | None = None  # the T1w that IntendedFor names, where the frame is an MRI's
    notes: list[str] = field(default_factory=list)
    scalp_reference: str | None = None  # of a cap: the site that its labels name second, or empty

    @cached_property
    def _by_site(self) -> dict[str, str]:
        sites = {name: site_name(name, self.scalp_reference or "") for name in self.points}
        return {site: name for name, site in sites.items()} | {name: name for name in self.points}

    def _key(self, name: str) -> str:
        """A cap's electrodes are known by their sites, however a file decorates their names."""
        if (own := name.casefold()) in self.points or self.scalp_reference is None:
            return own
        return self._by_site.get(site_name(name, self.scalp_reference), own)

    def has(self, name: str) -> bool:
        return self._key(name) in self.points

    def of(self, names: Sequence[str]) -> np.ndarray:
        """names x 3, NaN where there is no position."""
        return np.array([self.points.get(self._key(name), [np.nan] * 3) for name in names]).reshape(-1, 3)


def electrode_tables(file: BidsFile) -> list[Path]:
    """The nearest first. The acq of such a table may name the digitiser, and not the recording."""
    own = file.companions("electrodes.tsv", ignore=("space",))
    return (own or file.companions("electrodes.tsv", ignore=("space", "acq")))[::-1]


def _coordsystem_file(root: Path, table: Path) -> Path | None:
    """Its own; else the only one beside it, unless that belongs to another table."""
    file = BidsFile(root, table)
    if own := file.companion("coordsystem.json"):
        return own
    others = file.companions("coordsystem.json", ignore=("acq",) if "space" in entities(table) else ("space", "acq"))
    free = [path for path in others if not path.with_name(path.name.rpartition("_")[0] + "_electrodes.tsv").exists()]
    return free[0] if len(free) == 1 else None


def _intended_image(root: Path, table: Path, about: dict[str, Any]) -> Path | None:
    links = entry(about, "IntendedFor", [])
    for link in links if isinstance(links, list) else [links]:
        relative = str(link).strip().replace("\\", "/").removeprefix("bids::").lstrip("/")
        if re.search(r"(?i)_T1w\.nii(\.gz)?$", relative) and ".." not in relative:
            places = [root / relative, root / table.relative_to(root).parts[0] / relative]
            return next((path for path in places if path.exists()), places[0])
    return None


def _position_unit(
    places: np.ndarray, stated: str, *, is_cap: bool, source: Path, field: str, notes: list[str]
) -> float:
    """Metres for each unit of ``places``."""
    if len(places) < 2:
        return METRES[stated]
    span = np.ptp(places, axis=0).max()
    unit = length_unit(span, stated, CAP_SPAN if is_cap else CONTACT_SPAN, source=source, field=field, notes=notes)
    if not is_cap:
        spacing = unit * float(np.median(KDTree(places).query(places, 2)[0][:, 1]))
        correction(spacing, CONTACT_SPACING, (), source=source, field=field, notes=notes)
    return unit


def electrode_sources(file: BidsFile) -> list[Path]:
    tables = electrode_tables(file)
    found = list(tables)
    for table in tables:
        if described := _coordsystem_file(file.root, table):
            found.append(described)
            with suppress(VieegError):  # reading the table will report it
                found += filter(None, [_intended_image(file.root, table, read_json(described))])
    return found


def _frame(system: str, source: Path, setting: str) -> str:
    for frame, pattern in _FRAMES.items():
        if re.fullmatch(pattern, folded(system)):
            return frame
    if folded(system) == "pixels":
        raise DataError(source, "its positions are pixels of a photograph", f"Add electrodes in {_KNOWN}.")
    cause = f"its coordinate system is {system or 'not named'!r}, which does not say where the electrodes are"
    instead = "name a standard montage in the setting" if setting == "eeg_montage" else "name it in the setting"
    raise DataError(source, cause, f"If it is {_KNOWN}, write that there, or {instead} {setting}.")


def read_electrodes(root: Path, table: Path, kinds: Sequence[str], setting: str, stated: str = "") -> Electrodes:
    """``kinds`` begin the coordsystem file's keys. ``stated`` is the user's word on a system that it leaves open."""
    described = _coordsystem_file(root, table)
    if described is None:
        raise MissingInputError(table, "it has no coordsystem.json, so its units are unknown", "Add one beside it.")
    about: dict[str, Any] = read_json(described)
    # Beside a MEG file, the electrodes may share the sensors' frame.
    kind = next((kind for kind in (*kinds, "MEG") if entry(about, f"{kind}CoordinateSystem")), kinds[0])
    system = str(entry(about, f"{kind}CoordinateSystem", entities(table).get("space", ""))).strip()
    units = str(entry(about, f"{kind}CoordinateUnits", "n/a")).strip().lower()
    if units == "pixels":
        system = "Pixels"
    elif stated and not any(re.fullmatch(pattern, folded(system)) for pattern in _FRAMES.values()):
        system = stated
    frame = _frame(system, described, setting)
    if units not in METRES:
        raise DataError(described, f"its {kind}CoordinateUnits are {units!r}", "Give m, cm or mm.")
    rows: dict[str, Row] = {}
    for row in read_table(table, ["name", "x", "y", "z"]):
        if rows.setdefault(row.text("name").casefold(), row) is not row:
            raise row.error("name", "each electrode once")
    points = {name: np.array([row.number(axis, optional=True) for axis in "xyz"]) for name, row in rows.items()}
    points = {name: point for name, point in points.items() if np.isfinite(point).all() and point.any()}
    notes: list[str] = []
    unit = _position_unit(
        np.reshape(list(points.values()), (-1, 3)),
        units,
        is_cap=setting == "eeg_montage",
        source=described,
        field=f"{kind}CoordinateUnits",
        notes=notes,
    )
    points = {name: unit * point for name, point in points.items()}
    fiducials = None
    for marks in ("AnatomicalLandmark", "Fiducials"):
        found = fiducial_entries(entry(about, f"{marks}Coordinates"), described, entities(table).get("ses", ""))
        if found is not None and folded(str(entry(about, f"{marks}CoordinateSystem", system))) == folded(system):
            fiducials = found * landmark_unit(found, about, marks, described, notes)
    if frame == "fsaverage":
        frame, points = "icbm", {name: transformed(template().from_fsaverage, p) for name, p in points.items()}
    return Electrodes(
        source=str(table),
        frame=frame,
        system=system,
        points=points,
        rows=rows,
        fiducials=fiducials,
        image=_intended_image(root, table, about) if frame == "mri" else None,
        notes=notes,
    )


def best_electrodes(
    root: Path, tables: Sequence[Path], kinds: Sequence[str], setting: str, stated: str, frames: Sequence[str]
) -> Electrodes:
    """Of ``tables``, the one in the earliest of ``frames``; a usable one of another frame if there is none."""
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
    return min(usable, key=lambda found: frames.index(found.frame) if found.frame in frames else len(frames))


def stored_electrodes(info: mne.Info, names: Sequence[str], source: Path) -> Electrodes:
    """The positions inside the recording itself."""
    channels = [c for c in info["chs"] if c["ch_name"] in names and c["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    points = {c["ch_name"].casefold(): c["loc"][:3] for c in channels if np.nan_to_num(c["loc"][:3]).any()}
    return Electrodes(str(source), "head", "the recording's head frame", points)


def standard_electrodes(montage: str) -> Electrodes:
    """One of MNE's montages, in its head frame."""
    if montage not in (known := mne.channels.get_builtin_montages()):
        raise UsageError("eeg_montage", f"MNE has no {montage!r}", f"Give one of {', '.join(known)}.")
    positions = mne.channels.make_standard_montage(montage).get_positions()
    marks = np.array([positions[key] for key in ("nasion", "lpa", "rpa")])
    to_head = mne.transforms.get_ras_to_neuromag_trans(*marks)
    points = {name.casefold(): transformed(to_head, point) for name, point in positions["ch_pos"].items()}
    return Electrodes(montage, "standard", montage, points, fiducials=transformed(to_head, marks))


def _describes_eeg(recording: BidsFile, tables: Sequence[Path], stored: Electrodes) -> bool:
    """A table without any position says nothing. Beside a MEG file, it may be that of intracranial contacts."""
    rows = [row for table in tables for row in read_table(table, ["name", "x", "y", "z"])]
    placed = {site_name(row.text("name")) for row in rows if np.isfinite(row.number("x", optional=True))}
    if recording.path.parent.name == "eeg" or not stored.points:
        return bool(placed)
    return bool(placed & set(map(site_name, stored.points)))


def eeg_electrodes(recording: BidsFile, info: mne.Info, montage: str) -> Electrodes:
    """The user's ``montage``; else the dataset's positions; else the standard ones of 10-05 names."""
    names = [info["ch_names"][pick] for pick in mne.pick_types(info, meg=False, eeg=True)]
    stored, tables = stored_electrodes(info, names, recording.path), electrode_tables(recording)
    if not names:
        raise DataError(recording.path, "it has no good EEG channel", "Check its channels.tsv and --modality.")
    if not montage and tables and _describes_eeg(recording, tables, stored):
        frames = ("head", "head-als", "mri", "surface", "icbm")
        found = best_electrodes(recording.root, tables, kinds=("EEG",), setting="eeg_montage", stated="", frames=frames)
    elif not montage and stored.points and recording.path.parent.name != "eeg":
        return stored
    else:
        found = standard_electrodes(montage or _STANDARD_MONTAGE)
    found = replace(found, scalp_reference=common_reference(names))
    if len(absent := [name for name in names if not found.has(name)]) > len(names) / 2:
        cause = (
            f"{found.source} has no position for {len(absent)} of its {len(names)} EEG channels, such as {absent[0]}"
        )
        raise DataError(
            recording.path, cause, "Add them to electrodes.tsv, or name the cap in the setting eeg_montage."
        )
    return found
