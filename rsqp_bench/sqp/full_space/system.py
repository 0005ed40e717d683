"""The primal-dual Newton system of one iteration, with the least shift δ that gives it the inertia of a minimum."""

from contextlib import suppress

import numpy as np

from rsqp_bench.arrays import TINY, Sparse, Vector, largest
from rsqp_bench.linalg.kkt import KktSolver
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.newton.inertia import InertiaCorrection, convex_kkt, typical_curvatures

_LEFT = 0.1
"""A step is spoilt if c + Jd is above this share of c, and is not negligible."""
_NEGLIGIBLE = 1e-3
"""Of the tolerance."""
_DAMPING = 1e6
"""Times a variable's own curvature: a typical one beyond this makes the proximal term slow its steps."""


class Pivoting:
    """When to solve again with pivoting. That is slow, and cannot help with constraints that conflict."""

    def __init__(self) -> None:
        self._skips = 0
        self._wait = 1

    def is_due(self) -> bool:
        """Each try doubles the wait for the next, unless it helps."""
        if self._skips:
            self._skips -= 1
            return False
        self._skips = self._wait
        self._wait = 2 * self._wait
        return True

    def has_helped(self) -> None:
        self._skips = 0
        self._wait = 1


class FullSystem:
    """[W + Σ + δI, Jᵀ; J, 0] at one point, factored."""

    def __init__(
        self, point: BarrierPoint, hessian: Sparse, sigma: Vector, correction: InertiaCorrection, pivoting: Pivoting
    ) -> None:
        self._point = point
        self._pivoting = pivoting
        problem = point.problem
        matrix = problem.workspace.patterns.matrix(point.jacobian, hessian)
        # A slack is measured in the unit of its scaled constraint.
        metric = np.append(np.ones(problem.n), problem.slack_scales**2)
        typical = _typical_curvatures(point, hessian, metric, sigma, matrix.own_diagonal)

        def attempt(shift: float) -> KktSolver | None:
            return convex_kkt(point.run, matrix, sigma + shift * metric, typical)

        self._solver, self.shift = correction.search(attempt, 0.0, problem.unit_of_f)

    def solve(self, gradient: Vector, c: Vector) -> tuple[Vector, Vector]:
        """The changes in w and in λ."""
        step, change = self._solver.solve(-gradient, -c)
        left = self._left(c, step)
        pivoting = self._pivoting
        if left <= max(_LEFT * largest(c), _NEGLIGIBLE * self._point.run.tolerance) or not pivoting.is_due():
            return step, change
        self._point.run.count_factorizations()
        with suppress(np.linalg.LinAlgError):
            other = self._solver.solve_with_pivoting(-gradient, -c)
            if self._left(c, other[0]) < _LEFT * left:
                pivoting.has_helped()
                return other
        return step, change

    def _left(self, c: Vector, step: Vector) -> float:
        return largest(c + self._point.jacobian @ step)


def _typical_curvatures(point: BarrierPoint, hessian: Sparse, metric: Vector, sigma: Vector, own: Vector) -> Vector:
    """A price that a bound holds back must not raise them so far that the proximal term damps the other variables."""
    g = point.plain_gradient
    x = point.x * np.sqrt(metric)
    typical = metric * typical_curvatures(hessian, g, x)
    is_damped = (own > 0) & (typical > _DAMPING * (own + sigma))
    if not is_damped.any():
        return typical
    # Σ is about the price over the distance to its bound.
    unpriced = metric * typical_curvatures(hessian, g**2 / np.maximum(np.abs(g), sigma + TINY), x)
    return np.where(is_damped, np.clip(_DAMPING * (own + sigma), unpriced, typical), typical)
