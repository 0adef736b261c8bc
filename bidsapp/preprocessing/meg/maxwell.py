"""Maxwell filtering of Neuromag data by MNE, a stretch at a time.

See Taulu and Kajola (2005) for SSS, and Taulu and Simola (2006) for tSSS.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from bidsapp.errors import UnusableSignalError, brief
from bidsapp.preprocessing.channel_names import plain_name
from bidsapp.preprocessing.cleaning import usable_spans
from bidsapp.preprocessing.meg.head_movement import head_positions
from bidsapp.preprocessing.streaming.computed_raw import ComputedRaw
from bidsapp.preprocessing.streaming.gaps import bridge_gaps

_STRETCH_S = 30
_SEARCHED_S = 30  # for bad sensors
_POSITION_STEP_S = 0.25
_USUAL_ORIGIN = (0.0, 0.0, 0.04)
PROJECTED = "it was saved with SSP projectors applied, which Maxwell filtering cannot undo"
_REMEDY = (
    "Check its bad channels and head position, or add a copy that MaxFilter has processed as"
    " proc-sss."
)


@dataclass(frozen=True)
class MaxwellRules:
    """The arguments of ``mne.preprocessing.maxwell_filter`` that vieeg sets."""

    calibration: Path | None = None
    cross_talk: Path | None = None
    buffer_s: float | None = None  # of tSSS; None is plain SSS
    correlation: float = 0.98
    compensate_movement: bool = True
    origin: tuple[float, ...] = _USUAL_ORIGIN
    frame: str = "head"
    regularize: str | None = "in"

    def arguments(self) -> dict[str, Any]:
        """Those that the search for bad sensors takes too."""
        return {
            "calibration": self.calibration,
            "cross_talk": self.cross_talk,
            "origin": self.origin,
            "coord_frame": self.frame,
            "regularize": self.regularize,
            "skip_by_annotation": (),
            "verbose": "error",
        }


@dataclass(frozen=True)
class Filtered:
    """A recording and its empty room, after the same filter."""

    raw: mne.io.BaseRaw
    room: mne.io.BaseRaw | None
    rebuilt: dict[str, str] = field(default_factory=dict)  # the bad sensors, and why they are


def is_neuromag(info: mne.Info) -> bool:
    """By its planar gradiometers."""
    coils = {channel["coil_type"] for channel in info["chs"]}
    return any(
        FIFF.FIFFV_COIL_VV_PLANAR_W <= coil <= FIFF.FIFFV_COIL_VV_PLANAR_T4 for coil in coils
    )


def has_applied_projectors(info: mne.Info) -> bool:
    """Of MEG sensors.

    What they leave is no longer a magnetic field, which is all that the filter can model.
    """
    sensors = {info["ch_names"][pick] for pick in mne.pick_types(info, meg=True, exclude=[])}
    return any(
        own["active"] and sensors.intersection(own["data"]["col_names"]) for own in info["projs"]
    )


def info_to_filter(info: mne.Info) -> mne.Info:
    """A copy without the applied projectors.

    MNE refuses any, though EEG's, such as its reference, do no harm.
    """
    own = info.copy()
    own["projs"][:] = [projector for projector in own["projs"] if not projector["active"]]
    return own


def head_origin(info: mne.Info) -> tuple[float, ...]:
    """The centre of the digitised head, or MaxFilter's default if the points make no head."""
    try:
        radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")
    except (ValueError, RuntimeError):
        return _USUAL_ORIGIN
    return (
        tuple(centre)
        if 0.05 < radius < 0.12 and np.linalg.norm(centre - _USUAL_ORIGIN) < 0.04
        else _USUAL_ORIGIN
    )


def _excerpt(
    raw: mne.io.BaseRaw, info: mne.Info, start: int, stop: int
) -> tuple[mne.io.BaseRaw, np.ndarray]:
    """In memory and finite; and which of its samples have no signal."""
    data = raw.get_data(start=start, stop=stop, verbose="error")
    sensors = mne.pick_types(info, meg=True, exclude="bads")
    signals = data[sensors]
    gaps = bridge_gaps(signals, info["sfreq"])
    data[sensors] = signals
    return mne.io.RawArray(np.nan_to_num(data), info, verbose="error"), gaps


def _bad_sensors(raw: mne.io.BaseRaw, info: mne.Info, rules: MaxwellRules) -> dict[str, str]:
    start, stop = max(
        usable_spans(raw, 0), key=lambda span: span[1] - span[0], default=(0, raw.n_times)
    )
    excerpt, _ = _excerpt(raw, info, start, min(stop, start + round(_SEARCHED_S * info["sfreq"])))
    noisy, flat = mne.preprocessing.find_bad_channels_maxwell(excerpt, **rules.arguments())
    marked = [
        name
        for name in info["bads"]
        if mne.channel_type(info, info["ch_names"].index(name)) in ("mag", "grad")
    ]
    return (
        dict.fromkeys(marked, "marked")
        | dict.fromkeys(noisy, "noisy")
        | dict.fromkeys(flat, "flat")
    )


def lazily_filtered(raw: mne.io.BaseRaw, info: mne.Info, rules: MaxwellRules) -> mne.io.BaseRaw:
    """``raw`` with the header ``info``.

    Only what is read gets filtered, and gaps come out as NaN.
    """
    sfreq = info["sfreq"]
    buffer = round(min(rules.buffer_s or 1, raw.n_times / sfreq) * sfreq)
    # So that tSSS has the same windows as in one pass.
    size = buffer * max(1, round(_STRETCH_S * sfreq / buffer))
    sensors = mne.pick_types(info, meg=True, exclude=[])

    @lru_cache(maxsize=3)
    def stretch(number: int) -> tuple[np.ndarray, mne.Info]:
        start, stop = max(0, number * size - buffer), min(raw.n_times, (number + 1) * size + buffer)
        excerpt, gaps = _excerpt(raw, info, start, stop)
        positions = (
            head_positions(excerpt, _POSITION_STEP_S) if rules.compensate_movement else np.zeros(0)
        )
        clean = mne.preprocessing.maxwell_filter(
            excerpt,
            st_duration=min(buffer, stop - start) / sfreq if rules.buffer_s else None,
            st_correlation=rules.correlation,
            head_pos=positions if len(positions) else None,
            **rules.arguments(),
        )
        # Without the head positions that MNE appends.
        data = clean.get_data(np.arange(len(info["chs"])))
        data[np.ix_(sensors, gaps)] = np.nan
        return data[:, number * size - start :][:, :size], mne.pick_info(
            clean.info, range(len(data)), verbose="error"
        )

    def read(start: int, stop: int) -> np.ndarray:
        numbers = range(start // size, (stop - 1) // size + 1)
        return np.hstack(
            [stretch(n)[0][:, max(start - n * size, 0) : stop - n * size] for n in numbers]
        )

    filtered = ComputedRaw(stretch(0)[1], raw.n_times, read, raw.first_samp)
    marks = raw.annotations
    filtered.annotations.append(marks.onset, marks.duration, marks.description)
    return filtered


def _room_info(room: mne.io.BaseRaw, info: mne.Info) -> mne.Info:
    """With the person's head position, so that both get one basis."""
    own = info_to_filter(room.info)
    own["dev_head_t"] = info["dev_head_t"]
    return own


def maxwell_filtered(
    raw: mne.io.BaseRaw, room: mne.io.BaseRaw | None, rules: MaxwellRules
) -> Filtered:
    """A sensor that is bad in either is rebuilt from the others in both."""
    if room is not None and has_applied_projectors(room.info):
        cause = (
            "its empty room was saved with SSP projectors applied, which Maxwell filtering cannot"
            " undo"
        )
        raise UnusableSignalError(
            cause, "Give the empty room as it was acquired, or set empty_room = false."
        )
    if has_applied_projectors(raw.info):
        raise UnusableSignalError(PROJECTED, "Give the recording as it was acquired.")
    parts = [(raw, info_to_filter(raw.info), rules)]
    if room is not None:
        parts.append((room, _room_info(room, raw.info), replace(rules, compensate_movement=False)))
    try:
        found = [_bad_sensors(*part) for part in parts]
        bad = {
            plain_name(name): f"{why} in the empty room"
            for own in found[1:]
            for name, why in own.items()
        }
        bad |= {plain_name(name): why for name, why in found[0].items()}
        for _, info, _ in parts:
            info["bads"] = [
                name for name in info["ch_names"] if name in info["bads"] or plain_name(name) in bad
            ]
        filtered = [lazily_filtered(*part) for part in parts]
    except (ValueError, RuntimeError) as error:
        raise UnusableSignalError(f"Maxwell filtering failed ({brief(error)})", _REMEDY) from None
    rebuilt = {name: bad[plain_name(name)] for name in raw.ch_names if plain_name(name) in bad}
    return Filtered(filtered[0], filtered[1] if room is not None else None, rebuilt)
