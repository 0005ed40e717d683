"""One search: its local solves, and what it has learnt from them."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.judging import settings
from rsqp_bench.judging.findings import SADDLE
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.multistart.minima import Found, Minima
from rsqp_bench.solvers.multistart.starts import Draw, Starts
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.status import NOT_STARTED, Status, Stop

_FIRST_PATIENCE = 150
"""In iterations: when a start is dropped, until some start has been solved."""
_LEAST_PATIENCE = 40
_PATIENCE = 3.0
"""After that, it is so many times the median of the solved ones."""
_WINDOW = 25
_OUTLOOK = 5.0
"""A start is also dropped if it would not reach the best f in so many more windows of iterations like its last."""
_MOST_INFEASIBLE = 0.5
"""Of such a window."""
_RETREATS = (1.0, 0.3, 0.05)
"""Of the way from a point at which the model is finite: where a start at which it is not is tried in turn."""
Deadlines = tuple[float, float]
"""The run's `seconds` and `cpu_seconds` at which a local solve must end."""


class End(NamedTuple):
    """Of one local solve."""

    run: Run
    outcome: Outcome
    f: float
    infeasibility: float

    @property
    def rank(self) -> tuple[float, float]:
        """Among the ends that are no solution, the least is the most nearly feasible, and then the lowest."""
        is_finite = math.isfinite(self.f) and math.isfinite(self.infeasibility)
        return (max(self.infeasibility, self.run.tolerance), self.f) if is_finite else (math.inf, math.inf)


class Search:
    """Each local solve runs in a branch of the run, and ends one row of its trace."""

    def __init__(self, run: Run, local: Recipe, seed: int, show: Callable[[TraceRow], None] | None) -> None:
        self._show = show
        self._run = run
        self._local = local
        self._starts = Starts(run.x0, run.problem.x_box, run.typical_sizes, run.problem.states, seed)
        self._lengths: list[int] = []
        self._arrived_at: Found | None = None
        self._defined: Vector | None = None
        self._resumed: End | None = None
        self._has_just_resumed = False
        self._has_origin = math.isfinite(run.measures(run.x0)[0])
        self._recent = deque[float](maxlen=_WINDOW)
        self.minima = Minima(run)
        self.best: tuple[Found, End] | None = None
        self.least_bad: End | None = None
        self.statuses: list[Status] = []
        self.iterations = 0

    def solve_from_own_start(self, until: Deadlines) -> None:
        """Just as the local solver would alone."""
        self._solve(self._run.branch(self._run.x0, self._run.start), until)

    def solve_from_new_start(self, is_near_best: bool, until: Deadlines) -> None:
        """It is dropped when it reaches a known solution, or is going nowhere."""
        centre = self._centre
        unfinished = self.unfinished
        is_new = unfinished is not None and unfinished is not self._resumed
        # A point that creeps lower at each try would otherwise take every start.
        self._has_just_resumed = is_new and not self._has_just_resumed
        if unfinished is not None and self._has_just_resumed:
            self._resumed = unfinished
            draw = self._starts.at(np.asarray(unfinished.outcome.x))
        elif is_near_best and centre is not None:
            draw = self._starts.near(centre)
        else:
            draw = self._starts.anywhere(centre)
        x = self._where_defined(draw)
        if not self._has_origin and math.isfinite(self._run.measures(x)[0]):
            self._run.measure_from(x)
            self._has_origin = True
        branch = self._run.branch(x, callback=self._follow)
        branch.caution = draw.caution
        self._solve(branch, until)

    @property
    def unfinished(self) -> End | None:
        """The lowest feasible end that is no solution, if it is clearly below them all."""
        other = self.least_bad
        if other is None or other.infeasibility > self._run.tolerance:
            return None
        is_lowest = self.best is None or other.f < self.best[0].f - self.minima.margin(other.f)
        return other if is_lowest else None

    @property
    def _centre(self) -> Vector | None:
        """The lowest feasible point, even if it is no solution."""
        if (other := self.unfinished) is not None:
            return np.asarray(other.outcome.x)
        return None if self.best is None else self.best[0].x

    def _where_defined(self, draw: Draw) -> Vector:
        known = self._defined
        if known is None:
            return draw.x
        for share in _RETREATS:
            x = known + share * (draw.x - known)
            if self._is_defined(x):
                break
        return x

    def _is_defined(self, x: Vector) -> bool:
        return finite(np.append(*self._run.values(x)))

    def _follow(self, x: Vector, row: TraceRow) -> None:
        run = self._run
        f = -row.objective if run.problem.maximise else row.objective
        is_nearly_feasible = row.infeasibility <= settings.RELATIVE * run.tolerance
        if is_nearly_feasible and (known := self.minima.at(x, f)):
            self._arrived_at = known
            raise Stop(Status.STALLED, "it has reached a known solution")
        patience = max(_LEAST_PATIENCE, _PATIENCE * median(self._lengths)) if self._lengths else _FIRST_PATIENCE
        is_promising = is_nearly_feasible and (self.best is None or f < self.best[0].f - self.minima.margin(f))
        self._recent.append(f if is_nearly_feasible else math.nan)
        is_stuck = row.iteration > patience and self._recent.count(f) == _WINDOW
        if is_stuck or (not is_promising and (row.iteration > patience or self._is_too_slow(f))):
            raise Stop(Status.STALLED, "it was going nowhere")

    def _is_too_slow(self, f: float) -> bool:
        """Whether a feasible path has long been falling too slowly to reach the best solution."""
        recent = np.array(self._recent)
        if self.best is None or recent.size < _WINDOW or np.isnan(recent).mean() > _MOST_INFEASIBLE:
            return False
        return bool(_OUTLOOK * (np.nanmax(recent) - np.nanmin(recent)) <= f - self.best[0].f + self.minima.margin(f))

    def _solve(self, branch: Run, until: Deadlines) -> None:
        run = self._run
        self._arrived_at = None
        self._recent.clear()
        with run.working_in(branch, until):
            outcome = self._local.outcome(branch)
        if not self.statuses and outcome.status in NOT_STARTED:  # A crash may be the fault of this start alone.
            raise Stop(Status(outcome.status), outcome.message)
        length = len(branch.trace) if outcome.iterations is None else outcome.iterations
        self.iterations += length
        if not self.minima.found:
            run.restarts_in_branches += branch.restarts or 0
        self.statuses.append(Status(outcome.status))
        if self._arrived_at is not None:
            self._arrived_at.count += 1
            self._lengths.append(length)
            self._record(self._arrived_at.f)
            return
        x = run.problem.point(outcome.x).copy()
        end = End(branch, outcome._replace(x=x), *branch.measures(x))
        if math.isfinite(end.f):
            self._defined = x
            self.minima.see_change(end.f - branch.measures(branch.x0)[0])
        is_solved = end.infeasibility < math.inf and self._take(end)
        if is_solved:
            self._lengths.append(length)
        elif self.least_bad is None or end.rank < self.least_bad.rank:
            self.least_bad = end
        self._record(end.f if is_solved else None)

    def _take(self, end: End) -> bool:
        """Whether it is a solution. A solver may stop at one without knowing it."""
        x = np.asarray(end.outcome.x)
        is_dropped = end.run.is_interrupted or end.outcome.status == Status.TIME_LIMIT
        is_clearly_infeasible = end.infeasibility > settings.LOUDEST and end.outcome.status != Status.CONVERGED
        if is_dropped or is_clearly_infeasible or not (verdict := end.run.verdict(x)).solved:
            return False
        solution = Found(x, end.f, verdict.caveats)
        known = self.minima.at(x, end.f) or self.minima.joined_to(x, end.f)
        if known is not None and (SADDLE in known.caveats) == (SADDLE in solution.caveats):
            if solution.f >= known.f - self._run.tolerance * self.minima.margin(known.f):
                known.count += 1
                return True
            solution.count += known.count  # The lower of the two stands for both.
            self.minima.found.remove(known)
        self.minima.add(solution)
        self._starts.learn(x)
        if self.best is None or self.best[0] not in self.minima.found or self._beats(solution, self.best[0]):
            self.best = solution, end
        return True

    def _beats(self, new: Found, old: Found) -> bool:
        """Where f is the same, a minimum beats a saddle."""
        if (SADDLE in new.caveats) != (SADDLE in old.caveats) and abs(new.f - old.f) <= self.minima.margin(old.f):
            return SADDLE in old.caveats
        return new.f < old.f

    def _record(self, found: float | None) -> None:
        """The row shows the best point so far, and what this start has led to."""
        run = self._run
        shown = self.least_bad if self.best is None else self.best[1]
        assert shown is not None
        run.note("found", math.nan if found is None else -found if run.problem.maximise else found)
        run.note("minima", 0 if self.best is None else len(self.minima.listed(self.best[0])))
        run.record(np.asarray(shown.outcome.x), TraceRow(len(run.trace) + 1, shown.f, shown.infeasibility, None))
        if self._show is not None:
            with run.paused():
                self._show(run.trace[-1])
