"""How far a spectrum rises above its background, by a fit that has no knee to go astray."""

import numpy as np

FIT_TOP_HZ = 40.0  # above it, muscle and the amplifiers' noise bend the spectrum
_QUANTILE = 0.25
_SMALLEST_RESIDUAL = 0.03  # log10 power; keeps the weights finite
_STEPS = 12


def _line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Intercept and slope of each row of ``y``, by weighted least squares."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    mean_x, mean_y = ((weights * values).sum(axis=-1, keepdims=True) for values in (x, y))
    weighted_x = weights * (x - mean_x)
    slope = (weighted_x * y).sum(axis=-1, keepdims=True) / (weighted_x * x).sum(axis=-1, keepdims=True)
    return mean_y - slope * mean_x, slope


def above_background(log_power: np.ndarray, frequencies: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Log power above a straight line in log frequency that runs under the rhythms.

    The line is a quantile regression: a quarter of the spectrum lies below it, with every octave counting alike.

    Parameters
    ----------
    log_power : ... x bins, log10. A row with NaN in a fitted bin gives NaN.
    frequencies : of the bins, in Hz.
    usable : for each bin, whether it is in the pass band and clear of the notches. Those up to 40 Hz are fitted.

    Returns
    -------
    ... x bins, log10.
    """
    fitted = usable & (frequencies <= FIT_TOP_HZ)
    x, y = np.log10(frequencies[fitted]), log_power[..., fitted]
    per_octave = 1 / frequencies[fitted]
    intercept, slope = _line(x, y, per_octave)
    for _ in range(_STEPS):
        residual = y - intercept - slope * x
        lean = np.where(residual > 0, _QUANTILE, 1 - _QUANTILE) / np.maximum(np.abs(residual), _SMALLEST_RESIDUAL)
        intercept, slope = _line(x, y, per_octave * lean)
    return log_power - intercept - slope * np.log10(frequencies)
