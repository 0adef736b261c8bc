"""A recording whose samples come from a function as they are asked for, so that memory does not grow with it."""

from collections.abc import Callable

import mne
import numpy as np

Reader = Callable[[int, int], np.ndarray]  # from a first and a last sample, not included, to all channels x times


class ComputedRaw(mne.io.BaseRaw):
    """``read`` counts samples from 0 and gives SI units."""

    def __init__(self, info: mne.Info, n_times: int, read: Reader, first_samp: int = 0) -> None:
        super().__init__(
            info,
            first_samps=[first_samp],
            last_samps=[first_samp + n_times - 1],
            filenames=[None],
            raw_extras=[{"read": read, "first_samp": first_samp}],
            verbose="error",
        )
        self._cals = np.ones(len(self.ch_names))

    def _read_segment_file(
        self, data: np.ndarray, idx: np.ndarray, fi: int, start: int, stop: int, cals: np.ndarray, mult: None
    ) -> None:
        extras = self._raw_extras[fi]  # MNE hides every other attribute from this method
        data[:] = extras["read"](start - extras["first_samp"], stop - extras["first_samp"])[idx] * cals


def rescale(raw: mne.io.BaseRaw, picks: list[int], factor: float) -> None:
    """Multiply these channels by ``factor``. MNE's own method would load the whole recording."""
    if raw.preload:
        raw._data[picks] *= factor
    else:
        raw._cals[picks] *= factor
