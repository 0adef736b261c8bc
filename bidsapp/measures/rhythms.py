"""How far a spectrum rises above its background, by a fit that has no knee to go astray."""

import numpy as np

FIT_TOP_HZ = 40.0  # above it, muscle and the amplifiers' noise bend the spectrum
_SECOND_FIT_FROM_HZ, _SECOND_LINE_FROM_HZ = 25.0, 30.0
_QUANTILE = 0.25
_SMALLEST_RESIDUAL = 0.03  # log10 power; keeps the weights finite
_STEPS = 12


def _line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Intercept and slope of each row of ``y``, by weighted least squares."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    mean_x, mean_y = ((weights * values).sum(axis=-1, keepdims=True) for values in (x, y))
    weighted_x = weights * (x - mean_x)
    slope = (weighted_x * y).sum(axis=-1, keepdims=True) / (weighted_x * x).sum(
        axis=-1, keepdims=True
    )
    return mean_y - slope * mean_x, slope


def background_line(
    log_power: np.ndarray, frequencies: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """A line in log frequency that has a quarter of the ``fitted`` bins below it.

    It is a quantile regression in which every octave counts alike, solved by reweighted least
    squares.

    Parameters
    ----------
    log_power : ndarray, shape (..., n_bins)
        In log10.
    frequencies : ndarray, shape (n_bins,)
        In Hz.
    fitted : ndarray of bool, shape (n_bins,)
        The bins that count.

    Returns
    -------
    ndarray, shape (..., n_bins)
        The line at all bins, in log10.
    """
    x, y = np.log10(frequencies[fitted]), log_power[..., fitted]
    per_octave = 1 / frequencies[fitted]
    intercept, slope = _line(x, y, per_octave)
    for _ in range(_STEPS):
        residual = y - intercept - slope * x
        lean = np.where(residual > 0, _QUANTILE, 1 - _QUANTILE) / np.maximum(
            np.abs(residual), _SMALLEST_RESIDUAL
        )
        intercept, slope = _line(x, y, per_octave * lean)
    return intercept + slope * np.log10(frequencies)


def above_background(
    log_power: np.ndarray, frequencies: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """Log power above a :func:`background_line`, which runs under the rhythms.

    The line is fitted up to 40 Hz. Carried further, it would take any bend for a gamma rhythm, so
    the bins from 30 Hz have a second line, which is fitted from 25 Hz up.

    Parameters
    ----------
    log_power : ndarray, shape (..., n_bins)
        In log10. A row with NaN in a usable bin gives NaN.
    frequencies : ndarray, shape (n_bins,)
        In Hz.
    usable : ndarray of bool, shape (n_bins,)
        Whether a bin is in the pass band and clear of the notches.

    Returns
    -------
    ndarray, shape (..., n_bins)
        In log10.
    """
    background = background_line(log_power, frequencies, usable & (frequencies <= FIT_TOP_HZ))
    is_high = frequencies >= _SECOND_LINE_FROM_HZ
    if (usable & is_high).any():
        second = background_line(
            log_power, frequencies, usable & (frequencies >= _SECOND_FIT_FROM_HZ)
        )
        background = np.where(is_high, second, background)
    return log_power - background
