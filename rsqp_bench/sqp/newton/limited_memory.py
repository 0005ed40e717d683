"""The Newton system for an implicit Z and a limited-memory B = B₀ − WᵀM⁻¹W.

ZᵀΣZ cannot be formed. Conjugate gradients solve the system, preconditioned by

    [ B₀ + Σ   Jᵀ ]
    [   J      0  ]

whose upper left block is diagonal, so that a solve with it is a weighted projection on the null space.
"""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.linalg.kkt import KktSolver
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.settings import SETTINGS
from rsqp_bench.sqp.newton.system import Factorization, NullStep
from rsqp_bench.sqp.traits import CompactForm


class LimitedMemorySystem:
    """For a B in compact form. It works in the variables' units, with the slacks last."""

    def __init__(self, form: CompactForm, here: BarrierIterate) -> None:
        self._scale, self._rows, middle = form
        point, units = here.point, here.frame.units
        self._inverse, self._run, self.size = np.linalg.pinv(middle, hermitian=True), point.run, point.problem.n
        self._units = np.ones(point.x.size) if units is None else units
        self._matrix = point.problem.workspace.patterns.matrix(
            point.jacobian if units is None else times_columns(point.jacobian, units)
        )

    def times(self, reduced: Vector) -> Vector:
        return self._scale * reduced - self._low_rank(reduced)

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        n, diagonal = self.size, curvature * self._units**2
        diagonal[:n] += self._scale + shift
        diagonal[n:] += SETTINGS.least_slack_curvature
        solver = self._matrix.factor(diagonal)
        self._run.count_factorizations()

        def solve(force: Vector, reduced: Vector | None) -> NullStep:
            right_side = self._units * force
            if reduced is None:
                step = solver.solve(right_side)[0]
            else:
                right_side[:n] += reduced
                step = self._conjugate_gradients(solver, diagonal, right_side)
            return NullStep(step[:n], self._units * step)

        return Factorization(solve, shift)

    def _low_rank(self, reduced: Vector) -> Vector:
        product: Vector = (self._inverse @ (self._rows @ reduced)) @ self._rows
        return product

    def _conjugate_gradients(self, solver: KktSolver, diagonal: Vector, right_side: Vector) -> Vector:
        """The residual is kept as its preconditioned form z, which drops its large part in the range of Jᵀ."""
        z, top = solver.solve(right_side)[0], np.zeros(diagonal.size)
        if not self._rows.size:
            return z
        solution, direction, size = np.zeros(z.size), z, z @ (diagonal * z)
        goal = SETTINGS.cg_tolerance**2 * size
        for _ in range(SETTINGS.cg_steps if size > 0 else 0):
            top[: self.size] = self._low_rank(direction[: self.size])
            if not (bend := direction @ (diagonal * direction - top)) > 0:
                break
            solution += size / bend * direction
            z = z - size / bend * (direction - solver.rough(top))
            size, before = z @ (diagonal * z), size
            if size <= goal:
                break
            direction = z + size / before * direction
        # The rough solves have let it drift from the null space.
        return solver.solve(diagonal * solution)[0]
