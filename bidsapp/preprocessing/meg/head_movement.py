"""Where the head was over time, from the coils of a Neuromag or CTF system."""

from dataclasses import dataclass

import mne
import numpy as np

_MOST_MOMENTS = 60
_WINDOW_S = 0.5
# Six points about where the cortex lies, in the head frame: a nod moves them, though it may leave
# the origin in place.
_CORTEX = np.array([0, 0, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])


@dataclass(frozen=True)
class Movement:
    """How far the cortex lay from where the forward model has it, in metres."""

    median: float
    largest: float


def _is_ctf(info: mne.Info) -> bool:
    return len(mne.pick_channels_regexp(info["ch_names"], "HLC00[123][123].*")) == 9 and bool(
        info["dev_ctf_t"]
    )


def _is_neuromag(info: mne.Info) -> bool:
    frequencies = mne.chpi.get_chpi_info(info, on_missing="ignore", verbose="error")[0]
    is_recorded = len(frequencies) >= 3 and max(frequencies) < min(
        info["lowpass"], info["sfreq"] / 2
    )
    return bool(is_recorded and info["hpi_subsystem"])


def why_untracked(info: mne.Info) -> str | None:
    """What keeps the signals of the head coils from giving positions.

    None if nothing does, or there are none.
    """
    if not _is_ctf(info) and not _is_neuromag(info):
        return None
    if not info["hpi_results"]:
        return "the file lacks the coils' first localisation (hpi_results)"
    no_moments = {"times": np.zeros(0), "gofs": np.zeros((0, 3))} | dict.fromkeys(
        ("rrs", "moments"), np.zeros((0, 3, 3))
    )
    try:
        mne.chpi.compute_head_pos(info, no_moments, weighted=False, verbose="error")
    # By which points are missing.
    except (AssertionError, IndexError, KeyError, RuntimeError, TypeError, ValueError):
        return "the file lacks the digitised places of the head coils"
    return None


def head_positions(raw: mne.io.BaseRaw, step: float, start: float = 0.0) -> np.ndarray:
    """MNE's table of head positions, every ``step`` seconds.

    It has no rows for where the coils did not run.
    """
    if why_untracked(raw.info):
        return np.zeros((0, 10))
    with mne.use_log_level("error"):
        if (
            _is_ctf(raw.info)
            and raw.get_data(mne.pick_channels_regexp(raw.ch_names, "HLC00[123][123].*")).any()
        ):
            coils = mne.chpi.extract_chpi_locs_ctf(raw)
        elif _is_neuromag(raw.info):
            amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=step, tmin=start)
            coils = mne.chpi.compute_chpi_locs(raw.info, amplitudes, t_step_max=step)
        else:
            return np.zeros((0, 10))
        return mne.chpi.compute_head_pos(raw.info, coils, weighted=False)


def head_movement(raw: mne.io.BaseRaw, times: np.ndarray) -> Movement | None:
    """At up to 60 moments spread over ``times``, in seconds.

    None if the coils did not run, or cannot be placed.
    """
    is_ctf = _is_ctf(raw.info)
    if not (is_ctf or _is_neuromag(raw.info)) or why_untracked(raw.info):
        return None
    sfreq = raw.info["sfreq"]
    size = 1 if is_ctf else round(_WINDOW_S * sfreq)
    moments = times[
        np.linspace(0, len(times) - 1, min(_MOST_MOMENTS, 2 + round(np.ptp(times)))).astype(int)
    ]
    starts = np.clip(np.rint(moments * sfreq).astype(int) - size // 2, 0, raw.n_times - size)
    excerpt = np.nan_to_num(
        np.hstack([raw.get_data(start=start, stop=start + size) for start in starts])
    )
    windows = mne.io.RawArray(excerpt, raw.info, verbose="error")
    if not len(positions := head_positions(windows, step=size / sfreq, start=size / sfreq / 2)):
        return None
    if is_ctf:  # MNE lists only the changes
        positions = positions[
            (np.searchsorted(positions[:, 0], windows.times, side="right") - 1).clip(0)
        ]
    shifts, rotations, _ = mne.chpi.head_pos_to_trans_rot_t(positions)
    in_device = mne.transforms.apply_trans(np.linalg.inv(raw.info["dev_head_t"]["trans"]), _CORTEX)
    distances = np.linalg.norm(in_device @ rotations.mT + shifts[:, None] - _CORTEX, axis=2).max(
        axis=1
    )
    return Movement(median=float(np.median(distances)), largest=float(distances.max()))
