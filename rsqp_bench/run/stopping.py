"""When to ask the judge, and how much work to allow it."""

from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, equal, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import Condensed
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.verdict import Finding, examine, examine_simulator
from rsqp_bench.problems.simulators.jacobian import Account

_FIT_INTERVAL, _STEPS_FROM_A_HINT = 3, 1
_SHORT_STEP, _ALWAYS_SHORT = 30.0, 1e-4
"""A simulator's point is judged after a step of at most so many times θ, or of the second share, of the spans."""
_NEAR = 0.05
"""Of the spans: how far a measured curvature is taken to hold."""


class History(NamedTuple):
    """What earlier questions have left. It saves work and is reported, and no solver sees it."""

    latest: Finding | None = None
    next_fit: int = 0
    """The iteration from which the judge may again try to improve a solver's multipliers."""
    refused_at: int | None = None
    """The first iteration at which conditions 1 to 3 held, and 4 or 5 did not."""


class Stopping:
    """Puts a run's points to the judge."""

    def __init__(self, reference: Reference) -> None:
        self.reference, self.history = reference, History()

    def is_promising(self, point: Evidence, iteration: int) -> bool:
        """Whether a point is worth the test. With a matrix, the solver's own measures have shown that."""
        return True

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        """A solver's own multipliers improve as it goes on, so the judge only now and then tries to improve them."""
        steps, (latest, next_fit, refused_at) = settings.FIT_STEPS, self.history
        if latest is not None and latest.passes and latest.is_about(point):
            return latest
        if point.given is not None and not is_fitted:
            steps = _STEPS_FROM_A_HINT if iteration >= next_fit else 0
            next_fit = iteration + max(_FIT_INTERVAL, iteration // 10) if steps else next_fit
        finding = examine(self.reference, point, steps, is_fitted=is_fitted)
        if refused_at is None and finding.fault and finding.fault.condition > 3:
            refused_at = iteration
        self.history = History(finding, next_fit, refused_at)
        return finding

    def conclude(self, point: Evidence) -> Finding:
        """The finding at the final point. Multipliers that were found there before serve as a first guess."""
        latest = self.history.latest
        if latest is not None and latest.passes and latest.is_about(point):
            return latest
        if latest is not None and equal(latest.point.x, point.x):
            point = point.with_multipliers(latest.point.given)
        return examine(self.reference, point)


class SimulatorStopping(Stopping):
    """The test of a simulator costs a solve for each control, so it is made only where it may well pass."""

    def __init__(self, reference: Reference, solver: Account) -> None:
        super().__init__(reference)
        self._solver, self._last_seen = solver, reference.problem.x0
        self._measured: Condensed | None = None

    def is_promising(self, point: Evidence, iteration: int) -> bool:
        """Whether the last step was short, and the curvature that was last measured, if it is near, shows no fault."""
        before, self._last_seen = self._last_seen, point.x
        theta = settings.RELATIVE * self.reference.tolerance
        if not iteration or self._distance(point.x, before) > max(_SHORT_STEP * theta, _ALWAYS_SHORT):
            return False
        if self._measured is None or self._distance(point.x, self._measured.point.x) > _NEAR:
            return True
        return Condensed(self.reference, point, self._measured.is_direct, self._measured.curvature).fault is None

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        latest = self.history.latest
        if latest is not None and latest.is_about(point):
            return latest
        # A solver that never uses the adjoint may have been chosen because the adjoint cannot be trusted.
        finding = examine_simulator(self.reference, point, is_direct=not self._solver.transposed_solves)
        self._measured = finding.condensed if finding.condensed.has_curvature else self._measured
        self.history = History(finding)
        return finding

    def conclude(self, point: Evidence) -> Finding:
        return self.ask(point, 0)

    def _distance(self, x: Vector, other: Vector) -> float:
        """The larger of that in the states and that in the controls, each beside how far they have come."""
        x0, parts = self.reference.problem.x0, [self.reference.problem.states]
        moves, spans = (np.split(each, parts) for each in (x - other, np.maximum(np.abs(x - x0), 0.1 * np.abs(x))))
        return max(largest(move) / (largest(span) or 1.0) for move, span in zip(moves, spans, strict=True))
