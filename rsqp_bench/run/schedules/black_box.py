"""The schedules for a solver that sees a black box."""

from collections.abc import Sequence

import numpy as np

from rsqp_bench.arrays import Vector, equal, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.judge import examine
from rsqp_bench.judging.noisy import NoisyFinding
from rsqp_bench.problems import views
from rsqp_bench.run.schedules.matrix import MatrixSchedule
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.status import Status, Stop

_SMALL_CHANGE = 300.0
"""An iterate is judged after a step that changed f by at most so many times its noise."""
_MOST_SIMULATIONS = 5
"""Times the solver's: until the judge has made so many, a refusal delays no review of a solver without differences."""
_LEAST_SHRINKAGE = 0.01
"""The noise in f is taken to shrink with f, but to no less than this share."""


class CleanSchedule(MatrixSchedule):
    """For a black box that a variation has made. The judge sees the clean problem, at every solver's every iterate."""

    def is_worth_reviewing(self, rows: Sequence[TraceRow]) -> bool:
        return True

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        point = Evidence.at(self.reference.problem, x)
        return super().ask(point, len(rows)) if point.is_feasible(self.reference.tolerance) else None

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        return super().ask(Evidence.at(self.reference.problem, point.x), iteration)


class BlackBoxSchedule(MatrixSchedule):
    """The test of a black box costs several gradients, so it waits until f has settled to within its noise."""

    _refusals = 0

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        return self._finding_at(point.x, iteration)

    def conclude(self, x: Vector) -> Finding:
        return self._finding_at(x, 0)

    def is_worth_reviewing(self, rows: Sequence[TraceRow]) -> bool:
        return len(rows) >= max(2, 0 if self._is_generous else self._next_review)

    @property
    def _is_generous(self) -> bool:
        """A solver without differences has no measure by which to offer a point, so it gets more reviews."""
        solver = self.meter.solver.counts
        return not solver.derivatives and self.meter.judge.counts.values <= _MOST_SIMULATIONS * solver.values

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        if not self._has_settled(x, rows[-2].objective, rows[-1].objective):
            return None
        finding = self._finding_at(x, len(rows))
        # A solver that takes no differences may get further than they can see, so it is not stopped.
        takes_differences = self.meter.solver.derivatives.count > 0
        if takes_differences and isinstance(finding, NoisyFinding) and finding.fault and finding.step.is_too_noisy:
            raise Stop(Status.STALLED, finding.fault.text, x)
        return finding

    def _has_settled(self, x: Vector, last_f: float, f: float) -> bool:
        """Whether the last change in f, and the violations, are within what the noise may be by now."""
        start = self.reference.start
        if start is None:
            return False
        box = start.problem.black_box
        assert box is not None
        seen = start if self.latest is None else self.latest.point
        noise = box.noise if self.latest is None else seen.noise
        problem = self.reference.problem
        violations = problem.c_box.violations(problem.values(x)[1])
        tolerance = self.reference.tolerance
        is_slow = abs(f - last_f) <= settings.RELATIVE * tolerance * max(abs(f), abs(f - start.objective))
        if is_slow and largest(violations) <= tolerance and not self.meter.solver.derivatives.count:
            return True
        if noise is None or box.differences.noise is None:
            return False
        # Noise often grows and shrinks with its value.
        if abs(f) < abs(seen.f):
            noise_in_f = noise[0] * max(abs(f) / abs(seen.f), _LEAST_SHRINKAGE)
        else:
            noise_in_f = max(noise[0], box.differences.noise.level * abs(f))
        is_violated = violations > np.maximum(tolerance, 2 * settings.NOISE_MARGIN * noise[1:])
        return abs(f - last_f) <= _SMALL_CHANGE * noise_in_f and not is_violated.any()

    def _finding_at(self, x: Vector, iteration: int) -> Finding:
        """Each refusal makes the next review wait an iteration longer."""
        if self.latest is None or not equal(self.latest.point.x, x):
            self.latest = examine(self.reference, x, Hints(simulations=views.lent_simulations(self.reference.problem)))
            self._refusals += 1
            self._next_review = iteration + self._refusals
        return self.latest
