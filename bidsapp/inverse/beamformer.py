"""Scalar LCMV beamformer."""

import numpy as np


def lcmv_filters(
    gain: np.ndarray,
    white_covariance: np.ndarray,
    *,
    unit_gain: bool = True,
    rank: int = 2,
    normals: np.ndarray | None = None,
) -> np.ndarray:
    """Filters (points x sensors) for a free-orientation ``gain`` (sensors x points x 3).

    ``white_covariance`` whitens the data covariance C. The orientation is the one with the most
    output per unit of white sensor noise, among the ``rank`` that are seen best (MEG misses the
    radial one); it points to the side of ``normals`` (points x 3), or else its largest component is
    positive. With ``unit_gain``, w = C^-1 g / (g' C^-1 g) and the output is in A m. Otherwise all
    filters get the median length of those.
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
