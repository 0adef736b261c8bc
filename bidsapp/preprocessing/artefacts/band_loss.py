"""How much of each band's power at the sensors cleaning takes."""

from collections.abc import Sequence

import numpy as np

from bidsapp.errors import CAUTION
from bidsapp.measures.spectra import bin_columns, frequency_bins, window_spectra

_WINDOW_S = 2.0
_QUIET_SHARE = 0.1
_MUCH = 0.6
_MUCH_DELTA, _DELTA_TOP_HZ = 0.8, 4.0  # frequent blinks leave no window without their delta


def _window_powers(data: np.ndarray, sfreq: float, masks: np.ndarray) -> np.ndarray:
    """windows x bands, summed over sensors."""
    columns = bin_columns(sfreq, _WINDOW_S)
    power = sum(
        np.square(
            np.abs(window_spectra([data[start : start + 32]], sfreq, _WINDOW_S)[..., columns])
        ).sum(axis=0)
        for start in range(0, len(data), 32)
    )
    return power @ masks


def removed_shares(
    before: np.ndarray, after: np.ndarray, sfreq: float, bands: Sequence[tuple[str, float, float]]
) -> dict[str, dict[str, float]]:
    """The share of each band's power that cleaning took.

    Nine windows of 2 s in ten lose more than ``Quiet``. Blinks may be most of the whole, but they
    leave quiet windows, in which what goes is brain or a steady artefact.

    Parameters
    ----------
    before, after : ndarray, shape (n_sensors, n_times)
        In the same reference and scales.
    sfreq : float
        The sampling rate, in Hz.
    bands : sequence of (str, float, float)
        Each a name, a low and a high edge in Hz.

    Returns
    -------
    dict
        By band, ``Whole`` of all the time, and ``Quiet`` in quiet windows.
    """
    hertz = frequency_bins(sfreq, _WINDOW_S)
    masks = {
        name: mask for name, low, high in bands if (mask := (hertz >= low) & (hertz < high)).any()
    }
    if not masks or before.shape[1] < _WINDOW_S * sfreq:
        return {}
    had, has = (
        _window_powers(data, sfreq, np.transpose(list(masks.values()))) + 1e-300
        for data in (before, after)
    )
    whole = 1 - has.sum(axis=0) / had.sum(axis=0)
    quiet = np.quantile(1 - has / had, _QUIET_SHARE, axis=0)
    shares = np.clip([whole, quiet], 0, 1).round(3).T.tolist()
    return {name: dict(zip(("Whole", "Quiet"), own)) for name, own in zip(masks, shares)}


def loss_cautions(
    shares: dict[str, dict[str, float]], bands: Sequence[tuple[str, float, float]]
) -> list[str]:
    """A note if even the quiet windows of :func:`removed_shares` lose much of a band."""
    limits = {name: _MUCH_DELTA if low < _DELTA_TOP_HZ else _MUCH for name, low, _ in bands}
    if not (
        much := [
            f"{own['Whole']:.0%} of {band}"
            for band, own in shares.items()
            if own["Quiet"] > limits[band]
        ]
    ):
        return []
    return [
        f"{CAUTION}cleaning removed {', '.join(much)} at the sensors, mostly steadily and not in"
        " blinks. Look at what was removed; if it is brain, set ica_cleaning = false, or"
        " ssp_components = 0."
    ]
