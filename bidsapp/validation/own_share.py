"""How much of a virtual channel comes from the cortex around its own contacts."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bidsapp.threads import blocks

REACH_M = 0.02


def linear_part(
    groups: Sequence[Sequence[np.ndarray]], sensors: Sequence[np.ndarray], basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The filters (channels x sensors) that best turn the sensors into the channels, and the share
    that they explain.

    ``sensors`` and each of the channels' ``groups`` are pieces of rows x times. ``basis`` (sensors
    x rank) spans the sensors' signals. For a linear method the filters are the method itself.
    """
    n_channels, rank = sum(len(group[0]) for group in groups), basis.shape[1]
    gram, cross, power = np.zeros((rank, rank)), np.zeros((n_channels, rank)), np.zeros(n_channels)
    for index, piece in enumerate(sensors):
        for times in blocks(piece.shape[1], 1024):
            given = basis.T @ piece[:, times]
            made = np.vstack([group[index][:, times] for group in groups], dtype=float)
            gram += given @ given.T
            cross += made @ given.T
            power += np.square(made).sum(axis=1)
    filters = cross @ np.linalg.pinv(gram, hermitian=True)
    with np.errstate(invalid="ignore"):  # a flat channel
        return filters @ basis.T, (filters * cross).sum(axis=1) / power


def own_shares(
    filters: np.ndarray, gain: np.ndarray, contacts: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """The share of each channel's power that comes from within 20 mm of one of its contacts.

    The sources are independent and equally strong, so each gives the square of its entry in the
    resolution matrix.

    Parameters
    ----------
    filters : channels x sensors.
    gain : sensors x sources.
    contacts : channels x (1 or 2) x 3, in metres.
    positions : sources x 3, in metres.
    """
    shares = np.empty(len(filters))
    for rows in blocks(len(filters), 256):
        power = np.square(filters[rows] @ gain)
        distance = np.min([cdist(own, positions) for own in contacts[rows].swapaxes(0, 1)], axis=0)
        with np.errstate(invalid="ignore"):
            shares[rows] = power.sum(axis=1, where=distance <= REACH_M) / power.sum(axis=1)
    return shares
