"""The command `rsqp`, which speaks the AMPL solver protocol: rsqp STUB.nl -AMPL [key=value ...]."""

import math
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsqp_bench.errors import InputError, unknown
from rsqp_bench.files.folder import replace_file
from rsqp_bench.frontends.ampl.options import OPTIONS, Options
from rsqp_bench.status import Status, Stop
from rsqp_bench.version import __version__

if TYPE_CHECKING:
    from rsqp_bench.problems.problem import Problem
    from rsqp_bench.run.start import Start
    from rsqp_bench.solvers.recipes import Recipe
    from rsqp_bench.solvers.solve import Result

# Pyomo gives `rsqp -v` five seconds, so nothing heavy is imported until there is something to solve.

_CODES = {Status.INFEASIBLE: 200, Status.UNBOUNDED: 300, Status.ITERATION_LIMIT: 400, Status.TIME_LIMIT: 401}
_STOPPED_BY_USER = 403
_FAILURE = 500
_BAD_INPUT = 2
_INTERRUPTED = 130
_INTERRUPTION = "interrupted by the user"
_BY_HESSIAN = {"exact": "reversed-newton", "limited-memory": "reversed-robust"}
_BARRIER_OPTIONS = {"mu_init": "initial", "bound_push": "push"}
_REAL_VARIABLE_SUFFIX = 4


def main() -> None:
    """Solve, write STUB.sol, and exit with 0 whatever the solver reached."""
    flags = [word for word in sys.argv[1:] if word.startswith("-") and not word[1:2].isdigit()]
    words = [word for word in sys.argv[1:] if word not in flags]
    if "-v" in flags or "--version" in flags:
        print(f"rsqp {__version__}")
    elif not words or {"-=", "-?", "-h", "--help"} & set(flags):
        print(
            "usage: rsqp STUB.nl -AMPL [key=value ...]",
            *(f"  {key:23}{text}" for key, (_, text) in OPTIONS.items()),
            sep="\n",
        )
    else:
        try:
            options = Options()
            options.read([os.environ.get("rsqp_options", "")])  # noqa: SIM112  AMPL's own spelling.
            options.read(words[1:])
            _solve(words[0].removesuffix(".nl"), options)
        except (ValueError, OSError) as error:
            print(f"rsqp: error: {error}", file=sys.stderr)
            sys.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            sys.exit(_INTERRUPTED)


def _solve(stub: str, options: Options) -> None:
    from rsqp_bench.problems.formats.nl import NO_OBJECTIVE, read_with_duals
    from rsqp_bench.problems.problem import Problem, as_class
    from rsqp_bench.solvers.solve import solve
    from rsqp_bench.study.scripts import load_plugin
    from rsqp_bench.terminal.log import Log

    values = options.values
    path = Path(f"{stub}.nl")
    if "plugin" in values:
        load_plugin(values["plugin"])
    recipe = _recipe(values)
    echo, objectives = _header(path)
    objno = values.get("objno", min(objectives, 1))
    if not 0 <= objno <= objectives:
        raise InputError(f"objno must be from 0 to {objectives}, the number of objectives, not {objno}")
    objective = None if objno == objectives <= 1 else objno - 1 if objno else NO_OBJECTIVE
    # Each file has other numbers than the last, so none is worth keeping in the cache.
    statement, duals = read_with_duals(path, objective, is_cached=False)
    problem = as_class(Problem, statement)
    interrupts = list[int]()
    log = Log()

    def interrupt(number: int, _: Any) -> None:
        """The first Ctrl-C lets the iteration end, and a second does not wait."""
        interrupts.append(number)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def follow(x: Any, row: Any) -> None:
        if values.get("outlev"):
            log(x, row)
        if interrupts:
            raise Stop(Status.ITERATION_LIMIT, _INTERRUPTION)

    signal.signal(signal.SIGINT, interrupt)
    passed = {
        key: values[key] for key in ("tolerance", "max_iterations", "max_seconds", "require_minimum") if key in values
    }
    result = solve(problem, recipe, callback=follow, start=_start(problem, duals, values), **passed)
    message = _message(recipe.name, result, options.ignored)
    items = [message, "", "Options", *_solution(problem, result, echo, objno), *_suffixes(problem, result)]
    replace_file(Path(f"{stub}.sol"), "".join(f"{item}\n" for item in items).encode())
    restarts = f"Number of Restarts......: {result.restarts}\n" if result.restarts else ""
    print(f"{message}\n{restarts}Number of Iterations....: {result.iterations}")


def _start(problem: "Problem", duals: dict[str, Any], values: dict[str, Any]) -> "Start | None":
    """Warm if the file has duals or the caller asks. The signs are those of `_solution` and `_suffixes`."""
    from rsqp_bench.run.start import Start

    if not values.get("warm_start_init_point", bool(duals)):
        return None
    sign = 1 if problem.maximise else -1
    on_bounds = [duals[name] for name in duals if name != "dual"]
    multipliers = sign * duals["dual"] if "dual" in duals else None
    return Start(problem.x0, multipliers, sign * sum(on_bounds[1:], on_bounds[0]) if on_bounds else None)


def _recipe(values: dict[str, Any]) -> "Recipe":
    from rsqp_bench.solvers.cookbook import Cookbook
    from rsqp_bench.solvers.multistart.solver import searching

    if (hessian := values.get("hessian_approximation", "exact")) not in _BY_HESSIAN:
        raise unknown("hessian_approximation", hessian, _BY_HESSIAN)
    name = values.get("solver", _BY_HESSIAN[hessian])
    barrier = {ours: values[theirs] for theirs, ours in _BARRIER_OPTIONS.items() if theirs in values}
    solver = {"name": name, "extends": name, "barrier": barrier} if barrier else name
    search = {key: values.get(key) for key in ("starts", "seconds", "seed")}
    is_chosen = barrier or "solver" in values or "hessian_approximation" in values
    return Cookbook(Path(), {}).resolve(searching(solver if is_chosen else None, **search) or solver)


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


def _message(name: str, result: "Result", ignored: list[str]) -> str:
    """One line of ASCII, which is all that every caller can show."""
    parts = [_INTERRUPTION if result.interrupted else f"{result.status}, {result.message}"]
    parts += filter(None, [result.reason, *result.caveats, f"objective {result.objective:.10g}"])
    if ignored:
        parts.append(f"ignored IPOPT's {', '.join(ignored)}")
    line = f"rsqp {__version__} ({name}): {'; '.join(parts)}".replace("−", "-")
    return " ".join(line.encode("ascii", "backslashreplace").decode().split())


def _solution(problem: "Problem", result: "Result", echo: list[str], objno: int) -> list[Any]:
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


def _suffixes(problem: "Problem", result: "Result") -> Iterator[str]:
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
