"""Depth-weighted minimum norm."""

import numpy as np

_ELORETA_STEPS = 20


def whitener(covariance: np.ndarray, basis: np.ndarray, loading: float) -> np.ndarray:
    """W (rank x sensors) with W C W' = I inside the orthonormal ``basis`` (sensors x rank) that the
    data occupy.

    ``loading`` times the mean variance is first added to the diagonal.
    """
    eigenvalues, modes = np.linalg.eigh(basis.T @ covariance @ basis)
    return (
        basis @ modes / np.sqrt(eigenvalues.clip(0) + max(loading, 1e-12) * eigenvalues.mean())
    ).T


def symmetric_whitener(covariance: np.ndarray, basis: np.ndarray, loading: float) -> np.ndarray:
    """The :func:`whitener` turned back to the sensors (sensors x sensors), so that each row still
    stands for one.

    The signs of eigenvectors are arbitrary, and so are their directions where eigenvalues tie. This
    depends on neither.
    """
    white = whitener(covariance, basis, loading)
    return (white / np.linalg.norm(white, axis=1, keepdims=True)).T @ white


def limited_norms(norms: np.ndarray, limit: float) -> np.ndarray:
    """The gain's ``norms``, raised to the largest over ``limit``, as in Brainstorm and MNE."""
    return np.maximum(norms, norms.max() / limit)


def minimum_norm_operator(
    gain: np.ndarray,
    white: np.ndarray,
    *,
    depth: float,
    snr: float,
    depth_norms: np.ndarray | None = None,
) -> np.ndarray:
    """R G' (G R G' + C / snr^2)^-1, sources x sensors, for the noise whitener ``white``.

    R = diag(depth_norms^(-2 depth)), scaled so that the whitened G R G' has a mean eigenvalue of
    one. Give, for each column, the limited norm of its place over three orientations. The default,
    the column's own norm, takes a near-radial source for a deep one and makes a hot spot of it.
    """
    norms = np.linalg.norm(gain, axis=0) if depth_norms is None else depth_norms
    variance = np.zeros_like(norms)
    variance[norms > 0] = (norms[norms > 0] / norms.max()) ** (-2 * depth)
    white_gain = white @ gain
    weighted = white_gain * variance
    gram = weighted @ white_gain.T
    ridge = np.trace(gram) / len(gram) / snr**2
    return weighted.T @ np.linalg.solve(gram + ridge * np.eye(len(gram)), white)


def eloreta_operator(gain: np.ndarray, white: np.ndarray, *, snr: float) -> np.ndarray:
    """sources x sensors, as MNE computes it for fixed orientations: each variance is 1 / sqrt(g' (G
    R G' + C)^-1 g).
    """
    white_gain = white @ gain
    variance = np.ones(gain.shape[1])
    for _ in range(_ELORETA_STEPS + 1):
        gram = (white_gain * variance) @ white_gain.T
        inverse = np.linalg.inv(gram + np.trace(gram) / len(gram) / snr**2 * np.eye(len(gram)))
        used, variance = (
            variance,
            np.maximum(((inverse @ white_gain) * white_gain).sum(axis=0), 1e-300) ** -0.5,
        )
        variance /= variance.mean()
    return (white_gain * used).T @ inverse @ white
