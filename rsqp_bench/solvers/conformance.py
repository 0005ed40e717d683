"""A check that a plugin keeps the promises of its protocol."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from traceback import walk_tb
from typing import Any

import numpy as np
import scipy.linalg

from rsqp_bench.arrays import Vector, finite, largest, norm2
from rsqp_bench.errors import IncompatibleError, unknown
from rsqp_bench.problems.derivative_check import check_derivatives
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import load_problem
from rsqp_bench.registry import KINDS, is_built_in, lookup, registered
from rsqp_bench.run.run import Run
from rsqp_bench.solvers.choice import Choice, choose
from rsqp_bench.solvers.recipes import Cookbook, Recipe
from rsqp_bench.solvers.solve import solve
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.loop import iteration
from rsqp_bench.sqp.mechanisms import Backtracking, Mechanism
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.slots.line_search import LineSearch, Move
from rsqp_bench.sqp.step import Subproblem
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Stop

_HOST = "reversed-lagrangian"
_OPTIMA = {"HS28": 0.0, "HS40": -0.25, "HS42": 13.857864, "MARATOS": -1.0}
_GENERAL_OPTIMA = {"HS21": -99.96, "HS35": 1 / 9, "HS43": -44.0, "HS71": 17.0140173}
_AUDITED_ITERATIONS = 8
_MOST_REJECTIONS = 200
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
            yield from _broken_invariants(recipe.method(), problem)
    first = solve(problem, recipe)
    second = solve(problem, recipe)
    if not first.solved or abs(first.objective - optimum) > 1e-4:
        yield f"not solved: {first.status}, with f = {first.objective:.6g} where the optimum is {optimum:g}"
    if first.value_evaluations == 0:
        yield "it evaluates the problem without going through the run, so its costs are not counted"
    if first.iterations != second.iterations or not np.array_equal(first.x, second.x, equal_nan=True):
        yield "two runs differ: keep state in the instance, and seed any randomness"


def _broken_invariants(method: Method[Any], problem: Problem) -> Iterator[str]:
    audit = _Audit(method.mechanism)
    method = replace(method, mechanism=audit)
    here = method.first_iterate(Point(Run(problem, problem.x0.copy(), 1e-6, _AUDITED_ITERATIONS), problem.x0.copy()))
    for k in range(1, _AUDITED_ITERATIONS + 1):
        if here.sigma < 1e-6:
            return
        yield from _frame_faults(here)
        try:
            there, _ = iteration(method, k, here)
        finally:
            yield from audit.faults
        if there.frame.transition is None and np.linalg.det(here.frame.null_space.T @ there.frame.null_space) < -1e-9:
            yield "Z flips from one iterate to the next, and no transition is given (4.5)"
        here = there


def _frame_faults(here: Iterate) -> Iterator[str]:
    point = here.point
    null_space = here.frame.null_space
    m, n = point.jacobian.shape
    if (
        null_space.shape != (n, n if here.frame.is_implicit else n - m)
        or np.linalg.matrix_rank(null_space, rtol=1e-10) != n - m
    ):
        yield "Z does not have n − m independent columns"
    elif not _is_zero(point.jacobian @ null_space):
        yield "JZ is not 0"
    v = here.frame.range_step(point.c)
    if not _is_zero(point.jacobian @ v + point.c):
        yield "the range step does not solve Jv = −c"
    elif not _is_zero(np.array([point.g @ v - here.multipliers @ point.c])):
        yield "the multipliers do not match the range step: gᵀv is not λᵀc (2.11)"


def _is_zero(array: Vector) -> bool:
    return largest(array) < 1e-7


class _Audit:
    """Stands in for the mechanism, where everything that the other components chose comes together."""

    def __init__(self, mechanism: Mechanism) -> None:
        self._mechanism = mechanism
        self._rejections = 0
        self.faults: list[str] = []

    def restrict(self, subproblem: Subproblem) -> Subproblem:
        restricted = self._mechanism.restrict(subproblem)
        if norm2(restricted.residual) > norm2(subproblem.here.point.c) + 1e-10:
            self.faults.append("the range step raises ‖c + Jv‖ above ‖c‖")
        return restricted

    def move(self, merit: Merit, line_search: LineSearch) -> Move | None:
        if not _is_zero(merit.origin.jacobian @ (merit.step.direction - merit.subproblem.range_step)):
            self.faults.append("d − v is not in the null space of J")
        if isinstance(self._mechanism, Backtracking):  # A trust region needs neither a definite B nor descent.
            self.faults += _search_faults(merit, line_search)
        move = self._mechanism.move(merit, line_search)
        self._rejections = self._rejections + 1 if move is None else 0
        if self._rejections == _MOST_REJECTIONS:
            raise RuntimeError(f"{_MOST_REJECTIONS} steps in a row were rejected: shorten them, or raise Stall")
        if move is not None and not (move.alpha > 0 and move.point.has_values):
            self.faults.append("the line search must return α > 0 and a point with finite values")
        return move


def _search_faults(merit: Merit, line_search: LineSearch) -> Iterator[str]:
    subproblem = merit.subproblem
    frame = merit.subproblem.here.frame
    span = scipy.linalg.orth(frame.null_space, 1e-8).T if frame.is_implicit else np.eye(merit.step.null_step.size)
    inverse = np.array([span @ subproblem.solve(unit) for unit in span])
    if not finite(inverse) or np.linalg.eigvalsh(inverse + inverse.T)[0] <= 0:
        yield "B is not positive definite"
    if traits(line_search).needs_descent and not merit.slope < 0:
        yield "d is not a direction of descent for the merit function"
