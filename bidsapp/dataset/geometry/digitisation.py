"""Fiducials and head shape, from the recording and the files beside it, in MNE's head frame."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.distance import pdist

from bidsapp.anatomy.coregistration import MIN_SHAPE_POINTS, Digitisation, rigid_fit
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.index import entities
from bidsapp.dataset.finding.layout import listing
from bidsapp.dataset.geometry.plausibility import EAR_DISTANCE, METRES, length_unit, remark
from bidsapp.errors import DataError
from bidsapp.files.text import entry, folded, parse_number, read_text

FIDUCIALS = (("nas", "nasion", "nz"), ("lpa", "left"), ("rpa", "right"))
_COILS = (("hpin",), ("hpil",), ("hpir",))
_ALS_TO_RAS = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_MAX_POINTS = 3000
_USUAL_FIDUCIALS = np.array([[0, 0.1, 0], [-0.07, 0, 0], [0.07, 0, 0]])
_SAME_POINTS = 1e-5
_UNUSUALLY_ASTRAY = 0.05
_IMPOSSIBLY_ASTRAY = 0.1  # swapped ears are 0.14 m astray


def named_points(points: object, source: Path) -> dict[str, np.ndarray]:
    """Read a JSON object of points, keyed by their folded names.

    An empty point, as mne-bids writes, is left out.
    """
    found = {}
    for name, point in points.items() if isinstance(points, dict) else ():
        if point == [] or entry({name: point}, name) is None:
            continue
        try:
            values = np.array(
                [parse_number("" if value is None else value) for value in point]
            ).reshape(3)
        except (ValueError, TypeError):
            raise DataError(
                source, f"{name} in its JSON is not three numbers", "Write it as [x, y, z]."
            ) from None
        if np.isfinite(values).all():
            found[folded(name)] = values
    return found


def points_named(
    points: Mapping[str, np.ndarray], names: Iterable[Iterable[str]]
) -> np.ndarray | None:
    """Stack a point for each group of synonyms in ``names``; None if one is missing."""
    found = [next((points[name] for name in own if name in points), None) for own in names]
    return None if any(point is None for point in found) else np.array(found)


def fiducial_entries(points: object, source: Path, session: str = "") -> np.ndarray | None:
    """Take the nasion and the left and right ears from a JSON object of named points.

    Parameters
    ----------
    points : object
        The value of a key such as AnatomicalLandmarkCoordinates.
    source : Path
        The file to name in an error.
    session : str
        BIDS lets a name end in its session, as in NAS-session1. This session's points are taken, or
        else the plain or the only ones.

    Returns
    -------
    ndarray, shape (3, 3), or None
        In the file's unit; None if one is missing, or all lie in one place.
    """
    named = named_points(points, source)
    endings = {
        name.removeprefix(word) for name in named for word in FIDUCIALS[0] if name.startswith(word)
    }
    sets = {}
    for ending in endings:
        found = points_named(named, [[name + ending for name in names] for names in FIDUCIALS])
        if found is not None and np.ptp(found, axis=0).any():
            sets[re.sub(r"^(session|ses)?0*", "", ending)] = found
    own = re.sub(r"^(session|ses)?0*", "", folded(session))
    if own in sets or "" in sets or len(sets) < 2:
        return sets.get(own, sets.get("", next(iter(sets.values()), None)))
    cause = (
        f"it has landmarks for {len(sets)} sessions, and none of them is named after"
        f" {session or 'this recording'}"
    )
    raise DataError(source, cause, "End the names in the session's label, as in NAS-session01.")


def find_head_shape(recording: Recording, coordsystem: dict[str, Any]) -> tuple[Path | None, str]:
    """Find the head-shape file beside a recording, and say how it was found.

    The link DigitizedHeadPoints is tried first, but in real datasets it is often stale.
    """
    beside = [
        path
        for path in listing(recording.path.parent)
        if re.search(r"(?i)_headshape\.(pos|hsp|txt)$", path.name)
        and entities(path).get("acq", "").upper() != "ELP"
    ]
    link = str(entry(coordsystem, "DigitizedHeadPoints", "")).replace("\\", "/")
    if named := [path for path in beside if path.name == link.rsplit("/", 1)[-1]]:
        return named[0], "named by DigitizedHeadPoints"
    own = recording.entities
    fitting = [
        p
        for p in beside
        if all(
            own.get(key) == label for key, label in entities(p).items() if key in ("task", "run")
        )
    ]
    if not fitting:
        return None, ""
    stale = "; the DigitizedHeadPoints link leads nowhere" if "headshape" in link else ""
    return max(fitting, key=lambda path: len(entities(path))), f"found beside the recording{stale}"


@dataclass(frozen=True)
class PointFile:
    """A digitiser's head shape (n x 3) and its named fiducials and coils, in metres."""

    points: np.ndarray
    named: dict[str, np.ndarray]  # repeated measurements averaged

    def triple(self, names: tuple[tuple[str, ...], ...]) -> np.ndarray | None:
        """Return three named points, each by any of its ``names``; None if one is missing."""
        return points_named(self.named, names)


def read_points(path: Path) -> PointFile:
    """Read a Polhemus file (.pos, .hsp, .elp or FastSCAN text) into metres.

    The unit is told from the size of a head.
    """
    points: list[list[float]] = []
    named: dict[str, list[list[float]]] = defaultdict(list)
    n_fiducials = 0
    for line in read_text(path).splitlines():
        cells = [
            cell.strip("\"'")
            for cell in re.split(
                r"[\s;]+" if re.search(r"[\t;]|\d +[-\d]", line) else ",", line.strip()
            )
        ]
        cells = [cell.rstrip(",") for cell in cells if cell.strip(",")]
        if len(cells) < 3 or (cells[0].startswith(("//", "#", "%")) and cells[0] != "%F"):
            continue
        try:
            point = [parse_number(cell) for cell in cells[-3:]]
        except ValueError:
            continue
        label = folded(cells[-4]) if len(cells) > 3 else ""
        if cells[0] == "%F":
            label, n_fiducials = FIDUCIALS[n_fiducials % 3][0], n_fiducials + 1
        if np.isfinite(point).all():
            (
                named[label] if any(label in names for names in FIDUCIALS + _COILS) else points
            ).append(point)
    everything = np.array(
        [*points, *(point for repeats in named.values() for point in repeats)]
    ).reshape(-1, 3)
    if len(named) >= 3:  # the shape itself may cover only a patch
        everything = everything[len(points) :]
    size = (
        np.median(np.linalg.norm(everything - everything.mean(axis=0), axis=1))
        if len(everything)
        else 0
    )
    if not (units := [unit for unit in METRES.values() if 0.04 < size * unit < 0.2]):
        raise DataError(
            path,
            "it holds no points that outline a head in m, cm or mm",
            "Export it again, or remove it.",
        )
    averaged = {label: np.mean(repeats, axis=0) * units[0] for label, repeats in named.items()}
    return PointFile(np.reshape(points, (-1, 3)) * units[0], averaged)


def _stored(info: mne.Info, kind: int) -> dict[int, np.ndarray]:
    points = [
        point
        for point in info["dig"] or ()
        if point["kind"] == kind and np.isfinite(point["r"]).all()
    ]
    numbered = kind != FIFF.FIFFV_POINT_EXTRA
    return {
        int(point["ident"]) if numbered else index: point["r"].astype(float)
        for index, point in enumerate(points)
    }


def frame_fiducials(info: mne.Info) -> np.ndarray | None:
    """Return the nasion and the left and right points that define the head frame, or None.

    Old CTF conversions store them as HPI coils.
    """
    if set(cardinal := _stored(info, FIFF.FIFFV_POINT_CARDINAL)) >= {1, 2, 3}:
        return np.array([cardinal[2], cardinal[1], cardinal[3]])
    coils = np.array(list(_stored(info, FIFF.FIFFV_POINT_HPI).values()))
    if len(coils) == 3 and np.abs(coils[:, 2]).max() < 1e-3:
        return coils[[coils[:, 1].argmax(), coils[:, 0].argmin(), coils[:, 0].argmax()]]
    return None


def from_als(info: mne.Info) -> np.ndarray:
    """Return the 4 x 4 transform from an anterior-left-superior frame to MNE's head frame."""
    return info["ctf_head_t"]["trans"] if info["ctf_head_t"] else _ALS_TO_RAS


def landmark_unit(
    points: np.ndarray, about: dict[str, Any], kind: str, source: Path, notes: list[str]
) -> float:
    """Return the metres in each unit of the fiducials ``points``, checked by the ears' distance.

    ``kind`` begins their keys in the coordsystem file ``about``.
    """
    field = f"{kind}CoordinateUnits"
    stated = str(entry(about, field)).strip().lower()
    ears = float(np.linalg.norm(points[1] - points[2]))
    if stated not in METRES:
        stated = min(METRES, key=lambda unit: abs(ears * METRES[unit] - 0.15))
    return length_unit(ears, stated, EAR_DISTANCE, source=source, field=field, notes=notes)


def _json_fiducials(
    info: mne.Info, coordsystem: dict[str, Any], kind: str, source: Path, notes: list[str]
) -> np.ndarray | None:
    if not (named := entry(coordsystem, f"{kind}Coordinates")):
        return None
    if (points := fiducial_entries(named, source, entities(source).get("ses", ""))) is None:
        return None
    points = points * landmark_unit(points, coordsystem, kind, source, notes)
    frame = frame_fiducials(info)
    if frame is not None and np.abs(pdist(points) - pdist(frame)).max() < _SAME_POINTS:
        return frame  # in whatever frame the converter left them
    # The nasion shows which way the axes run; converters label MNE's frame CTF too.
    points = (
        transformed(from_als(info), points) if abs(points[0, 0]) > abs(points[0, 1]) else points
    )
    astray = np.abs(points - _USUAL_FIDUCIALS).max()
    cause = (
        f"its {kind}Coordinates lie up to {1000 * astray:.0f} mm from the usual places of the"
        " nasion and ears"
    )
    if astray > _IMPOSSIBLY_ASTRAY:
        raise DataError(
            source, cause, "Give them in the MEG's head frame, with left and right as the person's."
        )
    if astray > _UNUSUALLY_ASTRAY:
        remark(notes, source, f"{cause}; look at the coregistration.")
    return points


def read_digitisation(
    info: mne.Info,
    coordsystem: dict[str, Any],
    coordsystem_file: Path,
    shape_file: Path | None,
    notes: list[str],
) -> Digitisation | None:
    """Gather a recording's fiducials and head shape.

    Anatomical landmarks are preferred to coils, which may sit 2 cm away.

    Parameters
    ----------
    info : mne.Info
        The recording's header. Its own head shape comes first, and its EEG electrodes last.
    coordsystem : dict
        The content of its coordsystem file.
    coordsystem_file : Path
        That file, to name in notes and errors.
    shape_file : Path or None
        A head shape beside the recording.
    notes : list of str
        Gets a sentence for each doubt or correction.

    Returns
    -------
    Digitisation or None
        In MNE's head frame, in metres; None without fiducials.
    """
    frame = frame_fiducials(info)
    fiducials = _json_fiducials(info, coordsystem, "AnatomicalLandmark", coordsystem_file, notes)
    if frame is None:
        frame = _json_fiducials(info, coordsystem, "HeadCoil", coordsystem_file, notes)
    shape = np.reshape(list(_stored(info, FIFF.FIFFV_POINT_EXTRA).values()), (-1, 3))
    if len(shape) < MIN_SHAPE_POINTS and shape_file:
        file = read_points(shape_file)
        marks, coils = file.triple(FIDUCIALS), file.triple(_COILS)
        anchors = marks if coils is None else coils
        system = str(entry(coordsystem, "DigitizedHeadPointsCoordinateSystem", "")).lower()
        if anchors is not None:
            own_frame = mne.transforms.get_ras_to_neuromag_trans(*anchors)
            to_head = own_frame if frame is None else rigid_fit(anchors, frame)
        elif system in ("ctf", "4dbti", "kityokogawa", "elektaneuromag", "neuromagelektamegin"):
            to_head = np.eye(4) if "neuromag" in system else from_als(info)
        else:
            remedy = (
                "Add Nasion, LPA and RPA rows, or DigitizedHeadPointsCoordinateSystem to the"
                " coordsystem file."
            )
            remark(
                notes, shape_file, f"its coordinate frame is unknown, so it was not used. {remedy}"
            )
            to_head = None
        if to_head is not None:
            shape = transformed(to_head, file.points)
            if fiducials is None and marks is not None:
                fiducials = transformed(to_head, marks)
    if len(shape) < MIN_SHAPE_POINTS:
        shape = np.reshape(
            [p for p in _stored(info, FIFF.FIFFV_POINT_EEG).values() if p.any()], (-1, 3)
        )
    fiducials = frame if fiducials is None else fiducials
    return (
        None
        if fiducials is None
        else Digitisation(fiducials, shape[:: 1 + len(shape) // _MAX_POINTS])
    )
