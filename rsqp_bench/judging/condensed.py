"""A simulator at one point, in its controls alone: whether the states have converged, and the curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, equal, finite, generic_vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.reference import Reference
from rsqp_bench.problems.nominal import unit_at
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.jacobian import NOTICEABLE, SimulatorJacobian
from rsqp_bench.problems.simulators.operations import FailedSolve
from rsqp_bench.problems.typical import stated_sizes

_NO_MOVE = 1e-100
"""In any unit. Where every state is 0, each Newton step leaves a rounding error that is its own span."""
_STATE_TOLERANCES = 10.0
"""In tolerances: how far a Newton step may move a state, beside its span. An error there changes f at first order."""
_LEAST_STATE_SPAN = 0.01
"""Of a state's magnitude."""
_NOTICING = 0.25
"""Of the states that a control affects: so many must notice a move for it to count as the control's size."""
SOLVE_ACCURACY = 1e-8
"""The `rtol` of the judge's own solves."""
_RANGE_ACCURACY = 1e-3
"""The same for the Newton step in the states, of which only the size matters."""
_VISIBLE = 1e-4
"""Of the states: the length at which that step is tried."""
_LEAST_EFFECT = 0.01
"""Of the change in c that it promises."""
_WRONG_TANGENT = 3e-3
"""Of what a move of the controls does to c: the most that may be left when the states follow."""
_SAME_ERROR = 0.1
_INVISIBLE = 1e-12
"""Of f, or of the greatest change that a control makes in it: a change that shows no size."""
_FAR_ABOVE_F = 1e4
"""A size is checked if the curvature changes f over it by so many times f itself."""
_CUT = 0.03
"""It is checked against one that is this much smaller."""
_MOST_CUTS = 5
_SAME_CURVATURE = 0.01
"""Curvatures that differ by this share confirm the size."""
SAME_GRADIENT = 1e-4
"""Beside its terms: a reduced gradient by the adjoint must agree with that by Z to this share."""


@dataclass(frozen=True, eq=False)
class ControlCurvature:
    """What costs most to measure. At a nearby point it still shows whether the test is worth making."""

    x: Vector
    """Where it was measured."""
    is_direct: bool
    """Whether that was done without the adjoint."""
    sizes: Vector
    """Of the controls."""
    influence: Vector
    """How far each state moves when the controls move by their spans."""


@dataclass(frozen=True, eq=False)
class MatrixCurvature(ControlCurvature):
    """Of a few controls."""

    null_space: Matrix
    hessians: Any
    """Of f and of each output, by the controls."""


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

    @cached_property
    def change_in_f(self) -> float:
        """Since the start."""
        start = self.reference.problem
        change = abs(Guarded(start).values(start.x0)[0] - self.point.f)
        return change if np.isfinite(change) else 0.0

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

    def solve_fault(self) -> Fault | None:
        """A wrong C can make the Newton step short at any residual. So a longer one must really change c."""
        jacobian = self.jacobian
        states = jacobian.states
        c = self.point.c[:states]
        step = np.append(self.range_step, np.zeros(jacobian.controls))
        if not c.any():
            return None
        length = jacobian.state_length(step)
        multiple = max(_VISIBLE * jacobian.state_length(self.point.x) / length, 1.0) if length else 1.0
        change = Guarded(self.reference.problem).values(self.point.x + multiple * step)[1][:states] - c
        if not norm2(change) < _LEAST_EFFECT * multiple * norm2(c):
            return None
        return Fault.of(4, "the simulator's solve does not lower its residual; check-model tests its operations")

    def tangent_fault(self, sizes: Vector) -> Fault | None:
        """Factors from another point give a wrong gradient, on which the adjoint agrees. So Z must keep c as it is."""
        jacobian = self.jacobian
        states = jacobian.states
        x = self.point.x
        box = self.reference.problem.x_box
        move = (box.moved(x, _VISIBLE * np.append(np.zeros(states), sizes) * generic_vector(x.size)) - x)[states:]
        tangent = jacobian.null_step(move, SOLVE_ACCURACY)
        model = Guarded(self.reference.problem)

        def change(step: Vector) -> Vector:
            return np.asarray(model.values(box.nearest(x + step))[1][:states] - self.point.c[:states])

        error = change(tangent)
        if not norm2(error) > _WRONG_TANGENT * norm2(change(np.append(np.zeros(states), move))) > 0:
            return None
        # Curvature would shrink faster than the step, and noise not at all.
        if not norm2(change(_CUT * tangent) / _CUT - error) < _SAME_ERROR * norm2(error):
            return None
        return Fault.of(4, "the simulator's solve disagrees with its values here, as old factors do; run check-model")

    def _greatest(self, spans: Vector) -> Vector:
        """The largest span of any state, in each state's own unit."""
        sizes = self.jacobian.state_sizes
        return largest(spans / sizes) * sizes

    def _fault_beyond(self, moves: Vector, limits: Vector) -> Fault | None:
        limits = np.maximum(limits, _NO_MOVE)
        if np.all(moves <= limits):
            return None
        worst = int(np.argmax(moves / limits))
        unit = unit_at(self.reference.problem, worst)
        move = f"a Newton step moves {self.reference.problem.name_of(worst)} by {unit * moves[worst]:.2g}"
        return Fault.of(4, f"the states have not converged; {move}, and the limit is {unit * limits[worst]:.2g}")

    def measured_curvature(self, hints: Hints) -> MatrixCurvature:
        """A Z that is lent serves here, where its errors hardly matter, and never for the gradient."""
        problem = self.reference.problem
        jacobian = self.jacobian
        z, is_direct = self._null_space_and_form(hints)
        sizes = jacobian.control_sizes(z, problem.x0, problem.x_box, self._noticeable_moves(z))
        # Bounds cut every longer difference to the same length, so a shorter one would seem to confirm it.
        widths = (problem.x_box.upper - problem.x_box.lower)[jacobian.states :]
        sizes = np.where((widths > 0) & (widths < _CUT * sizes), widths, sizes)

        def measured(sizes: Vector, is_diagonal: bool = self.reference.is_first_order) -> Any:
            return jacobian.reduced_hessians(z, sizes, problem.x_box, is_direct, SOLVE_ACCURACY, is_diagonal)

        hessians = measured(sizes)
        # A control that starts at 0, and stays there but for rounding, has that rounding for its size.
        changes = np.abs(hessians[0].diagonal()) * sizes**2 + np.abs(self.point.g @ z) * sizes
        is_hidden = changes <= _INVISIBLE * max(abs(self.point.f), largest(changes))
        stated = stated_sizes(problem.x0, problem.x_box)[jacobian.states :]
        is_hidden &= (problem.x0[jacobian.states :] == 0) & (sizes < settings.LEAST_SPAN * stated)
        if is_hidden.any():
            sizes = np.where(is_hidden, stated, sizes)
            hessians = measured(sizes)
        better = self._local_sizes(sizes, hessians[0].diagonal(), lambda sizes: measured(sizes, True)[0].diagonal())
        if not equal(better, sizes):
            sizes = better
            hessians = measured(sizes)
        if not finite(hessians):
            raise np.linalg.LinAlgError("the simulator's values are not finite beside this point")
        influence = np.abs(z[: jacobian.states]) @ self.spans[jacobian.states :]
        return MatrixCurvature(self.point.x, is_direct, sizes, influence, z, hessians)

    def _local_sizes(self, sizes: Vector, curvatures: Vector, measure: Callable[[Vector], Vector]) -> Vector:
        """Sizes within which f's curvature does not depend on the step. A distant origin or start gives larger ones."""
        travelled = np.abs(self.point.x - self.reference.problem.x0)[self.jacobian.states :]
        for _ in range(_MOST_CUTS):
            changes = np.abs(curvatures) * sizes**2
            is_doubtful = ~(changes <= _FAR_ABOVE_F * abs(self.point.f)) & (sizes > 0)
            if np.any(is_doubtful & (_CUT * sizes <= travelled)):
                is_doubtful &= (_CUT * sizes > travelled) | ~(changes <= _FAR_ABOVE_F * self.change_in_f)
            if not is_doubtful.any():
                break
            shorter = measure(np.where(is_doubtful, _CUT * sizes, sizes))
            is_too_large = is_doubtful & ~(np.abs(shorter - curvatures) <= _SAME_CURVATURE * np.abs(shorter))
            if not is_too_large.any():
                break
            sizes = np.where(is_too_large, _CUT * sizes, sizes)
            curvatures = shorter
        return sizes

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
        z = self.jacobian.null_space(SOLVE_ACCURACY)
        return z, not (may_use_adjoint and self._agrees_with_adjoint(z))

    def terms_through_states(self, z: Matrix) -> Matrix:
        """In the reduced gradient of f and of each output. A solve is accurate in norm, and not in each entry."""
        jacobian = self.jacobian
        by_states = jacobian.point.gradients[:, : jacobian.states] * jacobian.state_sizes
        return np.outer(np.linalg.norm(by_states, axis=1), jacobian.state_effects(z))

    def _agrees_with_adjoint(self, z: Matrix) -> bool:
        gradients = self.jacobian.point.gradients
        try:
            by_adjoint = self.jacobian.reduced_gradients(False, SOLVE_ACCURACY)
        except FailedSolve:
            return False
        states = self.jacobian.states
        terms = self.terms_through_states(z)
        rounding = settings.ROUNDING * np.abs(gradients[:, states:])
        return bool(np.all(np.abs(by_adjoint - gradients @ z) <= SAME_GRADIENT * terms + rounding))
