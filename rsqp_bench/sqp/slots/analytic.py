"""The Hessian and the correction `analytic`: the two parts of the paper's exact step (1.16), from W = ∇²L itself."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.analytic import AnalyticSystem
from rsqp_bench.sqp.newton.explicit import ExplicitSystem
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.newton.system import NewtonSolve, NewtonSystem
from rsqp_bench.sqp.slots.correction import Secant
from rsqp_bench.sqp.step import Step, Subproblem


@register("hessian", "analytic")
@dataclass
class AnalyticHessian:
    """B = ZᵀWZ from the problem's own second derivatives, plus δI where that is not positive definite."""

    needs_hessian: ClassVar[bool] = True
    _correction: InertiaCorrection = field(default_factory=InertiaCorrection, init=False)
    _patterns: KktPatterns = field(default_factory=KktPatterns, init=False)
    _last: tuple[Iterate, NewtonSolve] | None = field(default=None, init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        if vector.size == 0:
            return vector
        no_bounds = np.zeros(here.point.x.size)
        if self._last is None or self._last[0] is not here:
            self._last = here, self.newton_system(here).factor(no_bounds, 0.0).solve
        return self._last[1](no_bounds, vector).reduced

    def update(self, s: Vector, y: Vector) -> bool:
        return False

    def carry_over(self, transition: Matrix) -> None:
        """Nothing is kept in the coordinates of Z."""

    def newton_system(self, here: Iterate) -> NewtonSystem:
        """A barrier adds ZᵀΣZ first, and only then is the inertia corrected."""
        if here.frame.is_implicit:
            return AnalyticSystem(self._correction, here, self._patterns, here.lagrangian_hessian)
        hessian = here.lagrangian_hessian
        z = here.frame.null_space[: hessian.shape[0]]
        return ExplicitSystem(z.T @ (hessian @ z), here, self._correction)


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
