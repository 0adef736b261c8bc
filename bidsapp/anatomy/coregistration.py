"""Place the MEG's head frame in the MRI: by landmarks, then on the head shape."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec
from scipy import optimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.meshes import Surface, radii, transformed, unit

MIN_SHAPE_POINTS = 10
TEMPLATE_SCALE = 0.93  # ICBM152 is larger than the average head
_MARKED_SD, _CARRIED_SD, _SHAPE_SD, _OFFSET_SD = 0.003, 0.010, 0.002, 0.002
_SLOPE_STEP = 2.0**-26  # scipy's own
# A dense scan's errors are shared, so it must not outvote the landmarks without limit.
_INDEPENDENT_POINTS = 100


@dataclass(frozen=True)
class Digitisation:
    """The points that were digitised on a head, in the head frame, in metres."""

    fiducials: np.ndarray  # nasion, left, right
    shape: np.ndarray  # n x 3, possibly empty


@dataclass(frozen=True)
class Coregistration:
    """A head placed among the sensors, and how well it fits the digitised points."""

    head: Head  # scaled, with template anatomy
    head_to_mri: np.ndarray
    scale: np.ndarray
    distances: np.ndarray  # of each head-shape point from the scalp, positive outside
    used: np.ndarray  # false for outliers
    landmark_error: float  # mean distance between the two sets of fiducials
    marked: bool  # whether the MRI's landmarks were given, rather than carried from the template

    @property
    def residual(self) -> float:
        """The median distance of the head shape from the scalp, in metres.

        Outliers are included. It is NaN without a head shape.
        """
        seen = self.distances[np.isfinite(self.distances)]
        return float(np.median(np.abs(seen))) if len(seen) else np.nan


def rigid_fit(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Find the rotation R and shift t that minimise sum(|R point + t - target|^2).

    Parameters
    ----------
    points, targets : ndarray, shape (n_points, 3)
        The same places in two frames.

    Returns
    -------
    ndarray, shape (4, 4)
        The transform from the frame of ``points`` to that of ``targets``.
    """
    centre, target_centre = points.mean(axis=0), targets.mean(axis=0)
    rotation = Rotation.align_vectors(targets - target_centre, points - centre)[0].as_matrix()
    return from_matvec(rotation, target_centre - rotation @ centre)


@dataclass(frozen=True)
class _Placing:
    """How far digitised points lie from a head, under rows of parameters.

    A row holds a rotation, a shift, an even gap between points and scalp (hair, or the MRI's
    threshold), and for a template the log scales. Without the gap, a shape that covers only the
    crown would answer it by lifting the head.
    """

    start: np.ndarray  # the transform that zeros stand for
    usual_scale: float
    fiducials: np.ndarray
    shape: np.ndarray
    targets: np.ndarray  # of the fiducials
    landmark_sd: float
    scalp: np.ndarray
    normals: np.ndarray

    def poses(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the transforms to the MRI (rows x 4 x 4) and the scales (rows x 1 x 3)."""
        moves = np.tile(np.eye(4), (len(rows), 1, 1))
        moves[:, :3, :3] = Rotation.from_rotvec(rows[:, :3]).as_matrix()
        moves[:, :3, 3] = rows[:, 3:6] / 10
        log_scales = rows[:, None, 7:] if rows.shape[1] > 7 else np.zeros((len(rows), 1, 3))
        return moves @ self.start, self.usual_scale * np.exp(log_scales)

    def heights(self, to_mri: np.ndarray, scales: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Return how far the head shape lies above the scalp in each pose, poses x points.

        Each point is measured from the scalp's tangent plane at its vertex in ``nearest``.
        """
        offsets = transformed(to_mri, self.shape) - self.scalp[nearest] * scales
        return np.einsum("rpk,rpk->rp", offsets, unit(self.normals[nearest] / scales))

    def _misfits(self, rows: np.ndarray, nearest: np.ndarray, weights: np.ndarray) -> np.ndarray:
        to_mri, scales = self.poses(rows)
        marks = (transformed(to_mri, self.fiducials) - self.targets * scales) / self.landmark_sd
        # Labs differ by 2 cm in what they call preauricular, so a far landmark loses its pull
        # (Cauchy loss).
        squares = np.square(marks).sum(axis=2, keepdims=True) / 4 + 1e-12
        marks *= np.sqrt(np.log1p(squares) / squares)
        gaps = rows[:, 6:7] / 10
        parts = [
            (self.heights(to_mri, scales, nearest) - gaps) * weights,
            marks.reshape(len(rows), -1),
            gaps / _OFFSET_SD,
        ]
        if rows.shape[1] > 7:
            size = rows[:, 7:].mean(axis=1, keepdims=True)
            parts += [(rows[:, 7:] - size) / 0.04, size / 0.08]
        return np.hstack(parts)

    def best(self, x: np.ndarray, nearest: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the row of parameters near ``x`` that fits best."""

        def misfit(row: np.ndarray) -> np.ndarray:
            return self._misfits(row[None], nearest, weights)[0]

        def slopes(row: np.ndarray) -> np.ndarray:
            misfits = self._misfits(
                np.vstack([row, row + _SLOPE_STEP * np.eye(len(row))]), nearest, weights
            )
            return (misfits[1:] - misfits[0]).T / _SLOPE_STEP

        return optimize.least_squares(misfit, x, slopes, method="lm").x


def coregister(
    head: Head, digitised: Digitisation, landmarks: np.ndarray | None = None
) -> Coregistration:
    """Fit a head to digitised points, by robust point-to-plane iterative closest points.

    Head-shape points are weighted by Tukey's biweight, and landmarks have a Cauchy loss. A template
    head is also scaled along its three axes.

    Parameters
    ----------
    head : Head
        In the MRI's frame.
    digitised : Digitisation
        A head shape of fewer than ``MIN_SHAPE_POINTS`` points is ignored.
    landmarks : ndarray, shape (3, 3), optional
        Nasion, left and right preauricular points as marked in this person's MRI, in metres.
        Without them, the template's give only a start and a weak pull.

    Returns
    -------
    Coregistration
        The transform, the head as it was scaled, and the distances that are left.
    """
    scalable = head.anatomy_source == "template"
    targets, landmark_sd = (
        (head.fiducials, _CARRIED_SD) if landmarks is None else (landmarks, _MARKED_SD)
    )
    usual_scale = TEMPLATE_SCALE if scalable else 1.0
    shape = digitised.shape if len(digitised.shape) >= MIN_SHAPE_POINTS else np.zeros((0, 3))
    placing = _Placing(
        start=rigid_fit(digitised.fiducials, targets * usual_scale),
        usual_scale=usual_scale,
        fiducials=digitised.fiducials,
        shape=shape,
        targets=targets,
        landmark_sd=landmark_sd,
        scalp=head.scalp.points,
        normals=unit(head.scalp.area_normals()),
    )

    def pose(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        to_mri, scales = placing.poses(x[None])
        return to_mri[0], scales[0, 0]

    tree = KDTree(head.scalp.points)
    x = np.zeros(10 if scalable else 7)
    share = np.sqrt(min(1, _INDEPENDENT_POINTS / max(len(shape), 1))) / _SHAPE_SD
    for iteration in range(60):
        to_mri, scale = pose(x)
        reach, nearest = tree.query(transformed(to_mri, shape) / scale)
        heights = placing.heights(to_mri[None], scale[None, None], nearest)[0] - x[6] / 10
        # Far beside the nearest vertex, as on a nose that the surface lacks, its plane says
        # nothing.
        distances = np.where(reach > 0.02, np.copysign(reach, heights), heights)
        seen = head.scalp_seen[nearest]
        spread = 1.48 * np.median(np.abs(distances[seen])) if seen.any() else 0
        limit = max(0.006, 4.685 * spread, 0.03 - 0.003 * iteration)
        weights = seen * (1 - (distances / limit) ** 2).clip(0)  # Tukey's biweight
        previous, x = x, placing.best(x, nearest, share * weights)
        if iteration >= 8 and np.abs(x - previous).max() < 1e-4:
            break
    to_mri, scale = pose(x)
    error = np.linalg.norm(
        transformed(to_mri, digitised.fiducials) - targets * scale, axis=1
    ).mean()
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
    """Return how far each point lies outside the scalp along its ray from ``centre``.

    The distance is negative inside.
    """
    return np.linalg.norm(points - centre, axis=1) - radii(scalp, centre, points - centre)


def concerns(fit: Coregistration, sensors: np.ndarray, max_residual: float) -> list[str]:
    """List the reasons not to trust a coregistration.

    Parameters
    ----------
    fit : Coregistration
        From :func:`coregister`.
    sensors : ndarray, shape (n_sensors, 3)
        The MEG sensors in the head frame, in metres; empty for EEG.
    max_residual : float
        The largest median distance of the head shape from the scalp that passes, in metres.

    Returns
    -------
    list of str
        Empty if the fit passes.
    """
    found = []
    if fit.residual > max_residual:
        found.append(f"the head shape lies a median of {1000 * fit.residual:.1f} mm from the scalp")
    if (seen := np.isfinite(fit.distances)).any() and (
        outliers := 1 - fit.used[seen].mean()
    ) > 0.25:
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
        found.append(
            f"even the nearer sensors are {1000 * np.quantile(gaps, 0.05):.0f} mm from the scalp"
        )
    return found
