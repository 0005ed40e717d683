"""From STUB.nl to STUB.sol, as AMPL's protocol has it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import replace_file
from rsqp_bench.frontends.options import Options
from rsqp_bench.problems.formats.nl import NO_OBJECTIVE, read_with_duals
from rsqp_bench.problems.problem import Problem, as_class
from rsqp_bench.run.start import Start
from rsqp_bench.solvers.solve import Result, solve
from rsqp_bench.status import Status, Stop
from rsqp_bench.terminal.log import Log
from rsqp_bench.version import __version__

_CODES = {Status.INFEASIBLE: 200, Status.UNBOUNDED: 300, Status.ITERATION_LIMIT: 400, Status.TIME_LIMIT: 401}
_STOPPED_BY_USER = 403
_FAILURE = 500
_INTERRUPTION = "interrupted by the user"
_REAL_VARIABLE_SUFFIX = 4
_POLISHER = "full-space-newton"
_POLISHED = 1e-10
_POLISHING_STEPS = 3
_SAME = 1e-5
"""Objectives this near belong to one minimum."""


def solve_stub(
    stub: str, options: Options, is_interrupted: Callable[[], bool] = bool, polishes: bool = False
) -> tuple[Result, str]:
    """Solve and write the solution. Returns the result, and the summary to print."""
    values = options.values
    path = Path(f"{stub}.nl")
    recipe = options.recipe()
    echo, objectives = _header(path)
    objno = values.get("objno", min(objectives, 1))
    if not 0 <= objno <= objectives:
        raise InputError(f"objno must be from 0 to {objectives}, the number of objectives, not {objno}")
    objective = None if objno == objectives <= 1 else objno - 1 if objno else NO_OBJECTIVE
    # Each file has other numbers than the last, so none is worth keeping in the cache.
    statement, duals = read_with_duals(path, objective, is_cached=False)
    problem = as_class(Problem, statement)
    log = Log()

    def follow(x: Any, row: Any) -> None:
        if values.get("outlev"):
            log(x, row)
        if is_interrupted():
            raise Stop(Status.ITERATION_LIMIT, _INTERRUPTION)

    result = solve(problem, recipe, callback=follow, start=_start(problem, duals, values), **options.settings)
    if polishes:
        result = _polished(problem, result, options.settings)
    message = _message(recipe.name, result, options.ignored, has_names=bool(problem.variable_names))
    items = [message, "", "Options", *_solution(problem, result, echo, objno), *_suffixes(problem, result)]
    replace_file(Path(f"{stub}.sol"), "".join(f"{item}\n" for item in items).encode())
    options.write_output_file(result)
    restarts = f"Number of Restarts......: {result.restarts}\n" if result.restarts else ""
    return result, f"{message}\n{restarts}Number of Iterations....: {result.iterations}"


def _polished(problem: Problem, result: Result, settings: dict[str, Any]) -> Result:
    """With the active limits met exactly. A barrier ends just inside them, and MindtPy then takes them for inactive."""
    if not (result.solved and problem.is_general and result.iterations):
        return result
    tolerance = min(settings.get("tolerance", 1.0), _POLISHED)
    strict: dict[str, Any] = settings | {"tolerance": tolerance, "max_iterations": _POLISHING_STEPS}
    better = solve(problem, _POLISHER, start=result, **strict)
    is_same_minimum = math.isclose(better.objective, result.objective, rel_tol=_SAME, abs_tol=_SAME)
    if not (better.solved and is_same_minimum):
        return result
    iterations = result.iterations + (better.iterations or 0)
    return replace(
        better, iterations=iterations, restarts=result.restarts, minima=result.minima, message=result.message
    )


def _start(problem: Problem, duals: dict[str, Any], values: dict[str, Any]) -> Start | None:
    """Warm if the file has duals or the caller asks. The signs are those of `_solution` and `_suffixes`."""
    if not values.get("warm_start_init_point", bool(duals)):
        return None
    sign = 1 if problem.maximise else -1
    on_bounds = [duals[name] for name in duals if name != "dual"]
    multipliers = sign * duals["dual"] if "dual" in duals else None
    return Start(problem.x0, multipliers, sign * sum(on_bounds[1:], on_bounds[0]) if on_bounds else None)


def _header(path: Path) -> tuple[list[str], int]:
    """The options on the first line, which the .sol file must echo, and the number of objectives."""
    try:
        with path.open("rb") as file:
            first, second = (
                line.partition("#")[0] for line in file.read(4096).decode("utf-8-sig", "replace").splitlines()[:2]
            )
        return first[1:].split(), int(second.split()[2])
    except (OSError, ValueError, IndexError):
        return [], 1  # The reader will say what is wrong.


def _message(name: str, result: Result, ignored: list[str], has_names: bool) -> str:
    """One line of ASCII, which is all that every caller can show."""
    parts = [_INTERRUPTION if result.interrupted else f"{result.status}, {result.message}"]
    parts += filter(None, [result.reason, *result.caveats, f"objective {result.objective:.10g}"])
    if not has_names and any(place in part for part in parts for place in ("x[", "c[")):
        parts.append("x and c are numbered as in the .nl file, and Pyomo's symbolic_solver_labels=True gives names")
    if ignored:
        parts.append(f"ignored IPOPT's {', '.join(ignored)}")
    line = f"rsqp {__version__} ({name}): {'; '.join(parts)}".replace("−", "-")
    return " ".join(line.encode("ascii", "backslashreplace").decode().split())


def _solution(problem: Problem, result: Result, echo: list[str], objno: int) -> list[Any]:
    """A dual is the rate at which the model's own objective changes with a right side."""
    duals = [] if result.multipliers is None else (result.multipliers * (1 if problem.maximise else -1)).tolist()
    failure = _STOPPED_BY_USER if result.interrupted else _CODES.get(result.status, _FAILURE)
    count, *options = echo if echo and echo[0].isdigit() and 0 < int(echo[0]) < len(echo) else ["3", "1", "1", "0"]
    # When the second option is 3, a tolerance follows the options, and goes after the sizes.
    listed = options[: int(count)]
    tolerance = options[int(count) :][:1] if options[1:2] == ["3"] else []
    sizes = [problem.m, len(duals), problem.n, problem.n]
    last = f"objno {max(objno - 1, 0)} {0 if result.solved else failure}"
    return [len(listed) + 2 * len(tolerance), *listed, *sizes, *tolerance, *duals, *result.x.tolist(), last]


def _suffixes(problem: Problem, result: Result) -> Iterator[str]:
    """The bounds' multipliers as reduced costs, under IPOPT's names and under `rc`."""
    if result.bound_multipliers is None or problem.bounds is None:
        return
    multipliers = result.bound_multipliers
    lower, upper = problem.bounds
    sign = 1 if problem.maximise else -1
    for name, costs, has_bound in (
        ("ipopt_zL_out", multipliers.clip(max=0), lower > -math.inf),
        ("ipopt_zU_out", multipliers.clip(min=0), upper < math.inf),
        ("rc", multipliers, problem.bounds.is_bounded),
    ):
        if places := [i for i in has_bound.nonzero()[0].tolist() if math.isfinite(costs[i])]:
            yield f"suffix {_REAL_VARIABLE_SUFFIX} {len(places)} {len(name) + 1} 0 0\n{name}"
            yield from (f"{i} {sign * float(costs[i]) + 0.0!r}" for i in places)
