"""The primal-dual Newton system of one iteration, with the least shift δ that gives it the inertia of a minimum."""

import numpy as np

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.linalg.kkt import KktSolver
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.newton.inertia import InertiaCorrection, convex_kkt, typical_curvatures


class FullSystem:
    """[W + Σ + δI, Jᵀ; J, 0] at one point, factored."""

    def __init__(self, point: BarrierPoint, hessian: Sparse, sigma: Vector, correction: InertiaCorrection) -> None:
        problem = point.problem
        matrix = problem.workspace.patterns.matrix(point.jacobian, hessian)
        # A slack is measured in the unit of its scaled constraint.
        metric = np.append(np.ones(problem.n), problem.slack_scales**2)
        typical = metric * typical_curvatures(hessian, point.plain_gradient, point.x * np.sqrt(metric))

        def attempt(shift: float) -> KktSolver | None:
            point.run.count_factorizations()
            return convex_kkt(matrix, sigma + shift * metric, typical)

        self._solver, self.shift = correction.search(attempt, 0.0, problem.unit_of_f)

    def solve(self, gradient: Vector, c: Vector) -> tuple[Vector, Vector]:
        """The changes in w and in λ."""
        return self._solver.solve(-gradient, -c)
