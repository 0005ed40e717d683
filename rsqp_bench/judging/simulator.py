"""The common test on a simulator: the Newton step must move no state and no control by much.

It works in the controls alone, with the states following them, and so costs a fixed number of solves on any mesh.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from rsqp_bench.arrays import largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import Condensed
from rsqp_bench.judging.control_step import ControlStep
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.field_step import FieldStep
from rsqp_bench.judging.findings import NOT_TESTED, SADDLE, Fault, Finding, Measures
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.matrix_step import MatrixStep
from rsqp_bench.judging.reference import Reference
from rsqp_bench.problems.failure_codes import is_round
from rsqp_bench.problems.simulators.field import has_many_controls
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.problems.simulators.kind import SimulatorEvaluator


@dataclass(frozen=True, eq=False)
class SimulatorFinding(Finding):
    """Its `stationarity` is the longest Newton step in a control, over that control's span."""

    step: ControlStep | None
    """None if the test ended before it came to the controls."""

    def find_caveats(self) -> list[str]:
        return [SADDLE] if self.step is not None and self.step.is_saddle else []

    def measures(self) -> Measures:
        if self.step is None:
            return Measures(math.nan, settings.RELATIVE * self.reference.tolerance, None, None, self.point.g)
        return Measures(largest(self.step.lengths), self.step.longest_step, *self.step.multipliers(), self.point.g)


def examine(reference: Reference, point: Evidence, hints: Hints) -> SimulatorFinding:
    """The cheap conditions come first."""
    if not point.is_finite:
        return SimulatorFinding(reference, point, hints, Fault(NOT_TESTED, point.what_is_not_finite()), None)
    condensed = Condensed(reference, point, _own_jacobian(reference, point))
    try:
        if fault := condensed.rough_states_fault():
            return SimulatorFinding(reference, point, hints, fault, None)
        step = _measured_step(condensed, hints)
        if fault := step.feasibility_fault():
            return SimulatorFinding(reference, point, hints, fault, None)
        fault = step.controls_fault() or step.objective_fault()
        fault = fault or condensed.solve_fault() or condensed.tangent_fault(step.curvature.sizes)
        if not fault and step.is_on_plateau and is_round(abs(point.f)) and condensed.change_in_f:
            fault = Fault(NOT_TESTED, f"the objective is level at {point.objective:g}, like the code of a failure")
        return SimulatorFinding(reference, point, hints, fault, step, is_on_plateau=step.is_on_plateau)
    except np.linalg.LinAlgError as error:
        return SimulatorFinding(reference, point, hints, Fault(NOT_TESTED, str(error)), None)


def _measured_step(condensed: Condensed, hints: Hints) -> ControlStep:
    if has_many_controls(condensed.reference.problem):
        return FieldStep.measured(condensed, hints)
    return MatrixStep(condensed, condensed.measured_curvature(hints))


def may_pass(reference: Reference, point: Evidence, nearby: ControlStep) -> bool:
    """A forecast for the price of one solve. It takes that step's curvature, and the solver's own solves, on trust."""
    jacobian = _own_jacobian(reference, point)
    jacobian.known = dict(cast(SimulatorJacobian, point.operator).known)
    step = replace(nearby, condensed=Condensed(reference, point, jacobian))
    try:
        return point.is_finite and not step.forecast_fault()
    except np.linalg.LinAlgError:
        return False


def _own_jacobian(reference: Reference, point: Evidence) -> SimulatorJacobian:
    """The point's linearization, on the judge's account. No solve starts from that of an earlier verdict."""
    account = cast(SimulatorEvaluator, reference.evaluator).account
    account.guesses.clear()
    return cast(SimulatorJacobian, point.operator).charged_to(account)
