"""Open KIT and Ricoh recordings.

Their head position lies in files beside the recording, which mne-bids writes but does not read.
"""

import re
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.index import entities
from bidsapp.dataset.finding.layout import listing, suffix
from bidsapp.dataset.geometry.digitisation import FIDUCIALS, named_points, points_named, read_points
from bidsapp.dataset.geometry.plausibility import EAR_DISTANCE, METRES, length_unit
from bidsapp.errors import DataError
from bidsapp.files.text import entry, folded, read_json

_ON_THE_SCALP = 0.015
_MAX_COIL_MISFIT = 0.02


def kit_files(recording: Recording) -> dict[str, list[Path]]:
    """Find a recording's files of marker coils, digitised coils (ELP) and head shape (HSP)."""
    own = recording.entities
    acquisition = (
        f"(run0*{own.get('run', '').lstrip('0')})?(pre|post)?|{re.escape(own.get('acq', ''))}"
    )
    markers = [
        path
        for ending in ("markers.sqd", "markers.mrk")
        for path in recording.companions(ending, ignore=("acq",))
        if re.fullmatch(acquisition, entities(path).get("acq", ""))
    ]
    shapes = [path for path in listing(recording.path.parent) if suffix(path) == "headshape"]
    elp = [path for path in shapes if entities(path).get("acq", path.suffix[1:]).upper() == "ELP"]
    hsp = [
        path
        for path in shapes
        if path not in elp and path.suffix.lower() in (".hsp", ".txt", ".pos")
    ]
    return {"markers": markers, "ELP": elp, "HSP": hsp}


def _described_coils(recording: Recording) -> np.ndarray | None:
    """Read the three fiducials and then the coils from the coordsystem file, in metres."""
    if (path := recording.companion("coordsystem.json", ignore=("space",))) is None:
        return None
    about = read_json(path)
    points = named_points(entry(about, "AnatomicalLandmarkCoordinates"), path)
    points |= (coils := named_points(entry(about, "HeadCoilCoordinates"), path))
    fiducials = points_named(points, FIDUCIALS)
    others = [
        point
        for name, point in sorted(coils.items())
        if not any(name in names for names in FIDUCIALS)
    ]
    if len(others) < 3 or fiducials is None:
        return None
    found = np.array([*fiducials, *others])
    field = "HeadCoilCoordinateUnits"
    stated = unit if (unit := folded(str(entry(about, field)))) in METRES else "m"
    ears = float(np.linalg.norm(found[1] - found[2]))
    return found * length_unit(ears, stated, EAR_DISTANCE, source=path, field=field, notes=[])


def open_kit(recording: Recording) -> mne.io.BaseRaw:
    """Open a KIT or Ricoh recording with its head position.

    The coils' places on the head come from the ELP file, or else from HeadCoilCoordinates.
    """
    files = kit_files(recording)
    coils: np.ndarray | None
    if files["ELP"]:
        digitised = read_points(files["ELP"][0])
        fiducials = digitised.triple(FIDUCIALS)
        coils = digitised.points if fiducials is None else np.vstack([fiducials, digitised.points])
    else:
        coils = _described_coils(recording)
    if coils is None or not files["markers"]:
        # Ricoh files carry their own digitisation.
        return mne.io.read_raw_kit(recording.path, stim=None)
    shape = read_points(files["HSP"][0]).points if files["HSP"] else coils[3:]
    if np.median(KDTree(shape).query(coils)[0]) > _ON_THE_SCALP and not files["ELP"]:
        # It is in another frame than the coordsystem file, and is placed later by its own
        # fiducials.
        shape = coils[3:]
    raw = mne.io.read_raw_kit(
        recording.path, [str(path) for path in files["markers"]], coils, shape, stim=None
    )
    measured = [point["r"] for point in raw.info["hpi_results"][0]["dig_points"]]
    on_head = [
        point["r"]
        for point in raw.info["dig"]
        if point["kind"] == mne.io.constants.FIFF.FIFFV_POINT_HPI
    ]
    misfit = np.linalg.norm(
        mne.transforms.apply_trans(raw.info["dev_head_t"], measured) - on_head, axis=1
    ).mean()
    if misfit > _MAX_COIL_MISFIT:
        cause = f"its marker coils lie {1000 * misfit:.0f} mm from the digitised ones"
        raise DataError(
            files["markers"][0],
            cause,
            "Check that both belong to this session, and the coils' order.",
        )
    return raw
