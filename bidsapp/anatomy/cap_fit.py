"""Lay a table of electrodes, in any axes and unit, over the standard places of their names."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

MIN_NAMED = 6
_TRUSTED_SHARE = 0.7  # the nearest electrodes decide a fit, so that the others may be anywhere
_MIN_FOR_AFFINE = 12
_STEPS = 8
_MIRROR_GAIN = 0.6  # a nearly flat patch of electrodes fits either way round
_MAX_MEDIAN_MISS = 0.018
_MAX_MISS = 0.03
_MAX_MISPLACED_SHARE = 0.25
_LOW_SITE = 0.015  # above the ears and nasion; labs differ more in where they put what is lower
_SPHERE_SPREAD = 0.012  # of the radius; positions rounded to two digits stay under it
_MIN_ELONGATION = 1.05
_MIN_ASYMMETRY = 0.6
_MIN_FOR_SHAPE = 19


@dataclass(frozen=True)
class CapFit:
    """How a table of electrodes lies over the standard cap.

    ``scale * points @ turn.T + shift`` carries the table's ``points`` into the standard cap's
    frame, in metres.
    """

    turn: np.ndarray  # 3 x 3; its determinant is -1 if the table is a mirror image
    scale: float
    shift: np.ndarray
    shaping: np.ndarray  # 4 x 3, the affine map from standard places to this head's, in that frame
    misses: np.ndarray  # metres from each electrode to the place of its name on this head
    misplaced: np.ndarray  # for each electrode

    @property
    def is_mirrored(self) -> bool:
        """Whether the table is a mirror image of the standard cap."""
        return bool(np.linalg.det(self.turn) < 0)

    @property
    def agrees(self) -> bool:
        """Whether the table and the names describe one cap, but for a few electrodes."""
        return bool(
            np.median(self.misses) <= _MAX_MEDIAN_MISS
            and self.misplaced.mean() <= _MAX_MISPLACED_SHARE
        )

    def to_standard(self, points: np.ndarray) -> np.ndarray:
        """Carry ``points`` from the table's frame into the standard cap's."""
        return self.scale * points @ self.turn.T + self.shift

    def to_table(self, points: np.ndarray) -> np.ndarray:
        """Carry ``points`` from the standard cap's frame into the table's."""
        return (points - self.shift) @ self.turn / self.scale

    def expected(self, sites: np.ndarray) -> np.ndarray:
        """Return where the table would have the standard places ``sites``."""
        return self.to_table(_with_ones(sites) @ self.shaping)


def _with_ones(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.ones(len(points))])


def _nearest(misses: np.ndarray) -> np.ndarray:
    return misses <= np.quantile(misses, _TRUSTED_SHARE, method="higher") + 1e-9


def _similarity(
    points: np.ndarray, sites: np.ndarray, handedness: int
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the turn, scale and shift that bring ``points`` onto ``sites``.

    The scale matches their spreads.
    """
    own, standard = points - points.mean(axis=0), sites - sites.mean(axis=0)
    left, _, right = np.linalg.svd(standard.T @ own)
    turn = left * [1, 1, handedness * np.sign(np.linalg.det(left @ right))] @ right
    scale = float(np.linalg.norm(standard) / max(float(np.linalg.norm(own)), 1e-100))
    return turn, scale, sites.mean(axis=0) - scale * turn @ points.mean(axis=0)


def _trimmed_misses(
    points: np.ndarray, sites: np.ndarray, handedness: int, kept: np.ndarray
) -> np.ndarray:
    for _ in range(_STEPS):
        turn, scale, shift = _similarity(points[kept], sites[kept], handedness)
        misses = np.linalg.norm(scale * points @ turn.T + shift - sites, axis=1)
        kept = _nearest(misses)
    return misses


def _shaping(sites: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Fit the affine map (4 x 3) from the standard places to this head's electrodes.

    A slight ridge keeps the identity along any direction in which the electrodes hardly spread.
    """
    if len(sites) < _MIN_FOR_AFFINE:
        return np.eye(4, 3)
    design = _with_ones(sites)
    ridge = np.diag([1e-3, 1e-3, 1e-3, 0])
    return np.eye(4, 3) + np.linalg.solve(design.T @ design + ridge, design.T @ (moved - sites))


def _misplaced(moved: np.ndarray, expected: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Mark the electrodes that are far from their place, or clearly sit on another's."""
    distances = np.minimum(cdist(moved, expected), 1)
    misses = np.diag(distances)
    limit = _MAX_MISS * np.where(sites[:, 2] < _LOW_SITE, 1.7, 1)
    partner = linear_sum_assignment(np.minimum(distances, 2 * _MAX_MISS) ** 2)[1]
    is_on_another = distances[np.arange(len(moved)), partner] < 0.5 * misses
    return (misses > limit) | (is_on_another & (misses > max(_MAX_MISS / 2, 3 * np.median(misses))))


def fit_cap(points: np.ndarray, sites: np.ndarray) -> CapFit | None:
    """Fit a table to the standard places of its names, by least trimmed squares.

    Parameters
    ----------
    points : ndarray, shape (n_electrodes, 3)
        The table's positions, in any axes, origin and unit.
    sites : ndarray, shape (n_electrodes, 3)
        The same electrodes of a standard cap, in metres in its head frame.

    Returns
    -------
    CapFit or None
        None if there are too few electrodes, or most of them are in one place.
    """
    if len(points) < MIN_NAMED:
        return None
    reach = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    if np.median(reach) < 1e-30:
        return None
    near = reach <= 4 * np.median(reach)
    proper, mirrored = (_trimmed_misses(points, sites, handedness, near) for handedness in (1, -1))
    handedness = -1 if np.median(mirrored) < _MIRROR_GAIN * np.median(proper) else 1
    misses = proper if handedness == 1 else mirrored
    kept = _nearest(misses) | (misses < _MAX_MISS)
    for _ in range(_STEPS):
        turn, scale, shift = _similarity(points[kept], sites[kept], handedness)
        moved = scale * points @ turn.T + shift
        shaping = _shaping(sites[kept], moved[kept])
        expected = _with_ones(sites) @ shaping
        misses = np.linalg.norm(moved - expected, axis=1)
        misplaced = _misplaced(moved, expected, sites)
        if misplaced.mean() > 0.5 or (kept == ~misplaced).all():
            break
        kept = ~misplaced
    if np.linalg.svd(shaping[:3], compute_uv=False).min() < 0.5:  # a drawing of the cap in a plane
        misplaced = np.ones(len(points), bool)
    return CapFit(turn, scale, shift, shaping, misses, misplaced)


def sphere_of(points: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the centre and radius of the sphere that ``points`` (n x 3) lie on, or None.

    Electrodes that were measured on a head never lie on one.
    """
    middle = points.mean(axis=0)
    if len(points) < 2 * MIN_NAMED or not (size := np.abs(points - middle).max()) > 0:
        return None
    scaled = (points - middle) / size
    centre = np.linalg.lstsq(_with_ones(2 * scaled), np.square(scaled).sum(axis=1))[0][:3]
    radii = np.linalg.norm(scaled - centre, axis=1)
    return (
        (middle + size * centre, float(size * radii.mean()))
        if radii.std() < _SPHERE_SPREAD * radii.mean()
        else None
    )


def lies_sideways(points: np.ndarray) -> bool:
    """Whether a cap (electrodes x 3, said to be right, front and up) has its nose along x instead.

    A head is longer than it is wide. A cap over only the back or front is wider, but clearly
    symmetric across x.
    """
    centred = points - (points.max(axis=0) + points.min(axis=0)) / 2
    width, length, _ = np.ptp(centred, axis=0)
    across, along = (
        cdist(centred, centred * flip).min(axis=1).mean() for flip in ([-1, 1, 1], [1, -1, 1])
    )
    return bool(
        len(points) >= _MIN_FOR_SHAPE
        and width > _MIN_ELONGATION * length
        and across > _MIN_ASYMMETRY * along
    )
