"""Whether a state is in the data at all.

TESS's surrogate test cannot tell: a map's time course is made from the data, so it beats its surrogates even in pure
noise. This test asks instead whether the data vary along the map more than along maps like it. It works in the
eigenvectors of G G', in which independent sources and white noise leave no correlations.
"""

import numpy as np
from scipy import stats

_N_FLIPS = 9999
# Without the gain, the basis is only approximate. In simulations, doubling the reference's spread made up for that.
_SPREAD_WITHOUT_GAIN = 2


def _modes_within(space: np.ndarray, gram: np.ndarray) -> np.ndarray:
    modes = space @ np.linalg.eigh(space.T @ gram @ space)[1]
    return modes * np.sign(modes.T @ np.cos(np.arange(len(modes))))  # eigenvectors come with arbitrary signs


def _guessed_basis(space: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """An inverse operator shares the gain's eigenvectors, but is as small on the strongest as on the weakest.

    The data's own eigenvectors, ``space``, part those two groups at the operator's maximum.
    """
    gram, edge = operator.T @ operator, min(12, space.shape[1] // 2)
    sizes = np.convolve(np.einsum("ij,ij->j", gram @ space, space), np.hanning(7))[3:-3]
    turn = np.clip(sizes.argmax(), edge, space.shape[1] - edge)
    return np.hstack([_modes_within(part, gram) for part in np.split(space, [turn], axis=1)])


def presence_p(
    covariance: np.ndarray, maps: np.ndarray, operator: np.ndarray, gain: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """For each map, the larger of two p: against its copies with random signs, and against the sources' own maps."""
    power, space = (part[..., ::-1] for part in np.linalg.eigh(covariance))
    occupied = power > 1e-10 * power[0]
    space = space[:, occupied] if occupied.sum() >= max(16, 4 * maps.shape[1]) else space
    basis = _guessed_basis(space, operator) if gain is None else _modes_within(space, gain @ gain.T)
    rotated = basis.T @ covariance @ basis
    sd = np.sqrt(np.maximum(np.diag(rotated), 1e-12 * power[0]))
    # Through the inverse, a strong state does not hide the weaker ones.
    precision = np.linalg.inv(rotated / np.outer(sd, sd) + 0.1 * np.eye(len(sd)))

    def excess(weights: np.ndarray) -> np.ndarray:
        return np.log(np.einsum("ij,ij->i", weights, weights) / np.einsum("ij,ij->i", weights @ precision, weights))

    sources = operator @ basis * sd if gain is None else gain.T @ basis / sd
    low, usual, high = np.quantile(excess(sources[np.abs(sources).max(axis=1) > 0]), [0.25, 0.5, 0.75])
    spread = (high - low) / 1.349 * (_SPREAD_WITHOUT_GAIN if gain is None else 1)
    signs, p = np.vstack([np.ones(len(sd)), rng.choice([-1.0, 1.0], (_N_FLIPS, len(sd)))]), []
    for weights in maps.T @ basis / sd:
        flipped = excess(signs * weights)
        p.append(max(np.mean(flipped >= flipped[0] - 1e-9), stats.norm.sf(flipped[0], usual, spread + 1e-12)))
    return np.array(p)
