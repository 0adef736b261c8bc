"""A cap whose electrodes are only numbered.

Its fiducials, stated system and shape are all there is to go by.
"""

import mne
import numpy as np
from scipy.spatial.distance import pdist

from bidsapp.anatomy.cap_fit import MIN_NAMED, lies_sideways, sphere_of
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.cap.montages import standard_electrodes
from bidsapp.dataset.cap.named import ALS_TO_RAS, IMAGE_FRAMES, in_image_frame
from bidsapp.dataset.cap.stated import StatedCap
from bidsapp.dataset.geometry.electrodes import Electrodes, unknown_system
from bidsapp.dataset.geometry.plausibility import (
    CAP_SPAN,
    EAR_DISTANCE,
    METRES,
    caution,
    length_unit,
)
from bidsapp.errors import DataError

_SPHERICAL_CAP = "biosemi64"  # as most spherical tables do, it has Fpz, T7 and Oz near the equator
_MIN_FIDUCIAL_HEIGHT = 0.3  # of the nasion from the line between the ears, as a share of that line


def _upright(cap: StatedCap, places: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the rotation to the axes right, front and up.

    It follows the stated system, unless the cap's shape speaks against that.
    """
    stated, other = (ALS_TO_RAS, np.eye(3)) if cap.frame == "head-als" else (np.eye(3), ALS_TO_RAS)
    if not lies_sideways(places @ stated.T):
        return stated
    nose = "y" if cap.frame == "head-als" else "x"
    cause = (
        f"in {cap.system}, its cap lies sideways, so the nose was taken to be along {nose} and the"
        " cap was turned"
    )
    caution(
        notes, cap.source, f"{cause}. Its names cannot confirm that; look at the coregistration."
    )
    return other


def _metres(cap: StatedCap, places: np.ndarray, notes: list[str]) -> float:
    span = float(np.ptp(places, axis=0).max())
    stated = (
        cap.unit
        if cap.unit in METRES
        else min(METRES, key=lambda unit: abs(span * METRES[unit] - 0.2))
    )
    if cap.unit not in METRES:
        notes.append(
            f"{cap.source.name}: it states no usable unit. Its positions were read as {stated}."
        )
    return length_unit(
        span, stated, CAP_SPAN, source=cap.described, field=cap.unit_field, notes=notes
    )


def _fiducials(cap: StatedCap, metres: float) -> np.ndarray | None:
    """Return the cap's fiducials in metres, if it has any.

    Their unit is the table's, or else the one that gives the ears a possible distance.
    """
    if cap.fiducials is None:
        return None
    _, left, right = cap.fiducials
    ears = float(np.linalg.norm(left - right))
    low, high = EAR_DISTANCE.possible
    unit = next((unit for unit in (metres, *METRES.values()) if low <= ears * unit <= high), None)
    if (
        unit is None
        or np.linalg.norm(np.cross(*(cap.fiducials[1:] - cap.fiducials[0])))
        < _MIN_FIDUCIAL_HEIGHT * ears**2
    ):
        raise DataError(
            cap.described, "its nasion and ears cannot be a head's", "Correct or remove them."
        )
    return unit * cap.fiducials


def _on_standard_sphere(cap: StatedCap, centre: np.ndarray, radius: float) -> Electrodes:
    standard = standard_electrodes(_SPHERICAL_CAP)
    sphere = sphere_of(np.array(list(standard.points.values())))
    assert sphere is not None
    turn = ALS_TO_RAS if cap.frame == "head-als" else np.eye(3)
    equator = mne.channels.make_standard_montage(_SPHERICAL_CAP).get_positions()
    to_head = mne.transforms.get_ras_to_neuromag_trans(
        *(equator[key] for key in ("nasion", "lpa", "rpa"))
    )
    rays = {site: turn @ (point - centre) / radius for site, point in cap.points.items()}
    points = {
        site: transformed(to_head, sphere[1] * ray)
        for site, ray in rays.items()
        if np.abs(ray).max() < 1.5
    }
    return Electrodes(
        str(cap.source),
        "standard",
        f"the sphere of {cap.source.name}",
        points,
        fiducials=standard.fiducials,
    )


def unchecked_cap(
    cap: StatedCap, wanted: list[str], notes: list[str], *, has_head_frame: bool
) -> Electrodes:
    """Place a cap whose names cannot confirm its positions.

    Parameters
    ----------
    cap : StatedCap
        The table.
    wanted : list of str
        The sites by which its shape and size are judged.
    notes : list of str
        Gets a sentence for each doubt or correction.
    has_head_frame : bool
        Whether the recording has a head frame of its own that the table may share.

    Returns
    -------
    Electrodes
        In metres.
    """
    places = np.array([cap.points[site] for site in wanted if site in cap.points])
    if len(places) < MIN_NAMED or np.median(pdist(places)) < 1e-30:
        raise DataError(
            cap.source,
            "it gives too few different positions",
            "Give each electrode its x, y and z.",
        )
    if not cap.frame and (cap.fiducials is None or cap.unit == "pixels"):
        raise unknown_system(cap.system, cap.described, "eeg_montage")
    spreads = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    if spreads[2] < 0.01 * spreads[0]:
        raise DataError(
            cap.source, "its electrodes lie in one plane", "Give their places on the head."
        )
    if cap.frame and (sphere := sphere_of(places)):
        said = "its positions lie on a sphere, whose equator was put through T7 and T8"
        notes.append(f"{cap.source.name}: {said}. Its names cannot confirm its axes.")
        return _on_standard_sphere(cap, *sphere)
    metres = _metres(cap, places, notes)
    points = {site: metres * point for site, point in cap.points.items()}
    if cap.frame in IMAGE_FRAMES:
        return in_image_frame(cap, points)
    if has_head_frame and cap.frame:
        marks = _fiducials(cap, metres) if cap.is_table else None
        return Electrodes(str(cap.source), cap.frame, cap.system, points, fiducials=marks)
    notes.append(
        f"{cap.source.name}: its names are not those of a standard cap, so they cannot confirm its"
        " axes."
    )
    marks = _fiducials(cap, metres)
    to_head = np.eye(4)
    if marks is not None:
        to_head = mne.transforms.get_ras_to_neuromag_trans(*marks)
        in_head = transformed(to_head, metres * places)
        if lies_sideways(in_head) or np.median(in_head[:, 2]) < 0:
            if not cap.frame:
                raise DataError(
                    cap.described, "its nasion and ears do not fit its electrodes", "Correct them."
                )
            caution(
                notes,
                cap.described,
                "its nasion and ears do not fit its electrodes, and were not used.",
            )
            marks, to_head = None, np.eye(4)
    if marks is None:
        to_head[:3, :3] = _upright(cap, places, notes)
    return Electrodes(
        source=str(cap.source),
        frame="head",
        system=cap.system or cap.source.name,
        points={site: transformed(to_head, point) for site, point in points.items()},
        fiducials=None if marks is None else transformed(to_head, marks),
    )
