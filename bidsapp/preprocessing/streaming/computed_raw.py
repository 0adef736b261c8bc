"""A recording whose samples come from a function as they are asked for, so that memory does not
grow with it.
"""

from collections.abc import Callable
from functools import partial

import mne
import numpy as np

# From a first and a last sample, not included, to all channels x times.
Reader = Callable[[int, int], np.ndarray]
# The same for the channels of its first argument.
ChannelReader = Callable[[np.ndarray, int, int], np.ndarray]


class ChannelwiseRaw(mne.io.BaseRaw):
    """``read`` is asked only for the channels that are wanted.

    It counts samples from 0 and gives SI units.
    """

    def __init__(
        self, info: mne.Info, n_times: int, read: ChannelReader, first_samp: int = 0
    ) -> None:
        super().__init__(
            info,
            first_samps=[first_samp],
            last_samps=[first_samp + n_times - 1],
            filenames=[None],
            raw_extras=[
                {"read": read, "first_samp": first_samp, "channels": np.arange(info["nchan"])}
            ],
            verbose="error",
        )
        self._cals = np.ones(len(self.ch_names))

    def _read_segment_file(
        self,
        data: np.ndarray,
        idx: np.ndarray,
        fi: int,
        start: int,
        stop: int,
        cals: np.ndarray,
        mult: None,
    ) -> None:
        extras = self._raw_extras[fi]  # MNE hides every other attribute from this method
        first = extras["first_samp"]
        data[:] = extras["read"](extras["channels"][idx], start - first, stop - first) * cals


def _some_channels(read: Reader, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
    return read(start, stop)[picks]


class ComputedRaw(ChannelwiseRaw):
    """For channels that can only be computed together."""

    def __init__(self, info: mne.Info, n_times: int, read: Reader, first_samp: int = 0) -> None:
        super().__init__(info, n_times, partial(_some_channels, read), first_samp)


def rescale(raw: mne.io.BaseRaw, picks: list[int], factor: float) -> None:
    """Multiply these channels by ``factor``. MNE's own method would load the whole recording."""
    if raw.preload:
        raw._data[picks] *= factor
    else:
        raw._cals[picks] *= factor
