"""The Newton system for an implicit Z and a limited-memory B = B₀ − WᵀM⁻¹W.

ZᵀΣZ cannot be formed. Conjugate gradients solve the system, preconditioned by

    [ B₀ + Σ   Jᵀ ]
    [   J      0  ]

whose upper left block is diagonal, so that a solve with it is a weighted projection on the null space.
"""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.linalg.kkt import KktPatterns, KktSolver
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.explicit import ExplicitSystem
from rsqp_bench.sqp.newton.system import LEAST_SLACK_CURVATURE, CompactForm, Factorization, NewtonSystem, NullStep

_CG_STEPS = 50
"""Conjugate gradients stop after so many steps."""
_CG_TOLERANCE = 0.01
"""They also stop at this relative residual. The next Newton step mends the rest."""


def compact_system(form: CompactForm, here: Iterate, patterns: KktPatterns | None = None) -> NewtonSystem:
    """The system for a B in compact form, under either kind of Z."""
    if here.frame.is_implicit:
        return LimitedMemorySystem(form, here, patterns or KktPatterns())
    scale, rows, middle = form
    matrix = scale * np.eye(here.reduced_gradient.size) - rows.T @ np.linalg.lstsq(middle, rows)[0]
    return ExplicitSystem(matrix, here)


class LimitedMemorySystem:
    """For a B in compact form. It works in the variables' units, with the slacks last."""

    def __init__(self, form: CompactForm, here: Iterate, patterns: KktPatterns) -> None:
        self._scale, self._rows, middle = form
        point = here.point
        units = here.frame.units
        self._inverse = np.linalg.pinv(middle, hermitian=True)
        self._run = point.run
        self.size = here.reduced_gradient.size
        self._units = np.ones(point.x.size) if units is None else units
        self._matrix = patterns.matrix(point.jacobian if units is None else times_columns(point.jacobian, units))

    def times(self, reduced: Vector) -> Vector:
        return self._scale * reduced - self._low_rank(reduced)

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        n = self.size
        diagonal = curvature * self._units**2
        diagonal[:n] += self._scale + shift
        diagonal[n:] += LEAST_SLACK_CURVATURE
        solver = self._matrix.factor(diagonal)
        self._run.count_factorizations()

        def solve(full: Vector, reduced: Vector | None) -> NullStep:
            right_side = self._units * full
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
        z = solver.solve(right_side)[0]
        top = np.zeros(diagonal.size)
        if not self._rows.size:
            return z
        solution = np.zeros(z.size)
        direction = z
        size = z @ (diagonal * z)
        goal = _CG_TOLERANCE**2 * size
        for _ in range(_CG_STEPS if size > 0 else 0):
            top[: self.size] = self._low_rank(direction[: self.size])
            if not (curvature := direction @ (diagonal * direction - top)) > 0:
                break
            solution += size / curvature * direction
            z = z - size / curvature * (direction - solver.rough(top))
            before = size
            size = z @ (diagonal * z)
            if size <= goal:
                break
            direction = z + size / before * direction
        # The rough solves have let it drift from the null space.
        return solver.solve(diagonal * solution)[0]
