"""Intracranial signals: montages, artefacts, and resampling onto another recording's clock."""

import re
from collections.abc import Iterable, Sequence

import mne
import numpy as np
from scipy import sparse, special

from bidsapp.preprocessing.artefacts.segments import clean_samples
from bidsapp.preprocessing.cleaning import usable_spans
from bidsapp.preprocessing.ieeg.clock import Clock
from bidsapp.preprocessing.streaming.spans import true_runs
from bidsapp.preprocessing.streaming.stream import Block, filtered_blocks

_HALF_TAPS = 16


def neighbour_pairs(names: Sequence[str], positions: np.ndarray) -> list[tuple[int, int]]:
    """Contacts of one electrode with successive numbers, except across the end of a grid's row."""
    numbered = {
        (m[1].casefold(), int(m[2])): i
        for i, name in enumerate(names)
        if (m := re.fullmatch(r"(.*?)(\d+)", name))
    }
    pairs = []
    for stem in dict.fromkeys(stem for stem, _ in numbered):
        own = [
            (numbered[s, n], numbered[s, n + 1])
            for s, n in sorted(numbered)
            if s == stem and (s, n + 1) in numbered
        ]
        gaps = np.array([np.linalg.norm(positions[a] - positions[b]) for a, b in own])
        pairs += [
            pair for pair, gap in zip(own, gaps) if 0 < gap <= min(0.025, 2 * np.median(gaps))
        ]
    return pairs


def artefact_spans(
    blocks: Iterable[Block], usual: np.ndarray, ratio: float
) -> list[tuple[float, float]]:
    """Start and end, in seconds, of what is not clean."""
    return [
        (block.onset + start / block.sfreq, block.onset + stop / block.sfreq)
        for block in blocks
        for start, stop in true_runs(
            ~clean_samples(block.data, block.sfreq, usual, ratio) | block.still
        )
    ]


def interpolated(data: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Signals between their samples, by a Kaiser-windowed sinc.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_times)
        Low-passed at 0.4 of its rate.
    places : ndarray, shape (n_places,)
        Fractional samples.

    Returns
    -------
    ndarray, shape (n_channels, n_places)
        In the data's unit.
    """
    taps = np.floor(places).astype(int)[:, None] + np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
    offsets = places[:, None] - taps
    weights = (
        np.sinc(offsets) * special.i0(8 * np.sqrt(1 - (offsets / _HALF_TAPS) ** 2)) / special.i0(8)
    )
    last = data.shape[1] - 1
    columns = last - np.abs(last - np.abs(taps))  # mirrored at both ends
    starts = np.arange(0, taps.size + 1, 2 * _HALF_TAPS)
    return (
        sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(places), last + 1))
        @ data.T
    ).T


def on_clock(
    raw: mne.io.BaseRaw,
    picks: Sequence[int],
    kernel: np.ndarray,
    new_sfreq: float,
    clock: Clock,
    times: np.ndarray,
    within: tuple[float, float],
) -> np.ndarray:
    """An iEEG, filtered, at the sample times of another recording.

    Parameters
    ----------
    raw, picks
        The iEEG, and the indices of its channels.
    kernel, new_sfreq
        The other recording's filter, and its rate in Hz.
    clock : Clock
        From the other recording's times to the iEEG's.
    times : ndarray, shape (n_times,)
        Evenly spaced, in seconds of the other recording.
    within : (float, float)
        The seconds that the other recording's filter saw. This one sees no further, so that both
        have the same edges.

    Returns
    -------
    ndarray, shape (n_picks, n_times)
        In volts; NaN where the iEEG has no usable data.
    """
    sfreq, margin = raw.info["sfreq"], len(kernel) / new_sfreq
    low, high = (
        clock(np.array([max(within[0], times[0] - margin), min(within[1], times[-1] + margin)]))
        * sfreq
    )
    result, own = np.full((len(picks), len(times)), np.nan, np.float32), clock(times)
    for start, stop in usable_spans(raw, 1):
        start, stop = max(start, round(low)), min(stop, round(high))
        inside = (own >= start / sfreq - 1 / new_sfreq) & (own <= stop / sfreq + 1 / new_sfreq)
        if stop - start >= sfreq and inside.any():
            data = np.hstack(
                [
                    block.data
                    for block in filtered_blocks(raw, picks, [(start, stop)], kernel, new_sfreq)
                ]
            )
            result[:, inside] = interpolated(data, (own[inside] - start / sfreq) * new_sfreq)
    return result
