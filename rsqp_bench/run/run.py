"""One solver's view of one problem: counted evaluations, a clock, limits and the trace."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import pairwise
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from numpy.typing import ArrayLike

from rsqp_bench.arrays import Sparse, Vector, equal, finite, norm2
from rsqp_bench.errors import Unsuitable
from rsqp_bench.judging.caveats import SADDLE
from rsqp_bench.judging.curvature import has_weak_bound
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.signed import NEWTON_STEPS
from rsqp_bench.judging.verdict import NOT_FINITE, Judge, Verdict
from rsqp_bench.linalg.scaling import is_small
from rsqp_bench.memory import require_memory
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.clock import Clock
from rsqp_bench.run.trace import TRACE_COLUMNS, TraceRow
from rsqp_bench.status import Status, Stop

_T = TypeVar("_T")
_KEPT_ITERATES = 10
_FIT_INTERVAL, _STEPS_FROM_A_HINT = 3, 1
_MARGIN = 1e-3
"""Conditions 4 and 5 depend on the point, so no residual is known in advance to pass them."""


class Run:
    """Everything that a solver may use. All solvers are counted, timed and stopped by this one class.

    The task is in `problem`, `n`, `m`, `x0`, `tolerance`, `max_iterations` and `max_seconds`; the rows so far
    are in `trace`.
    """

    def __init__(
        self,
        problem: Problem,
        x0: Vector,
        tolerance: float,
        max_iterations: int,
        max_seconds: float = math.inf,
        callback: Callable[[Vector, TraceRow], Any] | None = None,
        on_pause: Callable[[float], None] | None = None,
        *,
        require_minimum: bool = False,
        before_pause: Callable[[], None] | None = None,
    ) -> None:
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self.x0, self.tolerance, self.max_iterations = x0, tolerance, max_iterations
        self.require_minimum = require_minimum
        """Whether a saddle counts as not solved."""
        self._judge = Judge(problem, tolerance)
        self._judged: Evidence | None = None
        self.refused_at: int | None = None
        """The first iteration at which conditions 1 to 3 held, and 4 or 5 did not."""
        self._next_fit, self._notes = 0, dict[str, float | str]()
        self.trace: list[TraceRow] = []
        self.hessian_evaluations = 0
        self.is_counted = True
        """A solver that evaluates the model by itself sets this to False, and its counts are then unknown."""
        self.factorizations: int | None = None
        self.model_error: Exception | None = None
        """What the problem's own functions last raised, which a solver must not take for a failure of its own."""
        self._values, self._derivatives = _Counted(problem.values), _Counted(problem.derivatives)
        self._iterates = deque([x0.copy()], maxlen=_KEPT_ITERATES)
        self.max_seconds, self._callback = max_seconds, callback
        self._clock = Clock(before_pause, on_pause)

    @property
    def x(self) -> Vector:
        """The latest iterate."""
        return self._iterates[-1]

    @property
    def seconds(self) -> float:
        """The time charged to the solver so far."""
        return self._clock.seconds

    @property
    def evaluations(self) -> tuple[int, int]:
        """The numbers of distinct points at which values, and derivatives, were asked for."""
        return self._values.count, self._derivatives.count

    @property
    def strictest_tolerance(self) -> float:
        """A residual far below what the common test usually needs. A solver's own test should be below this."""
        with self.paused():
            return _MARGIN * self._judge.absolute_tolerance

    @property
    def constraint_tolerances(self) -> Vector:
        """The tolerance in each constraint's own unit. A solver that relaxes constraints should stay well below it."""
        with self.paused():
            return self._judge.constraint_tolerances.copy()

    def values(self, x: ArrayLike) -> tuple[float, Vector]:
        """(f, c) at x, counted. Do not modify the result."""
        return self._evaluate(self._values, x)

    def derivatives(self, x: ArrayLike) -> tuple[Vector, Sparse]:
        """(g, J) at x, counted. Do not modify the result."""
        return self._evaluate(self._derivatives, x)

    def hessian(self, x: ArrayLike, multipliers: Vector, weight: float = 1.0) -> Sparse:
        """∇²(weight·f + λᵀc) at x, counted. A solver that calls this declares `needs_hessian`."""
        if self.seconds > self.max_seconds:
            raise self.out_of_time()
        self.require_hessian()
        self.hessian_evaluations += 1
        with self._blaming_the_model():
            return self.problem.hessian(x, multipliers, weight)

    def require_hessian(self) -> None:
        """Build the problem's Hessian, at no cost to the solver, or decline a problem that has none."""
        if not self.problem.has_hessian:
            raise Unsuitable("the solver needs second derivatives, and the problem has no Hessian")
        if not self.hessian_evaluations:
            with self.paused(), self._blaming_the_model():
                self.problem.hessian_function()

    def count_factorizations(self, count: int = 1) -> None:
        """Note factorizations of the Jacobian. A solver that never calls this reports none.

        Like an evaluation, this raises `Stop` once the time is up, so that a long iteration cannot overrun it by much.
        """
        self.factorizations = (self.factorizations or 0) + count
        if self.seconds > self.max_seconds:
            raise self.out_of_time()

    def require_memory(self, floats: float, what: str) -> None:
        """Decline the problem at once if this many floats cannot fit in memory."""
        require_memory(floats, what)

    def note(self, name: str, value: float | str) -> None:
        """Put a value into a column of your own in this iteration's row. The log and the report show it."""
        if name in TRACE_COLUMNS:
            raise ValueError(f"the trace already has a column {name!r}; choose another name")
        self._notes[name] = value if isinstance(value, str) else float(value)

    def record(self, x: Vector, row: TraceRow) -> None:
        """End an iteration at x."""
        self._iterates.append(x)
        self.trace.append(row)
        row.notes, self._notes = row.notes | self._notes, {}
        row.objective *= -1 if self.problem.maximise else 1
        (row.value_evaluations, row.derivative_evaluations), row.seconds = self.evaluations, self.seconds
        if self._callback is not None:
            with self.paused(), self._blaming_the_model():
                self._callback(x.copy(), row)

    def observe(self, x: ArrayLike) -> None:
        """End an iteration at x and apply the common test, at no cost to the solver.

        Raises `Stop` when the test passes or the iterations are used up.
        """
        with self.paused():
            point = self.problem.point(x).copy()
            row = self._measure(point)
        self.record(point, row)
        self.stop_if_done(row.infeasibility, row.stationarity)

    def observe_start(self) -> None:
        """Evaluate at x0, as every solver must, and stop if nothing is left to do."""
        # An interior method leaves a start on a bound before it evaluates, so that one is only looked at.
        is_interior = self.problem.bounds is None or equal(self.problem.bounds.pushed(self.x0), self.x0)
        if not (is_interior or self._is_solved_at_start()):
            return self.stop_if_done(math.inf, None)
        self.values(self.x0)
        self.derivatives(self.x0)
        with self.paused():
            start = self._evidence(self.x0)
            require_finite_start(start)
            stationarity = self._measure(self.x0).stationarity if start.is_feasible(self.tolerance) else None
        is_close = stationarity is not None and stationarity <= self.tolerance
        may_stop = is_close and (not self.problem.is_general or self._is_solved_at_start())
        return self.stop_if_done(start.infeasibility, stationarity if may_stop else None)

    def stop_if_done(self, infeasibility: float, stationarity: float | None) -> None:
        """Raise `Stop` when the common test passes at the latest iterate, or the iterations are used up.

        The test is applied only once `stationarity` is within the tolerance.
        """
        if stationarity is not None and stationarity <= self.tolerance and self.accepts(self._evidence(self.x)):
            raise Stop(Status.CONVERGED, "the optimality test is met")
        if len(self.trace) >= self.max_iterations:
            raise Stop(Status.ITERATION_LIMIT, f"reached the limit of {self.max_iterations} iterations")

    def passes(self, point: Evidence) -> bool:
        """The first-order test, at no cost to the solver. A point that comes with multipliers is judged by those."""
        with self.paused():
            steps = NEWTON_STEPS if point.given is None or point is self._judged else self._affordable_steps()
            is_fitted = point is self._judged and point.given is not None
            self._judged = point if is_fitted else self._judge.with_multipliers(point, steps)
            fault = self._judge.fault(self._judged, steps)
            if fault and fault.condition > 3 and self.refused_at is None:
                self.refused_at = len(self.trace)
            return fault is None

    def fitted(self, point: Evidence) -> Evidence:
        """The point with the multipliers that the test would fit, at no cost to the solver."""
        with self.paused():
            return self._judge.with_multipliers(point)

    def accepts(self, point: Evidence) -> bool:
        """Whether the run may end here: the point passes, and is no saddle if a minimum is required."""
        return self.passes(point) and not self.must_leave_saddle()

    def must_leave_saddle(self) -> bool:
        """Whether a minimum is required, and the point that has just passed is a saddle."""
        if not self.require_minimum or self._judged is None:
            return False
        with self.paused():
            return SADDLE in self._judge.caveats(self._judged)

    def verdict(self, x: Vector) -> Verdict:
        """The whole test, with its caveats. It evaluates again, since a solver may have changed what it was given."""
        if not finite(x):
            return NOT_FINITE
        with self.paused(), self._blaming_the_model():
            point, judged = Evidence.at(self.problem, x.copy()), self._judged
            if self.problem.is_general and judged is not None and judged.given is not None and equal(judged.x, x):
                point = point.with_multipliers(judged.given.copy())
            return self._judge.verdict(point, self.require_minimum)

    def _affordable_steps(self) -> int:
        """A solver's own multipliers improve as it goes on, so the judge only now and then tries to improve them."""
        if len(self.trace) < self._next_fit:
            return 0
        self._next_fit = len(self.trace) + max(_FIT_INTERVAL, len(self.trace) // 10)
        return _STEPS_FROM_A_HINT

    def paused(self) -> AbstractContextManager[None]:
        """Stop the clock for the harness's own work."""
        return self._clock

    def fill_error_ratios(self, converged: bool) -> None:
        """Add the error ratios to the last rows of the trace, where a solution is known."""
        solution = self.problem.solution
        if solution is None and not converged:
            return
        errors = [norm2(x - (self.x if solution is None else solution)) for x in self._iterates]
        ratios = [after / before if before else None for before, after in pairwise(errors)]
        if solution is None and ratios:
            ratios[-1] = None  # Measured against itself, the final point has no error.
        for row, ratio in zip(reversed(self.trace), reversed(ratios), strict=False):
            row.error_ratio = ratio

    def out_of_time(self) -> Stop:
        """The reason to give when the time limit has passed."""
        return Stop(Status.TIME_LIMIT, f"reached the limit of {self.max_seconds:g} s")

    def _is_solved_at_start(self) -> bool:
        """Models often start at 0, on bounds, where products vanish with all their slopes. That is no solution."""
        with self.paused(), suppress(ArithmeticError, ValueError):
            start = self._evidence(self.x0)
            if not (start.is_finite and start.is_feasible(self.tolerance)):
                return False
            return self.passes(start) and not has_weak_bound(self._judged or start)
        return False

    def _evidence(self, x: Vector) -> Evidence:
        if self._judged is None or not equal(self._judged.x, x):
            with self.paused(), self._blaming_the_model():
                self._judged = Evidence(self.problem, x, *self._values.free(x), *self._derivatives.free(x))
        return self._judged

    def _measure(self, x: Vector) -> TraceRow:
        point = self._evidence(x)
        row = TraceRow(len(self.trace) + 1, point.f, point.infeasibility, None)
        # On a large problem stationarity costs a factorization, so it waits until it could matter.
        if point.is_finite and (point.is_feasible(self.tolerance) or is_small(point.jacobian)):
            self._judged = self._judge.with_multipliers(point)
            row.stationarity = self._judged.stationarity
        return row

    @contextmanager
    def _blaming_the_model(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.model_error = error
            raise

    def _evaluate(self, function: "_Counted[_T]", x: ArrayLike) -> _T:
        if self.seconds > self.max_seconds:
            raise self.out_of_time()
        try:  # As `_blaming_the_model`, which would cost as much as a small model does.
            return function.charged(self.problem.point(x))
        except Exception as error:
            self.model_error = error
            raise


def require_finite_start(start: Evidence) -> None:
    """Raise `Stop`, with the cause, unless the model can be evaluated here."""
    if not start.is_finite:
        cause = start.what_is_not_finite()
        raise Stop(Status.EVALUATION_ERROR, f"the problem is not finite at the starting point: {cause}")


class _Counted(Generic[_T]):
    """A function that remembers its last result, and counts the distinct points it is charged for."""

    def __init__(self, function: Callable[[Vector], _T]) -> None:
        self._function = function
        self._seen: set[int] = set()
        self._last: tuple[bytes, _T] | None = None

    @property
    def count(self) -> int:
        return len(self._seen)

    def charged(self, x: Vector) -> _T:
        key = x.tobytes()
        if self._last is None or self._last[0] != key:
            self._seen.add(hash(key))
            self._last = key, self._function(x)
        return self._last[1]

    def free(self, x: Vector) -> _T:
        # Never remembered: the solver must pay for the point if it asks for it later.
        if self._last is not None and self._last[0] == x.tobytes():
            return self._last[1]
        return self._function(x)


class Outcome(NamedTuple):
    """What a whole solver returns. The harness judges the point itself."""

    x: ArrayLike
    status: str
    """A `Status`, or its value."""
    message: str = ""
    iterations: int | None = None
    """Needed only from a solver that does not call `run.observe`."""


class Solver(Protocol):
    """A whole solver. Register one with `@register("solver", name)`."""

    def solve(self, run: Run) -> Outcome:
        """Minimise from `run.x0`, evaluating only through `run`. Let `Stop` pass through."""
