"""How much of a band's power one dipole could have made, by a scan that needs no empty room."""

import numpy as np

from bidsapp.inverse.scans import dipole_scan

# Times the mean eigenvalue, which is far more than usual: a sharper beamformer cancels a strong
# source wherever the head model is a little wrong.
_LOADING = 1.0


def focal_power(covariances: np.ndarray, gain: np.ndarray, rank: int) -> np.ndarray:
    """The largest 1 / (g' C^-1 g) over the unit-length fields g of a dipole at each place.

    This is a beamformer's power (Van Veen et al. 1997), with C heavily loaded.

    Parameters
    ----------
    covariances : ndarray, shape (bands, sensors, sensors)
        C, of the data in each band.
    gain : ndarray, shape (sensors, places, orientations)
        G, per A m.
    rank : int
        How many of a place's best-seen orientations count: 2 for MEG alone, else 3.

    Returns
    -------
    ndarray, shape (places, bands)
        In the unit of ``covariances``.
    """
    fields = dipole_scan(gain, rank).filters.astype(np.float32)
    powers = []
    for covariance in covariances:
        level = np.trace(covariance) / len(covariance)
        precision = np.linalg.inv(covariance / level + _LOADING * np.eye(len(covariance))).astype(
            np.float32
        )
        steered = (fields.reshape(-1, len(precision)) @ precision).reshape(fields.shape)
        powers.append(level / np.linalg.eigvalsh(steered @ fields.mT)[:, 0].astype(float))
    return np.column_stack(powers)
