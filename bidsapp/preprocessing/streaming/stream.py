"""Resample and filter a recording block by block, so that memory does not grow with its length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from bidsapp.measures.passband import WHOLE, widest_band, working_rate
from bidsapp.preprocessing.streaming.gaps import bridge_gaps
from bidsapp.preprocessing.streaming.resampling import resampled, resampling_ratio
from bidsapp.preprocessing.streaming.spans import Span, true_runs

_BLOCK_S = 30
_LINES_APART_HZ = 5.0  # nearer notches would overlap


@dataclass(frozen=True)
class Block:
    """Up to 30 s of a recording, resampled and filtered."""

    span: int  # blocks of one span follow each other without a join
    onset: float  # seconds from the recording's first sample
    data: np.ndarray  # channels x times, float32
    # times: true where there was no signal, as in a file's padding or a stretch of NaN.
    still: np.ndarray
    sfreq: float  # in Hz


def mains_harmonics(mains: Sequence[float], lowpass: float) -> list[float]:
    """The multiples of ``mains`` that a ``lowpass`` above 90 Hz lets through, in Hz."""
    if widest_band(lowpass) == WHOLE:
        return []
    top = min(
        1.25 * lowpass, working_rate(lowpass) / 2 - _LINES_APART_HZ
    )  # with the filter's slope
    found = list(mains)
    for hertz in sorted(line * k for line in mains for k in range(2, int(top / line) + 1)):
        if np.abs(np.subtract(found, hertz)).min() > _LINES_APART_HZ:
            found.append(hertz)
    return found[len(mains) :]


def _notch(lines: float | np.ndarray, sfreq: float) -> np.ndarray:
    """MNE's default notch. One filter for several lines is no longer than that for one."""
    reach = lines / 400 + 0.5
    widths = {"l_trans_bandwidth": 0.5, "h_trans_bandwidth": 0.5}
    return mne.filter.create_filter(
        None, sfreq, lines + reach, lines - reach, verbose="error", **widths
    )


def band_kernel(
    highpass: float, lowpass: float, mains: Sequence[float], coils: Sequence[float] = ()
) -> np.ndarray:
    """One zero-phase FIR filter: MNE's default band-pass, and notches.

    Parameters
    ----------
    highpass, lowpass : float
        The edges of the pass band, in Hz.
    mains : sequence of float
        In Hz. Each gets MNE's default notch, and so do its :func:`mains_harmonics`.
    coils : sequence of float
        Of head coils, in Hz. They are far louder than the brain and move with the head, so their
        notches are deeper and wider.

    Returns
    -------
    ndarray, shape (n_taps,)
        For signals at ``working_rate(lowpass)``.
    """
    sfreq = working_rate(lowpass)
    kernel = mne.filter.create_filter(None, sfreq, highpass, lowpass, verbose="error")
    for line in mains:
        kernel = np.convolve(kernel, _notch(line, sfreq))
    if harmonics := mains_harmonics(mains, lowpass):
        kernel = np.convolve(kernel, _notch(np.array(harmonics), sfreq))
    for coil in coils:
        n_taps, beta = signal.kaiserord(80, 1 / (sfreq / 2))
        edges = [coil - 1, coil + 1] if coil + 1.5 < sfreq / 2 else coil - 1
        kernel = np.convolve(
            kernel, signal.firwin(n_taps | 1, edges, window=("kaiser", beta), fs=sfreq)
        )
    return kernel


def _in_gaps(gaps: np.ndarray, sfreq: float, moments: np.ndarray, new_sfreq: float) -> np.ndarray:
    """Which of ``moments``, in seconds, lie in or beside the samples ``gaps``."""
    inside = np.zeros(len(moments), bool)
    reach = max(1 / sfreq, 0.6 / new_sfreq)  # a single lost sample must hit one of the slower ones
    for start, stop in true_runs(gaps):
        inside |= (moments > start / sfreq - reach) & (moments < (stop - 1) / sfreq + reach)
    return inside


def filtered_blocks(
    raw: mne.io.BaseRaw,
    picks: Sequence[int],
    spans: Sequence[Span],
    kernel: np.ndarray,
    new_sfreq: float,
) -> Iterator[Block]:
    """Resample and filter stretches of a recording, each on its own.

    Parameters
    ----------
    raw, picks
        The recording, and the indices of its channels.
    spans : sequence of (int, int)
        In the recording's own samples.
    kernel : ndarray, shape (n_taps,)
        From :func:`band_kernel`.
    new_sfreq : float
        The rate of the kernel and of the result, in Hz.

    Returns
    -------
    iterator of Block
        In SI units. All but the last of a span hold whole seconds.
    """
    sfreq = raw.info["sfreq"]
    up, down = resampling_ratio(sfreq, new_sfreq).as_integer_ratio()
    margin, size = len(kernel) // 2, round(_BLOCK_S * new_sfreq)
    guard = round((0.2 if sfreq >= new_sfreq else 1.2) * new_sfreq)  # the resampler's own edge
    for index, (first, last) in enumerate(spans):
        total = -(-(last - first) * up // down)
        for start in range(0, total, size):
            stop = min(start + size, total)
            # Reading from a multiple of ``down`` keeps every block on one output grid.
            origin = max(0, start - margin - guard) // up
            end = min(last, first + (stop + margin + guard) * down // up)
            data = raw.get_data(picks, first + origin * down, end, verbose="error")
            still = _in_gaps(
                bridge_gaps(data, sfreq),
                sfreq,
                (np.arange(start, stop) - origin * up) / new_sfreq,
                new_sfreq,
            )
            data -= data.mean(axis=1, keepdims=True)
            data = resampled(data, sfreq, new_sfreq)
            low, high = start - margin - origin * up, stop + margin - origin * up
            data = np.pad(
                data[:, max(low, 0) : high],
                ((0, 0), (max(-low, 0), max(high - data.shape[1], 0))),
                "reflect",
            )
            with np.errstate(invalid="ignore"):
                filtered = signal.fftconvolve(data, kernel[None], "valid", axes=1)
            yield Block(
                index,
                first / sfreq + start / new_sfreq,
                filtered.astype(np.float32),
                still,
                new_sfreq,
            )
