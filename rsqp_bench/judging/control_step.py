"""A simulator's Newton step, as a quadratic program in the controls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import SOLVE_ACCURACY, Condensed, ControlCurvature
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.matrix.faint_slopes import AIM
from rsqp_bench.judging.matrix.long_move import long_move_fault, proven_gain_limit
from rsqp_bench.judging.plateau import is_dormant
from rsqp_bench.linalg.qp import QpSolution
from rsqp_bench.problems.nominal import unit_at
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.typical import stated_sizes

LEAST_CONTROL_SPAN = 0.1
"""A control's span is at least this share of the move that changes f as much as the most influential control did."""
_CONSTANT = 1e-13
"""Beside its terms: an output that the controls change by less than this is constant."""
CLEARLY_NEGATIVE = 1e-4
"""Beside the largest curvature: what marks a saddle."""
NO_EFFECT = 1e-13
"""Of the greatest change in f that a control makes: a change that rounding hides."""
_MOST_TRIALS = 2
_DISTANT = 100.0
"""Times the change that the controls make in an output: a magnitude beyond this is only its origin."""


def keeps_outputs(point: Evidence, c: Vector, states: int) -> bool:
    """Whether these values violate no limit on an output by more than the point does, or than rounding allows."""
    allowed = np.maximum(point.violations, point.rounding)[point.x.size + states :]
    return bool(np.all(point.problem.c_box.violations(c)[states:] <= allowed))


@dataclass(frozen=True)
class ControlStep(ABC):
    """The conditions on that step. A subclass finds it from the curvature that it can afford to measure."""

    condensed: Condensed
    curvature: ControlCurvature

    @property
    @abstractmethod
    def lengths(self) -> Vector:
        """The step in each control, over its span."""

    @property
    @abstractmethod
    def whole_step(self) -> Vector:
        """With the states following the controls."""

    @property
    @abstractmethod
    def is_saddle(self) -> bool:
        """Whether the curvature is clearly negative along the limits that hold the controls."""

    @property
    @abstractmethod
    def _gradients(self) -> Matrix:
        """Of f and of each output, by the controls."""

    @property
    @abstractmethod
    def _solution(self) -> QpSolution:
        """The step, and the multipliers of the controls' bounds and then of the outputs."""

    @property
    @abstractmethod
    def _curvatures(self) -> Vector:
        """The magnitude of the Lagrangian's, for each control."""

    @property
    @abstractmethod
    def _predicted_reduction(self) -> float:
        """What the step gains in f."""

    @property
    @abstractmethod
    def _terms_of_outputs(self) -> Vector:
        """Through the states, when the controls move by their sizes."""

    @abstractmethod
    def _without_effect_on_states(self, is_asked: Any) -> Any:
        """A mask of those among these controls."""

    @abstractmethod
    def _long_moves(self, fall: float) -> Iterator[Vector]:
        """Of the controls, where the step assumes more curvature than was measured. Each should lower f so much."""

    @property
    def longest_step(self) -> float:
        """What the `lengths` may be."""
        return settings.RELATIVE * self.condensed.reference.tolerance

    def forecast_fault(self) -> Fault | None:
        """From the conditions that cost nothing once the curvature is known."""
        return self.feasibility_fault() or self.controls_fault()

    def feasibility_fault(self) -> Fault | None:
        """Of the equations, and then of the limits on the controls and the outputs."""
        spans = self.condensed.state_spans + self.curvature.influence
        return self.condensed.states_fault(spans) or self._limits_fault()

    def controls_fault(self) -> Fault | None:
        """None if the step moves no control by more than `longest_step` of its span."""
        theta = self.longest_step
        worst = int(self.lengths.argmax())
        if self.lengths[worst] <= theta:
            return None
        name = self._point.problem.name_of(self._states + worst)
        move = abs(self._solution.step[worst]) * unit_at(self._point.problem, self._states + worst)
        limit = theta * move / self.lengths[worst]
        return Fault.of(5, f"a Newton step moves {name} by {move:.2g}, and the limit is {limit:.2g}")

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
        condensed = self.condensed
        change = self._predicted_reduction
        if condensed.range_step.any():
            steady = self._point.x + np.append(condensed.range_step, np.zeros(condensed.jacobian.controls))
            change += abs(Guarded(condensed.reference.problem).values(steady)[0] - self._point.f)
        return self._fault_of_change(change) or self._fault_by_long_move()

    def _fault_by_long_move(self) -> Fault | None:
        """None unless one of the `_long_moves` lowers f about as its slope predicts."""
        limit = proven_gain_limit(self._point, self.condensed.change_in_f, self.condensed.reference.tolerance)
        for move in islice(filter(self._has_room, self._long_moves(AIM * limit)), _MOST_TRIALS):
            if limit < self._gain_from(move) <= AIM**2 * limit:
                longest = int(np.abs(move / self.curvature.sizes).argmax())
                return long_move_fault(self._point, self._states + longest, limit)
        return None

    def _has_room(self, move: Vector) -> bool:
        lower, upper = self._ranges
        changes = np.append(move, self._gradients[1:] @ move)
        return bool(np.all((lower <= changes) & (changes <= upper)))

    def _gain_from(self, move: Vector) -> float:
        """In f, with the states following; NaN if an output is then violated more."""
        point = self._point
        states = self._states
        jacobian = self.condensed.jacobian
        f, c = Guarded(self.condensed.reference.problem).values(point.x + jacobian.null_step(move, SOLVE_ACCURACY))
        if not (f < point.f and finite(c) and keeps_outputs(point, c, states)):
            return math.nan
        return point.f - f + float(point.g[:states] @ jacobian.solve((c - point.c)[:states]))

    def _fault_of_change(self, change: float) -> Fault | None:
        point = self._point
        condensed = self.condensed
        theta = settings.RELATIVE * condensed.reference.tolerance
        curvatures = self._curvatures
        slopes = np.abs(self._gradients[0]) @ self._travelled
        variation = max(float(curvatures @ self._travelled**2), min(float(slopes), 1.0))
        # The solves' errors leave so much where the least f is 0. A distant origin inflates it, so it is capped too.
        of_solves = float(curvatures @ (SOLVE_ACCURACY * self.curvature.sizes) ** 2)
        of_digits = float(curvatures @ (settings.ROUNDING * point.x[self._states :]) ** 2)
        least = max(theta * abs(point.f), min(of_solves, condensed.reference.tolerance), of_digits)
        if change <= least:
            return None
        # A far start makes any error look small, so the variation is capped. An unconverged start can have f = 0.
        variation = min(variation, 1.0, max(condensed.change_in_f, float(point.f > 0)))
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
    def _point(self) -> Evidence:
        return self.condensed.point

    @property
    def _states(self) -> int:
        return self.condensed.jacobian.states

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
        changes = np.append(self.curvature.sizes, np.abs(self._gradients[1:]) @ self.curvature.sizes)
        magnitudes = np.abs(np.append(point.x, point.c)[self._places])
        sizes = changes + np.minimum(magnitudes, _DISTANT * changes)
        limits = np.maximum(self.condensed.reference.tolerance * sizes, settings.ROUNDING * magnitudes)
        if np.all(violations <= limits):
            return None
        first = int(np.argmax(violations > limits))
        place = int(self._places[first])
        unit = unit_at(point.problem, place)
        what = f"a bound of {point.problem.name_of(place)} is violated by {unit * violations[first]:.2g}"
        return Fault.of(4, f"{what}, and the limit for its size is {unit * limits[first]:.2g}")

    @cached_property
    def _ranges(self) -> tuple[Vector, Vector]:
        """How far the controls, and then the outputs, may move down and up."""
        point = self._point
        states = self._states
        jacobian = self.condensed.jacobian
        outputs = point.c[states:] + jacobian.point.gradients[1:, :states] @ self.condensed.range_step
        values = np.append(point.x[states:], outputs)
        sides = zip(point.problem.x_box, point.problem.c_box, strict=True)
        lower, upper = (np.append(on_x[states:], on_c[states:]) - values for on_x, on_c in sides)
        margins = np.append(np.zeros(jacobian.controls), self._errors_in_outputs)
        return lower - margins, upper + margins

    @property
    def _errors_in_outputs(self) -> Vector:
        """Over the controls' sizes. The step gets this margin, or errors would block it as if they were limits.

        That happens where two limits mirror each other, and where an output is constant but for rounding.
        """
        changes = np.abs(self._gradients[1:]) @ self.curvature.sizes
        return np.where(changes <= _CONSTANT * self._terms_of_outputs, np.inf, SOLVE_ACCURACY * changes)

    @property
    def _gain_from_margins(self) -> float:
        """What the step gains only by passing the outputs' limits. No feasible point has that."""
        on_outputs = self._duals(self._solution)[1]
        return float(np.abs(on_outputs[on_outputs != 0]) @ self._errors_in_outputs[on_outputs != 0])

    def _variations(self, curvatures: Vector) -> Vector:
        """How much each control changes f over its size."""
        sizes = self.curvature.sizes
        return np.asarray(curvatures * sizes**2 + np.abs(self._gradients[0]) * sizes)

    def _duals(self, solution: QpSolution) -> list[Vector]:
        return np.split(solution.multipliers, [self.condensed.jacobian.controls])

    @property
    def is_on_plateau(self) -> bool:
        """Whether some control has no effect here, but has been moved far or has one elsewhere."""
        variations = self._variations(self._curvatures)
        is_level = variations <= NO_EFFECT * max(largest(variations), abs(self._point.f))
        problem = self.condensed.reference.problem
        stated = stated_sizes(problem.x0, problem.x_box)
        has_moved = (self.condensed.spans >= LEAST_CONTROL_SPAN * stated)[self._states :]
        has_moved |= is_level.all() & (self._travelled > 0)  # Beside a distant origin, no move is far.
        is_level &= ~self._gradients[1:].any(axis=0)
        if np.any(is_level & has_moved):
            return True
        is_idle = self._without_effect_on_states(is_level)
        point = self._point.as_point_of(problem)
        return is_dormant(point, np.append(np.zeros(self._states, dtype=bool), is_idle))
