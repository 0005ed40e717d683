"""The Hessian and the correction `gauss-newton`, for a fit (Tjoa and Biegler, 1991).

With R the residuals' Jacobian, W is nearly RᵀR. So B = (RZ)ᵀ(RZ), and the cross term (RZ)ᵀRv costs no probe.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from rsqp_bench.arrays import TINY, Matrix, Sparse, Vector, finite, largest, norm2
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.scaling import transposed_times
from rsqp_bench.registry import register
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.analytic import AnalyticSystem
from rsqp_bench.sqp.newton.explicit import ExplicitSystem
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.newton.system import NewtonSolve, NewtonSystem
from rsqp_bench.sqp.options import Positive
from rsqp_bench.sqp.slots.analytic import AnalyticCorrection
from rsqp_bench.sqp.slots.correction import GradientDifferences, Secant
from rsqp_bench.sqp.step import Step, Subproblem

_POOR = 0.75
_GOOD = 0.25
"""Of the change in f that the model predicted: its errors, beyond and within which the radius changes."""
_RADIUS_FACTOR = 2.0
_LARGEST_RADIUS = 2.0
"""Longer steps tend to throw a parameter to where it has no effect."""
_DEEPEST_CUT = 0.1
"""Of the whole step: the least radius after a line search has shortened it."""
_SLOW = 0.2
"""Of f: a step that gains less suggests large residuals (Fletcher and Xu, 1987)."""
_CLEARLY_BETTER = 0.5
"""The secant part is used while it leaves less than this share of the error in the predicted f."""
_LEAST_DAMPING = 1e-15
"""Of the largest curvature. With less, rounding could leave B indefinite."""
_IDLE = 1e-14
"""Of the longest column of RZ, in the variables' sizes."""
_NEWTON_STEPS = 30
_NEAR_RADIUS = 1.01
_FIRST_DAMPING = 1e-3
_DAMPING_FACTOR = 10.0
"""Under an implicit Z there is no radius. The damping begins at that share of RᵀR's diagonal, and moves by this."""


class _Model(NamedTuple):
    """At one point, in its free variables."""

    x: Vector
    residuals: Vector
    jacobian: Sparse
    reduced: Matrix
    """RZ."""
    metric: Matrix
    """A step p has the length √(pᵀ·metric·p), as a share of the variables' sizes."""


@register("hessian", "gauss-newton")
@dataclass
class GaussNewton:
    """For a fit: B from the residuals' Jacobian, damped as by Levenberg and Marquardt to keep steps within a radius."""

    radius: Positive = 1.0
    """The first radius, as a share of the variables' sizes."""
    secant: bool = True
    """For large residuals: whether to learn the rest of ZᵀWZ, and use it where it predicts better, as NL2SOL does."""
    _model: _Model | None = field(default=None, init=False)
    _step: Vector | None = field(default=None, init=False)
    _change: Vector = field(init=False)
    _rest: Matrix = field(default_factory=lambda: np.zeros((0, 0)), init=False)
    _uses_rest: bool = field(default=False, init=False)
    _damping: float = field(default=_FIRST_DAMPING, init=False)
    _patterns: KktPatterns = field(default_factory=KktPatterns, init=False)
    _system: tuple[Iterate, NewtonSystem] | None = field(default=None, init=False)
    _solve: tuple[Iterate, NewtonSolve] | None = field(default=None, init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        if vector.size == 0:
            return vector
        no_bounds = np.zeros(here.point.x.size)
        if self._solve is None or self._solve[0].point.evidence is not here.point.evidence:
            self._solve = here, self.newton_system(here).factor(no_bounds, 0.0).solve
        return self._solve[1](no_bounds, vector).reduced

    def update(self, s: Vector, y: Vector) -> bool:
        """The pair is used at the next point, whose residuals are then known."""
        self._step = s
        self._change = y
        return self.secant

    def carry_over(self, transition: Matrix) -> None:
        """What was learnt is forgotten."""
        self._step = None
        self._rest = np.zeros((0, 0))

    def newton_system(self, here: Iterate) -> NewtonSystem:
        if self._system is None or self._system[0] is not here:
            self._system = here, self._implicit(here) if here.frame.is_implicit else self._explicit(here)
        return self._system[1]

    def _implicit(self, here: Iterate) -> NewtonSystem:
        if (alpha := _last_step_length(here)) is not None:
            factor = _DAMPING_FACTOR if alpha < 1 else 1 / _DAMPING_FACTOR
            self._damping = max(factor * self._damping, _LEAST_DAMPING)
        jacobian = _jacobian_at(here)
        normal = jacobian.T @ jacobian
        hessian = sparse.csr_array(normal + sparse.diags_array(self._damping * normal.diagonal()))
        return AnalyticSystem(InertiaCorrection(), here, self._patterns, hessian)

    def _explicit(self, here: Iterate) -> NewtonSystem:
        model = _model_at(here)
        if not here.frame.degrees_of_freedom:
            return ExplicitSystem(np.zeros((0, 0)), here)
        if self._rest.shape != model.metric.shape:
            self._rest = np.zeros_like(model.metric)
            self._uses_rest = False
        elif self._model is not None and self._step is not None:
            self._learn(self._model, model, self._step, _last_step_length(here) or 1.0)
        self._model = model
        self._step = None
        matrix = model.reduced.T @ model.reduced + self._uses_rest * self._rest
        matrix += _for_idle_directions(model)
        damping = _damping_for(matrix + _of_barrier(here), model.metric, here.reduced_gradient, self.radius)
        return ExplicitSystem(matrix + damping * model.metric, here, InertiaCorrection())

    def _learn(self, before: _Model, now: _Model, s: Vector, alpha: float) -> None:
        """From the last step: the radius, whether the secant part helps, and that part itself."""
        change = before.jacobian @ (now.x - before.x)
        plain = float(change @ (before.residuals + change / 2))
        of_rest = float(s @ self._rest @ s) / 2
        actual = float((now.residuals - before.residuals) @ (now.residuals + before.residuals)) / 2
        predicted = plain + self._uses_rest * of_rest
        length = float(s @ before.metric @ s) ** 0.5
        if alpha < 1:
            self.radius = max(length, _DEEPEST_CUT * length / alpha)
        elif actual - predicted > _POOR * abs(predicted):
            self.radius = length / _RADIUS_FACTOR
        elif actual - predicted < _GOOD * abs(predicted):
            self.radius = max(self.radius, min(_RADIUS_FACTOR * length, _LARGEST_RADIUS))
        if self.secant:
            is_slow = -actual < _SLOW * float(before.residuals @ before.residuals) / 2
            self._uses_rest = is_slow and abs(actual - plain - of_rest) < _CLEARLY_BETTER * abs(actual - plain)
            bend = now.residuals - before.residuals - change
            self._update_rest(s, self._change, self._change - (before.reduced @ s + bend) @ before.reduced)

    def _update_rest(self, s: Vector, y: Vector, wanted: Vector) -> None:
        """The update of Dennis, Gay and Welsch (1981), so that rest·s = wanted. It first shrinks with the residuals."""
        curvature = float(s @ y)
        rest = self._rest * min(1.0, abs(float(s @ wanted)) / (abs(float(s @ self._rest @ s)) + TINY))
        if curvature > 0:
            error = wanted - rest @ s
            half = np.outer(error - (error @ s) / (2 * curvature) * y, y / curvature)
            rest = rest + half + half.T
        if finite(rest):
            self._rest = rest


def _last_step_length(here: Iterate) -> float | None:
    rows = here.point.run.trace
    return rows[-1].alpha if rows else None


def _jacobian_at(here: Iterate) -> Sparse:
    """R, by the variables that are not fixed. A barrier's slacks follow those."""
    x = here.point.evidence.x
    jacobian = here.point.run.residual_jacobian(x)
    if isinstance(here, BarrierIterate) and here.point.problem.n < x.size:
        return jacobian[:, here.point.problem.free]
    return jacobian


def _model_at(here: Iterate) -> _Model:
    point = here.point
    run = point.run
    residuals = run.residuals(point.evidence.x)
    jacobian = _jacobian_at(here)
    n = jacobian.shape[1]
    x = point.x[:n]
    z = here.frame.null_space[:n]
    typical = run.typical_sizes[here.point.problem.free] if isinstance(here, BarrierIterate) else run.typical_sizes
    sizes = np.maximum(np.abs(x), typical)
    scaled = z / sizes[:, np.newaxis]
    # However many variables follow the free ones, the metric is a mean over them.
    return _Model(x, residuals, jacobian, jacobian @ z, scaled.T @ scaled * (z.shape[1] / n))


def _for_idle_directions(model: _Model) -> Matrix:
    """Curvature for the columns of RZ that are only rounding error, as that of a parameter which cancels is."""
    weights = model.metric.diagonal()
    effects = np.sum(model.reduced**2, axis=0) / weights
    return np.diag(np.where(effects < _IDLE**2 * largest(effects), _IDLE**0.5 * largest(effects) * weights, 0.0))


def _of_barrier(here: Iterate) -> Matrix | float:
    """ZᵀΣZ. What a bound holds back needs no damping."""
    if not isinstance(here, BarrierIterate):
        return 0.0
    z = here.frame.null_space
    return np.asarray(z.T * here.point.problem.sides.total(here.duals / here.point.distances) @ z)


def _damping_for(matrix: Matrix, metric: Matrix, gradient: Vector, radius: float) -> float:
    """The least ν for which (matrix + ν·metric)⁻¹·gradient is within the radius, by Hebden's iteration."""
    scales = 1 / np.sqrt(metric.diagonal())
    both = [each * np.outer(scales, scales) for each in (matrix, metric + _LEAST_DAMPING * np.diag(metric.diagonal()))]
    if not all(map(finite, both)):
        raise np.linalg.LinAlgError("the Gauss–Newton matrix is not finite")
    values, vectors = scipy.linalg.eigh(*both)
    parts = (scales * gradient) @ vectors
    damping = max(-2 * float(values[0]), 0.0) + TINY
    for _ in range(_NEWTON_STEPS):
        shifted = np.maximum(values + damping, _LEAST_DAMPING * largest(values) + TINY)
        step = parts / shifted
        if not (length := norm2(step)) > _NEAR_RADIUS * radius:
            break
        damping += (length / radius - 1) / float((step / length) ** 2 @ (1 / shifted))
    return damping


@register("correction", "gauss-newton")
class GaussNewtonCorrection(AnalyticCorrection):
    """For a fit: the cross term w = (RZ)ᵀRv from the residuals' Jacobian R. It costs no probe, and is not damped."""

    needs_hessian = False
    is_exact = False

    def step(self, subproblem: Subproblem) -> Step:
        here = subproblem.here
        jacobian = _jacobian_at(here)
        v = subproblem.range_step
        n = jacobian.shape[1]
        product = np.zeros(v.size)
        product[:n] = transposed_times(jacobian, jacobian @ v[:n])
        step = subproblem.step(here.reduce(product), damped=False)
        step.is_exact = True
        return step

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """A simulator may have no adjoint, and so no multipliers."""
        if there.point.run.kind.solves_for_states:
            return GradientDifferences().secant(subproblem, step, alpha, there)
        return super().secant(subproblem, step, alpha, there)
