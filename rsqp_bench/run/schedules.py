"""When to ask the judge, and what to lend it. A schedule can save work, and can never make a point pass."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, cast

import numpy as np

from rsqp_bench.arrays import Vector, equal, largest
from rsqp_bench.judging import settings, simulator
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.judge import examine
from rsqp_bench.judging.matrix.examination import with_multipliers
from rsqp_bench.judging.noisy import NoisyFinding
from rsqp_bench.judging.reference import Reference
from rsqp_bench.problems import views
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.problems.simulators.kind import SimulatorEvaluator
from rsqp_bench.run.counting import Meter
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.status import Status, Stop

# With a matrix.
_FIT_INTERVAL = 3
"""The judge tries to improve a solver's multipliers at most once in so many iterations."""
_FITS_IN_A_LONG_RUN = 10
"""Later, the interval is the iterations so far over this."""
_STEPS_FROM_A_HINT = 1
_CLEARLY_NOT_STATIONARY = 10.0
"""In tolerances: a large start whose floor for the stationarity is above this is not worth a fit."""

# On a simulator.
_SHORT_STEP = 30.0
"""A point is judged after a step of at most so many times θ of the spans."""
_ALWAYS_SHORT = 1e-4
"""Of the spans: a step that is short at any tolerance."""
_NEAR = 0.05
"""Of the spans: how far a measured curvature is taken to hold."""
_LEAST_SPAN = 0.1
"""Of a variable's magnitude, for these three."""

# On a black box.
_SMALL_CHANGE = 300.0
"""An iterate is judged after a step that changed f by at most so many times its noise."""
_LEAST_SHRINKAGE = 0.01
"""The noise in f is taken to shrink with f, but to no less than this share."""


class Observation(NamedTuple):
    """What the harness has measured at an iterate, for its row of the trace."""

    objective: float
    infeasibility: float
    stationarity: float | None = None
    point: Evidence | None = None
    """With any multipliers that were fitted. It is None where the derivatives would have been dear."""


class Schedule:
    """This one never asks. It is for a solver that another solver drives, whose iterates the outer run judges."""

    reviews: ClassVar[bool] = False
    """Whether it looks at iterates that were not offered."""

    def __init__(self, reference: Reference, meter: Meter) -> None:
        self.reference = reference
        self.meter = meter
        self.latest: Finding | None = None
        self.refused_at: int | None = None
        """The first iteration at which conditions 1 to 3 held, and 4 or 5 did not."""

    @property
    def absolute_tolerance(self) -> float:
        """A residual that a solver should aim below."""
        return self.reference.tolerance

    @property
    def constraint_tolerances(self) -> Vector:
        """The same for each constraint."""
        return np.full(self.reference.problem.m, self.reference.tolerance)

    def observation(self, x: Vector) -> Observation:
        """Of an iterate for which the solver has no measures of its own."""
        f, c = self.meter.values_at(x)
        return Observation(f, largest(self.reference.problem.c_box.violations(c)))

    def fitted(self, point: Evidence) -> Evidence:
        """The point with the multipliers that the test would fit, if it fits any."""
        return point

    def stationary_start(self, x0: Vector) -> Evidence | None:
        """The start, if it is known to be feasible and stationary within the tolerance."""
        return None

    def is_due(self, point: Evidence, own_measure: float, iteration: int) -> bool:
        """Whether a point with this stationarity, by the solver's own measure, is worth the test."""
        return own_measure <= self.reference.tolerance

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding | None:
        """The finding at a point that a solver has offered."""
        return None

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        """The finding at an iterate that was not offered, where a solver's own measures cannot be trusted."""
        return None

    def conclude(self, x: Vector) -> Finding:
        """The finding at the final point. It evaluates again, since a solver may have changed what it was given."""
        return examine(self.reference, x, Hints())


class _Remembering(Schedule):
    """It knows the point of its latest finding again, by its values and derivatives as they were then."""

    _digest = 0

    def _is_latest(self, point: Evidence) -> bool:
        return self.latest is not None and equal(self.latest.point.x, point.x) and self._digest == point.digest()

    def _examined(self, point: Evidence, hints: Hints) -> Finding:
        self.latest = examine(self.reference, point, hints)
        self._digest = point.digest()
        return self.latest


class MatrixSchedule(_Remembering):
    """A solver's own multipliers improve as it goes on, so the judge only now and then tries to improve them."""

    _next_fit = 0

    @property
    def absolute_tolerance(self) -> float:
        return self.reference.absolute_tolerance

    @property
    def constraint_tolerances(self) -> Vector:
        return self.reference.constraint_tolerances.copy()

    def observation(self, x: Vector) -> Observation:
        if not (kind_of(self.meter.solver.problem).gives_derivatives or self.meter.solver.derivatives.remembered_at(x)):
            return super().observation(x)
        point = self.meter.evidence_at(x)
        # On a large problem stationarity costs a factorization, so it waits until it could matter.
        if not (point.is_finite and (point.is_small or point.is_feasible(self.reference.tolerance))):
            return Observation(point.f, point.infeasibility)
        point = self.fitted(point)
        return Observation(point.f, point.infeasibility, point.stationarity, point)

    def fitted(self, point: Evidence) -> Evidence:
        reference = self.reference
        start = reference.start if point.given is None and equal(point.x, reference.problem.x0) else None
        if start is not None and start.digest() == point.digest():
            return point.with_multipliers(reference.fitted_start.multipliers)
        return with_multipliers(reference, point)

    def stationary_start(self, x0: Vector) -> Evidence | None:
        tolerance = self.reference.tolerance
        # An interior method never asks for a start on a bound, where the model may be undefined.
        start = self.meter.evidence_at(x0, Guarded(self.reference.problem))
        if not (start.is_finite and start.is_feasible(tolerance)):
            return None
        has_dear_fit = start.problem.is_general and not start.is_small
        if has_dear_fit and start.least_stationarity > _CLEARLY_NOT_STATIONARY * tolerance:
            return None
        start = self.fitted(start)
        return start if start.stationarity <= tolerance else None

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        if passed := self._passed(point):
            return passed
        steps = settings.FIT_STEPS
        if point.given is not None and not is_fitted:
            steps = 0
            if iteration >= self._next_fit:
                steps = _STEPS_FROM_A_HINT
                self._next_fit = iteration + max(_FIT_INTERVAL, iteration // _FITS_IN_A_LONG_RUN)
        finding = self._examined(point, Hints(point.given, is_fitted, steps))
        if self.refused_at is None and finding.fault and finding.fault.condition in (4, 5):
            self.refused_at = iteration
        return finding

    def conclude(self, x: Vector) -> Finding:
        """Multipliers that were found there before serve as a first guess."""
        point = Evidence.at(self.reference.problem, x)
        if passed := self._passed(point):
            return passed
        guess = self.latest.point.given if self.latest and equal(self.latest.point.x, x) else None
        return examine(self.reference, point, Hints(guess))

    def _passed(self, point: Evidence) -> Finding | None:
        """A refusal is not kept, since better multipliers may overturn it."""
        return self.latest if self.latest and self.latest.passes and self._is_latest(point) else None


class CleanSchedule(MatrixSchedule):
    """For a black box that a variation has made. The judge sees the clean problem, at every solver's every iterate."""

    reviews = True

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        point = Evidence.at(self.reference.problem, x)
        return super().ask(point, len(rows)) if point.is_feasible(self.reference.tolerance) else None

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        return super().ask(Evidence.at(self.reference.problem, point.x), iteration)


class BlackBoxSchedule(MatrixSchedule):
    """The test of a black box costs several gradients, so it waits until f has settled to within its noise."""

    reviews = True
    _refusals = 0
    _next_review = 0

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        return self._finding_at(point.x, iteration)

    def conclude(self, x: Vector) -> Finding:
        return self._finding_at(x, 0)

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        if len(rows) < max(2, self._next_review) or not self._has_settled(x, rows[-2].objective, rows[-1].objective):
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
        if noise is None or box.differences.noise is None:
            return False
        # Noise often grows and shrinks with its value.
        if abs(f) < abs(seen.f):
            noise_in_f = noise[0] * max(abs(f) / abs(seen.f), _LEAST_SHRINKAGE)
        else:
            noise_in_f = max(noise[0], box.differences.noise.level * abs(f))
        problem = self.reference.problem
        limits = np.maximum(self.reference.tolerance, 2 * settings.NOISE_MARGIN * noise[1:])
        is_violated = problem.c_box.violations(problem.values(x)[1]) > limits
        return abs(f - last_f) <= _SMALL_CHANGE * noise_in_f and not is_violated.any()

    def _finding_at(self, x: Vector, iteration: int) -> Finding:
        """Each refusal makes the next review wait an iteration longer."""
        if self.latest is None or not equal(self.latest.point.x, x):
            self.latest = examine(self.reference, x, Hints(simulations=views.lent_simulations(self.reference.problem)))
            self._refusals += 1
            self._next_review = iteration + self._refusals
        return self.latest


class SimulatorSchedule(_Remembering):
    """The test of a simulator costs a solve for each control, so it is made only where it may well pass."""

    def __init__(self, reference: Reference, meter: Meter) -> None:
        super().__init__(reference, meter)
        self._last_seen = reference.problem.x0
        self._curvature: simulator.ControlCurvature | None = None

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
        if self._curvature is None or self._distance(point.x, self._curvature.x) > _NEAR:
            return True
        return simulator.may_pass(self.reference, point, self._curvature)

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
            self._curvature = finding.step.curvature
        return finding

    def conclude(self, x: Vector) -> Finding:
        return self.ask(Evidence.at(self.reference.problem, x), 0)

    def _distance(self, x: Vector, other: Vector) -> float:
        """The larger of that in the states and that in the controls, each beside how far they have come."""
        problem = self.reference.problem
        spans = np.maximum(np.abs(x - problem.x0), _LEAST_SPAN * np.abs(x))
        parts = np.s_[: problem.states], np.s_[problem.states :]
        return max(largest(x[part] - other[part]) / (largest(spans[part]) or 1.0) for part in parts)


def usual_schedule(reference: Reference, meter: Meter) -> Schedule:
    """The one that suits what the judge can see of the model, and what the solver can."""
    judged = kind_of(reference.problem)
    if not judged.gives_matrix:
        return SimulatorSchedule(reference, meter)
    if not judged.gives_derivatives:
        return BlackBoxSchedule(reference, meter)
    if not kind_of(meter.solver.problem).gives_derivatives:
        return CleanSchedule(reference, meter)
    return MatrixSchedule(reference, meter)
