"""The Hessian and the correction `analytic`: the two parts of the paper's exact step (1.16), from W = ∇²L itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.scaling import times_columns, times_rows
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.inertia import InertiaCorrection, convex_kkt, typical_curvatures
from rsqp_bench.sqp.slots.correction import Secant
from rsqp_bench.sqp.step import Step, Subproblem

Inverse = Callable[[Vector], Vector]


@register("hessian", "analytic")
@dataclass
class AnalyticHessian:
    """B = ZᵀWZ from the problem's own second derivatives, plus δI where that is not positive definite."""

    needs_hessian: ClassVar[bool] = True
    _correction: InertiaCorrection = field(default_factory=InertiaCorrection, init=False)
    _patterns: KktPatterns = field(default_factory=KktPatterns, init=False)
    _last: tuple[Iterate, Inverse] | None = field(default=None, init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        if vector.size == 0:
            return vector
        if self._last is None or self._last[0] is not here:
            self._last = here, self._implicit(here) if here.frame.is_implicit else self._explicit(here)
        return self._last[1](vector)

    def update(self, s: Vector, y: Vector) -> bool:
        return False

    def carry_over(self, transition: Matrix) -> None:
        """Nothing is kept in the coordinates of Z."""

    def explicit_form(self, here: Iterate) -> InertiaCorrection:
        """A barrier adds ZᵀΣZ first, and only then corrects the inertia."""
        return self._correction

    def _explicit(self, here: Iterate) -> Inverse:
        z = here.frame.null_space
        reduced = z.T @ (here.lagrangian_hessian @ z)

        def factor(shift: float) -> Matrix | None:
            cholesky, failed = lapack.dpotrf(reduced + shift * np.eye(len(reduced)))
            return cholesky if not failed and finite(cholesky) else None

        cholesky, _ = self._correction.search(factor, 0.0, largest(reduced) or largest(here.reduced_gradient) or 1.0)
        return lambda vector: lapack.dpotrs(cholesky, vector)[0]

    def _implicit(self, here: Iterate) -> Inverse:
        point, hessian, units = here.point, here.lagrangian_hessian, here.frame.units
        jacobian, g, x = point.jacobian, point.g, point.x
        if units is not None:
            hessian, jacobian = times_rows(times_columns(hessian, units), units), times_columns(jacobian, units)
            g, x = g * units, x / units
        matrix, typical = self._patterns.matrix(jacobian, hessian), typical_curvatures(hessian, g, x)

        def factor(shift: float) -> Inverse | None:
            point.run.count_factorizations()
            solver = convex_kkt(matrix, np.full(x.size, shift), typical)
            return None if solver is None else lambda vector: solver.solve(vector)[0]

        return self._correction.search(factor, 0.0, largest(typical))[0]


@register("correction", "analytic")
class AnalyticCorrection:
    """The exact cross term w = ZᵀWv, from the problem's own second derivatives. It is not damped."""

    needs_hessian = True
    is_exact = True

    def step(self, subproblem: Subproblem) -> Step:
        return subproblem.exact_step()

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """(2.4, 2.5), with w̄ = αw."""
        if step.cross_term is None:
            return None
        y = subproblem.here.reduced_difference(there.point, there.multipliers)
        return alpha * step.null_step, y - alpha * step.cross_term
