"""The Newton system for an implicit Z and a limited-memory B = B₀ − WᵀM⁻¹W.

ZᵀΣZ cannot be formed. Conjugate gradients solve the system, preconditioned by

    [ B₀ + Σ   Jᵀ ]
    [   J      0  ]

whose upper left block is diagonal, so that a solve with it is a weighted projection on the null space.
"""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.newton.system import Solve
from rsqp_bench.sqp.barrier.settings import SETTINGS
from rsqp_bench.sqp.traits import CompactForm


class LimitedMemorySystem:
    """For a B in compact form."""

    def __init__(self, form: CompactForm, here: BarrierIterate) -> None:
        self._scale, self._rows, middle = form
        self._inverse, self._point, self.size = np.linalg.pinv(middle), here.point, here.point.problem.n
        self._units = np.ones(here.point.x.size) if here.frame.units is None else here.frame.units
        self._padding = np.zeros(here.point.problem.inequalities.size)

    def times(self, reduced: Vector) -> Vector:
        product: Vector = self._scale * reduced - (self._inverse @ (self._rows @ reduced)) @ self._rows
        return product

    def factor(self, curvature: Vector, shift: float) -> Solve:
        point, n, workspace = self._point, self.size, self._point.problem.workspace
        shifts = np.append(np.full(n, shift), self._padding + SETTINGS.least_slack_curvature)
        diagonal = curvature * self._units**2 + shifts
        weights = (diagonal + np.append(np.full(n, self._scale), self._padding)) ** -0.5
        projector = LeastNorm(times_columns(point.jacobian, self._units * weights), workspace.last_system)
        workspace.last_system = projector
        point.run.count_factorizations(projector.factorizations)

        def solve(force: Vector, reduced: Vector) -> Vector:
            # In the weighted variables the preconditioner is the projection, which also keeps the residual small.
            residual = projector.split(weights * (self._units * force + np.append(reduced, self._padding)))[0]
            solution, direction, size = np.zeros(weights.size), residual, residual @ residual
            goal = SETTINGS.cg_tolerance**2 * size
            for _ in range(SETTINGS.cg_steps if size > 0 else 0):
                step = weights * direction
                product = weights * (diagonal * step + np.append(self.times(step[:n]), self._padding))
                if not (bend := direction @ product) > 0:
                    break
                solution += size / bend * step
                residual = projector.split(residual - size / bend * product)[0]
                size, before = residual @ residual, size
                if size <= goal:
                    break
                direction = residual + size / before * direction
            return solution[:n]

        return solve
