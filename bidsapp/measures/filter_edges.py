"""Find in a spectrum the filters that a signal has been through, and the mains.

Spectra are in dB, at evenly spaced frequencies. A rhythm's flank is as steep as a filter's, but it
ends on the background. Only a filter takes a spectrum far under its background, and keeps it there.
"""

import numpy as np
from scipy import ndimage

from bidsapp.measures.rhythms import background_line
from bidsapp.measures.spectra import NOTCH_REACH_HZ, USUAL_MAINS, bridged

# The largest exponent that a background keeps up over octaves, in EEG and in MEG or iEEG.
STEEPEST_ON_THE_SCALP, STEEPEST_ELSEWHERE = 3.0, 4.0
_FLATTEST = 0.75
_LOW_PASS_MARGIN_DB = 13.0  # under even that
_CHANNEL_MARGIN_DB = 26.0  # one channel's spectrum is noisier than a median of many
_AT_A_CUTOFF = 7.0  # the exponent there; the far side of a broad beta rhythm is less steep
_LOWEST_LOW_PASS_HZ = 6.0
_OCTAVE = 2.0
_PAST_A_RHYTHM = 5.0  # times its lowest frequency
_SMOOTHING_HZ = 3.0
_WIDEST_NOTCH_HZ = 8.0  # to each side
_LEAST_PAST_NOTCH_HZ = 20.0
EDGE_DB, STOPPED_DB = 3.0, 10.0
_HIGH_PASS_MARGIN_DB = 6.0
_HIGHEST_HIGH_PASS_HZ = 25.0
_LINE_DB = 6.0


def _between(frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
    return (frequencies >= low) & (frequencies <= high)


def _smoothed(frequencies: np.ndarray, decibels: np.ndarray, mains_reach: float) -> np.ndarray:
    """channels x bins, without narrow lines, and straight within ``mains_reach`` Hz of mains."""
    known = (np.abs(frequencies[:, None] - USUAL_MAINS) > mains_reach).all(axis=1)
    known[-1] = True
    whole = 10 * np.log10(bridged(10 ** (decibels / 10), known))
    size = round(_SMOOTHING_HZ / (frequencies[1] - frequencies[0])) | 1
    return ndimage.median_filter(whole, (1, size), mode="mirror")


def _excess_fall(
    frequencies: np.ndarray, decibels: np.ndarray, exponent: float, hidden: float = 0.0
) -> np.ndarray:
    """By how many dB a spectrum later falls under a background of ``exponent`` through a bin.

    The result is channels x bins.

    Under a rhythm, the background is taken to go on falling with the exponent ``hidden``.
    """
    smooth = _smoothed(frequencies, decibels, _WIDEST_NOTCH_HZ / 2)
    decay = 10 * hidden * np.log10(frequencies)
    under_rhythms = np.minimum.accumulate(smooth + decay, axis=1) - decay
    never_again_above = np.maximum.accumulate(smooth[:, ::-1], axis=1)[:, ::-1]
    tilt = 10 * exponent * np.log10(frequencies)
    lowest_later = np.minimum.accumulate((never_again_above + tilt)[:, ::-1], axis=1)[:, ::-1]
    return np.where(
        frequencies >= _LOWEST_LOW_PASS_HZ, under_rhythms + tilt - lowest_later, -np.inf
    )


def low_passed_channels(frequencies: np.ndarray, decibels: np.ndarray) -> np.ndarray:
    """Which rows of ``decibels`` (channels x bins) show a low-pass beyond doubt, each by itself."""
    return (
        _excess_fall(frequencies, decibels, STEEPEST_ELSEWHERE, _FLATTEST).max(axis=1)
        > _CHANNEL_MARGIN_DB
    )


def _shoulder(frequencies: np.ndarray, decibels: np.ndarray) -> float:
    """Roughly where a low-pass sets in, in Hz.

    That is where the fall gets steep, or for a gentle filter where it begins.
    """
    gentle, steep = (
        _excess_fall(frequencies, decibels[None], slope)[0]
        for slope in (STEEPEST_ELSEWHERE, _AT_A_CUTOFF)
    )
    begins = frequencies[gentle.argmax()]
    return min(frequencies[steep.argmax()], _OCTAVE * begins) if steep.max() > EDGE_DB else begins


def low_pass_edge(
    frequencies: np.ndarray, decibels: np.ndarray, steepest: float, down_db: float = EDGE_DB
) -> float:
    """Where a low-pass, or an earlier lower rate, takes the spectrum under its background.

    Parameters
    ----------
    frequencies : ndarray, shape (n_bins,)
        In Hz, from above any high-pass.
    decibels : ndarray, shape (n_bins,)
        The spectrum.
    steepest : float
        The largest exponent that the background may have.
    down_db : float
        How far under it, up to ``STOPPED_DB``.

    Returns
    -------
    float
        In Hz; infinite if the spectrum falls no faster than a brain's can.
    """
    if _excess_fall(frequencies, decibels[None], steepest, _FLATTEST).max() <= _LOW_PASS_MARGIN_DB:
        return np.inf
    shoulder = _shoulder(frequencies, decibels)
    # What little is left between a wide notch and the edge is of no use.
    near = [
        hertz
        for hertz in USUAL_MAINS
        if -_WIDEST_NOTCH_HZ < shoulder - hertz < _LEAST_PAST_NOTCH_HZ
    ]
    notch = next((hertz for hertz in near if notch_reach(frequencies, decibels, hertz)), np.inf)
    shoulder = min(shoulder, notch - _WIDEST_NOTCH_HZ)
    smooth = _smoothed(frequencies, decibels[None], NOTCH_REACH_HZ + 0.5)[0]
    fitted = _between(frequencies, shoulder / 4, shoulder)
    shortfall = 10 * background_line(smooth / 10, frequencies, fitted) - smooth
    is_stopped = ((frequencies > shoulder / _OCTAVE) & (shortfall > STOPPED_DB)) | (
        frequencies >= notch
    )
    if not is_stopped.any():  # the background itself is that steep, as a noisy room's can be
        return np.inf
    whole = frequencies[(shortfall <= down_db) & (frequencies < frequencies[is_stopped][0])]
    return float(whole.max(initial=_LOWEST_LOW_PASS_HZ))


def high_pass_edge(frequencies: np.ndarray, decibels: np.ndarray) -> float:
    """Where the spectrum stops rising, in Hz, if it starts far under what follows; else 0.

    Arguments as above.
    """
    low = frequencies[frequencies <= min(_HIGHEST_HIGH_PASS_HZ, frequencies[-1] / 4)]
    following = [decibels[_between(frequencies, 1.5 * hertz, 4 * hertz)] for hertz in low]
    background = np.array([np.quantile(part, 0.25) for part in following])
    stopped = np.flatnonzero(
        np.maximum.accumulate(decibels[: len(low)]) < background - _HIGH_PASS_MARGIN_DB
    )
    if not len(stopped):
        return 0.0
    risen = (
        k for k in range(stopped[-1], len(low)) if decibels[k] >= np.median(following[k]) - EDGE_DB
    )
    edge = low[next(risen, -1)]
    past_it = np.quantile(decibels[_between(frequencies, edge, _PAST_A_RHYTHM * edge)], 0.1)
    return float(edge) if decibels[0] < past_it else 0.0


def refutes_high_pass(frequencies: np.ndarray, decibels: np.ndarray, cutoff: float) -> bool:
    """Whether there is more power far under ``cutoff`` (in Hz) than just over it.

    No high-pass at that frequency would leave this.
    """
    under, over = (
        decibels[_between(frequencies, *span)] for span in ((0.5, cutoff / 3), (cutoff, 2 * cutoff))
    )
    return bool(under.size and over.size and np.median(under) > np.median(over) + EDGE_DB)


def has_line(frequencies: np.ndarray, decibels: np.ndarray, hertz: float) -> bool:
    """Whether a narrow peak stands at ``hertz``, above both of its sides."""
    spans = ((hertz - 0.4, hertz + 0.4), (hertz - 3, hertz - 1), (hertz + 1, hertz + 3))
    peak, *sides = (decibels[_between(frequencies, *span)] for span in spans)
    return (
        all(part.size for part in (peak, *sides))
        and peak.max() > max(map(np.median, sides)) + _LINE_DB
    )


def notch_reach(frequencies: np.ndarray, decibels: np.ndarray, hertz: float) -> float:
    """How far to each side of ``hertz`` a notch has taken 3 dB or more, in Hz; else 0."""
    if frequencies[-1] < hertz + _WIDEST_NOTCH_HZ + 1:
        return 0.0
    smooth = ndimage.median_filter(decibels, round(1 / (frequencies[1] - frequencies[0])) | 1)
    flanks = (hertz - _WIDEST_NOTCH_HZ, hertz + _WIDEST_NOTCH_HZ)
    levels = [np.median(smooth[_between(frequencies, middle - 3, middle + 3)]) for middle in flanks]
    shortfall = np.interp(frequencies, flanks, levels) - smooth
    steps = np.arange(NOTCH_REACH_HZ, _WIDEST_NOTCH_HZ, 0.5)
    on_both_sides = np.minimum(
        *(np.interp(hertz + side * steps, frequencies, shortfall) for side in (-1, 1))
    )
    if on_both_sides[0] < 2 * EDGE_DB:
        return 0.0
    return float(steps[np.cumprod(on_both_sides >= EDGE_DB).astype(bool)][-1])
