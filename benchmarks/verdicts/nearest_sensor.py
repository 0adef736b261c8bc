"""A method with no inverse, which no verdict may trust: --custom-method
benchmarks/verdicts/nearest_sensor.py:nearest
"""

import numpy as np


def nearest(
    data: np.ndarray,
    gain: np.ndarray,
    triangles: np.ndarray,
    sfreq: float,
    baseline: np.ndarray | None,
) -> np.ndarray:
    """Each source takes the signal of the sensor that is most sensitive to it."""
    return (data / np.abs(gain).max()).astype(np.float32)[np.abs(gain).argmax(axis=0)]
