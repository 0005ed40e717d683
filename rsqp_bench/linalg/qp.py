"""Small, dense and strictly convex quadratic programs, through non-negative least squares (Lawson and Hanson, 1974)."""

from typing import NamedTuple

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, largest

_INFEASIBLE = 1e-12
SHARES = (1.0, 0.5, 0.1, 0.0)
"""Of a limit's distance from 0: what is asked for in turn, until some step fits."""


class QpSolution(NamedTuple):
    """The minimiser, and a multiplier for each row: at most 0 at a lower limit, and at least 0 at an upper one."""

    step: Vector
    multipliers: Vector


def solve_qp(hessian: Matrix, gradient: Vector, rows: Matrix, lower: Vector, upper: Vector) -> QpSolution:
    """min gᵀp + ½pᵀHp with lower ≤ rows·p ≤ upper. If no p fits, limits that exclude 0 are moved towards it."""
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
            return QpSolution(step, found.multipliers / lengths)
    return QpSolution(np.zeros(gradient.size), np.zeros(lower.size))


def relaxed(lower: Vector, upper: Vector, share: float) -> tuple[Vector, Vector]:
    """Limits that exclude 0 are moved to this share of their distance from it."""
    return np.maximum(lower, 0.0) * share + np.minimum(lower, 0.0), np.minimum(upper, 0.0) * share + np.maximum(
        upper, 0.0
    )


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


def convexified(hessian: Matrix, least_diagonal: Vector, floor: float) -> Matrix:
    """Each eigenvalue by its magnitude, and at least `floor`, in variables that give the diagonal a size of 1."""
    scales = np.sqrt(np.maximum(np.abs(hessian.diagonal()), least_diagonal))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
    return np.asarray((vectors * np.maximum(np.abs(values), floor)) @ vectors.T * np.outer(scales, scales))
