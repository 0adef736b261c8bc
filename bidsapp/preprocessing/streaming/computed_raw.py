"""A recording whose samples are computed as they are asked for, so that memory stays bounded."""

from collections.abc import Callable
from functools import partial

import mne
import numpy as np

from bidsapp.private_api.in_mne import ChannelwiseRaw

# From a first and a last sample, not included, to all channels x times.
Reader = Callable[[int, int], np.ndarray]


def _some_channels(read: Reader, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
    return read(start, stop)[picks]


class ComputedRaw(ChannelwiseRaw):
    """For channels that can only be computed together."""

    def __init__(self, info: mne.Info, n_times: int, read: Reader, first_samp: int = 0) -> None:
        super().__init__(info, n_times, partial(_some_channels, read), first_samp)
