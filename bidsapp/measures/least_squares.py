"""Many small nonlinear least-squares fits at once.

The method is Branch, Coleman and Li's reflective trust region (SIAM J. Sci. Comput. 21, 1999) with
the radius rules and tolerances of scipy's curve_fit, so that a problem with several minima ends in
the one that scipy finds.
"""

from collections.abc import Callable

import numpy as np

# (parameters: problems x n, which problems) -> residuals (problems x m) and Jacobian (problems x n
# x m)
Model = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_TOLERANCE = 1e-8


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("pi,pi->p", left, right)


def _apply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", matrix, vector)


def _trust_step(hessian: np.ndarray, gradient: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The quadratic model's minimum within ``radius``.

    It is found by Newton's method on the secular equation.
    """
    curvature, modes = np.linalg.eigh(hessian)
    curvature = np.maximum(curvature, 1e-17 * curvature[:, -1:] + 1e-150)
    slope = np.einsum("pji,pj->pi", modes, gradient)
    damping = np.zeros(len(radius))
    for _ in range(30):
        shifted = curvature + damping[:, None]
        step = slope / shifted
        length = np.sqrt(_dot(step, step))
        if not (too_long := length > 1.001 * radius).any():
            break
        damping += np.where(
            too_long, (length / radius - 1) * length**2 / _dot(step, step / shifted), 0
        )
    return -_apply(modes, step * np.minimum(1, radius / length)[:, None])


def _room(x: np.ndarray, move: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """For each parameter, the multiple of ``move`` that reaches its bound."""
    return np.where(move == 0, np.inf, np.maximum((lower - x) / move, (upper - x) / move))


def _feasible_step(
    step: np.ndarray,
    quadratic: tuple[np.ndarray, np.ndarray],
    radius: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    shy: np.ndarray,
) -> np.ndarray:
    """A ``step`` that stays inside the ``box`` around zero.

    One that would leave it becomes the best of stopping short, reflecting, and steepest descent.
    """
    hessian, gradient = quadratic
    origin = np.zeros_like(step)

    def best_on_ray(
        start: np.ndarray, ray: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        bent = _apply(hessian, ray)
        return (
            start
            + np.clip(-(_dot(gradient, ray) + _dot(start, bent)) / _dot(ray, bent), low, high)[
                :, None
            ]
            * ray
        )

    room = _room(origin, step, *box)
    reach = room.min(axis=1)
    wall, mirrored = step * reach[:, None], np.where(room == reach[:, None], -step, step)
    a, b = _dot(mirrored, mirrored), _dot(wall, mirrored)
    to_sphere = (np.sqrt(b**2 + a * (radius**2 - _dot(wall, wall))) - b) / a
    to_wall = _room(wall, mirrored, *box).min(axis=1)
    low = (1 - shy) * reach / np.minimum(to_sphere, to_wall)
    high = np.where(to_wall <= to_sphere, shy * to_wall, to_sphere)
    reflected = np.where(
        ((low <= high) & (high > 0))[:, None], best_on_ray(wall, mirrored, low, high), np.nan
    )
    to_sphere, to_wall = (
        radius / np.sqrt(_dot(gradient, gradient)),
        _room(origin, -gradient, *box).min(axis=1),
    )
    descent = best_on_ray(
        origin, -gradient, 0 * shy, np.where(to_wall < to_sphere, shy * to_wall, to_sphere)
    )
    candidates = np.stack([wall * shy[:, None], reflected, descent])
    values = np.stack([_dot(c, gradient + _apply(hessian, c) / 2) for c in candidates])
    best = candidates[
        np.where(np.isnan(values), np.inf, values).argmin(axis=0), np.arange(len(step))
    ]
    return np.where((reach >= 1)[:, None], step, best)


@np.errstate(all="ignore")  # a trial step may leave the model's domain; it is then refused
def fit_many(
    model: Model,
    start: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
    max_steps: int = 400,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve many small nonlinear least-squares problems at once, by a trust region.

    Parameters
    ----------
    model : callable
        From parameters and the rows of their problems to residuals and Jacobians.
    start : ndarray, shape (n_problems, n_parameters)
        The first guess.
    bounds : (ndarray, ndarray), optional
        Lower and upper, shaped like ``start``. Without them, parameters are scaled by the
        Jacobian's columns, as MINPACK does.
    max_steps : int
        The most steps for any problem.

    Returns
    -------
    parameters : ndarray, shape (n_problems, n_parameters)
        The fit.
    converged : ndarray of bool, shape (n_problems,)
        Which problems settled.
    """
    x = start.astype(float)
    if bounds is not None:
        margin = 1e-10 * np.maximum(1, np.abs(x))
        x = x.clip(bounds[0] + margin, bounds[1] - margin)
    converged, radius, column_size = (
        np.zeros(len(x), bool),
        np.full(len(x), np.nan),
        np.zeros_like(x),
    )
    residual, jacobian = model(x, np.arange(len(x)))
    cost, gradients = _dot(residual, residual) / 2, _apply(jacobian, residual)
    normals = jacobian @ jacobian.transpose(0, 2, 1)
    todo = np.flatnonzero(np.isfinite(cost) & np.isfinite(normals).all(axis=(1, 2)))
    diagonal = np.arange(x.shape[1])
    for _ in range(max_steps):
        if not len(todo):
            break
        here, gradient, normal = x[todo], gradients[todo], normals[todo]
        if bounds is None:
            column_size[todo] = np.maximum(column_size[todo], normal[:, diagonal, diagonal])
            scale, barrier = (
                np.where(column_size[todo] > 0, column_size[todo], 1) ** -0.5,
                np.zeros_like(here),
            )
        else:
            below, above = bounds[0][todo] - here, bounds[1][todo] - here
            gap = np.where(gradient < 0, above, np.where(gradient > 0, -below, np.inf))
            scale, barrier = (
                np.sqrt(np.where(np.isinf(gap), 1, gap)),
                np.abs(gradient) * np.isfinite(gap),
            )
        first_radius = np.linalg.norm(here / scale, axis=1) * (100 if bounds is None else 1)
        reach = np.where(np.isnan(radius[todo]), first_radius, radius[todo])
        hessian, slope = normal * scale[:, :, None] * scale[:, None, :], gradient * scale
        hessian[:, diagonal, diagonal] += barrier
        steepness = np.abs(slope * scale).max(axis=1)
        step = _trust_step(hessian, slope, reach)
        trial = here + scale * step
        if bounds is not None:
            shy = np.maximum(0.995, 1 - steepness)
            step = _feasible_step(
                step, (hessian, slope), reach, (below / scale, above / scale), shy
            )
            trial = (here + scale * step).clip(
                np.nextafter(bounds[0][todo], np.inf), np.nextafter(bounds[1][todo], 0)
            )

        residual, jacobian = model(trial, todo)
        normal = jacobian @ jacobian.transpose(0, 2, 1)
        usable = np.isfinite(normal).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
        gain = np.where(usable, cost[todo] - _dot(residual, residual) / 2, -np.inf)
        ratio = gain / -_dot(step, slope + _apply(hessian, step) / 2)
        length = np.sqrt(_dot(step, step))
        grown = np.where((ratio > 0.75) & (length > 0.95 * reach), 2 * reach, reach)
        radius[todo] = np.where(ratio >= 0.25, grown, length / 4)
        small_gain = (gain < _TOLERANCE * cost[todo]) & (ratio > 0.25)
        if bounds is None:
            stalled = length < _TOLERANCE * first_radius / 100
        else:
            stalled = np.linalg.norm(trial - here, axis=1) < _TOLERANCE * np.linalg.norm(
                here, axis=1
            )
            stalled |= steepness < _TOLERANCE
        better = gain > 0
        moved = todo[better]
        x[moved], normals[moved] = trial[better], normal[better]
        cost[moved], gradients[moved] = (
            cost[moved] - gain[better],
            _apply(jacobian, residual)[better],
        )
        converged[todo] = small_gain | stalled | ~slope.any(axis=1)
        todo = todo[~converged[todo] & np.isfinite(radius[todo])]
    return x, converged
