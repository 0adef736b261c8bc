"""Scalar LCMV beamformer."""

from collections.abc import Iterable

import numpy as np


def streamed_covariance(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """The covariance of ``pieces`` (each sensors x times) side by side, read one at a time."""
    count, total, products = 0, np.zeros(1), np.zeros(1)
    origin = None  # near the mean, so that an offset costs no precision
    for piece in pieces:
        if origin is None:
            origin = piece.mean(axis=1, keepdims=True, dtype=float)
        centred = piece - origin
        count += piece.shape[1]
        total = total + centred.sum(axis=1)
        products = products + centred @ centred.T
    return (products - np.outer(total, total) / count) / (count - 1)


def lcmv_filters(
    gain: np.ndarray,
    white_covariance: np.ndarray,
    *,
    unit_gain: bool = True,
    rank: int = 2,
    normals: np.ndarray | None = None,
) -> np.ndarray:
    """Scalar beamformer filters, w = C^-1 g / (g' C^-1 g).

    g is a place's gain in the orientation with the most output per unit of white sensor noise.

    Parameters
    ----------
    gain : ndarray, shape (sensors, places, orientations)
        G, per A m.
    white_covariance : ndarray, shape (rank of the data, sensors)
        The whitener of the data's covariance C.
    unit_gain : bool
        If true, the output is in A m. Otherwise all filters get the median length of those.
    rank : int
        How many of a place's best-seen orientations count: 2 for MEG alone, else 3.
    normals : ndarray, shape (places, 3), or None
        Each orientation points to their side; without them, its largest component is positive.

    Returns
    -------
    ndarray, shape (places, sensors)

    References
    ----------
    Van Veen et al. (1997) IEEE Transactions on Biomedical Engineering 44, 867.
    """
    leads = gain.transpose(1, 2, 0)
    visible = np.linalg.eigh(leads @ leads.transpose(0, 2, 1))[1][:, :, -rank:].transpose(0, 2, 1)
    planar = visible @ leads
    steered = (planar @ white_covariance.T) @ white_covariance
    first, second = steered @ planar.transpose(0, 2, 1), steered @ steered.transpose(0, 2, 1)
    unmix = np.linalg.inv(np.linalg.cholesky(second))
    best = np.linalg.eigh(unmix @ first @ unmix.transpose(0, 2, 1))[1][:, :, -1]
    angle = np.einsum("pji,pj->pi", unmix, best)
    orientation = np.einsum("pi,pij->pj", angle, visible)
    largest = np.take_along_axis(orientation, np.abs(orientation).argmax(axis=1)[:, None], axis=1)
    side = largest if normals is None else (orientation * normals).sum(axis=1, keepdims=True)
    angle *= np.where(side < 0, -1, 1) / np.linalg.norm(orientation, axis=1, keepdims=True)
    filters = (
        np.einsum("pi,pis->ps", angle, steered)
        / np.einsum("pi,pij,pj->p", angle, first, angle)[:, None]
    )
    if not unit_gain:
        lengths = np.linalg.norm(filters, axis=1, keepdims=True)
        filters *= np.median(lengths) / lengths
    return filters
