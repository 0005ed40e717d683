"""Multipliers under bounds, where a residual counts for as much as the point could move against it."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import is_small, times_columns
from rsqp_bench.problems.problem import Problem

_NEWTON_STEPS = 40
_SETTLED = 1e-3
"""The search ends when a step lowers the sum of squares by less than this share, twice running."""
_LIGHTEST = 1e-12
"""The weight that a solve gives to a residual that counts for nothing."""


class Weights(NamedTuple):
    """Of a positive and of a negative entry of g + Jᵀλ, followed by those of −λ."""

    positive: Vector
    negative: Vector

    @classmethod
    def at(cls, problem: Problem, x: Vector, c: Vector) -> "Weights":
        """min(1, the distance to the bound that the sign pushes against), and 0 for an equality."""
        x_box, rows = problem.x_box, ~problem.c_box.is_fixed
        sides = [
            np.minimum(1.0, np.concatenate([np.maximum(sign * (x - bound), 0.0), rows * np.abs(c - level)]))
            for sign, bound, level in zip((1, -1), x_box, problem.c_box, strict=True)
        ]
        return cls(*sides)

    def part(self, chosen: Any) -> "Weights":
        """The weights of some entries."""
        return Weights(self.positive[chosen], self.negative[chosen])

    def of(self, residual: Vector) -> Vector:
        """The weight that each entry's sign gives it."""
        return np.where(residual > 0, self.positive, self.negative)


def signed_multipliers(g: Vector, jacobian: Sparse, is_inequality: Vector, weights: Weights) -> tuple[Vector, float]:
    """The λ with the least weighted residual that is found, and that residual's ∞-norm.

    The sum of squares is convex and piecewise quadratic, so Newton's method with an exact line search ends.
    """
    m, rows = jacobian.shape[0], np.flatnonzero(is_inequality)
    slacks = sparse.csr_array((-np.ones(rows.size), (rows, np.arange(rows.size))), shape=(m, rows.size))
    matrix, gradient = sparse.hstack([jacobian, slacks], format="csr"), np.append(g, np.zeros(rows.size))
    transposed, fit = matrix.T, _Fit(matrix, is_small(jacobian))
    best = multipliers = np.zeros(m)
    least, chosen, slow = largest(weights.of(gradient) * gradient), np.minimum(weights.positive, weights.negative), 0
    residual, squares = gradient, np.inf
    for k in range(_NEWTON_STEPS if m and least else 0):
        try:
            step = fit(np.maximum(chosen, _LIGHTEST), residual)
        except np.linalg.LinAlgError:
            break
        multipliers = multipliers + (_exact_search(residual, transposed @ step, weights) if k else 1.0) * step
        residual = gradient + transposed @ multipliers
        before, chosen = chosen, weights.of(residual)
        weighted = chosen * residual
        if largest(weighted) < least:
            best, least = multipliers, largest(weighted)
        slow = slow + 1 if weighted @ weighted >= (1 - _SETTLED) * squares else 0
        squares = weighted @ weighted
        if slow == 2 or not np.isfinite(squares) or (slow and np.array_equal(before, chosen)):
            break
    return best, least


class _Fit:
    """The δ that minimises ‖W(r + Aᵀδ)‖₂."""

    def __init__(self, matrix: Sparse, dense: bool) -> None:
        self._matrix, self._dense = matrix, matrix.toarray().T if dense else None
        self._last: LeastNorm | None = None

    def __call__(self, weights: Vector, residual: Vector) -> Vector:
        if self._dense is None:
            self._last = LeastNorm(times_columns(self._matrix, weights), self._last)
            step: Vector = -self._last.split(weights * residual)[1]
            return step
        weighted = weights[:, np.newaxis] * self._dense
        sizes = np.abs(weighted).max(axis=0)
        sizes[sizes == 0] = 1.0
        return np.asarray(
            scipy.linalg.lstsq(weighted / sizes, -weights * residual, 1e-14, lapack_driver="gelsy")[0] / sizes
        )


def _exact_search(residual: Vector, change: Vector, weights: Weights) -> float:
    """The minimiser in [0, 1] along a change, by bisection over the points where a sign changes."""

    def slope(alpha: float) -> float:
        moved = residual + alpha * change
        return float((weights.of(moved) ** 2 * moved) @ change)

    crossing = (residual * (residual + change) < 0) & (weights.positive != weights.negative)
    knots = np.concatenate([[0.0], np.sort(-residual[crossing] / change[crossing]), [1.0]])
    high = bisect_left(knots, 0.0, key=slope)
    if high in (0, knots.size):
        return float(high > 0)
    a, b = knots[high - 1 : high + 1]
    return float(a + (b - a) * slope(a) / (slope(a) - slope(b)))
