"""Pieces and channel names in the form that MNE saves."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import mne
import numpy as np

from bidsapp.preprocessing.streaming.computed_raw import ComputedRaw
from bidsapp.preprocessing.streaming.pieces import piece_lengths

JOIN_MARKS = ("BAD boundary", "EDGE boundary")  # as MNE marks a join


def fif_names(names: Iterable[str]) -> list[str]:
    """The names with characters outside ASCII escaped, since MNE writes no others to FIF."""
    return [name.encode("ascii", "backslashreplace").decode() for name in names]


def end_to_end(
    pieces: Sequence[np.ndarray],
    info: mne.Info,
    in_si_units: Callable[[np.ndarray], np.ndarray],
    is_join: np.ndarray | slice = np.s_[:],
) -> mne.io.BaseRaw:
    """Lay ``pieces`` end to end as a recording that holds only one of them at a time.

    Parameters
    ----------
    pieces : sequence of ndarray, shape (n_channels, n_times)
    info : mne.Info
        Their channels and their rate.
    in_si_units : callable
        Converts a stretch of them, which it gets in double precision.
    is_join : ndarray of bool, shape (n_pieces - 1,)
        Which pieces after the first begin with MNE's marks of a join; by default all.
    """
    starts = np.cumsum([0, *piece_lengths(pieces)])
    piece = lru_cache(maxsize=1)(pieces.__getitem__)

    def read(start: int, stop: int) -> np.ndarray:
        numbers = np.flatnonzero((starts[:-1] < stop) & (starts[1:] > start))
        parts = [piece(n)[:, max(start - starts[n], 0) : stop - starts[n]] for n in numbers]
        return in_si_units(np.hstack(parts, dtype=float))

    raw = ComputedRaw(info, starts[-1], read)
    joins = starts[1:-1][is_join] / info["sfreq"]
    for word in JOIN_MARKS:
        raw.annotations.append(joins, np.zeros(len(joins)), word)
    return raw
