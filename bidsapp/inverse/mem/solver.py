"""Minimise the MEM dual for many problems that share their parcels.

    Phi(lam) = sum_k log(1 - alpha_k + alpha_k exp(F_k)) + lam' C lam / 2 - lam' m
    F_k = eta_k |A_k' lam|^2 / 2

Problems are columns. Along a direction each F_k is a parabola, so a line search needs no matrix
product, and nonlinear conjugate gradients cost two products an iteration. What float32 cannot
settle goes to Newton in float64.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import linalg

from bidsapp.inverse.mem.priors import ParcelModel

_TOLERANCE = 3e-4
_TOLERANCE_OF_STRONG_PRIOR = 3e-3  # far below the share of each box that is taken for noise
_MAX_ITERATIONS = 300


@dataclass(frozen=True)
class DualSolution:
    dual: np.ndarray  # lam, sensors x problems
    posterior: np.ndarray  # probability of being active, parcels x problems
    n_exact: int  # problems solved in float64


def _posterior(alpha: np.ndarray, free_energy: np.ndarray) -> np.ndarray:
    # The cap keeps exp() out of the slow denormal range, and 0 / 0 from a parcel with alpha = 0.
    return alpha / (alpha + (1 - alpha) * np.exp(-np.minimum(free_energy, 60)))


def _line_search(
    alpha: np.ndarray,
    parabola: tuple[np.ndarray, np.ndarray, np.ndarray],
    slope: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """The step t that minimises Phi, where F_k = f0 + f1 t + f2 t^2 / 2.

    The rest of Phi has this ``slope`` and ``curvature``.
    """
    f0, f1, f2 = parabola
    step, low, high = np.zeros_like(slope), np.zeros_like(slope), np.full_like(slope, np.inf)
    for _ in range(60):
        rate = f1 + f2 * step
        active = _posterior(alpha, f0 + (f1 + rate) * (step / 2))
        pull = active * rate
        first = pull.sum(axis=0) + slope + curvature * step
        second = (active * f2 + (rate - pull) * pull).sum(axis=0) + curvature
        low, high = np.where(first < 0, step, low), np.where(first > 0, step, high)
        newton = step - first / np.maximum(second, np.finfo(second.dtype).tiny)
        previous, step = (
            step,
            np.where((newton >= low) & (newton <= high), newton, (low + high) / 2),
        )
        if (np.abs(step - previous) <= 0.1 * step).all():
            break
    return step


@numba.njit(cache=True, fastmath=True, nogil=True)
def _parcel_products(
    a: np.ndarray, b: np.ndarray, owner: np.ndarray, ab: np.ndarray, bb: np.ndarray
) -> None:
    for row in range(a.shape[0]):
        cross, square = ab[owner[row]], bb[owner[row]]
        for column in range(a.shape[1]):
            cross[column] += a[row, column] * b[row, column]
            square[column] += b[row, column] * b[row, column]


@numba.njit(cache=True, fastmath=True, nogil=True)
def _advance(
    a: np.ndarray, b: np.ndarray, step: np.ndarray, owner: np.ndarray, weights: np.ndarray
) -> None:
    """a += step b, and b becomes a weighted by parcel."""
    for row in range(a.shape[0]):
        weight, moved, spare = weights[owner[row]], a[row], b[row]
        for column in range(a.shape[1]):
            moved[column] += step[column] * spare[column]
        for column in range(a.shape[1]):
            spare[column] = moved[column] * weight[column]


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def _conjugate_gradients(
    factors: np.ndarray,
    owner: np.ndarray,
    data: np.ndarray,
    alpha: np.ndarray,
    eta: np.ndarray,
    damping: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve in float32 with C = I.

    Returns lam, the posterior, and the indices of the unsettled problems.

    ``damping`` (sensors x problems) is a diagonal preconditioner.
    """
    dual, posterior = np.zeros_like(data), alpha.copy()
    todo = np.arange(data.shape[1])
    lam, free_energy = np.zeros_like(data), np.zeros_like(alpha)
    loads = np.zeros((len(factors), len(todo)), np.float32)
    gradient, direction = -data, damping * data
    size = _dot(data, direction)
    floor = 1e-12 * size
    for _ in range(_MAX_ITERATIONS):
        change = factors @ direction
        cross, square = np.zeros_like(alpha), np.zeros_like(alpha)
        _parcel_products(loads, change, owner, cross, square)
        cross *= eta
        square *= eta
        step = _line_search(
            alpha,
            (free_energy, cross, square),
            _dot(direction, lam - data),
            _dot(direction, direction),
        )
        lam += step * direction
        free_energy += step * (cross + (step / 2) * square)
        active = _posterior(alpha, free_energy)
        _advance(loads, change, step, owner, active * eta)
        old_gradient, old_size = gradient, size
        gradient = factors.T @ change + (lam - data)
        damped = damping * gradient
        size = _dot(gradient, damped)
        polak_ribiere = (size - _dot(damped, old_gradient)) / np.maximum(
            old_size, np.float32(1e-30)
        )
        direction = polak_ribiere.clip(0) * direction - damped
        # Over the Hessian, the gradient measures the error in the part of the data that sources
        # explain.
        settled = size <= tolerance**2 * 2 * _dot(active, free_energy) + floor
        if 4 * settled.sum() >= len(todo):
            dual[:, todo[settled]], posterior[:, todo[settled]] = (
                lam[:, settled],
                active[:, settled],
            )
            rest = np.flatnonzero(~settled)
            todo, size, floor = todo[rest], size[rest], floor[rest]
            if not len(todo):
                break
            data, alpha, eta, damping, lam, free_energy, loads, gradient, direction = (
                x.take(rest, axis=1)
                for x in (data, alpha, eta, damping, lam, free_energy, loads, gradient, direction)
            )
    return dual, posterior, todo


def _preconditioned(
    factors: np.ndarray, owner: np.ndarray, data: np.ndarray, alpha: np.ndarray, eta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """:func:`_conjugate_gradients` in the mean prior's eigenvectors, which suit each Hessian."""
    variances = alpha * eta
    typical = (variances / variances.sum(axis=0)).mean(axis=1)
    modes = np.linalg.eigh((factors.T * typical[owner]) @ factors)[1]
    turned = factors @ modes
    power_by_parcel = np.add.reduceat(turned**2, np.flatnonzero(np.diff(owner, prepend=-1)))
    damping = 1 / (1 + power_by_parcel.T @ variances)
    dual, posterior, unsettled = _conjugate_gradients(
        turned, owner, modes.T @ data, alpha, eta, damping, _TOLERANCE_OF_STRONG_PRIOR
    )
    return modes @ dual, posterior, unsettled


def _newton(
    factors: np.ndarray, owner: np.ndarray, data: np.ndarray, alpha: np.ndarray, eta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve one problem in float64 with C = I and the full Hessian.

    Returns lam and the posterior.
    """
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    lam = np.zeros_like(data)
    for _ in range(200):
        loads = factors @ lam
        free_energy = eta * np.add.reduceat(loads**2, starts) / 2
        active = _posterior(alpha, free_energy)
        pulls = np.add.reduceat(factors * loads[:, None], starts) * eta[:, None]
        gradient = active @ pulls + lam - data
        rooted = np.vstack(
            [
                factors * np.sqrt(active * eta)[owner, None],
                pulls * np.sqrt(active - active**2)[:, None],
            ]
        )
        direction = -linalg.cho_solve(
            linalg.cho_factor(rooted.T @ rooted + np.eye(len(lam))), gradient
        )
        if -direction @ gradient <= 1e-18 * (lam @ data):
            return lam, active
        change = factors @ direction
        f1, f2 = ((eta * np.add.reduceat(change * x, starts))[:, None] for x in (loads, change))
        slope, curvature = np.array([direction @ (lam - data)]), np.array([direction @ direction])
        lam = (
            lam
            + _line_search(alpha[:, None], (free_energy[:, None], f1, f2), slope, curvature)
            * direction
        )
    raise np.linalg.LinAlgError(
        "the MEM dual did not converge; are the data in tesla and the gain in T per A m?"
    )


def solve_dual(
    model: ParcelModel,
    data: np.ndarray,
    noise_variance: np.ndarray,
    alpha: np.ndarray,
    eta: np.ndarray,
    *,
    exact: bool = False,
    strong_prior: bool = False,
) -> DualSolution:
    """Minimise the module's Phi for problems that share one noise diagonal.

    Parameters
    ----------
    model : ParcelModel
        Holds each parcel's A_k.
    data : ndarray, shape (sensors, problems)
        m.
    noise_variance : ndarray, shape (sensors,)
        The diagonal of C.
    alpha, eta : ndarray, shape (parcels, problems)
        Each parcel's prior probability of being active, and its energy.
    exact : bool
        Take the float64 path for every problem.
    strong_prior : bool
        Whether the prior stands so far above the noise that whitening is not preconditioner enough.

    Returns
    -------
    DualSolution

    References
    ----------
    Afnan (2024) Doctoral thesis, McGill University, appendix B.
    """
    whitener = noise_variance**-0.5
    white = data * whitener[:, None]
    dual, posterior, unsettled = (
        np.zeros(data.shape),
        np.zeros(alpha.shape),
        np.arange(data.shape[1]),
    )
    if not exact:
        strong, owner = model.strong_part
        factors = np.ascontiguousarray(strong * whitener.astype(np.float32))
        single_data, single_alpha, single_eta = (
            np.ascontiguousarray(x, np.float32) for x in (white, alpha, eta)
        )
        problems = single_data, single_alpha, single_eta
        with np.errstate(all="ignore"):  # an overflow leaves its problem unsettled
            if strong_prior:
                dual[:], posterior[:], unsettled = _preconditioned(factors, owner, *problems)
            else:
                undamped = np.ones(white.shape, np.float32)
                dual[:], posterior[:], unsettled = _conjugate_gradients(
                    factors, owner, *problems, undamped, _TOLERANCE
                )
    if len(unsettled):
        factors = model.factors * whitener
        for i in unsettled:
            prior = alpha[:, i].astype(float), eta[:, i].astype(float)
            dual[:, i], posterior[:, i] = _newton(factors, model.owner, white[:, i], *prior)
    return DualSolution(dual * whitener[:, None], posterior, len(unsettled))
