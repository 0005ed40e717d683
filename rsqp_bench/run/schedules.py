"""When to ask the judge, and how much work to allow it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, equal, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding, NoisyFinding
from rsqp_bench.judging.judge import examine, examine_black_box, examine_simulator
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.simulator import Condensed
from rsqp_bench.problems.simulators.jacobian import Account
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.status import Status, Stop

_FIT_INTERVAL, _STEPS_FROM_A_HINT = 3, 1
_SHORT_STEP, _ALWAYS_SHORT = 30.0, 1e-4
"""A simulator's point is judged after a step of at most so many times θ, or of the second share, of the spans."""
_NEAR = 0.05
"""Of the spans: how far a measured curvature is taken to hold."""
_SMALL_CHANGE, _LEAST_SHRINKAGE = 300.0, 0.01
"""A black box's iterate is judged after a step that changed f by at most so many times its noise."""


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

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        """The finding at an iterate that no solver has asked about, where a solver's own measures cannot be trusted."""
        return None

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

    def conclude(self, x: Vector) -> Finding:
        """The finding at the final point. Multipliers that were found there before serve as a first guess."""
        latest, point = self.history.latest, Evidence.at(self.reference.problem, x)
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

    def conclude(self, x: Vector) -> Finding:
        return self.ask(Evidence.at(self.reference.problem, x), 0)

    def _distance(self, x: Vector, other: Vector) -> float:
        """The larger of that in the states and that in the controls, each beside how far they have come."""
        x0, parts = self.reference.problem.x0, [self.reference.problem.states]
        moves, spans = (np.split(each, parts) for each in (x - other, np.maximum(np.abs(x - x0), 0.1 * np.abs(x))))
        return max(largest(move) / (largest(span) or 1.0) for move, span in zip(moves, spans, strict=True))


class CleanStopping(Stopping):
    """For a black box that a variation has made. The judge sees the clean problem, at every solver's every iterate."""

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        point = Evidence.at(self.reference.problem, x)
        return super().ask(point, len(rows)) if point.is_feasible(self.reference.tolerance) else None

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        return super().ask(Evidence.at(self.reference.problem, point.x), iteration)


class BlackBoxStopping(Stopping):
    """The test of a black box costs several gradients, so it waits until f has settled to within its noise."""

    def __init__(self, reference: Reference) -> None:
        super().__init__(reference)
        self._refusals = 0

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        latest, box = self.history.latest, self.reference.problem.black_box
        if len(rows) < max(2, self.history.next_fit) or box is None or self.reference.start is None:
            return None
        seen = replace(self.reference.start, noise=box.noise) if latest is None else latest.point
        if seen.noise is None or box.differences.noise is None:
            return None
        # Noise often grows and shrinks with its value.
        f, noise, c = abs(rows[-1].objective), seen.noise, box.values(x)[1]
        in_f = (
            noise[0] * max(f / abs(seen.f), _LEAST_SHRINKAGE)
            if f < abs(seen.f)
            else max(noise[0], box.differences.noise.level * f)
        )
        limits = np.maximum(self.reference.tolerance, 2 * settings.NOISE_MARGIN * noise[1:])
        has_settled = abs(rows[-1].objective - rows[-2].objective) <= _SMALL_CHANGE * in_f
        if not has_settled or np.any(self.reference.problem.c_box.violations(c) > limits):
            return None
        finding = self._examined(x, len(rows))
        if isinstance(finding, NoisyFinding) and finding.fault and finding.step.is_too_noisy:
            raise Stop(Status.STALLED, finding.fault.text, x)
        return finding

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        return self._examined(point.x, iteration)

    def conclude(self, x: Vector) -> Finding:
        return self._examined(x, 0)

    def _examined(self, x: Vector, iteration: int) -> Finding:
        if (latest := self.history.latest) is None or not equal(latest.point.x, x):
            latest, self._refusals = examine_black_box(self.reference, x.copy()), self._refusals + 1
            self.history = History(latest, iteration + self._refusals)
        return latest


def stopping_for(reference: Reference, is_black_box: bool, solver: Any) -> Stopping:
    """The kind that suits the problem."""
    if reference.problem.states:
        return SimulatorStopping(reference, solver)
    if is_black_box:
        return BlackBoxStopping(reference) if reference.problem.black_box else CleanStopping(reference)
    return Stopping(reference)
