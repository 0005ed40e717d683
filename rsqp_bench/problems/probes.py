"""Calls at points that no solver asked for: curvature from gradients and from values, and the model's exceptions.

This is the only place where the judge goes on after an exception, and then only after the model's own.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Matrix, Sparse, Vector, equal
from rsqp_bench.linalg.scaling import transposed_times
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.kind import Stated, Values, as_rows, kind_of
from rsqp_bench.status import Stop

Failures = tuple[type[BaseException], ...]
_T = TypeVar("_T")
_REPLACEMENTS = (1.0, -1.0, 0.7, -0.7)
"""Multiples of a move to try in turn, where the model fails."""


class ModelFunctions(Protocol):
    """A `Guarded` problem, whose calls no solver pays for, or a `Run`, whose calls are charged."""

    def values(self, x: Vector) -> Values:
        """(f, c)."""

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J)."""


def attempted(function: Callable[[Vector], _T], failures: Failures, x: Vector) -> _T | None:
    """The function's result, or None if it raised one of the exceptions that its owner calls failures."""
    try:
        return function(x.copy())
    except failures:
        return None


class Guarded:
    """A problem that is NaN where its model raises, since a probe may lie outside the model's domain."""

    def __init__(self, problem: Stated) -> None:
        self._problem = problem

    def values(self, x: Vector) -> Values:
        """(f, c)."""
        return self._if_defined(self._problem.values, x) or no_values(self._problem.m)

    def many_values(self, points: Sequence[Vector]) -> Matrix:
        """f and c at each point, as a row."""
        return as_rows(self.values, points)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J)."""
        found = self._if_defined(self._problem.raw_derivatives, x)
        return no_derivatives(self._problem.m, x.size) if found is None else self._problem.usable(found)

    def _if_defined(self, function: Callable[[Vector], _T], x: Vector) -> _T | None:
        try:
            return function(x)
        except Exception as error:
            # A lack of memory or time says nothing about the domain, whoever meets it.
            if isinstance(error, MemoryError | Stop) or not kind_of(self._problem).is_models_own(error):
                raise
            return None


def no_values(m: int) -> Values:
    """(f, c) outside the domain."""
    return math.nan, np.full(m, math.nan)


def no_derivatives(m: int, n: int) -> tuple[Vector, Sparse]:
    """(g, J) outside the domain."""
    return np.full(n, math.nan), sparse.csr_array((m, n))


def lagrangian_gradient(model: ModelFunctions, multipliers: Vector, x: Vector) -> Vector:
    """g + Jᵀλ."""
    g, jacobian = model.derivatives(x)
    return g + transposed_times(jacobian, multipliers)


def gradient_change(
    model: ModelFunctions, multipliers: Vector, bounds: Box | None, x: Vector, gradient: Vector, move: Vector
) -> Vector:
    """W·move, as the change in g + Jᵀλ, which is `gradient` at x. It costs one gradient, or two at a bound.

    No point leaves the bounds: a variable that the move would take past one arrives at x from the other side.
    """

    def gradient_at(point: Vector) -> Vector:
        return gradient if equal(point, x) else lagrangian_gradient(model, multipliers, point)

    if bounds is None or (bounds.holds(x + move) and bounds.holds(x)):
        return gradient_at(x + move) - gradient
    centre = bounds.nearest(x)
    fits = bounds.violations(centre + move) == 0
    return gradient_at(centre + move * fits) - gradient_at(bounds.nearest(centre - move * ~fits))


def towards_farther_bounds(bounds: Box, x: Vector, steps: Vector | float) -> Vector:
    """Steps with signs, each cut so that twice it stays within the bounds."""
    below = x - bounds.lower
    above = bounds.upper - x
    return np.minimum(steps, np.maximum(below, above) / 2) * np.where(above >= below, 1.0, -1.0)


def second_differences(
    function: Callable[[Vector], Any], moves: Matrix, is_diagonal: bool = False
) -> Iterator[tuple[int, int, Any]]:
    """(i, j, movesᵢᵀ·∇²function·movesⱼ) for i ≤ j, by forward differences. `function` is given a move."""
    centre = function(np.zeros(moves.shape[1]))
    singles = [function(move) for move in moves]
    moving = np.flatnonzero(moves.any(axis=1)).tolist()
    for i, j in zip(moving, moving, strict=True) if is_diagonal else combinations_with_replacement(moving, 2):
        yield i, j, function(moves[i] + moves[j]) - singles[i] - singles[j] + centre


def second_differences_from_slope(rise: Callable[[Vector], float], gradient: Vector, moves: Matrix) -> Matrix:
    """The same as a matrix, for a function whose gradient is known. Each entry has one value, and so less noise."""

    def along(move: Vector) -> float:
        for share in _REPLACEMENTS:
            if math.isfinite(found := rise(share * move)):
                return float(2 * (found - share * gradient @ move) / share**2)
        return math.nan

    diagonal = [along(move) for move in moves]
    matrix = np.diag(diagonal)
    for i, j in combinations(range(len(moves)), 2):
        matrix[i, j] = along((moves[i] + moves[j]) / math.sqrt(2)) - (diagonal[i] + diagonal[j]) / 2
        matrix[j, i] = matrix[i, j]
    return matrix
