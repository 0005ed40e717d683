"""The common test on a simulator: the Newton step must move no state and no control by much.

It works in the controls alone, with the states following them, and so costs a fixed number of solves on any mesh.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import NOT_TESTED, SADDLE, Fault, Finding, Measures
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.reference import Reference
from rsqp_bench.linalg.qp import QpSolution, convexified, solve_qp
from rsqp_bench.problems.nominal import unit_at
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.jacobian import NOTICEABLE, SimulatorJacobian
from rsqp_bench.problems.simulators.kind import SimulatorEvaluator
from rsqp_bench.problems.simulators.operations import FailedSolve
from rsqp_bench.problems.typical import stated_sizes

_STATE_TOLERANCES = 10.0
"""In tolerances: how far a Newton step may move a state, beside its span. An error there changes f at first order."""
_LEAST_STATE_SPAN = 0.01
"""Of a state's magnitude."""
_LEAST_CONTROL_SPAN = 0.1
"""A control's span is at least this share of the move that changes f as much as the most influential control did."""
_NOTICING = 0.25
"""Of the states that a control affects: so many must notice a move for it to count as the control's size."""
_SOLVE_ACCURACY = 1e-8
"""The `rtol` of the judge's own solves."""
_RANGE_ACCURACY = 1e-3
"""The same for the Newton step in the states, of which only the size matters."""
_CONSTANT = 1e-13
"""Beside its terms: an output that the controls change by less than this is constant."""
_SAME_GRADIENT = 1e-4
"""Beside its terms: a reduced gradient by the adjoint must agree with that by Z to this share."""
_LEAST_CURVATURE = 1e-7
"""Beside the diagonal: second differences resolve no smaller eigenvalue."""
_GRADIENT_ERRORS = 100.0
"""A control gets at least so much curvature, in errors of its slope, so that rounding makes no long step."""
_NO_EFFECT = 1e-13
"""Of the greatest change in f that a control makes: a change that rounding hides."""
_CLEARLY_NEGATIVE = 1e-4
"""Beside the largest curvature: what marks a saddle."""


class ControlCurvature(NamedTuple):
    """What costs most to measure. At a nearby point it still shows whether the test is worth making."""

    x: Vector
    """Where it was measured."""
    is_direct: bool
    """Whether that was done without the adjoint."""
    null_space: Matrix
    hessians: Any
    """Of f and of each output, by the controls."""
    sizes: Vector
    """Of the controls."""
    influence: Vector
    """How far each state moves when the controls move by their spans."""


@dataclass(frozen=True, eq=False)
class SimulatorFinding(Finding):
    """Its `stationarity` is the longest Newton step in a control, over that control's span."""

    step: "ControlStep | None"
    """None if the test ended before it came to the controls."""

    def find_caveats(self) -> list[str]:
        return [SADDLE] if self.step is not None and self.step.is_saddle else []

    def measures(self) -> Measures:
        limit = settings.RELATIVE * self.reference.tolerance
        if self.step is None:
            return Measures(math.nan, limit, None, None, self.point.g)
        return Measures(largest(self.step.lengths), limit, *self.step.multipliers(), self.point.g)


def examine(reference: Reference, point: Evidence, hints: Hints) -> SimulatorFinding:
    """The cheap conditions come first."""
    if not point.is_finite:
        return SimulatorFinding(reference, point, hints, Fault(NOT_TESTED, point.what_is_not_finite()), None)
    condensed = Condensed(reference, point, _own_jacobian(reference, point))
    try:
        if fault := condensed.rough_states_fault():
            return SimulatorFinding(reference, point, hints, fault, None)
        step = ControlStep(condensed, condensed.measured_curvature(hints))
        if fault := step.feasibility_fault():
            return SimulatorFinding(reference, point, hints, fault, None)
        fault = step.controls_fault() or step.objective_fault()
        return SimulatorFinding(reference, point, hints, fault, step, is_on_plateau=step.is_on_plateau)
    except np.linalg.LinAlgError as error:
        return SimulatorFinding(reference, point, hints, Fault(NOT_TESTED, str(error)), None)


def may_pass(reference: Reference, point: Evidence, nearby: ControlCurvature) -> bool:
    """A forecast for the price of one solve. It takes that curvature, and the solver's own solves, on trust."""
    jacobian = _own_jacobian(reference, point)
    jacobian.known = dict(cast(SimulatorJacobian, point.operator).known)
    step = ControlStep(Condensed(reference, point, jacobian), nearby)
    try:
        return point.is_finite and not (step.feasibility_fault() or step.controls_fault())
    except np.linalg.LinAlgError:
        return False


def _own_jacobian(reference: Reference, point: Evidence) -> SimulatorJacobian:
    """The point's linearization, on the judge's account. No solve starts from that of an earlier verdict."""
    account = cast(SimulatorEvaluator, reference.evaluator).account
    account.guesses.clear()
    return cast(SimulatorJacobian, point.operator).charged_to(account)


@dataclass(frozen=True)
class Condensed:
    """A simulator's problem at one point, to first order."""

    reference: Reference
    point: Evidence
    jacobian: SimulatorJacobian

    @cached_property
    def range_step(self) -> Vector:
        """−C⁻¹c."""
        return -self.jacobian.solve(self.point.c[: self.jacobian.states], _RANGE_ACCURACY)

    @cached_property
    def spans(self) -> Vector:
        """How far each state and control has come from the start."""
        x = self.point.x
        return np.maximum(np.abs(x - self.reference.problem.x0), settings.LEAST_SPAN * np.abs(x))

    @property
    def state_spans(self) -> Vector:
        """Their least span is larger than a control's."""
        return np.maximum(self.spans, _LEAST_STATE_SPAN * np.abs(self.point.x))[: self.jacobian.states]

    def rough_states_fault(self) -> Fault | None:
        """Against the largest span of any state. It spares the curvature at a point that is far from a steady state."""
        limit = settings.RELATIVE * self.reference.tolerance * largest(self.state_spans)
        return self._fault_beyond(np.abs(self.range_step), np.full(self.jacobian.states, limit))

    def states_fault(self, spans: Vector) -> Fault | None:
        """None if the Newton step moves each state by little beside its own span.

        A state that is 0 has no span, and a solve's error spreads to it from the others. So it borrows one from them,
        unless its move would change f by more than all the moves that are allowed.
        """
        share = _STATE_TOLERANCES * self.reference.tolerance
        moves = np.abs(self.range_step)
        slopes = np.abs(self.point.g)
        allowed = share * slopes @ np.append(spans, self.spans[spans.size :]) + settings.ROUNDING * abs(self.point.f)
        if slopes[: spans.size] @ moves <= allowed:
            spans = np.maximum(spans, settings.LEAST_BORROWED * self._greatest(spans))
        return self._fault_beyond(moves, share * spans)

    def _greatest(self, spans: Vector) -> Vector:
        """The largest span of any state, in each state's own unit."""
        sizes = self.jacobian.state_sizes
        return largest(spans / sizes) * sizes

    def _fault_beyond(self, moves: Vector, limits: Vector) -> Fault | None:
        if np.all(moves <= limits):
            return None
        worst = int(np.argmax(moves / (limits + TINY)))
        unit = unit_at(self.reference.problem, worst)
        move = f"a Newton step moves {self.reference.problem.name_of(worst)} by {unit * moves[worst]:.2g}"
        return Fault.of(4, f"the states have not converged; {move}, and the limit is {unit * limits[worst]:.2g}")

    def measured_curvature(self, hints: Hints) -> ControlCurvature:
        """A Z that is lent serves here, where its errors hardly matter, and never for the gradient."""
        problem = self.reference.problem
        jacobian = self.jacobian
        z, is_direct = self._null_space_and_form(hints)
        sizes = jacobian.control_sizes(z, problem.x0, problem.x_box, self._noticeable_moves(z))
        is_diagonal = self.reference.is_first_order
        hessians = jacobian.reduced_hessians(z, sizes, problem.x_box, is_direct, _SOLVE_ACCURACY, is_diagonal)
        # A control that starts at 0, and stays there but for rounding, has that rounding for its size.
        changes = np.abs(hessians[0].diagonal()) * sizes**2 + np.abs(self.point.g @ z) * sizes
        is_hidden = changes <= settings.SETTLED * max(abs(self.point.f), largest(changes))
        stated = stated_sizes(problem.x0, problem.x_box)[jacobian.states :]
        is_hidden &= (problem.x0[jacobian.states :] == 0) & (sizes < settings.LEAST_SPAN * stated)
        if is_hidden.any():
            sizes = np.where(is_hidden, stated, sizes)
            hessians = jacobian.reduced_hessians(z, sizes, problem.x_box, is_direct, _SOLVE_ACCURACY, is_diagonal)
        if not finite(hessians):
            raise np.linalg.LinAlgError("the simulator's values are not finite beside this point")
        influence = np.abs(z[: jacobian.states]) @ self.spans[jacobian.states :]
        return ControlCurvature(self.point.x, is_direct, z, hessians, sizes, influence)

    def _noticeable_moves(self, z: Matrix) -> Vector:
        """Of each control. A state is compared with itself alone, so no unit and no unrelated state matters."""
        states = self.jacobian.states
        own, of_controls = np.split(np.maximum(np.abs(self.point.x), np.abs(self.reference.problem.x0)), [states])
        # A state that happens to be 0 is as large as the controls could make it.
        magnitudes = np.maximum(own, np.abs(z[:states]) @ of_controls)
        moves = np.zeros(self.jacobian.controls)
        for j, effects in enumerate(np.abs(z[:states].T)):
            is_affected = effects > 0
            if is_affected.any():
                moves[j] = np.quantile(magnitudes[is_affected] / effects[is_affected], _NOTICING, method="lower")
        return NOTICEABLE * moves

    def _null_space_and_form(self, hints: Hints) -> tuple[Matrix, bool]:
        """Z, and whether to do without the adjoint. A wrong one would make a wrong point stationary, so Z checks it."""
        may_use_adjoint = hints.uses_adjoint and self.jacobian.point.has_adjoint
        if may_use_adjoint and hints.null_space is not None and self._agrees_with_adjoint(hints.null_space):
            return hints.null_space, False
        z = self.jacobian.null_space(_SOLVE_ACCURACY)
        return z, not (may_use_adjoint and self._agrees_with_adjoint(z))

    def terms_through_states(self, z: Matrix) -> Matrix:
        """In the reduced gradient of f and of each output. A solve is accurate in norm, and not in each entry."""
        jacobian = self.jacobian
        by_states = jacobian.point.gradients[:, : jacobian.states] * jacobian.state_sizes
        return np.outer(np.linalg.norm(by_states, axis=1), jacobian.state_effects(z))

    def _agrees_with_adjoint(self, z: Matrix) -> bool:
        gradients = self.jacobian.point.gradients
        try:
            by_adjoint = self.jacobian.reduced_gradients(False, _SOLVE_ACCURACY)
        except FailedSolve:
            return False
        states = self.jacobian.states
        terms = self.terms_through_states(z)
        rounding = settings.ROUNDING * np.abs(gradients[:, states:])
        return bool(np.all(np.abs(by_adjoint - gradients @ z) <= _SAME_GRADIENT * terms + rounding))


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
        limit = max(
            theta * abs(point.f),
            condensed.reference.tolerance * max(curvatures @ self._travelled**2, min(slopes, 1.0)),
            _NO_EFFECT * curvatures @ self.curvature.sizes**2,
        )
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
        return self.condensed.jacobian.reduced_gradients(self.curvature.is_direct, _SOLVE_ACCURACY)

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
        return np.where(changes <= _CONSTANT * terms, np.inf, _SOLVE_ACCURACY * changes)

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
        errors = _SOLVE_ACCURACY * self.condensed.terms_through_states(self.curvature.null_space)[0] * sizes
        least = np.maximum(_LEAST_CURVATURE * variations, _GRADIENT_ERRORS * errors)
        least = np.where(least > 0, least, _NO_EFFECT * largest(variations))
        return convexified(hessian, least / sizes**2, _LEAST_CURVATURE)

    def _variations(self, hessian: Matrix) -> Vector:
        """How much each control changes f over its size."""
        sizes = self.curvature.sizes
        return np.asarray(np.abs(hessian.diagonal()) * sizes**2 + np.abs(self._gradients[0]) * sizes)

    @property
    def is_on_plateau(self) -> bool:
        """Whether some control has been moved far, and has no effect where it is now."""
        variations = self._variations(self._hessian)
        is_level = variations <= _NO_EFFECT * max(largest(variations), abs(self._point.f))
        problem = self.condensed.reference.problem
        stated = stated_sizes(problem.x0, problem.x_box)
        has_moved = (self.condensed.spans >= _LEAST_CONTROL_SPAN * stated)[self._states :]
        return bool(np.any(is_level & has_moved & ~self._gradients[1:].any(axis=0)))

    @cached_property
    def _convex_hessian(self) -> Matrix:
        return self._made_convex(self._hessian)

    @cached_property
    def _solution(self) -> QpSolution:
        return solve_qp(self._convex_hessian, self._gradients[0], *self._limits)
