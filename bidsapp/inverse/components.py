"""Infomax ICA, and a dipole scan of the components' maps (Coelli et al. 2023, section 2.2.1)."""

import numpy as np
from mne.preprocessing import infomax


def unmixing_matrix(
    data: np.ndarray, count: int, max_steps: int, rng: np.random.Generator
) -> np.ndarray:
    """components x sensors, after PCA to ``count``.

    Time courses get unit variance; the maps are its pseudo-inverse.
    """
    power, modes = np.linalg.eigh(np.cov(data))
    whitener = (modes[:, -count:] / np.sqrt(power[-count:])).T[::-1]
    # Eigenvectors come with arbitrary signs.
    whitener *= np.sign(whitener @ np.cos(np.arange(len(data))))[:, None]
    weights = infomax(
        (whitener @ data).T, extended=False, max_iter=max_steps, rng=rng, verbose="error"
    )
    return weights / np.linalg.norm(weights, axis=1, keepdims=True) @ whitener


def goodness_of_fit(maps: np.ndarray, gain: np.ndarray, rank: int) -> np.ndarray:
    """The share of each map m that one dipole explains: |G_i G_i^+ m|^2 / |m|^2.

    Parameters
    ----------
    maps : ndarray, shape (sensors, maps)
    gain : ndarray, shape (sensors, places, orientations)
        G, per A m.
    rank : int
        How many of a place's best-seen orientations count: 2 for MEG alone, else 3.

    Returns
    -------
    ndarray, shape (maps, places)
        From 0 to 1.
    """
    bases = np.linalg.svd(gain.transpose(1, 0, 2), full_matrices=False)[0][..., :rank]
    return np.square(bases.mT @ (maps / np.linalg.norm(maps, axis=0))).sum(axis=1).T


def confidence_region(fits: np.ndarray) -> np.ndarray:
    """The points that leave at most twice as much unexplained as the best."""
    return 1 - fits <= 2 * (1 - fits.max(axis=-1, keepdims=True)) + 1e-12
