"""The common test on a simulator: the Newton step must move no state and no control by much.

It works in the controls alone, with the states following them, and so costs a fixed number of solves on any mesh.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.conditions import Fault
from rsqp_bench.judging.reference import Reference
from rsqp_bench.linalg.qp import QpSolution, convexified, solve_qp
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian


class ControlCurvature(NamedTuple):
    """What costs most to measure. At a nearby point it still shows whether the test is worth making."""

    hessians: Any
    """Of f and of each output, by the controls."""
    sizes: Vector
    """Of the controls."""
    influence: Vector
    """How far each state moves when the controls move by their spans."""


@dataclass(frozen=True)
class Condensed:
    """A simulator's problem at one point, as a quadratic program in the controls."""

    reference: Reference
    point: Evidence
    is_direct: bool
    borrowed: ControlCurvature | None = None
    """From a nearby point. The solver's own solves are then taken on trust too, so that one solve is paid."""

    @cached_property
    def fault(self) -> Fault | None:
        """The first condition that fails. The cheap ones come first."""
        try:
            if not self.point.is_finite:
                return Fault(0, self.point.what_is_not_finite())
            rough = None if self.borrowed else self._states_fault(largest(self._state_spans), settings.RELATIVE)
            return rough or self._states_fault() or self._outputs_fault() or self._controls_fault()
        except np.linalg.LinAlgError as error:
            return Fault(0, str(error))

    @cached_property
    def curvature(self) -> ControlCurvature:
        """A solver that has Z at this point lends it, since its errors hardly matter here."""
        if self.borrowed is not None:
            return self.borrowed
        jacobian, problem = self._jacobian, self.point.problem
        z = None if self.is_direct else self.point.jacobian.known.get("null_space")
        z = jacobian.null_space(settings.SOLVE_ACCURACY) if z is None else z
        sizes = jacobian.control_sizes(z, problem.x0)
        if self.reference.is_first_order:
            hessians = np.zeros((len(self._gradients), sizes.size, sizes.size))
            hessians[0] = np.diag(abs(self.point.f - problem.values(problem.x0)[0]) / sizes**2)
        else:
            hessians = jacobian.reduced_hessians(z, sizes, problem.x_box, self.is_direct, settings.SOLVE_ACCURACY)
        if not finite(hessians):
            raise np.linalg.LinAlgError("the simulator's values are not finite beside this point")
        return ControlCurvature(hessians, sizes, np.abs(z[: problem.states]) @ self._travelled[problem.states :])

    @property
    def has_curvature(self) -> bool:
        """Whether the test came as far as measuring it."""
        return "_step" in vars(self)

    @cached_property
    def lengths(self) -> Vector:
        """The Newton step in each control, over its span."""
        spans, curvatures = self._travelled[self.point.problem.states :], self._convex.diagonal()
        # A control that ends where it began borrows a span, from those whose moves change f as much.
        borrowed = settings.LEAST_CONTROL_SPAN * np.sqrt(largest(curvatures * spans**2) / curvatures)
        least = np.maximum(np.minimum(borrowed, self.curvature.sizes), settings.LEAST_SPAN * self.curvature.sizes)
        return np.asarray(np.abs(self._step.step) / np.maximum(spans, least))

    @property
    def multipliers(self) -> tuple[Vector, Vector]:
        """Of the constraints and of the bounds. Without an adjoint, those of the equations are NaN."""
        states, (on_bounds, on_outputs) = self.point.problem.states, self._duals(self._step)
        equations = (
            np.full(states, np.nan) if self.is_direct else np.append(1.0, on_outputs) @ self._jacobian.adjoints()
        )
        return np.append(equations, on_outputs), np.append(np.zeros(states), on_bounds)

    @property
    def is_saddle(self) -> bool:
        """Whether the curvature is clearly negative along the limits that hold the controls."""
        sizes, (rows, lower, upper) = self.curvature.sizes, self._limits
        held = (rows * sizes)[(self._step.multipliers != 0) | (lower == upper)]
        z = (
            scipy.linalg.null_space(held / np.linalg.norm(held, axis=1, keepdims=True))
            if held.size
            else np.eye(sizes.size)
        )
        scaled = self._hessian * np.outer(sizes, sizes)
        return bool(z.size and np.linalg.eigvalsh(z.T @ scaled @ z)[0] < -settings.CLEARLY_NEGATIVE * largest(scaled))

    @cached_property
    def _jacobian(self) -> SimulatorJacobian:
        given: SimulatorJacobian = self.point.jacobian
        own = given.charged_to(self.reference.account)
        if self.borrowed is not None:
            own.known = dict(given.known)
        return own

    @cached_property
    def _gradients(self) -> Matrix:
        return self._jacobian.reduced_gradients(self.is_direct, settings.SOLVE_ACCURACY)

    @cached_property
    def _range_step(self) -> Vector:
        return -self._jacobian.solve(self.point.c[: self.point.problem.states], 1e-3)

    @cached_property
    def _travelled(self) -> Vector:
        x, x0 = self.point.x, self.point.problem.x0
        return np.maximum(np.abs(x - x0), settings.LEAST_SPAN * np.abs(x))

    @property
    def _state_spans(self) -> Vector:
        states = self.point.problem.states
        return np.maximum(self._travelled, settings.STATE_MAGNITUDE * np.abs(self.point.x))[:states]

    def _states_fault(self, spans: Any = None, tolerances: float = settings.STATE_TOLERANCES) -> Fault | None:
        if spans is None:
            spans = self._state_spans + self.curvature.influence
            spans = np.maximum(spans, settings.LEAST_BORROWED * largest(spans))
        moves, limits = np.abs(self._range_step), tolerances * self.reference.tolerance * spans
        if np.all(moves <= limits):
            return None
        worst = int(np.argmax(moves / (limits + 1e-300)))
        name, limit = self.point.problem.name_of(worst), np.broadcast_to(limits, moves.shape)[worst]
        what = f"the states have not converged; a Newton step moves {name} by {moves[worst]:.2g}"
        return Fault(4, f"condition 4 fails: {what}, and the limit is {limit:.2g}")

    def _outputs_fault(self) -> Fault | None:
        point, states = self.point, self.point.problem.states
        violations = np.delete(point.violations, np.s_[point.x.size : point.x.size + states])[states:]
        if not violations.any():
            return None
        sizes = np.abs(self._limits[0]) @ self.curvature.sizes
        limits = self.reference.tolerance * (sizes + np.abs(np.append(point.x[states:], point.c[states:])))
        if np.all(violations <= limits):
            return None
        worst = int(np.argmax(violations - limits > 0))
        place = states + worst + (states if worst >= self.curvature.sizes.size else 0)
        what = f"a bound of {point.problem.name_of(place)} is violated by {violations[worst]:.2g}"
        return Fault(4, f"condition 4 fails: {what}, and the limit for its size is {limits[worst]:.2g}")

    def _controls_fault(self) -> Fault | None:
        theta, worst = settings.RELATIVE * self.reference.tolerance, int(self.lengths.argmax())
        if self.lengths[worst] <= theta:
            return None
        name, move = self.point.problem.name_of(self.point.problem.states + worst), abs(self._step.step[worst])
        limit = theta * move / self.lengths[worst]
        return Fault(5, f"condition 5 fails: a Newton step moves {name} by {move:.2g}, and the limit is {limit:.2g}")

    @cached_property
    def _limits(self) -> tuple[Matrix, Vector, Vector]:
        """On the controls and then the outputs, as rows for the step."""
        point, states = self.point, self.point.problem.states
        outputs = point.c[states:] + self._jacobian.point.gradients[1:, :states] @ self._range_step
        values = np.append(point.x[states:], outputs)
        sides = zip(point.problem.x_box, point.problem.c_box, strict=True)
        lower, upper = (np.append(on_x[states:], on_c[states:]) - values for on_x, on_c in sides)
        return np.vstack([np.eye(self._jacobian.controls), self._gradients[1:]]), lower, upper

    def _duals(self, solution: QpSolution) -> list[Vector]:
        return np.split(solution.multipliers, [self._jacobian.controls])

    @cached_property
    def _hessian(self) -> Matrix:
        """Of the Lagrangian. The outputs' multipliers come from a first step without their curvature."""
        hessians = self.curvature.hessians
        first = solve_qp(self._made_convex(hessians[0]), self._gradients[0], *self._limits)
        return np.asarray(np.tensordot(np.append(1.0, self._duals(first)[1]), hessians, 1))

    def _made_convex(self, hessian: Matrix) -> Matrix:
        sizes = self.curvature.sizes
        variation = largest(np.abs(hessian.diagonal()) * sizes**2 + np.abs(self._gradients[0]) * sizes)
        return convexified(hessian, settings.LEAST_CURVATURE * variation / sizes**2, settings.LEAST_CURVATURE)

    @cached_property
    def _convex(self) -> Matrix:
        return self._made_convex(self._hessian)

    @cached_property
    def _step(self) -> QpSolution:
        return solve_qp(self._convex, self._gradients[0], *self._limits)
