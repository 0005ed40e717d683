"""A simulator's Newton step, as a quadratic program in the controls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import SOLVE_ACCURACY, Condensed, ControlCurvature
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.plateau import is_dormant
from rsqp_bench.linalg.qp import QpSolution, convexified, solve_qp
from rsqp_bench.problems.nominal import unit_at
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.typical import stated_sizes

_LEAST_CONTROL_SPAN = 0.1
"""A control's span is at least this share of the move that changes f as much as the most influential control did."""
_CONSTANT = 1e-13
"""Beside its terms: an output that the controls change by less than this is constant."""
_LEAST_CURVATURE = 1e-7
"""Beside the diagonal: second differences resolve no smaller eigenvalue."""
_GRADIENT_ERRORS = 100.0
"""A control gets at least so much curvature, in errors of its slope, so that rounding makes no long step."""
_NO_EFFECT = 1e-13
"""Of the greatest change in f that a control makes: a change that rounding hides."""
_CLEARLY_NEGATIVE = 1e-4
"""Beside the largest curvature: what marks a saddle."""


@dataclass(frozen=True)
class ControlStep:
    """The Newton step as a quadratic program in the controls."""

    condensed: Condensed
    curvature: ControlCurvature

    def feasibility_fault(self) -> Fault | None:
        """Of the equations, and then of the limits on the controls and the outputs."""
        spans = self.condensed.state_spans + self.curvature.influence
        return self.condensed.states_fault(spans) or self._limits_fault()

    def controls_fault(self) -> Fault | None:
        """None if the step moves no control by more than θ of its span."""
        theta = settings.RELATIVE * self.condensed.reference.tolerance
        worst = int(self.lengths.argmax())
        if self.lengths[worst] <= theta:
            return None
        name = self._point.problem.name_of(self._states + worst)
        move = abs(self._solution.step[worst]) * unit_at(self._point.problem, self._states + worst)
        limit = theta * move / self.lengths[worst]
        return Fault.of(5, f"a Newton step moves {name} by {move:.2g}, and the limit is {limit:.2g}")

    @cached_property
    def lengths(self) -> Vector:
        """The step in each control, over its span."""
        sizes = self.curvature.sizes
        spans = self._spans
        curvatures = self._convex_hessian.diagonal()
        # A control that ends where it began borrows a span, from the unsettled ones whose moves change f as much.
        is_open = np.abs(self._solution.step) > settings.SETTLED * spans
        borrowed = _LEAST_CONTROL_SPAN * np.sqrt(largest(curvatures * spans**2 * is_open) / curvatures)
        least = np.maximum(np.minimum(borrowed, sizes), settings.LEAST_SPAN * sizes)
        return np.asarray(np.abs(self._solution.step) / np.maximum(spans, least))

    @property
    def _travelled(self) -> Vector:
        return np.abs(self._point.x - self.condensed.reference.problem.x0)[self._states :]

    @property
    def _spans(self) -> Vector:
        return np.maximum(
            self._travelled,
            np.minimum(self.condensed.spans[self._states :], settings.LEAST_SPAN * self.curvature.sizes),
        )

    @property
    def whole_step(self) -> Vector:
        """With the states following the controls."""
        return np.asarray(self.curvature.null_space @ self._solution.step)

    def objective_fault(self) -> Fault | None:
        """None if the whole Newton step would hardly change f. A span can mislead where this cannot."""
        point = self._point
        condensed = self.condensed
        theta = settings.RELATIVE * condensed.reference.tolerance
        step = self._solution.step
        change = abs(float(self._gradients[0] @ step)) / 2
        if condensed.range_step.any():
            steady = point.x + np.append(condensed.range_step, np.zeros(step.size))
            change += abs(Guarded(condensed.reference.problem).values(steady)[0] - point.f)
        curvatures = np.abs(self._hessian.diagonal())
        slopes = np.abs(self._gradients[0]) @ self._travelled
        variation = max(float(curvatures @ self._travelled**2), min(float(slopes), 1.0))
        least = max(theta * abs(point.f), float(curvatures @ (SOLVE_ACCURACY * self.curvature.sizes) ** 2))
        if change <= least:
            return None
        # The curvature here says nothing of the way from a far start. But an unconverged start can have f = 0.
        variation = min(variation, max(condensed.change_in_f, float(point.f > 0)))
        limit = max(least, condensed.reference.tolerance * variation)
        if change <= limit:
            return None
        return Fault.of(5, f"a Newton step changes the objective by {change:.2g}, and the limit is {limit:.2g}")

    def multipliers(self) -> tuple[Vector, Vector]:
        """Of the constraints and of the bounds. Without an adjoint, those of the equations are NaN."""
        on_bounds, on_outputs = self._duals(self._solution)
        if self.curvature.is_direct:
            on_equations = np.full(self._states, np.nan)
        else:
            on_equations = np.append(1.0, on_outputs) @ self.condensed.jacobian.adjoints()
        return np.append(on_equations, on_outputs), np.append(np.zeros(self._states), on_bounds)

    @property
    def is_saddle(self) -> bool:
        """Whether the curvature is clearly negative along the limits that hold the controls."""
        if self.condensed.reference.is_first_order:
            return False
        sizes = self.curvature.sizes
        rows, lower, upper = self._limits
        is_fixed = self._point.is_fixed[self._places] & np.isfinite(upper - lower)
        normals = (rows * sizes)[(self._solution.multipliers != 0) | is_fixed]
        normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
        z = scipy.linalg.null_space(normals) if normals.size else np.eye(sizes.size)
        scaled = self._hessian * np.outer(sizes, sizes)
        return bool(z.size and np.linalg.eigvalsh(z.T @ scaled @ z)[0] < -_CLEARLY_NEGATIVE * largest(scaled))

    @property
    def _point(self) -> Evidence:
        return self.condensed.point

    @property
    def _states(self) -> int:
        return self.condensed.jacobian.states

    @cached_property
    def _gradients(self) -> Matrix:
        """Of f and of each output, by the controls."""
        return self.condensed.jacobian.reduced_gradients(self.curvature.is_direct, SOLVE_ACCURACY)

    @cached_property
    def _places(self) -> Any:
        """Of the controls and the outputs, among the variables and the constraints."""
        n = self._point.x.size
        return np.append(np.arange(self._states, n), n + np.arange(self._states, self._point.c.size))

    def _limits_fault(self) -> Fault | None:
        point = self._point
        violations = point.violations[self._places]
        if not violations.any():
            return None
        changes = np.abs(self._limits[0]) @ self.curvature.sizes
        limits = self.condensed.reference.tolerance * (changes + np.abs(np.append(point.x, point.c)[self._places]))
        if np.all(violations <= limits):
            return None
        first = int(np.argmax(violations > limits))
        place = int(self._places[first])
        unit = unit_at(point.problem, place)
        what = f"a bound of {point.problem.name_of(place)} is violated by {unit * violations[first]:.2g}"
        return Fault.of(4, f"{what}, and the limit for its size is {unit * limits[first]:.2g}")

    @cached_property
    def _limits(self) -> tuple[Matrix, Vector, Vector]:
        """On the controls and then the outputs: the rows for the step, and how far each may move down and up."""
        point = self._point
        states = self._states
        jacobian = self.condensed.jacobian
        outputs = point.c[states:] + jacobian.point.gradients[1:, :states] @ self.condensed.range_step
        values = np.append(point.x[states:], outputs)
        sides = zip(point.problem.x_box, point.problem.c_box, strict=True)
        lower, upper = (np.append(on_x[states:], on_c[states:]) - values for on_x, on_c in sides)
        rows = np.vstack([np.eye(jacobian.controls), self._gradients[1:]])
        margins = np.append(np.zeros(jacobian.controls), self._errors_in_outputs)
        return rows, lower - margins, upper + margins

    @property
    def _errors_in_outputs(self) -> Vector:
        """Over the controls' sizes. The step gets this margin, or errors would block it as if they were limits.

        That happens where two limits mirror each other, and where an output is constant but for rounding.
        """
        sizes = self.curvature.sizes
        changes = np.abs(self._gradients[1:]) @ sizes
        terms = self.condensed.terms_through_states(self.curvature.null_space)[1:] @ sizes
        return np.where(changes <= _CONSTANT * terms, np.inf, SOLVE_ACCURACY * changes)

    def _duals(self, solution: QpSolution) -> list[Vector]:
        return np.split(solution.multipliers, [self.condensed.jacobian.controls])

    @cached_property
    def _hessian(self) -> Matrix:
        """Of the Lagrangian. The outputs' multipliers come from a first step without their curvature."""
        hessians = self.curvature.hessians
        first = solve_qp(self._made_convex(hessians[0]), self._gradients[0], *self._limits)
        return np.asarray(np.tensordot(np.append(1.0, self._duals(first)[1]), hessians, 1))

    def _made_convex(self, hessian: Matrix) -> Matrix:
        sizes = self.curvature.sizes
        variations = self._variations(hessian)
        errors = SOLVE_ACCURACY * self.condensed.terms_through_states(self.curvature.null_space)[0] * sizes
        least = np.maximum(_LEAST_CURVATURE * variations, _GRADIENT_ERRORS * errors)
        least = np.where(least > 0, least, _NO_EFFECT * largest(variations))
        return convexified(hessian, least / sizes**2, _LEAST_CURVATURE)

    def _variations(self, hessian: Matrix) -> Vector:
        """How much each control changes f over its size."""
        sizes = self.curvature.sizes
        return np.asarray(np.abs(hessian.diagonal()) * sizes**2 + np.abs(self._gradients[0]) * sizes)

    @property
    def is_on_plateau(self) -> bool:
        """Whether some control has no effect here, but has been moved far or has one elsewhere."""
        variations = self._variations(self._hessian)
        is_level = variations <= _NO_EFFECT * max(largest(variations), abs(self._point.f))
        problem = self.condensed.reference.problem
        stated = stated_sizes(problem.x0, problem.x_box)
        has_moved = (self.condensed.spans >= _LEAST_CONTROL_SPAN * stated)[self._states :]
        has_moved |= is_level.all() & (self._travelled > 0)  # Beside a distant origin, no move is far.
        is_level &= ~self._gradients[1:].any(axis=0)
        if np.any(is_level & has_moved):
            return True
        is_idle = is_level & (np.abs(self.curvature.null_space[: self._states]).max(axis=0) < _NO_EFFECT)
        point = self._point.as_point_of(problem)
        return is_dormant(point, np.append(np.zeros(self._states, dtype=bool), is_idle))

    @cached_property
    def _convex_hessian(self) -> Matrix:
        return self._made_convex(self._hessian)

    @cached_property
    def _solution(self) -> QpSolution:
        return solve_qp(self._convex_hessian, self._gradients[0], *self._limits)
