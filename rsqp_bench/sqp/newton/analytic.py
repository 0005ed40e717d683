"""The Newton system for an implicit Z and B = ZᵀWZ. One factorization of

    [ W + Σ + δI   Jᵀ ]
    [     J        0  ]

gives the same p as the reduced system, and the signs of its pivots show whether δ is large enough.
"""

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.linalg.kkt import KktPatterns, KktSolver
from rsqp_bench.linalg.scaling import times_columns, times_rows
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.inertia import InertiaCorrection, convex_kkt, typical_curvatures
from rsqp_bench.sqp.newton.system import LEAST_SLACK_CURVATURE, Factorization, NullStep


class AnalyticSystem:
    """It works in the variables' units, with the slacks last."""

    def __init__(self, correction: InertiaCorrection, here: Iterate, patterns: KktPatterns, hessian: Sparse) -> None:
        point = here.point
        units = here.frame.units
        self._correction = correction
        self._run = point.run
        self.size = here.reduced_gradient.size
        self._units = np.ones(point.x.size) if units is None else units
        n = self.size
        jacobian = point.jacobian
        if units is not None:
            hessian = times_rows(times_columns(hessian, units), units[:n])
            jacobian = times_columns(jacobian, units)
        self._hessian = hessian
        self._matrix = patterns.matrix(jacobian, hessian)
        self._typical = typical_curvatures(hessian, point.plain_gradient * self._units, point.x / self._units)
        self._typical[n:] = LEAST_SLACK_CURVATURE

    def times(self, reduced: Vector) -> Vector:
        product: Vector = self._hessian @ reduced
        return product

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        def attempt(shift: float) -> KktSolver | None:
            diagonal = curvature * self._units**2
            diagonal[: self.size] += shift
            return convex_kkt(self._run, self._matrix, diagonal, self._typical)

        solver, shift = self._correction.search(attempt, shift, largest(self._typical))

        def solve(full: Vector, reduced: Vector | None) -> NullStep:
            right_side = self._units * full
            if reduced is not None:
                right_side[: self.size] += reduced
            step = solver.solve(right_side)[0]
            return NullStep(step[: self.size], self._units * step)

        return Factorization(solve, shift)
