"""One solver on one problem, counted, timed and judged by the harness."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from rsqp_bench.arrays import Vector, equal, finite
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import SADDLE, Verdict
from rsqp_bench.judging.multipliers import multiplier_error
from rsqp_bench.problems.formats.convert import as_problem
from rsqp_bench.problems.nominal import units_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import load_problem
from rsqp_bench.registry import is_built_in
from rsqp_bench.run.minimum import Minimum
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.conflict import find_conflict, summary
from rsqp_bench.solvers.cookbook import Cookbook, default_solver, is_bundled_variant
from rsqp_bench.solvers.recipes import WHOLE, Recipe
from rsqp_bench.sqp.full_space.solver import FullSpaceNewton
from rsqp_bench.sqp.safeguards.recovery import FallBack, NoRecovery
from rsqp_bench.status import BROKEN, PAST_A_LIMIT, Status

_MANY_FAILURES = 0.2
"""Of a black box's simulations: more failures than this are named when a run is not solved."""
_ROUNDING_LEVEL = 1e-8
"""A violation below this shows a tolerance that is too tight, and not an infeasible model."""


@dataclass(frozen=True, kw_only=True)
class Result(Verdict):
    """`status` is why the solver stopped; `solved` is the harness's verdict on the point."""

    x: Vector = field(repr=False)
    """The final point, in the problem's own variables."""
    status: Status
    message: str
    iterations: int | None
    """Like the other counts, it is None only from a program or a plugin that does not report it."""
    value_evaluations: int | None
    """Distinct points at which (f, c) were asked for."""
    derivative_evaluations: int | None
    """Distinct points at which (g, J) were asked for."""
    factorizations: int | None
    """None from a solver that does not count them."""
    seconds: float
    """The solver's own time, without the harness's."""
    trace: list[TraceRow] = field(repr=False)
    hessian_evaluations: int | None = 0
    """Calls for the Hessian of the Lagrangian."""
    conflict: tuple[str, ...] = ()
    """When the status is `infeasible`: the constraints and bounds that cannot hold together, where they were found."""
    refused_at: int | None = field(default=None, repr=False)
    """The first iteration at which conditions 1 to 3 of the common test held, and 4 or 5 did not."""
    judge_value_evaluations: int = 0
    """The harness's own calls for (f, c). They come on top of the solver's, and are not in its time."""
    judge_derivative_evaluations: int = 0
    """Likewise for (g, J)."""
    judge_seconds: float = field(default=0.0, compare=False)
    """The harness's own time, with that of any callback."""
    linear_solves: int | None = None
    """Of a simulator: the solver's solves with C and its transpose. Its linearizations are `derivative_evaluations`."""
    judge_linear_solves: int | None = None
    """Likewise the harness's."""
    states: Vector | None = field(default=None, repr=False)
    """Of a simulator: the first part of `x`."""
    controls: Vector | None = field(default=None, repr=False)
    """Of a simulator: the rest of `x`."""
    simulations: int | None = None
    """Of a black box: the solver's, with those for differences. They are also its `value_evaluations`."""
    failed_evaluations: int | None = None
    """How many of the solver's points gave no finite values."""
    interrupted: bool = field(default=False, repr=False)
    """Whether the callback ended the run, by raising `Stop`."""
    cpu_seconds: float = field(default=0.0, compare=False)
    """Like `seconds`, on the processor. It includes any program that was run and waited for."""
    restarts: int | None = 0
    """How often the solver began again from another point. It is None if a program's log does not show that."""
    own_test: bool = False
    """Whether the solver ran on to its own test, since the harness saw no iterate at which it could have stopped it."""
    multiplier_error: float | None = None
    """At a solution, the relative residual that the solver's own multipliers leave. A wrong sign gives about 1."""
    exit_status: int | None = None
    """Of an outside program; minus the signal, if one killed it."""
    log: str = field(default="", repr=False, compare=False)
    """The last 64 KiB that an outside program printed."""
    minima: tuple[Minimum, ...] = field(default=(), repr=False)
    """Of `multistart`: the distinct solutions that it found, from the best."""
    abandoned_warm_start: bool = field(default=False, repr=False)
    """Whether the warm solve was tried from a `start` and given up, so that the usual iteration ran."""
    start: Start | None = field(default=None, repr=False, compare=False)
    """Where to begin the next solve of a sequence."""


def solve(
    problem: Problem | str | Path | Any,
    solver: str | Mapping[str, Any] | Recipe | None = None,
    x0: ArrayLike | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    *,
    max_seconds: float = math.inf,
    callback: Callable[[Vector, TraceRow], Any] | None = None,
    require_minimum: bool = False,
    check: str = "full",
    start: "Start | Result | None" = None,
    max_cpu_seconds: float = math.inf,
) -> Result:
    """Solve in this process, with BLAS on one thread. An exception in the model or a plugin propagates.

    `problem` may also be a name, the path of a .nl file, or a Pyomo or CasADi model.
    `solver` is a name or a mapping in the form of a study's entry. The default is `reversed-robust`, or
    `reversed-tailored` for a simulator. `callback(x, row)` follows each iteration.
    With `require_minimum`, a saddle is not solved. `check="first-order"` spares the model calls that measure
    curvature: it applies conditions 1 to 4 of the common test, and does not look for a saddle.
    `start` takes the place of `x0` in a sequence of similar solves. It is an earlier result, or a `Start`.
    """
    problem = _as_problem(problem)
    for name, value in (("tolerance", tolerance), ("max_seconds", max_seconds), ("max_cpu_seconds", max_cpu_seconds)):
        if not (isinstance(value, Real) and value > 0):
            raise InputError(f"{name} must be a positive number, not {value!r}")
    if not (isinstance(max_iterations, Integral) and max_iterations >= 0):
        raise InputError(f"max_iterations must be a whole number, at least 0, not {max_iterations!r}")
    warm = _as_start(start, problem, x0)
    first = problem.point(problem.x0 if x0 is None else x0).copy()
    if not finite(first):
        raise InputError("x0 must be finite")
    first = problem.x_box.entered(first) if warm is None else problem.x_box.nearest(warm.x)
    solver = default_solver(problem) if solver is None else solver
    recipe = _bundled(solver) if isinstance(solver, str) and is_bundled_variant(solver) else Cookbook().resolve(solver)
    limits = tolerance, max_iterations, max_seconds
    run = Run(
        problem,
        first,
        *limits,
        callback,
        require_minimum=require_minimum,
        check=check,
        start=warm,
        max_cpu_seconds=max_cpu_seconds,
    )
    return execute(recipe, run)


def _as_start(given: Any, problem: Problem, x0: Any) -> Start | None:
    start = given.start if isinstance(given, Result) else given
    if start is not None:
        if not isinstance(start, Start) or x0 is not None:
            raise InputError(f"start must be a Result or a Start, and takes the place of x0; it is {given!r:.60}")
        start.check(problem)
    found: Start | None = start
    return found


@cache
def _bundled(name: str) -> Recipe:
    """No plugin can change what it means, and resolving it takes as long as two small iterations."""
    return Cookbook().resolve(name)


def _as_problem(given: Any) -> Problem:
    if isinstance(given, str | Path):
        return load_problem(str(given))
    if (problem := as_problem(given)) is None:
        raise InputError(
            f"a problem must be a Problem, a name, a .nl file, or a Pyomo or CasADi model, not {given!r:.60}"
        )
    return problem


def execute(recipe: Recipe, run: Run, before_judging: Callable[[], None] = lambda: None) -> Result:
    """Run a recipe and judge where it ends."""
    with run.paused():
        # Building a solver may import its library, which is no part of solving.
        recipe.load()
        threads = _thread_pools(len(sys.modules)).limit(limits=1)
    with threads, np.errstate(all="ignore"):
        outcome = recipe.outcome(run)
        seconds = run.seconds
        cpu_seconds = run.cpu_seconds
        before_judging()
        if outcome.status not in set(Status):
            raise unknown(f"status from the solver {recipe.name},", outcome.status, Status)
        status = Status(outcome.status)
        x = run.problem.point(outcome.x).copy()
        if seconds > run.max_seconds or cpu_seconds > run.max_cpu_seconds:
            status = Status.TIME_LIMIT
            outcome = outcome._replace(message=run.out_of_time().message)
        has_point = not (status is Status.SKIPPED or (status in BROKEN and not run.is_counted))
        verdict = run.verdict(x) if has_point else Verdict(False, reason="the run gave no point to judge")
        if run.overrun is not None and status is Status.CONVERGED:
            status = run.overrun.status
            outcome = outcome._replace(message=run.overrun.message)
        if status is Status.UNBOUNDED and verdict.solved:  # It has landed on a minimum that is very deep.
            status = Status.CONVERGED
            outcome = outcome._replace(message="the optimality test is met")
        message = _explained(str(outcome.message), status, verdict, run)
        conflict: tuple[str, ...] = ()
        has_stalled = status is Status.STALLED and not run.is_interrupted
        if status is Status.INFEASIBLE or (has_stalled and _was_never_feasible(recipe, run)):
            conflict = find_conflict(run.uncharged, x, seconds)
        if conflict and not verdict.solved:
            cause = message if status is Status.INFEASIBLE or run.minima is not None else "no feasible point was found"
            status = Status.INFEASIBLE
            message = f"{cause}; these conflict: {summary(conflict)}"
        error_in_multipliers = _error_in_multipliers(run, x, verdict)
        if has_point and finite(x):
            run.leave_model_at(x)
        run.fill_error_ratios(verdict.solved)
    iterations = len(run.trace) if outcome.iterations is None else int(outcome.iterations)
    # A solution found past a limit earns nothing, or limits would favour solvers that ignore them.
    is_too_long = iterations > run.max_iterations and run.minima is None  # A search has that limit for each start.
    if verdict.solved and (status is Status.TIME_LIMIT or is_too_long):
        verdict = replace(verdict, solved=False, reason=PAST_A_LIMIT)
    is_traced = run.is_counted and (bool(run.trace) or equal(x, run.x0) or _is_ours(recipe))
    units = units_of(run.problem)
    x = units * x
    return Result(
        **vars(verdict),
        x=x,
        status=status,
        message=message,
        iterations=iterations if outcome.iterations is not None or is_traced else None,
        factorizations=run.factorizations,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
        judge_seconds=run.judge_seconds,
        restarts=run.restarts,
        minima=tuple(replace(each, x=units * each.x) for each in run.minima or ()),
        own_test=run.program is not None or (bool(outcome.iterations) and not run.trace),
        multiplier_error=error_in_multipliers,
        exit_status=run.program.exit_status if run.program else None,
        log=run.program.log if run.program else "",
        trace=run.trace,
        conflict=conflict,
        refused_at=run.refused_at,
        interrupted=run.is_interrupted,
        abandoned_warm_start=run.has_abandoned_warm_start,
        start=Start(x, verdict.multipliers, verdict.bound_multipliers, run.memory, units * run.problem.x0),
        **_evaluation_fields(run),
        **_simulator_fields(run, x),
    )


def _is_ours(recipe: Recipe) -> bool:
    """Our solvers record every iteration. A plugin that has moved and recorded none has not said how many it took."""
    return recipe.is_variant or is_built_in(recipe.choices[WHOLE].factory)


def _explained(message: str, status: Status, verdict: Verdict, run: Run) -> str:
    """The solver's message, with what the harness knows of why its point is not solved."""
    if verdict.solved:
        return message
    if status is Status.CONVERGED and SADDLE in verdict.caveats:
        message = "it stopped at a saddle or a maximum, and a minimum is required"
    simulations, _ = run.evaluations
    failures = run.failed_evaluations + run.failure_codes
    if run.kind.fails_at_isolated_points and failures > _MANY_FAILURES * simulations:
        how = "failed or gave a huge value" if run.failure_codes else "failed"
        message += f"; {failures} of {simulations} simulations {how}, as they do at the edge of a domain"
    return f"{message}; {run.hessian_fault}" if run.hessian_fault else message


def _evaluation_fields(run: Run) -> dict[str, Any]:
    values, derivatives = run.evaluations
    solvers = {
        "value_evaluations": values,
        "derivative_evaluations": derivatives,
        "hessian_evaluations": run.hessian_evaluations,
        "failed_evaluations": run.failed_evaluations,
        "simulations": None if run.kind.gives_derivatives else values,
    }
    judges = dict(zip(("judge_value_evaluations", "judge_derivative_evaluations"), run.judge_evaluations, strict=True))
    printed = run.program.counts if run.program else {}
    return judges | (solvers if run.is_counted else {key: printed.get(key) for key in solvers})


def _error_in_multipliers(run: Run, x: Vector, verdict: Verdict) -> float | None:
    claimed = run.claimed_multipliers
    if claimed is None or not (verdict.solved and run.kind.gives_matrix):
        return None
    with run.paused():
        return multiplier_error(Evidence.at(run.uncharged, x), verdict, claimed, run.tolerance)


def _simulator_fields(run: Run, x: Vector) -> dict[str, Any]:
    if run.linear_solves is None:
        return {}
    names = "linear_solves", "judge_linear_solves", "states", "controls"
    return dict(zip(names, (*run.linear_solves, *np.split(x, [run.problem.states])), strict=True))


def _was_never_feasible(recipe: Recipe, run: Run) -> bool:
    """Of a solver that has also tried other starts. Without those, a stall says more about it than about the model."""
    if recipe.is_variant:
        has_restarts = recipe.choices["recovery"].factory not in (NoRecovery, FallBack)
    else:
        solver = recipe.whole_solver()
        has_restarts = (isinstance(solver, FullSpaceNewton) and solver.restarts > 0) or run.minima is not None
    least = max(run.tolerance, _ROUNDING_LEVEL)
    return has_restarts and all(row.infeasibility > least for row in run.trace) and run.measures(run.x0)[1] > least


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()
