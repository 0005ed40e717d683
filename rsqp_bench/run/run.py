"""One solver's view of one problem: counted evaluations, a clock, limits and the trace."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Sparse, Vector, equal, finite, largest
from rsqp_bench.errors import Unsuitable
from rsqp_bench.judging.deadline import OutOfTime
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import NOT_FINITE, Finding, Verdict
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.judge import examine, untested, verdict_of
from rsqp_bench.judging.reference import Reference, is_first_order
from rsqp_bench.judging.sizes import constraint_units
from rsqp_bench.memory import require_memory
from rsqp_bench.problems import views
from rsqp_bench.problems.fit import Fit, fit_of
from rsqp_bench.problems.kind import Kind, kind_of
from rsqp_bench.problems.nominal import in_nominal_units, nominal_sizes, units_of
from rsqp_bench.problems.probes import Guarded, no_values
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.shapes import shaped
from rsqp_bench.problems.statement import unchecked_copy
from rsqp_bench.problems.typical import stated_sizes
from rsqp_bench.run.clock import Clock
from rsqp_bench.run.counting import Meter
from rsqp_bench.run.incumbent import Incumbent
from rsqp_bench.run.minimum import Minimum
from rsqp_bench.run.noise import NoiseWatch
from rsqp_bench.run.program import ProgramReport
from rsqp_bench.run.referee import Referee
from rsqp_bench.run.schedules.base import Schedule
from rsqp_bench.run.schedules.choice import usual_schedule
from rsqp_bench.run.start import Start, divided
from rsqp_bench.run.trace import Trace, TraceRow
from rsqp_bench.status import Status, Stop

_T = TypeVar("_T")
_MARGIN = 1e-3
"""Conditions 4 and 5 depend on the point, so no residual is known in advance to pass them."""


class Run:
    """Everything that a solver may use. All solvers are counted, timed and stopped by this one class.

    The task is in `problem`, `n`, `m`, `x0`, `tolerance`, `max_iterations` and `max_seconds`; the rows so far
    are in `trace`. Evaluate through `values`, `derivatives` and `hessian`: calls to `problem` may go uncounted.
    If the problem has nominal sizes, everything here is in variables that are divided by them.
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
        check: str = "full",
        start: Start | None = None,
        schedule: Callable[[Reference, Meter], Schedule] = usual_schedule,
        max_cpu_seconds: float = math.inf,
    ) -> None:
        if (sizes := nominal_sizes(problem)) is not None:
            problem = in_nominal_units(problem)
            x0 = x0 / sizes
            start = divided(start, sizes)
            callback = None if callback is None else partial(_in_own_units, callback, sizes)
        self.start = start
        """What an earlier solve has left, if the run is warm. Its x is `x0`."""
        self.memory = None if start is None else start.memory
        """A solver may put here what it wants to find in the next start's `memory`."""
        first_order = is_first_order(check, require_minimum)
        problem = views.for_run(views.measured_from(problem, None if start is None else start.origin))
        reference = Reference.of(problem, tolerance, first_order, max_seconds)
        self.problem = problem
        self.kind: Kind = kind_of(problem)
        """What the model can do."""
        self.n = problem.n
        self.m = problem.m
        self.typical_sizes: Vector = np.maximum(stated_sizes(x0, problem.x_box), x0 != 0)
        """Of the variables. None is below 1 until a solver has inferred that, with `infer_sizes`."""
        self.tolerance = reference.tolerance
        self.max_iterations = max_iterations

        self._problem = problem
        self._fit: Fit | None = None
        self._residual_jacobian: tuple[Vector, Sparse] | None = None
        self._clock = Clock(max_seconds, before_pause, on_pause, max_cpu_seconds)
        self._meter = Meter(problem, reference, self._clock)
        self._reference = reference
        self._new_schedule = schedule
        self._begin(x0, require_minimum, callback)
        self.hessian_evaluations = 0
        self.factorizations: int | None = None
        self._cpu_before = 0.0
        self.minima: list[Minimum] | None = None
        """For the harness: what a search of many starts has found."""
        self.overrun: OutOfTime | None = None
        """For the harness: what has cut a `verdict` short."""
        self._clock.restart()  # Setting up is no solver's work.

    def _begin(self, x0: Vector, require_minimum: bool, callback: Callable[[Vector, TraceRow], Any] | None) -> None:
        """Set all that belongs to one local solve."""
        self.x0 = x0
        self._trace = Trace(x0)
        self._schedule = self._new_schedule(self._reference, self._meter)
        self._referee = Referee(self._schedule, self._clock, self._trace.rows, require_minimum)
        self.noise: NoiseWatch = NoiseWatch(self._meter.solver)
        """What the solver knows of the noise in the values."""
        self.trace = self._trace.rows
        self.hessian_fault = ""
        """Where the last Hessian was not finite, if it was not."""
        self.is_counted = True
        """A solver that evaluates the model by itself sets this to False, and its counts are then unknown."""
        self.model_error: Exception | None = None
        """What the problem's own functions last raised, which a solver must not take for a failure of its own."""
        self.is_interrupted = False
        """Whether the callback has ended the run."""
        self.incumbent: Incumbent | None = None
        """For the harness: the best point, after `keep_best_point`."""
        self.caution = 1.0
        """For the harness: the share of its usual parameter and push with which a barrier begins."""
        self.program: ProgramReport | None = None
        """For the harness: what an outside program has reported."""
        self.restarts_in_branches = 0
        self.has_abandoned_warm_start = False
        """For the harness: of a search's local solver, up to the first solution."""
        self.claimed_multipliers: Vector | None = None
        """For the harness: those of `claim_multipliers`."""
        self._callback = callback

    def branch(
        self, x0: Vector, start: Start | None = None, callback: Callable[[Vector, TraceRow], Any] | None = None
    ) -> "Run":
        """For the harness: a run for one local solve. It shares the counts and the clock, and has its own trace."""
        branch = copy(self)
        branch._begin(x0, self.require_minimum, callback)
        branch.start = start
        branch._cpu_before = self.cpu_seconds
        return branch

    def measure_from(self, origin: Vector) -> None:
        """For the harness: let later branches take their sizes from here, since the model fails at its own start."""
        problem = self._reference.problem
        self._reference = replace(self._reference, problem=unchecked_copy(type(problem), problem, x0=origin))

    @contextmanager
    def working_in(self, branch: "Run", until: tuple[float, float]) -> Iterator[None]:
        """For the harness: the branch has until these `seconds` and `cpu_seconds`, and all its work is charged here."""
        try:
            with self._clock.limited_to(*until):
                yield
        finally:
            self.hessian_evaluations = branch.hessian_evaluations
            self.factorizations = branch.factorizations
            if equal(branch.x0, self.x0):  # A start near a solution may have 1e-11 for 0.
                self.typical_sizes = np.minimum(self.typical_sizes, branch.typical_sizes)
            self.is_counted &= branch.is_counted
            if branch.program is not None:
                self.program = branch.program if self.program is None else self.program.followed_by(branch.program)

    def conclude_in(self, branch: "Run", minima: list[Minimum]) -> None:
        """For the harness: the final point is this branch's, so the verdict uses what its solver has lent."""
        self._schedule = branch._schedule
        self.memory = branch.memory
        self.claimed_multipliers = branch.claimed_multipliers
        self.minima = minima

    @property
    def restarts(self) -> int | None:
        """For the harness: None for a program whose log does not show them."""
        # A search has a row for each start, and only those before its first solution count.
        if self.minima is not None:
            return sum(not row.notes["minima"] for row in self.trace[:-1]) + self.restarts_in_branches
        return self.program.restarts if self.program else sum(row.restarted for row in self.trace)

    @property
    def require_minimum(self) -> bool:
        """Whether a saddle counts as not solved."""
        return self._referee.require_minimum

    @require_minimum.setter
    def require_minimum(self, is_required: bool) -> None:
        self._referee.require_minimum = is_required

    @property
    def max_seconds(self) -> float:
        """The limit on `seconds`."""
        return self._clock.limit

    @max_seconds.setter
    def max_seconds(self, limit: float) -> None:
        self._clock.limit = limit

    @property
    def max_cpu_seconds(self) -> float:
        """The limit on `cpu_seconds`."""
        return self._clock.cpu_limit

    @property
    def cpu_seconds(self) -> float:
        """The processor's time charged to the solver so far, with that of the programs that it has waited for."""
        return self._clock.cpu_seconds

    @property
    def x(self) -> Vector:
        """The latest iterate."""
        return self._trace.iterates[-1]

    @property
    def seconds(self) -> float:
        """The time charged to the solver so far."""
        return self._clock.seconds

    @property
    def evaluations(self) -> tuple[int, int]:
        """The numbers of distinct points at which values, and derivatives, were asked for."""
        counts = self._meter.solver.counts
        return counts.values, counts.derivatives

    @property
    def failed_evaluations(self) -> int:
        """At how many of those points the model gave no finite values."""
        return self._meter.solver.counts.failures

    @property
    def failure_codes(self) -> int:
        """At how many more a black box gave a huge value, as if for a failure."""
        return self._meter.solver.counts.codes

    @property
    def linear_solves(self) -> tuple[int, int] | None:
        """Of a simulator: the solver's, and the judge's."""
        solvers = self._meter.solver.counts.linear_solves
        return None if solvers is None else (solvers, self._meter.judge.counts.linear_solves or 0)

    @property
    def judge_evaluations(self) -> tuple[int, int]:
        """The harness's own calls for values, and for derivatives. No solver is charged for them."""
        counts = self._meter.judge.counts
        return counts.values, counts.derivatives

    @property
    def judge_seconds(self) -> float:
        """The time for which the solver's clock has stood still."""
        return self._clock.paused_seconds

    @property
    def uncharged(self) -> Problem:
        """The problem, for the harness's own calls. A solver that evaluated through it would not be counted fairly."""
        return self._schedule.reference.problem

    @property
    def starts_nearly_solved(self) -> bool:
        """Whether x0 is feasible and stationary within the tolerance. It is evaluated as in `observe_start`."""
        if self._starts_inside:
            self.values(self.x0)
            self.derivatives(self.x0)
        return self._referee.stationary_start(self.x0) is not None

    @property
    def _starts_inside(self) -> bool:
        return self.problem.bounds is None or equal(self.problem.bounds.pushed(self.x0), self.x0)

    @property
    def refused_at(self) -> int | None:
        """The first iteration at which conditions 1 to 3 held, and 4 or 5 did not."""
        return self._schedule.refused_at

    @property
    def strictest_tolerance(self) -> float:
        """A residual far below what the common test usually needs. A solver's own test should be below this."""
        with self.paused():
            return _MARGIN * self._schedule.absolute_tolerance

    @property
    def constraint_tolerances(self) -> Vector:
        """The tolerance in each constraint's own unit. A solver that relaxes constraints should stay well below it."""
        with self.paused():
            return self._schedule.constraint_tolerances

    def begin_at(self, x0: Vector) -> None:
        """Replace the start, before the first iteration."""
        self.x0 = x0
        self._trace.iterates[-1] = x0

    def begin_again(self, caution: float = 1.0) -> None:
        """For the harness: make the next row a restart, from which a barrier begins with this `caution`."""
        self.caution = caution
        self._trace.mark_restart()

    def claim_multipliers(self, multipliers: ArrayLike) -> None:
        """State the solver's own λ at its final point, with L = f + λᵀc. The judge may use it, and a gate checks it."""
        self.claimed_multipliers = shaped(multipliers, (self.m,), "the claimed multipliers").copy()

    def take_report(self, report: ProgramReport) -> None:
        """For the harness: charge an outside program's work to the run."""
        self.program = report
        self._clock.set_cpu_seconds(self._cpu_before + report.cpu_seconds)

    def infer_sizes(self, start: Evidence) -> None:
        """Set `typical_sizes` from a start that the solver has paid for."""
        self.typical_sizes = start.typical_sizes
        if self.incumbent is not None and self.kind.gives_matrix:
            self.incumbent.allow(self.tolerance * constraint_units(start))

    def values(self, x: ArrayLike) -> tuple[float, Vector]:
        """(f, c) at x, counted. Do not modify the result."""
        values = self._evaluate(self._meter.solver.values, x)
        if self.incumbent is not None:
            self.incumbent.see(self.problem.point(x), *values)
        return values

    def keep_best_point(self) -> Incumbent:
        """For the harness: keep the lowest feasible point among the start and those that `values` is asked for."""
        with self.paused():
            start = self._meter.solver.values.remembered_at(self.x0) or Guarded(self.uncharged).values(self.x0)
        self.incumbent = Incumbent(self.problem, self.x0, start)
        self._meter.solver.report_probes(self.incumbent.see)
        return self.incumbent

    def objective_at(self, x: Vector) -> float:
        """For the harness: the f that is minimised, at a point that the solver has paid for."""
        with self.paused(), self._blaming_the_model():
            return self._meter.values_at(x)[0]

    def measures(self, x: Vector) -> tuple[float, float]:
        """For the harness: the same f, and the largest violation. Both are infinite where the model is not finite."""
        with self.paused():
            f, c = Guarded(self.uncharged).values(x) if finite(x) else no_values(self.m)
        violations = np.append(self.problem.x_box.violations(x), self.problem.c_box.violations(c))
        return (f, largest(violations)) if finite(np.append(f, c)) else (math.inf, math.inf)

    def derivatives(self, x: ArrayLike) -> tuple[Vector, Sparse]:
        """(g, J) at x, counted. Do not modify the result."""
        return self._evaluate(self._meter.solver.derivatives, x)

    def residuals(self, x: ArrayLike) -> Vector:
        """Of a fit: r at x, counted as `values` are. A problem that is no fit is declined. Do not modify the result."""
        fit = self.require_fit()
        if math.isfinite(self.values(x)[0]):
            return self._evaluate(fit.residuals, x)
        return np.full(self._evaluate(fit.residuals, self.x0).size, math.nan)

    def residual_jacobian(self, x: ArrayLike) -> Sparse:
        """Likewise their Jacobian, counted as `derivatives` are."""
        fit = self.require_fit()
        self.derivatives(x)
        x = self.problem.point(x)
        if self._residual_jacobian is None or not equal(self._residual_jacobian[0], x):
            self._residual_jacobian = x.copy(), self._evaluate(fit.jacobian, x)
        return self._residual_jacobian[1]

    def require_fit(self) -> Fit:
        """For the harness: read the residuals, at no cost to the solver, or decline a problem that has none."""
        if self._fit is None:
            with self.paused(), self._blaming_the_model():
                self._fit = fit_of(self._problem)
        if self._fit is None:
            raise Unsuitable("the solver is for fits, and the problem has no residuals")
        return self._fit

    def hessian(self, x: ArrayLike, multipliers: Vector, weight: float = 1.0) -> Sparse:
        """∇²(weight·f + λᵀc) at x, counted. A solver that calls this declares `needs_hessian`."""
        self._clock.check()
        self.require_hessian()
        with self._blaming_the_model():
            if not self.hessian_evaluations and self.start is None:
                with self.paused():  # A first call may compile the function, which is no solver's work.
                    self._problem.hessian(x, multipliers, weight)
            self.hessian_evaluations += 1
            matrix = self._problem.hessian(x, multipliers, weight)
        self.hessian_fault = "" if finite(matrix.data) else _what_is_not_finite(self.problem, matrix)
        return matrix

    def require_hessian(self) -> None:
        """Build the problem's Hessian, at no cost to the solver, or decline a problem that has none."""
        if not self.problem.has_hessian:
            raise Unsuitable("the solver needs second derivatives, and the problem has no Hessian")
        if not self.hessian_evaluations:
            with self.paused(), self._blaming_the_model():
                self._problem.hessian_function()

    def count_factorizations(self, count: int = 1) -> None:
        """Note factorizations of the Jacobian. A solver that never calls this reports none.

        Like an evaluation, this raises `Stop` once the time is up, so that a long iteration cannot overrun it by much.
        """
        self.factorizations = (self.factorizations or 0) + count
        self._clock.check()

    def require_memory(self, floats: float, what: str) -> None:
        """Decline the problem at once if this many floats cannot fit in memory."""
        require_memory(floats, what)

    def note(self, name: str, value: float | str) -> None:
        """Put a value into a column of your own in this iteration's row. The log and the report show it."""
        self._trace.note(name, value)

    def record(self, x: Vector, row: TraceRow) -> None:
        """End an iteration at x."""
        self._trace.add(x, row)
        if self.problem.maximise:
            row.objective = -row.objective
        row.value_evaluations, row.derivative_evaluations = self.evaluations
        row.seconds = self.seconds
        if self._callback is not None:
            try:
                with self.paused(), self._blaming_the_model():
                    self._callback(x.copy(), row)
            except Stop:
                self.is_interrupted = True
                raise

    def offer(self, point: Evidence, own_measure: float | None = None) -> None:
        """Raise `Stop` if the point is a solution. The test costs the solver nothing, and tries the point's λ first.

        With `own_measure`, which is the solver's estimate of the stationarity, a point is tested only if it may well
        pass. Offer each iterate once in that way, after `record`.
        """
        if not isinstance(point, Evidence):
            raise TypeError(f"offer takes an Evidence, such as Point(run, x).evidence, not {point!r:.60}")
        self._referee.offer(point, own_measure)

    def observe(self, x: ArrayLike) -> None:
        """End an iteration at x and offer it, with measures that the harness takes at no cost to the solver.

        Raises `Stop` when the test passes or the iterations are used up.
        """
        x = self.problem.point(x).copy()
        with self.paused(), self._blaming_the_model():
            seen = self._schedule.observation(x)
        self.record(x, TraceRow(len(self.trace) + 1, seen.objective, seen.infeasibility, seen.stationarity))
        if seen.point is not None:
            measure = math.inf if seen.stationarity is None else seen.stationarity
            self._referee.offer(seen.point, measure, is_fitted=True)
        self.stop_if_done(seen.infeasibility, None)

    def observe_start(self) -> None:
        """Evaluate at x0, as every solver must, and stop if nothing is left to do."""
        # An interior method leaves a start on a bound before it evaluates, so that one is only looked at.
        solution = None if self._starts_inside else self._referee.solution_at_start(self.x0)
        if self._starts_inside or solution:
            self.values(self.x0)
            self.derivatives(self.x0)
            require_finite_start(self._evidence(self.x0))
            if solution := solution or self._referee.solution_at_start(self.x0):
                self._referee.offer(solution, is_fitted=True)
        if self.problem.x_box.is_fixed.all() and not self._evidence(self.x0).is_feasible(self.tolerance):
            raise Stop(Status.INFEASIBLE, "the bounds fix every variable, and the constraints do not hold there")
        self.stop_if_done(math.inf, None)

    def stop_if_done(self, infeasibility: float, stationarity: float | None) -> None:
        """Raise `Stop` when the iterations are used up, after offering the latest iterate if `stationarity` allows."""
        if stationarity is not None and stationarity <= self.tolerance:
            self._referee.offer(self._evidence(self.x))
        self._referee.review(self.x)
        if len(self.trace) >= self.max_iterations:
            raise out_of_iterations(self.max_iterations)

    def is_promising(self, point: Evidence) -> bool:
        """Whether a simulator's iterate is worth the test, which costs solves. Ask once for each iterate."""
        return self._referee.is_due(point, own_measure=0.0)

    def passes(self, point: Evidence) -> bool:
        """Whether the point passes the common test. Unlike `offer`, this never ends the run."""
        finding = self._referee.finding(point)
        return finding is not None and finding.passes

    def accepts(self, point: Evidence, *, is_guess: bool = False) -> bool:
        """Whether `offer` would end the run. A guess, which no search has led to, must have no bound to leave."""
        return self._referee.accepts(self._referee.finding(point), is_guess=is_guess)

    def must_leave_saddle(self, point: Evidence | None = None) -> bool:
        """Whether a minimum is required, and this point passes but is a saddle. The default is the last one tested."""
        if not self.require_minimum:
            return False
        finding = self._schedule.latest if point is None else self._referee.finding(point)
        return finding is not None and finding.passes and not self._referee.accepts(finding)

    def fitted(self, point: Evidence) -> Evidence:
        """The point with the multipliers that the test would fit, at no cost to the solver."""
        with self.paused():
            return self._schedule.fitted(point)

    def verdict(self, x: Vector) -> Verdict:
        """The whole test, with its caveats. It evaluates again, since a solver may have changed what it was given."""
        if not finite(x):
            return NOT_FINITE
        # Past the limit no point is solved, so a test that costs a call for each variable is spared.
        if self._clock.is_overdue() and not (self.kind.gives_matrix and self.kind.gives_derivatives):
            self._schedule.reference.deadline.expire()
        with self.paused(), self._blaming_the_model():
            try:
                return verdict_of(self._conclusion(x), self.require_minimum)
            except OutOfTime as overrun:
                self.overrun = overrun
                return untested(self.uncharged, x, *self._meter.values_at(x), overrun.message)

    def _conclusion(self, x: Vector) -> Finding:
        """Multipliers that a solver claims are a certificate, as much as those that a variant lends."""
        finding = self._schedule.conclude(x.copy())
        claimed = self.claimed_multipliers
        if finding.passes or claimed is None or not (finite(claimed) and self.kind.gives_matrix):
            return finding
        second = examine(self._schedule.reference, x.copy(), Hints(claimed, fit_steps=finding.hints.fit_steps))
        return second if second.passes else finding

    def leave_model_at(self, x: Vector) -> None:
        """Evaluate at x unless the last calls were there, so that a model which keeps state is left at x."""
        with self.paused(), self._blaming_the_model():
            self._meter.leave_model_at(x)
            if (leave := self.problem._leave_at) is not None:
                leave(units_of(self.problem) * x)

    def paused(self) -> AbstractContextManager[None]:
        """Stop the clock for the harness's own work."""
        return self._clock

    def fill_error_ratios(self, converged: bool) -> None:
        """Add the error ratios to the last rows of the trace, where a solution is known."""
        if converged or self.problem.solution is not None:
            self._trace.fill_error_ratios(self.problem.solution)

    def stop_if_overdue(self, grace: float) -> None:
        """Raise `Stop` if the solver is at work this many seconds past the limit. A timer may call this."""
        if not self._clock.is_paused and self._clock.is_overdue(grace):
            raise self.out_of_time()

    def lift_time_limits(self) -> None:
        """For the harness: a debugger stops no clock."""
        self._clock.limit = math.inf
        self._clock.cpu_limit = math.inf

    def out_of_time(self) -> Stop:
        """The reason to give when the time limit has passed."""
        return self._clock.out_of_time()

    def _evidence(self, x: Vector) -> Evidence:
        with self.paused(), self._blaming_the_model():
            return self._meter.evidence_at(x)

    @contextmanager
    def _blaming_the_model(self) -> Iterator[None]:
        try:
            yield
        except Stop:
            raise
        except Exception as error:
            self.model_error = error
            raise

    def _evaluate(self, function: Callable[[Vector], _T], x: ArrayLike) -> _T:
        self._clock.check()
        try:  # As `_blaming_the_model`, which would cost as much as a small model does.
            return function(self.problem.point(x))
        except Exception as error:
            self.model_error = error
            raise


def _in_own_units(callback: Callable[[Vector, TraceRow], Any], sizes: Vector, z: Vector, row: TraceRow) -> None:
    try:
        callback(sizes * z, row)
    except Stop as stop:
        stop.x = None if stop.x is None else np.asarray(stop.x) / sizes
        raise


def require_finite_start(start: Evidence) -> None:
    """Raise `Stop`, with the cause, unless the model can be evaluated here."""
    if not start.is_finite:
        cause = start.what_is_not_finite()
        raise Stop(Status.EVALUATION_ERROR, f"the problem is not finite at the starting point: {cause}")


def _what_is_not_finite(problem: Problem, hessian: Sparse) -> str:
    entries = hessian.tocoo()
    is_free = ~problem.x_box.is_fixed
    is_faulty = ~np.isfinite(entries.data) & is_free[entries.row] & is_free[entries.col]
    if not is_faulty.any():
        return ""
    first, second = (problem.name_of(int(side[is_faulty.argmax()])) for side in entries.coords)
    return f"the Hessian's second derivative by {first} and {second} is not finite"


def out_of_iterations(limit: int) -> Stop:
    """The reason to give when the iterations are used up."""
    return Stop(Status.ITERATION_LIMIT, f"reached the limit of {limit} iterations")
