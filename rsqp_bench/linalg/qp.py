"""Small, dense and strictly convex quadratic programs, through non-negative least squares (Lawson and Hanson, 1974)."""

from typing import NamedTuple

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, largest

_INFEASIBLE = 1e-12
_MISSED = 1e-6
"""Of its terms: an error in a limit or a slope that shows a wrong step."""
_PARALLEL = 1e-14
"""Of a move: a change in a row that is only rounding error."""
_CHANGES_PER_ROW = 10
SHARES = (1.0, 0.5, 0.1, 0.0)
"""Of a limit's distance from 0: what is asked for in turn, until some step fits."""


class QpSolution(NamedTuple):
    """The minimiser, and a multiplier for each row: at most 0 at a lower limit, and at least 0 at an upper one."""

    step: Vector
    multipliers: Vector


def solve_qp(hessian: Matrix, gradient: Vector, rows: Matrix, lower: Vector, upper: Vector) -> QpSolution:
    """min gᵀp + ½pᵀHp with lower ≤ rows·p ≤ upper. If no p fits, limits that exclude 0 are moved towards it.

    It raises `LinAlgError` if rounding defeats it, since a step of 0 would make any point look stationary.
    """
    root = np.linalg.cholesky(hessian)
    # In w = Lᵀp + L⁻¹g the problem is to find the shortest w.
    shift, normals = (scipy.linalg.solve_triangular(root, part, lower=True) for part in (gradient, rows.T))
    lengths = np.linalg.norm(normals, axis=0)
    lengths[lengths == 0] = 1.0
    for share in SHARES:
        limits = relaxed(lower, upper, share)
        found = _least_distance(normals / lengths, *((side + shift @ normals) / lengths for side in limits))
        if found is not None:
            step = scipy.linalg.solve_triangular(root.T, found.step - shift)
            # With a steep gradient and little curvature, that difference loses the digits that an active limit needs.
            is_active = found.multipliers != 0
            if is_active.any():
                errors = (np.where(found.multipliers < 0, *limits) - rows @ step) / lengths
                correction = np.linalg.lstsq((normals / lengths).T[is_active], errors[is_active])[0]
                step = step + scipy.linalg.solve_triangular(root.T, correction)
            solution = QpSolution(step, found.multipliers / lengths)
            holds_zero = np.all((limits[0] <= 0) & (limits[1] >= 0))
            if not holds_zero or (_fits(step, rows, *limits) and _is_stationary(solution, hessian, gradient, rows)):
                return solution
            break
    # These limits hold 0, so only rounding can have failed them.
    found = _by_active_sets(shift, (normals / lengths).T, *(side / lengths for side in limits))
    return QpSolution(scipy.linalg.solve_triangular(root.T, found.step), found.multipliers / lengths)


def relaxed(lower: Vector, upper: Vector, share: float) -> tuple[Vector, Vector]:
    """Limits that exclude 0 are moved to this share of their distance from it."""
    return np.maximum(lower, 0.0) * share + np.minimum(lower, 0.0), np.minimum(upper, 0.0) * share + np.maximum(
        upper, 0.0
    )


def _fits(step: Vector, rows: Matrix, lower: Vector, upper: Vector) -> bool:
    values = rows @ step
    sizes = np.abs(rows) @ np.abs(step) + np.nan_to_num(upper - lower, posinf=0.0)
    return bool(np.all(np.maximum(lower - values, values - upper) <= _MISSED * sizes))


def _is_stationary(solution: QpSolution, hessian: Matrix, gradient: Vector, rows: Matrix) -> bool:
    step, multipliers = solution
    terms = np.abs(gradient) + np.abs(hessian) @ np.abs(step) + np.abs(multipliers) @ np.abs(rows)
    return bool(np.all(np.abs(gradient + hessian @ step + multipliers @ rows) <= _MISSED * terms))


def _least_distance(normals: Matrix, lower: Vector, upper: Vector) -> QpSolution | None:
    signs = np.repeat([1.0, -1.0], lower.size)
    levels = signs * np.append(lower, upper)
    sides = signs * np.hstack([normals, normals])
    scale = largest(np.maximum(levels, 0.0))
    kept = np.isfinite(levels)
    duals = np.zeros(levels.size)
    if scale > 0:
        system = np.vstack([sides[:, kept], levels[kept] / scale])
        sizes = np.linalg.norm(system, axis=0) + 1e-300
        weights, distance = scipy.optimize.nnls(system / sizes, np.eye(len(system))[-1], maxiter=50 * system.size)
        if distance**2 < _INFEASIBLE:
            return None
        duals[kept] = scale * weights / sizes / distance**2
    return QpSolution(sides @ duals, duals[lower.size :] - duals[: lower.size])


def _by_active_sets(gradient: Vector, rows: Matrix, lower: Vector, upper: Vector) -> QpSolution:
    """For H = I, by the primal method from p = 0. It is slower, and does not square the rows' condition number."""
    step = np.zeros(gradient.size)
    sides = np.zeros(lower.size)
    for _ in range(_CHANGES_PER_ROW * (lower.size + 1)):
        is_active = sides != 0
        free = scipy.linalg.null_space(rows[is_active]) if is_active.any() else np.eye(step.size)
        move = -free @ ((gradient + step) @ free)
        rates = np.where(is_active, 0.0, rows @ move)
        rates[np.abs(rates) <= _PARALLEL * largest(move)] = 0.0
        gaps = np.where(rates > 0, upper, lower) - rows @ step
        shares = np.divide(gaps, rates, out=np.full(rates.size, np.inf), where=rates != 0)
        first = int(shares.argmin())
        step = step + np.clip(shares[first], 0.0, 1.0) * move
        if shares[first] < 1:
            sides[first] = np.sign(rates[first])
            continue
        multipliers = np.zeros(lower.size)
        multipliers[is_active] = np.linalg.lstsq(rows[is_active].T, -(gradient + step))[0]
        pulls = multipliers * sides * (lower < upper)
        if pulls.min() >= 0:
            return QpSolution(step, multipliers)
        sides[pulls.argmin()] = 0.0
    raise np.linalg.LinAlgError("the quadratic program for the step is too ill-conditioned")


def convexified(hessian: Matrix, least_diagonal: Vector, floor: float) -> Matrix:
    """Each eigenvalue by its magnitude, and at least `floor`, in variables that give the diagonal a size of 1."""
    scales = np.sqrt(np.maximum(np.abs(hessian.diagonal()), least_diagonal))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
    return np.asarray((vectors * np.maximum(np.abs(values), floor)) @ vectors.T * np.outer(scales, scales))
