"""All that an inverse method knows of a recording besides its signals."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class SensorModel:
    """Gains and noise have the data's projectors and scales."""

    gain: np.ndarray  # sensors x sources, along the cortex's normals
    free_gain: np.ndarray  # sensors x sources x orientations
    dipole_rank: int  # of the orientations that the sensors see
    depth_norms: np.ndarray
    positions: np.ndarray  # in metres
    triangles: np.ndarray
    basis: np.ndarray  # sensors x rank, orthonormal: what the data occupy
    sensor_patterns: np.ndarray  # column i is what the projectors make of noise in sensor i
    noise: np.ndarray | None  # a covariance, such as the empty room's
    is_eeg: bool
    sfreq: float
