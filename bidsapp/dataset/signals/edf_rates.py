"""Read an EDF or BDF file whose channels differ in rate.

MNE stretches whatever slice is asked of a slower channel, which moves its events by up to a record.
Here the channels of each rate are opened apart, which MNE reads exactly, and are put on one grid of
time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from bidsapp.dataset.signals.edf import read_header
from bidsapp.private_api.in_mne import ChannelwiseRaw, set_sampling_rate

_ELECTRODE_TYPES = ("eeg", "seeg", "ecog", "dbs")
# Of the filter, in samples of the slower rate: it is then flat to 90 % of what that rate can hold.
_REACH = 40


@lru_cache(maxsize=8)
def _taps(ratio: Fraction) -> np.ndarray:
    larger = max(ratio.as_integer_ratio())
    return signal.firwin(2 * _REACH * larger + 1, 1 / larger, window=("kaiser", 10))


def _held(trigger: np.ndarray, ratio: Fraction) -> np.ndarray:
    """Resample a trigger's codes to ``ratio`` times their rate, without losing a short pulse."""
    up, down = ratio.as_integer_ratio()
    firsts = np.arange(-(-len(trigger) * up // down)) * down // up
    return np.maximum.reduceat(trigger, firsts) if down > up else trigger[firsts]


def _resampled(
    own: mne.io.BaseRaw, rows: np.ndarray, ratio: Fraction, start: int, stop: int
) -> np.ndarray:
    """Read ``rows`` of ``own`` at ``ratio`` times its rate, from ``start`` to ``stop`` there."""
    if ratio == 1:
        return own.get_data(rows, start, stop, verbose="error")
    up, down = ratio.as_integer_ratio()
    margin = _REACH * max(1, -(-down // up)) + 1
    # Reading from a multiple of ``down`` keeps the grid.
    origin = max(0, start * down // up - margin) // down
    data = own.get_data(
        rows, origin * down, min(own.n_times, stop * down // up + margin), verbose="error"
    )
    result = signal.resample_poly(data, up, down, axis=1, window=_taps(ratio), padtype="edge")
    for row, kind in enumerate(own.get_channel_types(rows)):
        if kind == "stim":
            result[row] = _held(data[row], ratio)
    return result[:, start - origin * up : stop - origin * up]


@dataclass(frozen=True)
class _ByRate:
    """Reads channels at the rate of ``common`` samples to a record."""

    samples: np.ndarray  # of each channel in a record
    common: int
    opened: Mapping[int, mne.io.BaseRaw]  # the channels that have so many

    def __call__(self, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        data = np.empty((len(picks), stop - start))
        for count in set(self.samples[picks].tolist()):
            wanted = self.samples[picks] == count
            rows = np.searchsorted(np.flatnonzero(self.samples == count), picks[wanted])
            data[wanted] = _resampled(
                self.opened[count], rows, Fraction(self.common, count), start, stop
            )
        return data


def at_electrodes_rate(raw: mne.io.BaseRaw, path: Path, labels: Sequence[str]) -> mne.io.BaseRaw:
    """Bring all channels of an EDF or BDF file to the rate of its fastest electrode.

    Parameters
    ----------
    raw : mne.io.BaseRaw
        The open file, with its channels' types set.
    path : Path
        That file.
    labels : sequence of str
        The channels' names as MNE first gave them.

    Returns
    -------
    mne.io.BaseRaw
        ``raw`` itself if all channels have one rate; else one that resamples as it is read.
    """
    header = read_header(path)
    samples = np.array([channel.samples for channel in header.channels])
    if len(set(samples)) == 1:
        return raw
    types = np.array(raw.get_channel_types())
    is_electrode = np.isin(types, _ELECTRODE_TYPES)
    common = int(samples[is_electrode if is_electrode.any() else slice(None)].max())
    reader = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    opened = {}
    for count in set(samples.tolist()):
        names = [name for name, own in zip(labels, samples) if own == count]
        own = reader(
            path, include=names, exclude_after_unique=True, encoding="latin1", verbose="error"
        )
        triggers = {
            name: "stim"
            for name, kind in zip(own.ch_names, types[samples == count])
            if kind == "stim"
        }
        opened[count] = own.set_channel_types(triggers, verbose="error")
    info = raw.info.copy()
    set_sampling_rate(info, common / header.record_seconds)
    joined = ChannelwiseRaw(info, opened[common].n_times, _ByRate(samples, common, opened))
    return joined.set_annotations(raw.annotations, verbose="error")
