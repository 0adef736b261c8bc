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
        """Build the random fields for one set of regions.

        Each field has a smoothness l of 5 to 100 mm, and a rough share s of 0.01 to 1. Its
        covariance over the contrasts between regions is::

            C = (1 - s) K / trace(K) + s I / trace(I)

        K is the kernel exp(-d^2 / (2 l^2)) between channels at a distance d, averaged into regions.
        Regions pool the hemispheres, so the places are first folded onto one.

        Parameters
        ----------
        weights : ndarray, shape (n_regions, n_channels)
            Each row averages one region's channels.
        places : ndarray, shape (n_channels, 3)
            In mm, with x = 0 on the midline.

        Returns
        -------
        MapModel
            With one field for each pair of l and s.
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
        """Return the same fields, less what ``covariates`` (regions x n) explain of them."""
        left = linalg.null_space(covariates.T @ self.contrasts, rcond=1e-6)
        roots = left.T @ self.roots
        return MapModel(self.contrasts @ left, np.linalg.cholesky(roots @ roots.swapaxes(1, 2)))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Return a map without its mean, and without any covariates that were removed."""
        return self.contrasts @ (self.contrasts.T @ values)

    def surrogates(self, values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw random maps that are about as smooth as a given one.

        Each comes from a field that is chosen in proportion to its likelihood. For the map's m
        contrasts y, whatever their size, that is::

            det(C)^(-1 / 2) (y' inv(C) y)^(-m / 2)

        A few dozen regions leave the smoothness uncertain, and the single likeliest field would
        hide that.

        Parameters
        ----------
        values : ndarray, shape (n_regions,)
            The map.
        count : int
            The number of surrogates.
        rng : numpy.random.Generator
            Draws the fields and the maps.

        Returns
        -------
        ndarray, shape (count, n_regions)
            With a mean of zero, on an arbitrary scale.
        """
        whitened = np.linalg.solve(self.roots, self.contrasts.T @ values)
        log_size = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        log_likelihood = -log_size - whitened.shape[1] / 2 * np.log(np.square(whitened).sum(axis=1))
        draws = rng.multinomial(count, special.softmax(log_likelihood))
        maps = [rng.standard_normal((n, len(root))) @ root.T for n, root in zip(draws, self.roots)]
        return np.vstack(maps) @ self.contrasts.T


def map_r(maps: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return Pearson's r of each of ``maps`` (... x regions) with the map ``other``."""
    maps, other = maps - maps.mean(axis=-1, keepdims=True), other - other.mean()
    return maps @ other / np.linalg.norm(maps, axis=-1) / np.linalg.norm(other)


def agreement_p(
    model: MapModel, one: np.ndarray, other: np.ndarray, count: int, rng: np.random.Generator
) -> float:
    """Test whether two maps correlate more than unrelated maps of their smoothness would.

    Each map in turn is replaced by ``count`` of its surrogates::

        p = (1 + number of surrogates that reach the maps' r) / (1 + 2 count)

    Parameters
    ----------
    model : MapModel
        The random fields on these regions.
    one, other : ndarray, shape (n_regions,)
        The maps.
    count : int
        The number of surrogates of each map.
    rng : numpy.random.Generator
        Draws the surrogates.

    Returns
    -------
    float
        The one-sided p; 1 if either map is flat.
    """
    # A flat map, whose rounding must not pass for a pattern.
    if min(np.ptp(one), np.ptp(other)) < 1e-6:
        return 1.0
    reached = [
        (map_r(model.surrogates(replaced, count, rng), kept) >= map_r(one, other)).sum()
        for replaced, kept in ((one, other), (other, one))
    ]
    return (1 + sum(reached)) / (1 + 2 * count)
