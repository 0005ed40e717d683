"""A check that a plugin keeps the promises of its protocol."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from traceback import walk_tb
from typing import Any

import numpy as np

from rsqp_bench.errors import IncompatibleError, unknown
from rsqp_bench.problems.derivative_check import check_derivatives
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import load_problem
from rsqp_bench.registry import KINDS, is_built_in, lookup, registered
from rsqp_bench.solvers.choice import Choice, choose
from rsqp_bench.solvers.conformance.invariants import broken_invariants
from rsqp_bench.solvers.recipes import Cookbook, Recipe
from rsqp_bench.solvers.solve import solve
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Stop

_HOST = "reversed-lagrangian"
_OPTIMA = {"HS28": 0.0, "HS40": -0.25, "HS42": 13.857864, "MARATOS": -1.0}
_GENERAL_OPTIMA = {"HS21": -99.96, "HS35": 1 / 9, "HS43": -44.0, "HS71": 17.0140173}
_SOURCE_SAMPLE = 5


def check_plugin(kind: str, name: str, **options: Any) -> list[str]:
    """The faults of a registered component, solver, source or variation; an empty list means that it conforms.

    A component is tried inside `reversed-lagrangian` on four easy problems with known optima. A barrier, and
    whatever declares `supports_bounds`, is also tried on four with bounds and inequalities.
    """
    if kind not in KINDS:
        raise unknown("kind of plugin", kind, KINDS)
    factory = lookup(kind, name)
    if kind == "source":
        return _guarded("loading", lambda: _source_faults(name, factory()))
    if kind == "variation":
        variation = choose(kind, {"use": name, **options})
        return [
            fault
            for problem in ("HS40", "HS71")
            for fault in _guarded(problem, partial(_variation_faults, variation, problem))
        ]
    spec = {"extends": name, **options} if kind == "solver" else {"extends": _HOST, kind: {"use": name, **options}}
    try:
        recipe = Cookbook().resolve(spec)
    except IncompatibleError as error:
        return [f"it cannot be tried inside {_HOST}: {error}"]
    faults = []
    takes_bounds = kind == "barrier"
    with suppress(Exception):  # The runs below will report it.
        takes_bounds = takes_bounds or traits(recipe.choices[kind].build()).supports_bounds
    for problem, optimum in (_OPTIMA | (_GENERAL_OPTIMA if takes_bounds else {})).items():
        faults += _guarded(problem, lambda: _faults(recipe, load_problem(problem), optimum))  # noqa: B023
    return faults


def _guarded(context: str, faults: Callable[[], Iterator[str]]) -> list[str]:
    found = []
    try:
        for fault in faults():
            found.append(fault)
    except Exception as error:
        found.append(f"raised {type(error).__name__}: {error}{_place(error)}")
    return [f"{context}: {fault}" for fault in dict.fromkeys(found)]


def _place(error: Exception) -> str:
    """The innermost line of the plugin: what called into a library counts, and the library does not."""
    frames = [(frame.f_globals.get("__name__", ""), frame, line) for frame, line in walk_tb(error.__traceback__)]
    own = {factory.__module__ for kind in KINDS for factory in registered(kind).values() if not is_built_in(factory)}
    places = [f" ({frame.f_code.co_filename}:{line})" for module, frame, line in frames if module in own]
    return places[-1] if places else ""


def _source_faults(source: str, collection: Any) -> Iterator[str]:
    if not (names := collection.names()):
        yield "it names no problem"
    for name in names[:_SOURCE_SAMPLE]:
        if not (check := check_derivatives(load_problem(name, source=source))):
            yield f"{name}: {check}"


def _variation_faults(choice: Choice, name: str) -> Iterator[str]:
    problem = load_problem(name)
    first, second = (choice.build().apply(problem, np.random.default_rng(0)) for _ in range(2))
    if not (check := check_derivatives(first)):
        yield str(check)
    if problem.is_general and not first.is_general:
        yield "it drops the bounds and inequalities"
    one, other = (np.hstack([each.x0, *each.values(each.x0)]) for each in (first, second))
    if not np.array_equal(one, other):
        yield "two applications differ: draw only from the generator that is given"


def _faults(recipe: Recipe, problem: Problem, optimum: float) -> Iterator[str]:
    if recipe.is_variant and not problem.is_general:
        with suppress(Stop):
            yield from broken_invariants(recipe.method(), problem)
    first = solve(problem, recipe)
    second = solve(problem, recipe)
    if not first.solved or abs(first.objective - optimum) > 1e-4:
        yield f"not solved: {first.status}, with f = {first.objective:.6g} where the optimum is {optimum:g}"
    if first.value_evaluations == 0:
        yield "it evaluates the problem without going through the run, so its costs are not counted"
    if first.iterations != second.iterations or not np.array_equal(first.x, second.x, equal_nan=True):
        yield "two runs differ: keep state in the instance, and seed any randomness"
