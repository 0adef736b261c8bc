"""The spectra of parcels, their band power and their fits: for the whole, and for its halves."""

from collections.abc import Iterator

import numpy as np

from bidsapp.analyses.regions.parcels.columns import halves
from bidsapp.measures import spectra
from bidsapp.measures.oscillations import SpectralFits, knee_frequency
from bidsapp.measures.passband import Passband
from bidsapp.preprocessing.streaming.pieces import LazyPieces
from bidsapp.settings import MeasureSettings

_ALPHA_HZ = (7.0, 14.0)  # wider than the band, since a person's peak may lie outside that

Columns = dict[str, np.ndarray]


def with_halves(column: str, values: np.ndarray) -> Columns:
    """Name ``values``, whose first axis has the whole and its two halves."""
    return dict(zip((column, *halves(column)), values))


def _between(pieces: LazyPieces, start: int, stop: int) -> Iterator[np.ndarray]:
    """What lies between two samples of the joined pieces."""
    first = 0
    for number, length in enumerate(pieces.lengths):
        if first < stop and first + length > start:
            yield pieces[number][:, max(start - first, 0) : stop - first]
        first += length


def parcel_spectra(pieces: LazyPieces, sfreq: float, window_s: float) -> np.ndarray:
    """Welch's density of the whole and its halves, as 3 x parcels x bins.

    A half that holds no window is NaN.
    """
    total = sum(pieces.lengths)
    with np.errstate(invalid="ignore"):
        densities = [
            spectra.streamed_power_spectra(_between(pieces, *span), sfreq, window_s)
            for span in ((0, total), (0, total // 2), (total // 2, total))
        ]
    return np.array(np.broadcast_arrays(*densities))


def power_columns(
    density: np.ndarray, sfreq: float, passband: Passband, settings: MeasureSettings
) -> Columns:
    """Absolute and relative power, each parcels x bands, from :func:`parcel_spectra`."""
    frequencies = spectra.frequency_bins(sfreq, settings.welch_window_s)
    widths = passband.holds(frequencies) * sfreq / round(settings.welch_window_s * sfreq)
    masks = spectra.band_masks(frequencies, settings.spectral_bands) * widths[:, None]
    absolute = passband.blanked(density @ masks, settings.spectral_bands)
    absolute[..., ~masks.any(axis=0)] = np.nan  # a band that falls between two bins
    with np.errstate(invalid="ignore"):
        relative = absolute / (density @ widths)[..., None]
    return with_halves("absolute_power", absolute) | with_halves("relative_power", relative)


def _alpha_peaks(fits: SpectralFits) -> np.ndarray:
    """spectra x (centre, height, width) of the highest peak near alpha; NaN without one."""
    centres, heights = fits.peaks[..., 0], fits.peaks[..., 1]
    counts = (centres >= _ALPHA_HZ[0]) & (centres <= _ALPHA_HZ[1]) & (fits.status == "ok")[:, None]
    highest = fits.peaks[np.arange(len(centres)), np.where(counts, heights, -np.inf).argmax(axis=1)]
    return np.where(counts.any(axis=1, keepdims=True), highest, np.nan)


def fit_columns(fits: list[SpectralFits]) -> Columns:
    """The aperiodic fit and the alpha peak, from the fits of the whole and its halves.

    A half has no status of its own in the table, so it has values only where that is ok.
    """
    whole = fits[0]
    alpha = [_alpha_peaks(own) for own in fits]
    columns = {
        "status": whole.status,
        **dict(zip(("offset", "knee", "exponent"), whole.aperiodic.T)),
        "knee_frequency": knee_frequency(whole.aperiodic),
        "r_squared": whole.r_squared,
        "error": whole.error,
        **dict(zip(("alpha_frequency", "alpha_height", "alpha_width"), alpha[0].T)),
    }
    for name, index in (("offset", 0), ("exponent", 2)):
        for half, own in zip(halves(name), fits[1:]):
            columns[half] = np.where(own.status == "ok", own.aperiodic[:, index], np.nan)
    return columns | dict(zip(halves("alpha_frequency"), (own[:, 0] for own in alpha[1:])))
