"""Variations that add a variable or a constraint which leaves the solution as it is."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Gt, Le
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import HessianFunction
from rsqp_bench.problems.variations.restated import carrying_hessian
from rsqp_bench.registry import register

Size = Annotated[float, Gt(0), Le(1e12)]
_FAR = 1e4
"""Beside the size of the start: how far away an idle constraint lies."""


@register("variation", "priced-slack")
@dataclass
class PricedSlack:
    """A further variable, at least 0, that adds about `price` times itself to f. It starts at `start`."""

    price: Size = 1e6
    """The typical price. The one drawn is within tenfold of it."""
    start: Annotated[float, Le(1e12)] = 0.0
    """The new variable's starting value."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        price = _about(self.price, random)
        wider = _with_variable(problem, "slack", self.start, 0.0)

        def values(x: Vector) -> tuple[float, Vector]:
            f, c = wider.values(x)
            return f + price * x[-1], c

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            g, jacobian = wider.derivatives(x)
            return np.append(g[:-1], price), jacobian

        restated = replace(wider, _values=values, _derivatives=derivatives)
        return carrying_hessian(wider, restated, lambda old, *arguments: old(*arguments))


@register("variation", "defined-objective")
@dataclass
class DefinedObjective:
    """Minimise Q/k, where a further equation defines Q = k·f, and k is about `factor`."""

    factor: Size = 1e5
    """The typical k. The one drawn is within tenfold of it."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        k = _about(self.factor, random)
        wider = _with_variable(problem, "cost", k * np.nan_to_num(problem.values(problem.x0)[0]), -math.inf)

        def values(x: Vector) -> tuple[float, Vector]:
            f, c = wider.values(x)
            return x[-1] / k, np.append(c, x[-1] - k * f)

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            g, jacobian = wider.derivatives(x)
            return np.append(np.zeros(problem.n), 1 / k), _with_row(jacobian, np.append(-k * g[:-1], 1.0))

        restated = replace(_with_limits(wider, "definition", 0.0, 0.0), _values=values, _derivatives=derivatives)
        return carrying_hessian(
            wider, restated, lambda old, x, multipliers, _: old(x, multipliers[:-1], -k * multipliers[-1])
        )


@register("variation", "idle-constraint")
@dataclass
class IdleConstraint:
    """A further linear inequality, far from the start, whose coefficients are up to `size`."""

    size: Size = 1e7
    """The largest coefficient."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        row = self.size * random.uniform(-1, 1, problem.n)
        limit = row @ problem.x0 + _FAR * np.abs(row).sum() * (1 + largest(problem.x0))

        def values(x: Vector) -> tuple[float, Vector]:
            f, c = problem.values(x)
            return f, np.append(c, row @ x)

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            g, jacobian = problem.derivatives(x)
            return g, _with_row(jacobian, row)

        taller = _with_limits(problem, "idle", -math.inf, limit)
        restated = replace(taller, _values=values, _derivatives=derivatives, linear=problem.linear)
        return carrying_hessian(problem, restated, lambda old, x, multipliers, weight: old(x, multipliers[:-1], weight))


@register("variation", "implied")
class Implied:
    """A further equality that another implies: that one times a variable. Without equalities, nothing changes."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        equalities = np.flatnonzero(problem.c_box.is_fixed)
        if not equalities.size:
            return problem
        row = int(random.choice(equalities))
        column = int(random.integers(problem.n))

        def values(x: Vector) -> tuple[float, Vector]:
            f, c = problem.values(x)
            return f, np.append(c, x[column] * c[row])

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            g, jacobian = problem.derivatives(x)
            added = x[column] * jacobian[[row]].toarray()[0]
            added[column] += problem.values(x)[1][row]
            return g, _with_row(jacobian, added)

        def hessian(old: HessianFunction, x: Vector, multipliers: Vector, weight: float) -> Sparse:
            inner = multipliers[:-1].copy()
            inner[row] += multipliers[-1] * x[column]
            unit = sparse.csr_array(([multipliers[-1]], ([column], [0])), shape=(problem.n, 1))
            cross = unit @ problem.derivatives(x)[1][[row]]
            return old(x, inner, weight) + cross + cross.T

        restated = replace(_with_limits(problem, "implied", 0.0, 0.0), _values=values, _derivatives=derivatives)
        return carrying_hessian(problem, restated, hessian)


def _about(size: float, random: np.random.Generator) -> float:
    """Between a tenth of the size and ten times it."""
    return size * 10 ** random.uniform(-1, 1)


def _with_variable(problem: Problem, name: str, start: float, lower: float) -> Problem:
    """The problem with a last variable that nothing depends on."""

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        g, jacobian = problem.derivatives(x[:-1])
        parts = jacobian.data, jacobian.indices, jacobian.indptr
        return np.append(g, 0.0), sparse.csr_array(parts, shape=(problem.m, x.size))

    def hessian(old: HessianFunction, x: Vector, multipliers: Vector, weight: float) -> Sparse:
        inner = old(x[:-1], multipliers, weight)
        return sparse.csr_array((inner.data, inner.indices, np.append(inner.indptr, inner.nnz)), shape=(x.size, x.size))

    wider = replace(
        problem,
        x0=np.append(problem.x0, start),
        _values=lambda x: problem.values(x[:-1]),
        _derivatives=derivatives,
        solution=None,
        bounds=Box(np.append(problem.x_box.lower, lower), np.append(problem.x_box.upper, math.inf)),
        variable_names=problem.variable_names and [*problem.variable_names, name],
    )
    return carrying_hessian(problem, wider, hessian)


def _with_limits(problem: Problem, name: str, lower: float, upper: float) -> Problem:
    """The problem with room for a last constraint, whose functions the caller must supply."""
    return replace(
        problem,
        m=problem.m + 1,
        linear=False,
        constraint_bounds=Box(np.append(problem.c_box.lower, lower), np.append(problem.c_box.upper, upper)),
        constraint_names=problem.constraint_names and [*problem.constraint_names, name],
    )


def _with_row(jacobian: Sparse, row: Vector) -> Sparse:
    """The row is stored whole, zeros included, since solvers rely on a fixed pattern."""
    m, n = jacobian.shape
    data = np.append(jacobian.data, row)
    columns = np.append(jacobian.indices, np.arange(n))
    return sparse.csr_array((data, columns, np.append(jacobian.indptr, data.size)), shape=(m + 1, n))
