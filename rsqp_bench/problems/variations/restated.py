"""Variations of order, unit and origin. A solver that is indifferent to how a model is written loses nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Protocol

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.linalg.scaling import times_columns, times_rows
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import HessianFunction
from rsqp_bench.registry import register

Spread = Annotated[float, Ge(1), Le(1e12)]


class Variation(Protocol):
    """A restatement of a problem. Register one with `@register("variation", name)`."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        """The restated problem, with its `x0` and its bounds restated too. Draw only from `random`.

        It is also applied to a copy of the problem with another `x0`, and the same draws, to restate that start.
        A problem whose derivatives are replaced has no Hessian, unless `with_hessian` gives it one.
        """


@register("variation", "original")
class Original:
    """The problem as it is, which the others are measured against."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        return problem


@register("variation", "permuted")
class Permuted:
    """The variables in another order."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        order = random.permutation(problem.n)
        order = np.roll(order, 1) if np.all(np.diff(order) > 0) else order
        back = np.argsort(order)

        def derivatives(y: Vector) -> tuple[Vector, Sparse]:
            g, jacobian = problem.derivatives(y[back])
            jacobian = jacobian.copy()
            jacobian.indices[:] = back[jacobian.indices]
            jacobian.has_sorted_indices = False
            jacobian.sort_indices()
            return g[order], jacobian

        restated = replace(
            problem,
            x0=problem.x0[order],
            _values=lambda y: problem.values(y[back]),
            _derivatives=derivatives,
            solution=None if problem.solution is None else problem.solution[order],
            bounds=problem.x_box.part(order),
            variable_names=problem.variable_names and [problem.variable_names[j] for j in order],
        )
        return carrying_hessian(problem, restated, lambda old, y, *weights: old(y[back], *weights)[order][:, order])


@register("variation", "scaled-variables")
@dataclass
class ScaledVariables:
    """Each variable in a unit of its own, between 1/spread and spread."""

    spread: Spread = 100.0
    """The largest factor by which a unit differs from 1."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        return _in_other_variables(problem, _factors(random, self.spread, problem.n), np.zeros(problem.n))


@register("variation", "scaled-objective")
@dataclass
class ScaledObjective:
    """The objective times a factor between 1/spread and spread."""

    spread: Spread = 1e4
    """The largest factor by which the unit of f differs from 1."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        factor = float(_factors(random, self.spread, 1)[0])

        def values(x: Vector) -> tuple[float, Vector]:
            f, c = problem.values(x)
            return factor * f, c

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            g, jacobian = problem.derivatives(x)
            return factor * g, jacobian

        restated = replace(problem, _values=values, _derivatives=derivatives, noise=factor * problem.noise)
        return carrying_hessian(
            problem, restated, lambda old, x, multipliers, weight: old(x, multipliers, factor * weight)
        )


@register("variation", "scaled-constraints")
@dataclass
class ScaledConstraints:
    """Each constraint times a factor of its own, between 1/spread and spread."""

    spread: Spread = 100.0
    """The largest factor by which a unit differs from 1."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        return _combined(problem, sparse.csr_array(sparse.diags_array(_factors(random, self.spread, problem.m))))


@register("variation", "small-constraints")
@dataclass
class SmallConstraints:
    """Each constraint times a factor of its own, within a hundredfold of `factor`."""

    factor: Annotated[float, Gt(0), Le(1)] = 1e-7
    """The typical factor."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        factors = self.factor * _factors(random, 100.0, problem.m)
        return _combined(problem, sparse.csr_array(sparse.diags_array(factors)))


@register("variation", "shifted-variables")
@dataclass
class ShiftedVariables:
    """Each variable measured from an origin of its own, up to `distance` away."""

    distance: Spread = 1e3
    """The largest shift of a variable."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        shift = self.distance * random.uniform(-1, 1, problem.n)
        return _in_other_variables(problem, np.ones(problem.n), shift)


@register("variation", "shifted-objective")
@dataclass
class ShiftedObjective:
    """The objective plus a constant of up to `distance`."""

    distance: Spread = 1e6
    """The largest constant."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        shift = self.distance * random.uniform(-1, 1)

        def values(x: Vector) -> tuple[float, Vector]:
            f, c = problem.values(x)
            return f + shift, c

        return replace(problem, _values=values)


@register("variation", "redundant")
@dataclass
class Redundant:
    """Further constraints, `share` times as many: each combines two equalities, or else repeats an inequality."""

    share: Annotated[float, Gt(0), Le(10)] = 0.25
    """How many constraints are added, as a share of those that there are."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        if not problem.m:
            return problem
        count = math.ceil(self.share * problem.m)
        equalities = np.flatnonzero(problem.c_box.is_fixed)
        sources = random.choice(equalities, (2, count)) if equalities.size else random.choice(problem.m, (1, count))
        places = np.tile(np.arange(count), len(sources)), sources.ravel()
        added = sparse.csr_array((_factors(random, 2.0, sources.size), places), shape=(count, problem.m))
        restated = _combined(problem, sparse.vstack([sparse.eye_array(problem.m), added], format="csr"))
        return replace(restated, constraint_names=None)


def carrying_hessian(problem: Problem, restated: Problem, hessian: Callable[..., Sparse]) -> Problem:
    """The restated problem, with the Hessian `hessian(the original's function, x, λ, σ)` if the original has one."""
    return restated.with_hessian(
        (lambda: partial(hessian, problem.hessian_function())) if problem.has_hessian else None
    )


def _factors(random: np.random.Generator, spread: float, count: int) -> Vector:
    return np.asarray(spread ** random.uniform(-1, 1, count))


def _in_other_variables(problem: Problem, units: Vector, origin: Vector) -> Problem:
    """The problem in y, where x = origin + units·y."""
    box = Box(*((side - origin) / units for side in problem.x_box))

    def own(y: Vector) -> Vector:
        x = origin + units * y
        # Rounding must not carry a point that is on a bound beyond it.
        return problem.bounds.nearest(x) if problem.bounds and box.holds(y) else x

    def derivatives(y: Vector) -> tuple[Vector, Sparse]:
        g, jacobian = problem.derivatives(own(y))
        return units * g, times_columns(jacobian, units)

    def hessian(old: HessianFunction, y: Vector, multipliers: Vector, weight: float) -> Sparse:
        return times_rows(times_columns(old(own(y), multipliers, weight), units), units)

    restated = replace(
        problem,
        x0=(problem.x0 - origin) / units,
        _values=lambda y: problem.values(own(y)),
        _derivatives=derivatives,
        solution=None if problem.solution is None else (problem.solution - origin) / units,
        bounds=box,
    )
    return carrying_hessian(problem, restated, hessian)


def _combined(problem: Problem, weights: Sparse) -> Problem:
    """The constraints weights·c, for positive weights."""

    def values(x: Vector) -> tuple[float, Vector]:
        f, c = problem.values(x)
        return f, weights @ c

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        g, jacobian = problem.derivatives(x)
        return g, _product(weights, jacobian)

    limits = Box(*(weights @ side for side in problem.c_box))
    restated = replace(problem, m=weights.shape[0], _values=values, _derivatives=derivatives, constraint_bounds=limits)
    return carrying_hessian(
        problem, restated, lambda old, x, multipliers, weight: old(x, multipliers @ weights, weight)
    )


def _product(weights: Sparse, jacobian: Sparse) -> Sparse:
    """SciPy's product drops the entries that happen to be 0, and solvers rely on a fixed pattern."""
    rows = jacobian[weights.indices].tocoo()
    targets = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    places = (targets[rows.row], rows.col)
    shape = (weights.shape[0], jacobian.shape[1])
    return sparse.csr_array((weights.data[rows.row] * rows.data, places), shape=shape)
