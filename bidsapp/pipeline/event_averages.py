"""Averages of a recording's marked events, for the spikes and the states analysis."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bidsapp.dataset.events import required_events
from bidsapp.errors import UnusableSignalError
from bidsapp.measures.averaging import aligned_average, rise_and_peak
from bidsapp.pipeline.inspection import Inspected
from bidsapp.pipeline.preparation import Prepared
from bidsapp.preprocessing.cleaning import usable_spans
from bidsapp.preprocessing.intracranial import interpolated
from bidsapp.settings import SFREQ, Settings

_FLANK = round(0.15 * SFREQ)
_QUIET_S = 0.3
_BASELINE_S = (2, 20)
_NO_EVENTS = ("none of its events lies in clean data", "Check their onsets, which are in seconds.")


@dataclass(frozen=True)
class Average:
    """The mean of one type of event. ``midpoint`` and ``peak`` are samples of it."""

    data: np.ndarray  # sensors x times
    times: np.ndarray  # from the marker
    midpoint: int
    peak: int
    count: int
    baseline: np.ndarray  # sensors x times, scaled to the average's noise level


def whole_windows(times: np.ndarray, onsets: np.ndarray, before: int, after: int) -> np.ndarray:
    """The samples of those ``onsets`` whose window lies inside one clean piece of ``times``."""
    samples = np.searchsorted(times, onsets - 0.5 / SFREQ)
    inside = (samples >= before) & (samples + after < len(times))
    samples = samples[inside]
    onsets = onsets[inside]
    unbroken = np.abs(times[samples + after] - times[samples - before] - (before + after) / SFREQ) < 0.5 / SFREQ
    return samples[unbroken & (np.abs(times[samples] - onsets) < 1 / SFREQ)]


def _baseline(data: np.ndarray, times: np.ndarray, everything: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The samples nearest to the ``own`` events among those that are well clear of every event."""
    quiet = np.flatnonzero(KDTree(everything[:, None]).query(times[:, None])[0] > _QUIET_S)
    if len(quiet) < _BASELINE_S[0] * SFREQ:
        cause = f"under {_BASELINE_S[0]} s of it are more than {_QUIET_S} s from an event, so there is no baseline"
        raise UnusableSignalError(cause, "Choose fewer --event-types.")
    nearest = np.argsort(KDTree(own[:, None]).query(times[quiet, None])[0], kind="stable")
    return data[:, np.sort(quiet[nearest[: round(_BASELINE_S[1] * SFREQ)]])].astype(float)


def require_events_inside(inspected: Inspected) -> None:
    """Refuse, without a signal, events that are absent, or all outside the recording or in its bad stretches."""
    raw = inspected.raw
    events = required_events(inspected.inputs.recording, inspected.settings.event_types)
    samples = np.concatenate([*events.values()]) * raw.info["sfreq"]
    if not any(((samples >= start) & (samples < stop)).any() for start, stop in usable_spans(raw, 0)):
        raise UnusableSignalError(*_NO_EVENTS)


def averages(prepared: Prepared, settings: Settings) -> tuple[dict[str, Average], list[str]]:
    """By event type; and what to tell the user."""
    events = required_events(prepared.inputs.recording, settings.event_types)
    data = np.hstack(prepared.clean.selection.pieces)
    times = prepared.times
    everything = np.concatenate([*events.values()])
    first, last = (round(edge * SFREQ) for edge in settings.spike_window_s)
    reach = round(settings.spike_align_s * SFREQ)
    focus = slice(_FLANK, _FLANK + last - first + 1)
    steps = np.arange(first - _FLANK - reach, last + _FLANK + reach + 1)
    found = {}
    notes = [f"There are no events of the type {name}." for name in settings.event_types if name not in events]
    for name, onsets in events.items():
        epochs = []
        for onset in onsets:
            for sample in whole_windows(times, onset[None], max(1, 1 - steps[0]), max(1, 1 + steps[-1])):
                start = max(0, sample + steps[0] - 20)
                places = sample - start + steps + (onset - times[sample]) * SFREQ  # markers fall between samples
                epochs.append(interpolated(data[:, start : sample + steps[-1] + 20], places))
        if len(epochs) < len(onsets):
            notes.append(
                f"{len(onsets) - len(epochs)} of {len(onsets)} events of the type {name} are not in clean data."
            )
        if not epochs:
            continue
        mean = aligned_average(np.array(epochs), reach, focus)[0]
        midpoint, peak = rise_and_peak(np.linalg.norm(mean, axis=0), focus, _FLANK // 2)
        if peak in (focus.start, focus.stop - 1):
            notes.append(f"The average of {name} is largest at the edge of spike_window_s; widen that setting.")
        baseline = _baseline(data, times, everything, onsets) / np.sqrt(len(epochs))
        found[name] = Average(
            data=mean,
            times=steps[reach : len(steps) - reach] / SFREQ,
            midpoint=midpoint,
            peak=peak,
            count=len(epochs),
            baseline=baseline,
        )
    if not found:
        raise UnusableSignalError(*_NO_EVENTS)
    return found, notes
