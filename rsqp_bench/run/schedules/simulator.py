"""The schedule for a simulator."""

from typing import cast

import numpy as np

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.judging import settings, simulator
from rsqp_bench.judging.control_step import ControlStep
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.reference import Reference
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.problems.simulators.kind import SimulatorEvaluator
from rsqp_bench.problems.typical import state_sizes
from rsqp_bench.run.counting import Meter
from rsqp_bench.run.schedules.base import Observation, Remembering

_SHORT_STEP = 30.0
"""A point is judged after a step of at most so many times θ of the spans."""
_ALWAYS_SHORT = 1e-4
"""Of the spans: a step that is short at any tolerance."""
_NEAR = 0.05
"""Of the spans: how far a measured curvature is taken to hold."""
_LEAST_SPAN = 0.1
"""Of a variable's magnitude, for these three."""


class SimulatorSchedule(Remembering):
    """The test of a simulator costs several solves, so it is made only where it may well pass."""

    def __init__(self, reference: Reference, meter: Meter) -> None:
        super().__init__(reference, meter)
        self._last_seen = reference.problem.x0
        self._measured: ControlStep | None = None

    def observation(self, x: Vector) -> Observation:
        point = self.meter.evidence_at(x)
        return Observation(point.f, point.infeasibility, None, point)

    def is_due(self, point: Evidence, own_measure: float, iteration: int) -> bool:
        """Whether the last step was short, and the curvature that was last measured, if it is near, shows no fault.

        The solver's measure has the units of the model's equations, and so says nothing.
        """
        step = self._distance(point.x, self._last_seen)
        self._last_seen = point.x
        theta = settings.RELATIVE * self.reference.tolerance
        if not iteration or step > max(_SHORT_STEP * theta, _ALWAYS_SHORT):
            return False
        if self._measured is None or self._distance(point.x, self._measured.curvature.x) > _NEAR:
            return True
        return simulator.may_pass(self.reference, point, self._measured)

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        if self.latest is not None and self._is_latest(point):
            return self.latest
        hints = Hints(
            null_space=cast(SimulatorJacobian, point.operator).known.get("null_space"),
            # A solver that never uses the adjoint may have been chosen because the adjoint cannot be trusted.
            uses_adjoint=cast(SimulatorEvaluator, self.meter.solver).account.transposed_solves > 0,
        )
        finding = cast(simulator.SimulatorFinding, self._examined(point, hints))
        if finding.step is not None:
            self._measured = finding.step
        return finding

    def conclude(self, x: Vector) -> Finding:
        return self.ask(Evidence.at(self.reference.problem, x), 0)

    def _distance(self, x: Vector, other: Vector) -> float:
        """The larger of that in the states and that in the controls, each beside how far they have come."""
        problem = self.reference.problem
        spans = np.maximum(np.abs(x - problem.x0), _LEAST_SPAN * np.abs(x))
        parts = np.s_[: problem.states], np.s_[problem.states :]
        sizes = np.concatenate([state_sizes(x[part], problem.x0[part]) for part in parts])
        moves = (x - other) / sizes
        return max(largest(moves[part]) / (largest((spans / sizes)[part]) or 1.0) for part in parts)
