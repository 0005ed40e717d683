"""`check_plugin`: runs on easy problems of every kind that a plugin claims."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from traceback import walk_tb
from typing import Any

import numpy as np

from rsqp_bench.errors import IncompatibleError, InputError, unknown
from rsqp_bench.problems.derivative_check import check_derivatives
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.source import load_problem
from rsqp_bench.registry import KINDS, is_built_in, lookup, registered
from rsqp_bench.solvers.choice import Choice, choose
from rsqp_bench.solvers.conformance import models
from rsqp_bench.solvers.conformance.counting import WatchedRun
from rsqp_bench.solvers.conformance.invariants import broken_invariants
from rsqp_bench.solvers.conformance.members import declaration_faults, library_faults, member_faults
from rsqp_bench.solvers.conformance.models import Trial
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.solvers.solve import execute, solve
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Status

_HOST = "reversed-lagrangian"
_TOLERANCE = 1e-6
_MOST_ITERATIONS = 1000
_FEW_ITERATIONS = 30
"""Of a run that is made only to see that nothing raises."""
_SAME_OPTIMUM = 1e-4
_WARM_MOVE = 1e-3
_SOURCE_SAMPLE = 5


def check_plugin(kind: str, name: str, **options: Any) -> list[str]:
    """The faults of a registered component, solver, source or variation; an empty list means that it conforms.

    A component is tried inside `reversed-lagrangian`, on easy problems of every kind that it claims, and each of its
    members is called. A plugin whose evaluations go uncounted does not conform.
    """
    if kind not in KINDS:
        raise unknown("kind of plugin", kind, KINDS)
    factory = lookup(kind, name)
    if kind == "source":
        return _guarded("loading", lambda: _source_faults(name, factory()))
    choice = choose(kind, {"use": name, **options})
    if kind == "variation":
        return [
            fault for each in ("HS40", "HS71") for fault in _guarded(each, partial(_variation_faults, choice, each))
        ]
    spec = {"extends": name, **options} if kind == "solver" else {"extends": _HOST, kind: {"use": name, **options}}
    try:
        check = _Check(kind, Cookbook().resolve(spec))
    except IncompatibleError as error:
        return [f"it cannot be tried inside {_HOST}: {error}"]
    except InputError:
        raise
    except Exception as error:
        return [f"setting up: {_raised(error)}"]
    return check.faults()


class _Check:
    """Of one solver, or of one component in its host."""

    def __init__(self, kind: str, recipe: Recipe) -> None:
        self._kind = kind
        self._recipe = recipe
        self._plugin = recipe.choices[kind].build()
        self._declared = traits(self._plugin)
        self._takes_bounds = kind == "barrier" or self._declared.supports_bounds
        self._has_solved = False
        self._skips: list[str] = []

    def faults(self) -> list[str]:
        """Each with the problem, or the step of the check, in which it showed."""
        kind = self._kind
        faults = _guarded("declarations", lambda: declaration_faults(kind, self._plugin))
        faults += _guarded("library_version", lambda: library_faults(self._plugin))
        # After a failure, harder cases would add nothing, and a plugin that is so broken may never return from them.
        if failures := self._trial_faults(models.EQUALITIES, is_claimed=False):
            return faults + failures
        if self._takes_bounds and (failures := self._trial_faults(models.WITH_BOUNDS, is_claimed=self._has_solved)):
            return faults + failures
        if self._recipe.is_variant:
            faults += _guarded("members", lambda: member_faults(kind, self._recipe.method(), load_problem("HS42")))
        kept = None if self._takes_bounds else 1
        faults += self._trial_faults(models.BLACK_BOXES[:kept], is_claimed=False)
        if self._declared.supports_simulators or self._declared.for_simulator or self._declared.avoids_multipliers:
            faults += self._trial_faults(models.SIMULATORS[:kept], is_claimed=True)
        if not self._has_solved:
            faults += self._trial_faults(models.FITS, is_claimed=False)
        faults += _guarded("from a warm start", self._warm_faults)
        faults += _guarded("at a saddle", self._solve_at_saddle)
        if self._declared.supports_implicit and kind not in ("basis", "solver"):
            faults += _guarded("under an implicit basis", self._solve_implicitly)
        # A plugin may be meant for one kind of model alone, but it must solve something.
        return faults if self._has_solved else faults + self._skips

    def _trial_faults(self, trials: list[Trial], *, is_claimed: bool) -> list[str]:
        """A plugin may skip such problems unless it has declared that it takes them."""
        return [
            fault for trial in trials for fault in _guarded(trial.name, partial(self._run_faults, trial, is_claimed))
        ]

    def _run_faults(self, trial: Trial, is_claimed: bool) -> Iterator[str]:
        problem = trial.build()
        kind = kind_of(problem)
        if self._recipe.is_variant and kind.gives_matrix and kind.gives_derivatives and not problem.is_general:
            yield from broken_invariants(self._recipe.method(), problem)
        run = WatchedRun(problem, _TOLERANCE, _MOST_ITERATIONS)
        uncounted: list[int] = []
        first = execute(self._recipe, run, before_judging=lambda: uncounted.append(run.uncounted_calls))
        if first.status is Status.SKIPPED:
            if is_claimed:
                yield f"it has declared that it takes such a problem, and skips it: {first.message}"
            self._skips.append(f"{trial.name}: not solved: skipped, since {first.message}")
            return
        if first.solved and abs(first.objective - trial.optimum) <= _SAME_OPTIMUM:
            self._has_solved = True
        elif kind.gives_derivatives or not self._has_solved:  # Differences may defeat a sound method.
            yield f"not solved: {first.status}, with f = {first.objective:.6g} where the optimum is {trial.optimum:g}"
        if run.is_counted and (any(uncounted) or not first.value_evaluations):
            yield "it evaluates the problem without going through the run, so its costs are not counted"
        second = solve(trial.build(), self._recipe, tolerance=_TOLERANCE, max_iterations=_MOST_ITERATIONS)
        if first.iterations != second.iterations or not np.array_equal(first.x, second.x, equal_nan=True):
            yield "two runs differ: keep state in the instance, and seed any randomness"

    def _warm_faults(self) -> Iterator[str]:
        problem = load_problem("HS71" if self._declared.supports_bounds else "HS42")
        cold = solve(problem, self._recipe)
        if cold.solved and cold.start is not None:
            start = replace(cold.start, x=cold.x * (1 + _WARM_MOVE))
            run = WatchedRun(problem, _TOLERANCE, _MOST_ITERATIONS, start)
            warm = execute(self._recipe, run)
            if self._kind == "warm_start" and not warm.solved:
                yield f"not solved: {warm.status}"
            if run.is_counted and run.uncounted_calls and warm.solved:
                yield "it evaluates the problem without going through the run, so its costs are not counted"

    def _solve_at_saddle(self) -> None:
        """Only here is a recovery's `escape` called."""
        solve(models.saddle(), self._recipe, max_iterations=_FEW_ITERATIONS, require_minimum=True)

    def _solve_implicitly(self) -> None:
        implicit = replace(
            self._recipe, choices={**self._recipe.choices, "basis": choose("basis", "implicit", built_in=True)}
        )
        solve("HS42", implicit, max_iterations=_FEW_ITERATIONS)


def _guarded(context: str, faults: Callable[[], Iterator[str] | None]) -> list[str]:
    """An exception is a fault too, and the only one of a step that returns None."""
    found = []
    try:
        for fault in faults() or ():
            found.append(fault)
    except Exception as error:
        found.append(_raised(error))
    return [f"{context}: {fault}" for fault in dict.fromkeys(found)]


def _raised(error: Exception) -> str:
    return f"raised {type(error).__name__}: {error}{_place(error)}"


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
