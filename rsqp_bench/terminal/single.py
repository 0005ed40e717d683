"""The commands that work on one problem or one plugin, in this process."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.problems.derivative_check import check_derivatives
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.statement import UNNAMED
from rsqp_bench.registry import KINDS, registered
from rsqp_bench.solvers.conformance.check import check_plugin
from rsqp_bench.solvers.cookbook import Cookbook, default_solver
from rsqp_bench.solvers.multistart.solver import searching
from rsqp_bench.solvers.solve import solve
from rsqp_bench.study.instances import expand_problems
from rsqp_bench.study.scripts import Script, describe, load_plugin
from rsqp_bench.terminal.log import Log, print_result


def load_plugins(files: Sequence[Path] | None) -> None:
    """Load the files given with --plugin."""
    for file in files or ():
        load_plugin(file)


def solve_and_log(
    name: str,
    params: Sequence[str],
    source: str | None,
    solver: str | None,
    tolerance: float,
    max_iterations: int,
    require_minimum: bool,
    **search: float | None,
) -> bool:
    """Print the log and the result. False when the model or a plugin raised an exception.

    `search` has the options of `multistart`, of which any puts the solver inside it.
    """
    cookbook = Cookbook(Path(), {})
    chosen = searching(solver, **search)
    named = cookbook.resolve(chosen) if chosen else None  # A wrong name should not wait for a slow model.
    problem = _load(name, params, source)
    recipe = named or cookbook.resolve(default_solver(problem))
    print(f"{recipe.name} on {problem.name}: n = {problem.n}, m = {problem.m}\n")
    try:
        result = solve(
            problem, recipe, None, tolerance, max_iterations, callback=Log(), require_minimum=require_minimum
        )
    except (InputError, OSError):
        raise
    except Exception as error:
        print(f"error: {describe(error)}", file=sys.stderr)
        return False
    print_result(problem, result, tolerance)
    return True


def check_model(name: str, params: Sequence[str], source: str | None) -> bool:
    """Print whether a model's derivatives look right."""
    check = check_derivatives(_load(name, params, source))
    print(check)
    return check.passed


def check_plugin_file(file: Path) -> bool:
    """Print the faults of everything that a file registers."""
    script = Script.read(file)
    load_plugin(script)
    own = [(kind, name) for kind in KINDS for name, item in registered(kind).items() if script.owns(item.__module__)]
    if not own:
        raise InputError(f"{file} registers nothing; decorate a class with @rsqp_bench.register(kind, name)")
    conforms = True
    for kind, name in own:
        faults = check_plugin(kind, name)
        print("\n  ".join([f"{kind} {name}: {'does not conform' if faults else 'conforms'}", *faults]))
        conforms &= not faults
    return conforms


def _load(name: str, params: Sequence[str], source: str | None) -> Problem:
    file, is_file, function = ("", "", "") if name.lower().endswith(".nl") else name.partition(".py")
    entry = (
        {"file": f"{file}.py", "function": function.removeprefix(":") or "build"}
        if is_file
        else {"file" if name.lower().endswith(".nl") else "name": name}
    )
    (instance,) = expand_problems([{**entry, "params": dict(map(_parameter, params))}], source, Path())
    try:
        problem = instance.load()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{instance.label} failed to load: {describe(error)}") from error
    return replace(problem, name=instance.label) if problem.name == UNNAMED else problem


def _parameter(text: str) -> tuple[str, Any]:
    key, has_value, value = text.partition("=")
    if not has_value:
        raise InputError(f"--param needs KEY=VALUE, not {text!r}")
    for kind in (int, float):
        with suppress(ValueError):
            return key, kind(value)
    return key, value
