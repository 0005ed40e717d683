"""The schedule for a model that gives its Jacobian as a matrix."""

from collections.abc import Sequence

from rsqp_bench.arrays import Vector, equal
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.judge import examine
from rsqp_bench.judging.matrix.examination import with_multipliers
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.run.schedules.base import Observation, Remembering
from rsqp_bench.run.trace import TraceRow

_FIT_INTERVAL = 3
"""The judge tries to improve a solver's multipliers at most once in so many iterations."""
_FITS_IN_A_LONG_RUN = 10
"""Later, the interval is the iterations so far over this."""
_STEPS_FROM_A_HINT = 1
_SETTLED = 1e-11
"""Of f: a change this small may be all rounding."""
_CLEARLY_NOT_STATIONARY = 10.0
"""In tolerances: a large start whose floor for the stationarity is above this is not worth a fit."""


class MatrixSchedule(Remembering):
    """A solver's own multipliers improve as it goes on, so the judge only now and then tries to improve them."""

    _next_fit = 0
    _next_review = 0
    _reviews = 0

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

    def is_worth_reviewing(self, rows: Sequence[TraceRow]) -> bool:
        """Where rounding keeps the residual above the tolerance, a solver offers nothing, and f stops changing."""
        if len(rows) < max(2, self._next_review):
            return False
        last = rows[-1]
        has_settled = abs(last.objective - rows[-2].objective) <= _SETTLED * abs(last.objective)
        is_unoffered = last.stationarity is not None and last.stationarity > self.reference.tolerance
        return has_settled and is_unoffered and last.infeasibility <= self.reference.tolerance

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        self._reviews += 1
        self._next_review = len(rows) + _FIT_INTERVAL * self._reviews
        return self.ask(self.meter.evidence_at(x), len(rows))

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
