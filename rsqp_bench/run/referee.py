"""The referee: a solver offers it a point, and that is the only way in which our solvers converge."""

from collections.abc import Sequence

from rsqp_bench.arrays import Vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding
from rsqp_bench.judging.matrix.active_set import may_leave_weak_bound
from rsqp_bench.run.clock import Clock
from rsqp_bench.run.schedules.base import Schedule
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.status import Status, Stop


class Referee:
    """It puts a run's points to the judge when its schedule says so, with the solver's clock stopped."""

    def __init__(self, schedule: Schedule, clock: Clock, rows: Sequence[TraceRow], require_minimum: bool) -> None:
        self.schedule = schedule
        self.require_minimum = require_minimum
        self._clock = clock
        self._rows = rows
        self._start: tuple[Evidence | None] | None = None

    def offer(self, point: Evidence, own_measure: float | None = None, *, is_fitted: bool = False) -> None:
        """Raise `Stop` if the point is a solution. With a measure, the schedule decides whether it is tested."""
        if own_measure is None or self.is_due(point, own_measure):
            self._stop_if_solved(self.finding(point, is_fitted=is_fitted))

    def review(self, x: Vector) -> None:
        """Likewise at an iterate that was not offered, if the schedule wants it tested."""
        if self.schedule.is_worth_reviewing(self._rows):
            with self._clock:
                finding = self.schedule.review(x, self._rows)
            self._stop_if_solved(finding)

    def is_due(self, point: Evidence, own_measure: float) -> bool:
        """Whether the schedule wants this iterate tested. Ask once for each."""
        with self._clock:
            return self.schedule.is_due(point, own_measure, len(self._rows))

    def finding(self, point: Evidence, *, is_fitted: bool = False) -> Finding | None:
        """None if this run has no test."""
        with self._clock:
            return self.schedule.ask(point, len(self._rows), is_fitted=is_fitted)

    def accepts(self, finding: Finding | None, *, is_guess: bool = False) -> bool:
        """Whether the run may end with this finding.

        Models often start at 0, on bounds, where products vanish with all their slopes. So a point that is only a
        guess, and that no search has led to, must also have no bound that f could leave.
        """
        if finding is None or not finding.passes:
            return False
        with self._clock:
            if is_guess and may_leave_weak_bound(finding.point, finding.reference.sizes_at(finding.point.x)):
                return False
            return finding.is_solved(self.require_minimum)

    def stationary_start(self, x0: Vector) -> Evidence | None:
        """The start, if it is feasible and stationary within the tolerance. It is looked at only once."""
        if self._start is None:
            with self._clock:
                self._start = (self.schedule.stationary_start(x0),)
        return self._start[0]

    def solution_at_start(self, x0: Vector) -> Evidence | None:
        """The start, if the run may end there."""
        start = self.stationary_start(x0)
        if start is not None and self.accepts(self.finding(start, is_fitted=True), is_guess=True):
            return start
        return None

    def _stop_if_solved(self, finding: Finding | None) -> None:
        if finding is not None and self.accepts(finding):
            raise Stop(Status.CONVERGED, "the optimality test is met", finding.point.x)
