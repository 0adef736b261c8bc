"""Amplitude and phase coupling between pairs of channels (Afnan et al. 2025, equations 1 to 7).

With A the envelopes and s the sine of the phase difference:

    aec       corr(A_x, A_y)                                        over the whole signal
    oaec      mean of corr(A_x, A_y |s|) and corr(A_y, A_x |s|)     over the whole signal
    plv       |mean exp(i phase difference)|                        mean over epochs
    wplistar  |sum s| / sum |s|                                     mean over epochs
    wpli      |sum A_x A_y s| / sum |A_x A_y s|                     mean over epochs

All follow from sums within epochs, so epochs can be resampled without touching the signals again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numba
import numpy as np
from scipy import fft

_N_SUMS = 14
_ZERO_LAG = 1e-4  # a mean |s| below this is float32 rounding, and the lagged metrics are 0


@dataclass(frozen=True)
class EpochSums:
    sums: np.ndarray  # bands x pairs x epochs x _N_SUMS
    lengths: np.ndarray  # samples in each epoch; a short last one counts for aec and oaec only


def _band_response(frequencies: np.ndarray, band: tuple[float, float], sfreq: float, order: int) -> np.ndarray:
    """The gain of a Butterworth band-pass that is run both ways."""
    warped = np.tan(np.pi * frequencies / sfreq)
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    with np.errstate(over="ignore"):
        return 1 / (1 + ((warped - low * high / warped) / (high - low)) ** (2 * order))


def analytic_signals(
    pieces: Sequence[np.ndarray],
    sfreq: float,
    bands: Sequence[tuple[float, float]],
    order: int,
    subband_hz: float = 0.0,
) -> np.ndarray:
    """bands x channels x times, complex64, each channel up to a factor.

    Each piece is mirrored at its ends, then filtered by a zero-phase Butterworth and Hilbert-transformed on its own.
    With ``subband_hz``, a band is the sum of the analytic signals of sub-bands that wide, which is one steeper filter.
    """
    size = np.max([np.abs(piece).max(axis=1) for piece in pieces], axis=0)[:, None]
    result = np.empty((len(bands), len(size), sum(piece.shape[1] for piece in pieces)), np.complex64)
    margin, start = round(3 * sfreq), 0
    for piece in pieces:
        n_times = piece.shape[1]
        length = fft.next_fast_len(n_times + 2 * margin)
        centred = ((piece - piece.mean(axis=1, keepdims=True)) / np.where(size > 0, size, 1)).astype(np.float32)
        spectrum = fft.rfft(np.pad(centred, ((0, 0), (margin, length - n_times - margin)), mode="reflect"))
        frequencies = np.arange(1, spectrum.shape[1]) * sfreq / length
        for index, (low, high) in enumerate(bands):
            edges = np.linspace(low, high, 1 + (max(1, round((high - low) / subband_hz)) if subband_hz else 1))
            response = 2 * np.sum([_band_response(frequencies, part, sfreq, order) for part in pairwise(edges)], axis=0)
            response = np.where(response > 1e-12, response, 0).astype(np.float32)  # denormals are slow
            analytic = fft.ifft(spectrum * np.insert(response, 0, 0), length, overwrite_x=True)
            result[index, :, start : start + n_times] = analytic[:, margin : margin + n_times]
        start += n_times
    return result


@numba.njit(cache=True, fastmath=True, nogil=True)
def _epoch_sums(analytic: np.ndarray, pairs: np.ndarray, epoch: int, sums: np.ndarray) -> None:
    n_channels, n_times = analytic.shape
    envelope, cosine, sine = np.empty((3, n_channels, epoch), np.float32)
    own = np.empty((n_channels, 2))
    zero, tiny = np.float32(0), np.float32(1e-30)
    for index in range(sums.shape[1]):
        start = index * epoch
        count = min(epoch, n_times - start)
        for channel in range(n_channels):
            values = analytic[channel, start : start + count]
            first = second = zero
            for t in range(count):
                size = np.sqrt(values[t].real * values[t].real + values[t].imag * values[t].imag + tiny)
                envelope[channel, t] = size
                cosine[channel, t], sine[channel, t] = values[t].real / size, values[t].imag / size
                first += size
                second += size * size
            own[channel, 0], own[channel, 1] = first, second
        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            ax, cx, sx, ay, cy, sy = envelope[i], cosine[i], sine[i], envelope[j], cosine[j], sine[j]
            xy = xs = xs2 = ys = ys2 = xy_abs = xy_sin = cos = sin = abs_sin = zero
            for t in range(count):
                s = sx[t] * cy[t] - cx[t] * sy[t]
                lag, both = abs(s), ax[t] * ay[t]
                x_part, y_part = ax[t] * lag, ay[t] * lag
                xy += both
                xs += x_part
                xs2 += x_part * x_part
                ys += y_part
                ys2 += y_part * y_part
                xy_abs += both * lag
                xy_sin += both * s
                cos += cx[t] * cy[t] + sx[t] * sy[t]
                sin += s
                abs_sin += lag
            out = sums[pair, index]
            out[0], out[1], out[2], out[3] = own[i, 0], own[i, 1], own[j, 0], own[j, 1]
            out[4], out[5], out[6], out[7], out[8], out[9] = xs, xs2, ys, ys2, xy, xy_abs
            out[10] = abs_sin
            out[11] = np.sqrt(cos * cos + sin * sin) / count
            lagged = abs_sin > _ZERO_LAG * count
            out[12] = abs(sin) / abs_sin if lagged else 0
            out[13] = abs(xy_sin) / xy_abs if lagged else 0


def epoch_sums(
    pieces: Sequence[np.ndarray],
    pairs: np.ndarray,
    sfreq: float,
    bands: Sequence[tuple[float, float]],
    *,
    order: int = 4,
    epoch_s: float = 6.0,
    subband_hz: float = 0.0,
) -> EpochSums:
    """Sums for ``pairs`` (n x 2 channel indices) of continuous ``pieces`` (each channels x times).

    Phase differences hold across a join, so epochs are cut after joining: every recording has as many.
    """
    n_times, epoch = sum(piece.shape[1] for piece in pieces), round(epoch_s * sfreq)
    if n_times < epoch:
        raise ValueError("the signal is shorter than one epoch")
    if len(pairs) and not 0 <= pairs.min() <= pairs.max() < len(pieces[0]):
        raise ValueError("a pair names a channel that is not there")
    lengths = np.diff([*range(0, n_times, epoch), n_times])
    sums = np.empty((len(bands), len(pairs), len(lengths), _N_SUMS), np.float32)
    for index, analytic in enumerate(analytic_signals(pieces, sfreq, bands, order, subband_hz)):
        _epoch_sums(analytic, np.ascontiguousarray(pairs, np.int64), epoch, sums[index])
    flat = ~np.any([np.ptp(piece, axis=1) > 0 for piece in pieces], axis=0)
    sums[:, flat[pairs].any(axis=1)] = np.nan
    return EpochSums(sums, lengths)


@np.errstate(invalid="ignore", divide="ignore")
def coupling(epochs: EpochSums, draws: np.ndarray | None = None) -> np.ndarray:
    """pairs x bands x (aec, oaec, plv, wplistar, wpli). NaN for a flat channel.

    ``draws`` (resamplings x epochs) says how often each epoch counts, and adds a first axis to the result.
    """
    counts = np.ones((1, len(epochs.lengths))) if draws is None else draws
    whole = counts * (epochs.lengths == epochs.lengths[0])
    sums = epochs.sums.transpose(3, 1, 0, 2).astype(float)
    x, xx, y, yy, xs, xs2, ys, ys2, xy, xy_abs, abs_sin = sums[:11] @ (counts.T / (counts @ epochs.lengths))
    phase = sums[11:] @ (whole.T / whole.sum(axis=1))

    def correlation(a: np.ndarray, aa: np.ndarray, b: np.ndarray, bb: np.ndarray, ab: np.ndarray) -> np.ndarray:
        return ((ab - a * b) / np.sqrt((aa - a * a) * (bb - b * b))).clip(-1, 1)

    orthogonal = (correlation(x, xx, ys, ys2, xy_abs) + correlation(y, yy, xs, xs2, xy_abs)) / 2
    metrics = np.stack([correlation(x, xx, y, yy, xy), np.where(abs_sin <= _ZERO_LAG, 0, orthogonal), *phase], axis=-1)
    return metrics[:, :, 0] if draws is None else metrics.transpose(2, 0, 1, 3)
