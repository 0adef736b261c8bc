"""Resample and filter a recording block by block, so that memory does not grow with its length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from bidsapp.preprocessing.streaming.gaps import bridge_gaps
from bidsapp.preprocessing.streaming.resampling import resampled, resampling_ratio
from bidsapp.preprocessing.streaming.spans import Span, true_runs
from bidsapp.settings import SFREQ

_BLOCK_S = 30


@dataclass(frozen=True)
class Block:
    span: int  # blocks of one span follow each other without a join
    onset: float  # seconds from the recording's first sample
    data: np.ndarray  # channels x times at 200 Hz, float32
    # times: true where there was no signal, as in a file's padding or a stretch of NaN.
    still: np.ndarray


def band_kernel(
    highpass: float, lowpass: float, mains: Sequence[float], coils: Sequence[float] = ()
) -> np.ndarray:
    """One zero-phase FIR at 200 Hz: MNE's default band-pass, and its default notch at each of
    ``mains``.

    Head ``coils`` are far louder than the brain and move with the head, so their notches are deeper
    and wider.
    """
    kernel = mne.filter.create_filter(None, SFREQ, highpass, lowpass, verbose="error")
    for line in mains:
        reach = line / 400 + 0.5
        widths = {"l_trans_bandwidth": 0.5, "h_trans_bandwidth": 0.5}
        notch = mne.filter.create_filter(
            None, SFREQ, line + reach, line - reach, verbose="error", **widths
        )
        kernel = np.convolve(kernel, notch)
    for coil in coils:
        n_taps, beta = signal.kaiserord(80, 1 / (SFREQ / 2))
        edges = [coil - 1, coil + 1] if coil + 1.5 < SFREQ / 2 else coil - 1
        kernel = np.convolve(
            kernel, signal.firwin(n_taps | 1, edges, window=("kaiser", beta), fs=SFREQ)
        )
    return kernel


def _in_gaps(gaps: np.ndarray, sfreq: float, moments: np.ndarray) -> np.ndarray:
    """Which of ``moments``, in seconds, lie in or beside the samples ``gaps``."""
    inside = np.zeros(len(moments), bool)
    reach = max(1 / sfreq, 0.6 / SFREQ)  # a single lost sample must hit one of the slower ones
    for start, stop in true_runs(gaps):
        inside |= (moments > start / sfreq - reach) & (moments < (stop - 1) / sfreq + reach)
    return inside


def filtered_blocks(
    raw: mne.io.BaseRaw, picks: Sequence[int], spans: Sequence[Span], kernel: np.ndarray
) -> Iterator[Block]:
    """The ``spans`` (in the recording's samples), each filtered on its own.

    Blocks hold whole seconds but the last.
    """
    sfreq = raw.info["sfreq"]
    up, down = resampling_ratio(sfreq).as_integer_ratio()
    margin, size = len(kernel) // 2, round(_BLOCK_S * SFREQ)
    guard = round((0.2 if sfreq >= SFREQ else 1.2) * SFREQ)  # the resampler's own edge
    for index, (first, last) in enumerate(spans):
        total = -(-(last - first) * up // down)
        for start in range(0, total, size):
            stop = min(start + size, total)
            # Reading from a multiple of ``down`` keeps every block on one output grid.
            origin = max(0, start - margin - guard) // up
            end = min(last, first + (stop + margin + guard) * down // up)
            data = raw.get_data(picks, first + origin * down, end, verbose="error")
            still = _in_gaps(
                bridge_gaps(data, sfreq), sfreq, (np.arange(start, stop) - origin * up) / SFREQ
            )
            data -= data.mean(axis=1, keepdims=True)
            data = resampled(data, sfreq)
            low, high = start - margin - origin * up, stop + margin - origin * up
            data = np.pad(
                data[:, max(low, 0) : high],
                ((0, 0), (max(-low, 0), max(high - data.shape[1], 0))),
                "reflect",
            )
            with np.errstate(invalid="ignore"):
                filtered = signal.fftconvolve(data, kernel[None], "valid", axes=1)
            yield Block(index, first / sfreq + start / SFREQ, filtered.astype(np.float32), still)
