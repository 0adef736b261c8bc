"""Place the MEG's head frame in the MRI: by landmarks, then on the head shape."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.meshes import Surface, radii, transformed, unit

MIN_SHAPE_POINTS = 10
TEMPLATE_SCALE = 0.93  # ICBM152 is larger than the average head
_MARKED_SD, _CARRIED_SD, _SHAPE_SD, _OFFSET_SD = 0.003, 0.010, 0.002, 0.002
_INDEPENDENT_POINTS = 100  # a dense scan's errors are shared, so it must not outvote the landmarks without limit


@dataclass(frozen=True)
class Digitisation:
    """In the MEG's head frame."""

    fiducials: np.ndarray  # nasion, left, right
    shape: np.ndarray  # n x 3, possibly empty


@dataclass(frozen=True)
class Coregistration:
    head: Head  # scaled, on the template route
    head_to_mri: np.ndarray
    scale: np.ndarray
    distances: np.ndarray  # of each head-shape point from the scalp, positive outside
    used: np.ndarray  # false for outliers
    landmark_error: float  # mean distance between the two sets of fiducials
    marked: bool  # whether the MRI's landmarks were given, rather than carried from the template

    @property
    def residual(self) -> float:
        """Median distance of the head shape from the scalp, outliers included; NaN without a head shape."""
        seen = self.distances[np.isfinite(self.distances)]
        return float(np.median(np.abs(seen))) if len(seen) else np.nan


def rigid_fit(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The rotation and shift that bring ``points`` nearest to ``targets``."""
    rotation = Rotation.align_vectors(targets - targets.mean(axis=0), points - points.mean(axis=0))[0].as_matrix()
    return np.block([[rotation, (targets.mean(axis=0) - rotation @ points.mean(axis=0))[:, None]], [np.eye(4)[3]]])


def coregister(head: Head, digitised: Digitisation, landmarks: np.ndarray | None = None) -> Coregistration:
    """Fit by robust point-to-plane ICP. A template head is also scaled along its three axes.

    ``landmarks`` are the fiducials as marked in this person's MRI. Without them, the template's only give a start
    and a weak pull.
    """
    scalable = head.route == "template"
    targets, landmark_sd = (head.fiducials, _CARRIED_SD) if landmarks is None else (landmarks, _MARKED_SD)
    usual = np.log(TEMPLATE_SCALE) if scalable else 0.0
    start = rigid_fit(digitised.fiducials, targets * np.exp(usual))
    shape = digitised.shape if len(digitised.shape) >= MIN_SHAPE_POINTS else np.zeros((0, 3))
    tree, normals = KDTree(head.scalp.points), unit(head.scalp.area_normals())

    def pose(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        move = np.block([[Rotation.from_rotvec(x[:3]).as_matrix(), x[3:6, None] / 10], [np.eye(4)[3]]])
        return move @ start, np.exp(usual + x[7:]) if scalable else np.ones(3)

    def heights(x: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        to_mri, scale = pose(x)
        offsets = transformed(to_mri, shape) - head.scalp.points[nearest] * scale
        return np.einsum("ij,ij->i", offsets, unit(normals[nearest] / scale)) - x[6] / 10

    def misfit(x: np.ndarray, nearest: np.ndarray, weights: np.ndarray) -> np.ndarray:
        to_mri, scale = pose(x)
        marks = (transformed(to_mri, digitised.fiducials) - targets * scale) / landmark_sd
        # Labs differ by 2 cm in what they call preauricular, so a far landmark loses its pull (Cauchy loss).
        squares = np.square(marks).sum(axis=1, keepdims=True) / 4 + 1e-12
        marks *= np.sqrt(np.log1p(squares) / squares)
        prior = [*(x[7:] - x[7:].mean()) / 0.04, x[7:].mean() / 0.08] if scalable else []
        return np.concatenate([heights(x, nearest) * weights, marks.ravel(), [x[6] / 10 / _OFFSET_SD], prior])

    # Rotation, shift, an even gap between points and scalp (hair, or the MRI's threshold), and log scales.
    # Without the gap, a shape that covers only the crown would answer it by lifting the whole head.
    x = np.zeros(10 if scalable else 7)
    share = np.sqrt(min(1, _INDEPENDENT_POINTS / max(len(shape), 1))) / _SHAPE_SD
    for iteration in range(60):
        to_mri, scale = pose(x)
        reach, nearest = tree.query(transformed(to_mri, shape) / scale)
        # Far beside the nearest vertex, as on a nose that the surface lacks, its plane says nothing.
        distances = np.where(reach > 0.02, np.copysign(reach, heights(x, nearest)), heights(x, nearest))
        seen = head.scalp_seen[nearest]
        spread = 1.48 * np.median(np.abs(distances[seen])) if seen.any() else 0
        limit = max(0.006, 4.685 * spread, 0.03 - 0.003 * iteration)
        weights = seen * (1 - (distances / limit) ** 2).clip(0)  # Tukey's biweight
        previous, x = x, optimize.least_squares(misfit, x, args=(nearest, share * weights), method="lm").x
        if iteration >= 8 and np.abs(x - previous).max() < 1e-4:
            break
    to_mri, scale = pose(x)
    error = np.linalg.norm(transformed(to_mri, digitised.fiducials) - targets * scale, axis=1).mean()
    fitted = head.scaled(scale) if scalable else head
    return Coregistration(
        head=fitted,
        head_to_mri=to_mri,
        scale=scale,
        distances=np.where(seen, distances + x[6] / 10, np.nan),
        used=weights > 0,
        landmark_error=error,
        marked=landmarks is not None,
    )


def clearance(scalp: Surface, centre: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far each point lies outside the scalp along the ray from ``centre``; negative inside."""
    return np.linalg.norm(points - centre, axis=1) - radii(scalp, centre, points - centre)


def concerns(fit: Coregistration, sensors: np.ndarray, max_residual: float) -> list[str]:
    """Why this fit should not be trusted; empty if it passes. ``sensors`` are MEG's, in the head frame."""
    found = []
    if fit.residual > max_residual:
        found.append(f"the head shape lies a median of {1000 * fit.residual:.1f} mm from the scalp")
    if (seen := np.isfinite(fit.distances)).any() and (outliers := 1 - fit.used[seen].mean()) > 0.25:
        found.append(f"{outliers:.0%} of the head-shape points are outliers")
    if fit.landmark_error > (0.010 if fit.marked and not seen.any() else 0.030):
        found.append(f"the fiducials miss the MRI's by {1000 * fit.landmark_error:.0f} mm")
    if ((fit.scale < 0.7) | (fit.scale > 1.15)).any():
        found.append(f"the template had to be scaled by {', '.join(f'{s:.2f}' for s in fit.scale)}")
    if not len(sensors):
        return found
    gaps = clearance(fit.head.scalp, fit.head.centre, transformed(fit.head_to_mri, sensors))
    if inside := int((gaps < -0.002).sum()):
        found.append(f"{inside} sensors lie inside the head")
    if np.quantile(gaps, 0.05) > 0.05:
        found.append(f"even the nearer sensors are {1000 * np.quantile(gaps, 0.05):.0f} mm from the scalp")
    return found
