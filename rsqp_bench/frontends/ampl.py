"""The command `rsqp`, which speaks the AMPL solver protocol: rsqp STUB.nl -AMPL [key=value ...]."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsqp_bench.errors import InputError, unknown
from rsqp_bench.files.folder import replace_file
from rsqp_bench.status import Status
from rsqp_bench.version import __version__

if TYPE_CHECKING:
    from rsqp_bench.problems.problem import Problem
    from rsqp_bench.solvers.solve import Result

# Pyomo gives `rsqp -v` five seconds, so nothing heavy is imported until there is something to solve.

OPTIONS: dict[str, tuple[type, str]] = {
    "solver": (str, "a variant, a peer or a variant file; Pyomo keeps this key to itself, so there it is `variant`"),
    "plugin": (str, "a plugin file to load first"),
    "tolerance": (float, "of the common test (1e-6)"),
    "max_iterations": (int, "(1000)"),
    "max_seconds": (float, "(none)"),
    "require_minimum": (int, "1 to refuse a saddle (0)"),
    "objno": (int, "which objective, from 1"),
    "outlev": (int, "1 to log each iteration (0)"),
    "wantsol": (int, "ignored: the .sol file is always written"),
}
_SYNONYMS = {
    "variant": "solver", "subsolver": "solver", "tol": "tolerance", "max_iter": "max_iterations",
    "maxiter": "max_iterations", "timelim": "max_seconds", "max_cpu_time": "max_seconds",
}  # fmt: skip
_CODES = {Status.INFEASIBLE: 200, Status.UNBOUNDED: 300, Status.ITERATION_LIMIT: 400, Status.TIME_LIMIT: 401}
_FAILURE, _BAD_INPUT, _INTERRUPTED = 500, 2, 130


def main() -> None:
    """Solve, write STUB.sol, and exit with 0 whatever the solver reached."""
    flags = [word for word in sys.argv[1:] if word.startswith("-")]
    words = [word for word in sys.argv[1:] if word not in flags]
    if "-v" in flags or "--version" in flags:
        print(f"rsqp {__version__}")
    elif not words or {"-=", "-?", "-h", "--help"} & set(flags):
        print(
            "usage: rsqp STUB.nl -AMPL [key=value ...]",
            *(f"  {key:16}{text}" for key, (_, text) in OPTIONS.items()),
            sep="\n",
        )
    else:
        try:
            inherited = shlex.split(os.environ.get("rsqp_options", ""))  # noqa: SIM112  AMPL's own spelling.
            _solve(words[0].removesuffix(".nl"), _options([*inherited, *words[1:]]))
        except (ValueError, OSError) as error:
            print(f"rsqp: error: {error}", file=sys.stderr)
            sys.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            sys.exit(_INTERRUPTED)


def _options(words: Sequence[str]) -> dict[str, Any]:
    """AMPL allows `key=value`, `key = value` and `key value`."""
    parts = [part for word in words for part in re.split(r"^(\w*)=", word) if part]
    if len(parts) % 2:
        raise InputError(f"options are key=value, which {' '.join(words)!r} is not")
    options = {}
    for given, quoted in zip(parts[::2], parts[1::2], strict=True):
        key, text = _SYNONYMS.get(given, given), quoted.strip("\"'")
        if key not in OPTIONS:
            raise unknown("option", given, OPTIONS)
        kind = OPTIONS[key][0]
        try:
            options[key] = text if kind is str else kind(float({"true": 1, "false": 0}.get(text.lower(), text)))
        except (ValueError, OverflowError):
            raise InputError(f"{given} must be a number, not {text!r}") from None
    return options


def _solve(stub: str, options: dict[str, Any]) -> None:
    from rsqp_bench.problems.problem import Problem
    from rsqp_bench.solvers.recipes import Cookbook
    from rsqp_bench.solvers.solve import RECOMMENDED, solve
    from rsqp_bench.study.scripts import load_plugin
    from rsqp_bench.terminal.log import log_iteration

    if "plugin" in options:
        load_plugin(options["plugin"])
    recipe = Cookbook(Path(), {}).resolve(options.get("solver", RECOMMENDED))
    problem = Problem.from_nl(f"{stub}.nl", options["objno"] - 1 if "objno" in options else None)
    passed = {
        key: options[key] for key in ("tolerance", "max_iterations", "max_seconds", "require_minimum") if key in options
    }
    result = solve(problem, recipe, callback=log_iteration if options.get("outlev") else None, **passed)
    caveats = "".join(f"; {caveat}" for caveat in result.caveats)
    reason = f"; {result.reason}" if result.reason else ""
    outcome = f"{result.status}, {result.message}{reason}{caveats}; objective {result.objective:.10g}"
    message = f"rsqp {__version__} ({recipe.name}): {outcome}"
    message = " ".join(message.encode("ascii", "replace").decode().split())
    replace_file(Path(f"{stub}.sol"), _solution(problem, result, message).encode())
    print(f"{message}\n{result.iterations} iterations")


def _solution(problem: "Problem", result: "Result", message: str) -> str:
    """A dual is the rate at which the model's own objective changes with a right side."""
    duals = [] if result.multipliers is None else (result.multipliers * (1 if problem.maximise else -1)).tolist()
    code = 0 if result.solved else _CODES.get(result.status, _FAILURE)
    counts = [problem.m, len(duals), problem.n, problem.n]
    items = [message, "", "Options", 3, 1, 1, 0, *counts, *duals, *result.x.tolist(), f"objno 0 {code}"]
    return "".join(f"{item}\n" for item in items)
