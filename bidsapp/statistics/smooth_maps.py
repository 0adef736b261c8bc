"""Whether two maps over regions agree more than unrelated maps of the same smoothness would."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

MIN_REGIONS = 5
N_SURROGATES = 10_000
_LENGTHS_MM = (5, 10, 15, 20, 30, 45, 70, 100)
_ROUGH_SHARES = (0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)


@dataclass(frozen=True)
class MapModel:
    """Gaussian random fields, from rough to smooth, as the regions' channels would sample them.

    Maps are held as contrasts between regions, so that their mean does not count.
    """

    contrasts: np.ndarray  # regions x (regions - 1), orthonormal
    roots: np.ndarray  # fields x contrasts x contrasts: Cholesky factors of the covariances

    @classmethod
    def of(cls, weights: np.ndarray, places: np.ndarray) -> "MapModel":
        """``weights`` (regions x channels) average the channels at ``places`` (channels x 3, in
        mm).

        Regions pool the hemispheres, so places are folded onto one.
        """
        folded = np.column_stack([np.abs(places[:, 0]), places[:, 1:]])
        contrasts = linalg.null_space(np.ones((1, len(weights))))
        to_contrasts = contrasts.T @ weights
        smooth = np.zeros((len(_LENGTHS_MM), len(to_contrasts), len(to_contrasts)))
        for start in range(0, len(folded), 1000):  # a large atlas's distances would not fit at once
            rows = slice(start, start + 1000)
            squares = cdist(folded[rows], folded, "sqeuclidean")
            for covariance, length in zip(smooth, _LENGTHS_MM):
                covariance += (
                    to_contrasts[:, rows] @ np.exp(-0.5 * squares / length**2) @ to_contrasts.T
                )
        smooth /= np.trace(smooth, axis1=1, axis2=2)[:, None, None] + 1e-300
        rough = np.eye(len(to_contrasts)) / len(to_contrasts)
        mixtures = [
            (1 - share) * own + share * rough for own, share in product(smooth, _ROUGH_SHARES)
        ]
        return cls(contrasts, np.linalg.cholesky(mixtures))

    def without(self, covariates: np.ndarray) -> "MapModel":
        """The same fields, less what a regression on ``covariates`` (regions x n) explains
        of them.
        """
        left = linalg.null_space(covariates.T @ self.contrasts, rcond=1e-6)
        roots = left.T @ self.roots
        return MapModel(self.contrasts @ left, np.linalg.cholesky(roots @ roots.swapaxes(1, 2)))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """The part of a map that counts."""
        return self.contrasts @ (self.contrasts.T @ values)

    def surrogates(self, values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """``count`` x regions: random maps, each from a field drawn by how likely it makes
        ``values``.

        A few dozen regions leave the smoothness uncertain, and the single likeliest field would
        hide that.
        """
        whitened = np.linalg.solve(self.roots, self.contrasts.T @ values)
        log_size = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        log_likelihood = -log_size - whitened.shape[1] / 2 * np.log(np.square(whitened).sum(axis=1))
        draws = rng.multinomial(count, special.softmax(log_likelihood))
        maps = [rng.standard_normal((n, len(root))) @ root.T for n, root in zip(draws, self.roots)]
        return np.vstack(maps) @ self.contrasts.T


def map_r(maps: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Pearson's r of each of ``maps`` (... x regions) with ``other``."""
    maps, other = maps - maps.mean(axis=-1, keepdims=True), other - other.mean()
    return maps @ other / np.linalg.norm(maps, axis=-1) / np.linalg.norm(other)


def agreement_p(
    model: MapModel, one: np.ndarray, other: np.ndarray, count: int, rng: np.random.Generator
) -> float:
    """One-sided p of the maps' correlation.

    Each in turn is replaced by ``count`` of its surrogates.
    """
    # A flat map, whose rounding must not pass for a pattern.
    if min(np.ptp(one), np.ptp(other)) < 1e-6:
        return 1.0
    reached = [
        (map_r(model.surrogates(replaced, count, rng), kept) >= map_r(one, other)).sum()
        for replaced, kept in ((one, other), (other, one))
    ]
    return (1 + sum(reached)) / (1 + 2 * count)
