"""A call to each member of a component that an easy problem would never reach."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from rsqp_bench.arrays import finite
from rsqp_bench.errors import Unsuitable
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.run import Run
from rsqp_bench.sqp import traits as lookup
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.loop import iteration
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.newton.choice import newton_system
from rsqp_bench.sqp.step import Stall
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Stop

_TOLERANCE = 1e-6
_MOST_ITERATIONS = 10
_ASKED_OF_ALL = ("conflict", "expect_bounds", "meet", "reset", "library_version")
_ASKED_OF = {
    "basis": ("is_implicit_for", "for_simulator"),
    "hessian": ("explicit_form", "newton_system"),
    "line_search": ("accepts",),
    "scaling": ("variable_units",),
    "recovery": ("escape",),
}
"""The traits that are methods, by slot."""


def declaration_faults(kind: str, plugin: object) -> Iterator[str]:
    """Traits that the plugin seems to mean, and that a run would not find."""
    if (offered := lookup.offered(plugin)) is not None:
        yield from (
            f"it offers {name}, and has no such member" for name in sorted(offered) if not hasattr(plugin, name)
        )
        return
    for name in (*_ASKED_OF_ALL, *_ASKED_OF.get(kind, ())):
        is_passed_over = inspect.ismethod(getattr(plugin, name, None)) and not lookup.declares(plugin, name)
        if is_passed_over and not _is_used_by(type(plugin), name):
            count = lookup.argument_count(name)
            yield (
                f"its method {name} is never called, since the trait of that name is given {count} "
                f"argument{'s' * (count != 1)}; mend it, or list the traits that you mean in @rb.offers"
            )


def _is_used_by(plugin: type, name: str) -> bool:
    """Whether the class's own code refers to the name, so that the method is a helper of its own."""

    def mentions(code: CodeType) -> bool:
        return name in code.co_names or any(mentions(each) for each in code.co_consts if isinstance(each, CodeType))

    functions = inspect.getmembers(plugin, inspect.isfunction)
    return any(mentions(inspect.unwrap(function).__code__) for _, function in functions)


def library_faults(plugin: object) -> Iterator[str]:
    """Of any plugin."""
    if (version := traits(plugin).library_version) is not None and not str(version()):
        yield "library_version must name a version"


def member_faults(slot: str, method: Method[Any], problem: Problem) -> Iterator[str]:
    """After one iteration on an equality problem, so that the component has some state."""
    component = getattr(method, slot)
    run = Run(problem, problem.x0.copy(), _TOLERANCE, _MOST_ITERATIONS)
    with suppress(Stop, Unsuitable):  # The runs that follow will report it.
        here, _ = iteration(method, 1, method.first_iterate(Point(run, run.x0)))
        if slot in _CALLS:
            yield from _CALLS[slot](method, here)
        for hook in (traits(component).reset, traits(component).expect_bounds):
            if hook is not None:
                hook()


def _basis(method: Method[Any], here: Iterate) -> Iterator[str]:
    frame = here.frame
    point = here.point
    reduced = frame.restricted(here.reduced_gradient)
    vectors = {
        "tangential": frame.tangential(point.g),
        "residual": frame.residual(point.g, here.reduced_gradient),
        "from_reduced": frame.from_reduced(reduced),
        "bounded_step": frame.bounded_step(point, frame.length(point.x) + frame.state_length(point.x)),
    }
    for name, vector in vectors.items():
        if np.shape(vector) != point.x.shape or not finite(vector):
            yield f"its frame's {name} must give a finite vector with an entry for each variable"


def _hessian(method: Method[Any], here: Iterate) -> Iterator[str]:
    hessian = method.hessian
    gradient = here.reduced_gradient
    was_descent = gradient @ hessian.solve(here, gradient) > 0
    if (explicit_form := traits(hessian).explicit_form) is not None:
        explicit_form(here)
    system = newton_system(hessian, here)
    no_bounds = np.zeros(here.point.x.size)
    solution = system.factor(no_bounds, 0.0).solve(no_bounds, gradient).reduced
    if system.size != gradient.size or not finite(system.times(solution)):
        yield "its Newton system must have the size of Zᵀg, and give finite solutions and products"
    # The same directions in the opposite order, as after a change of the partition.
    hessian.carry_over(np.eye(gradient.size)[::-1].copy())
    reversed_gradient = gradient[::-1].copy()
    solution = hessian.solve(here, reversed_gradient)
    if not finite(solution) or (was_descent and not reversed_gradient @ solution > 0):
        yield "B is not positive definite after carry_over"


def _line_search(method: Method[Any], here: Iterate) -> Iterator[str]:
    if (accepts := traits(method.line_search).accepts) is not None:
        subproblem = method.subproblem(2, here)
        step = method.correction.step(subproblem)
        merit = Merit(subproblem, step, method.penalty.weight(subproblem, step))
        if not isinstance(accepts(merit, merit.trial(1.0), subproblem.slope_of_f(step)), bool | np.bool_):
            yield "accepts must return True or False"


def _scaling(method: Method[Any], here: Iterate) -> Iterator[str]:
    start = Point(here.point.run, here.point.run.x0)
    given = {
        "scales": (method.scaling.scales(start), start.c.size),
        "variable_units": (traits(method.scaling).variable_units(start), start.x.size),
    }
    for name, (factors, size) in given.items():
        if factors is not None and not (np.shape(factors) == (size,) and np.all(np.greater(factors, 0))):
            yield f"{name} must give {size} positive numbers here, or None"


def _penalty(method: Method[Any], here: Iterate) -> Iterator[str]:
    if traits(method.penalty).norm not in (1, 2):
        yield "norm must be 1 or 2"


def _recovery(method: Method[Any], here: Iterate) -> Iterator[str]:
    stall = Stall("the check has made this stall")
    with suppress(Stop):
        if not isinstance(method.recovery.restart(here, stall), Point):
            yield "restart must return a Point, or raise the stall"
    if not isinstance(method.recovery.conclude(here, stall), Stop):
        yield "conclude must return a Stop"


_CALLS: dict[str, Callable[[Method[Any], Iterate], Iterator[str]]] = {
    "basis": _basis,
    "hessian": _hessian,
    "line_search": _line_search,
    "penalty": _penalty,
    "scaling": _scaling,
    "recovery": _recovery,
}
