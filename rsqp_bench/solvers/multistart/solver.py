"""The solver `multistart`."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le

from rsqp_bench.judging.findings import SADDLE
from rsqp_bench.problems.fit import is_stated_fit
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.cookbook import Cookbook, default_solver
from rsqp_bench.solvers.multistart.search import Search
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.sqp.options import Count, Positive
from rsqp_bench.status import Status, Stop

_NAME = "multistart"
_LINE = 60
_USUAL_STARTS = 50
_OF_THE_LIMIT = 0.9
"""A search ends by this share of the run's limits on time, since a solution past them earns nothing."""
_UNTIL_SOLVED = 0.4
_ONCE_SOLVED = 0.15
"""Of the budget `seconds`: the most that a start may take, except the first."""
_EXPLORATION = 6
"""So many starts are drawn anywhere before any is drawn near the best point."""


@register("solver", _NAME)
@dataclass(frozen=True)
class Multistart:
    """Runs a local solver from many starts, and returns the best solution. That need not be the global one."""

    local: str | dict[str, Any] | None = None
    """Any variant, peer or program. The default is `full-space-newton` given Hessians, and else the model's own."""
    starts: Annotated[int, Ge(1)] | None = None
    """The most local solves, of which the first is from the run's own start. The default is 50, without `seconds`."""
    seconds: Positive | None = None
    """The most time, counted as the solver's is. With it, the result depends on the machine's speed."""
    seed: Count = 0
    """Of the starts."""
    until: Literal["budget", "solved"] = "budget"
    """With `solved`, the search ends at its first solution."""
    near_best: Annotated[float, Ge(0), Le(1)] = 0.7
    """The share of the starts that are drawn near the best point so far."""
    progress: bool = False
    """Whether to show a line on standard error, which each start renews."""
    supports_simulators: ClassVar[bool] = True
    inner_option: ClassVar[str] = "local"

    def __post_init__(self) -> None:
        if is_search(self.local):
            raise ValueError("local must not be a search itself, whose minima would be lost; raise starts instead")
        self.local_recipe()

    def local_recipe(self) -> Recipe | None:
        """None if it depends on the model. Resolving it checks it."""
        return None if self.local is None else Cookbook().resolve(self.local)

    @property
    def needs_hessian(self) -> bool:
        return (recipe := self.local_recipe()) is not None and recipe.needs_hessian

    def solve(self, run: Run) -> Outcome:
        with run.paused():
            is_exact = run.problem.has_hessian and run.kind.gives_matrix and not is_stated_fit(run.problem)
            usual = "full-space-newton" if is_exact else default_solver(run.problem)
            local = self.local_recipe() or Cookbook().resolve(usual)
            local.load()
        search = Search(run, local, self.seed, _show_progress if self.progress else None)
        try:
            self._spend_budget(run, search)
        except Stop as stop:
            if not search.statuses:
                raise
            if run.is_interrupted:
                return _outcome(run, search)._replace(status=stop.status, message=stop.message)
        finally:
            if self.progress:
                print(file=sys.stderr)
        return _outcome(run, search)

    def _spend_budget(self, run: Run, search: Search) -> None:
        budget = self.seconds or math.inf
        end = min(budget, _OF_THE_LIMIT * run.max_seconds)
        most = self.starts or (math.inf if self.seconds else _USUAL_STARTS)
        cpu_end = _OF_THE_LIMIT * run.max_cpu_seconds
        search.solve_from_own_start((budget, math.inf))
        for number in count(2):
            has_time = run.seconds < end and run.cpu_seconds < cpu_end
            if number > most or not has_time or (self.until == "solved" and search.best is not None):
                return
            # These turns are spread evenly among the others.
            is_near = number > _EXPLORATION and int(number * self.near_best) > int((number - 1) * self.near_best)
            share = _UNTIL_SOLVED if search.best is None else _ONCE_SOLVED
            search.solve_from_new_start(is_near, (min(end, run.seconds + share * budget), cpu_end))


def searching(solver: str | Mapping[str, Any] | None, **options: Any) -> Any:
    """A front end's solver, inside `multistart` if any of these options is not None."""
    given = {key: value for key, value in options.items() if value is not None}
    if not given:
        return solver
    if is_search(solver):
        return {"extends": _NAME, **(solver if isinstance(solver, Mapping) else {}), **given}
    return {"name": _NAME, "extends": _NAME, "local": solver, **given}


def is_search(solver: Any) -> bool:
    """Whether this name or mapping stands for `multistart`."""
    return bool((solver.get("extends") if isinstance(solver, Mapping) else solver) == _NAME)


def _show_progress(row: TraceRow) -> None:
    found = f"best f = {row.objective:.8g}, of {row.notes['minima']:.0f}" if row.notes["minima"] else "no solution yet"
    print(f"\rstart {row.iteration}, {row.seconds:.1f} s: {found}".ljust(_LINE), end="", file=sys.stderr, flush=True)


def _outcome(run: Run, search: Search) -> Outcome:
    tried = f"{len(search.statuses)} {'start' if len(search.statuses) == 1 else 'starts'}"
    other = search.unfinished
    if other is not None and not search.minima.is_feasible(np.asarray(other.outcome.x)):
        other = None
    # A saddle is no answer when a feasible point lies below it.
    if search.best is None or (other is not None and SADDLE in search.best[0].caveats):
        assert search.least_bad is not None
        outcome = search.least_bad.outcome
        run.conclude_in(search.least_bad.run, [])
        is_disputed = outcome.status == Status.INFEASIBLE and set(search.statuses) != {Status.INFEASIBLE}
        status = Status.STALLED if is_disputed or outcome.status == Status.CONVERGED else outcome.status
        message = f"no solution was found from {tried}; the best of them ended with: {outcome.message}"
        return Outcome(outcome.x, status, message, search.iterations)
    solution, end = search.best
    minima = search.minima.listed(solution)
    run.conclude_in(end.run, minima)
    among = "the only solution" if len(minima) == 1 else f"the best of {len(minima)} solutions"
    message = f"{among} from {tried}, and {solution.count} led to it; a better one may exist"
    if other is not None:
        objective = -other.f if run.problem.maximise else other.f
        message += f", and a start that ended as {other.outcome.status} was feasible at {objective:.6g}"
    return end.outcome._replace(status=Status.CONVERGED, message=message, iterations=search.iterations)
