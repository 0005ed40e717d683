"""Multipliers under bounds, where a residual counts for as much as the point could move against it."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Sparse, Vector, equal, largest
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import from_parts, is_small, times_columns, transposed

_SETTLED = 1e-3
"""The search ends when a step lowers the sum of squares by less than this share, twice running."""
_MOST_SLOW_STEPS = 2
_RANK_TOLERANCE = 1e-14
_LIGHTEST = 1e-12
"""The weight that a solve gives to a residual that counts for nothing."""


class Weights(NamedTuple):
    """Of a positive and of a negative entry of g + Jᵀλ, followed by those of −λ."""

    positive: Vector
    negative: Vector

    def part(self, chosen: Any) -> "Weights":
        """The weights of some entries."""
        return Weights(self.positive[chosen], self.negative[chosen])

    def of(self, residual: Vector) -> Vector:
        """The weight that each entry's sign gives it."""
        return np.where(residual > 0, self.positive, self.negative)


def signed_multipliers(
    g: Vector,
    jacobian: Sparse,
    is_inequality: Any,
    weights: Weights,
    start: Vector | None,
    steps: int,
) -> Vector:
    """The λ with the least weighted residual that is found in so many steps.

    The sum of squares is convex and piecewise quadratic, so Newton's method with an exact line search ends.
    """
    m = jacobian.shape[0]
    fit = (_DenseFit if is_small(jacobian) else _SparseFit)(jacobian, is_inequality)
    gradient = np.concatenate([g, np.zeros(fit.columns.shape[0] - g.size)])
    multipliers = np.zeros(m) if start is None else start
    residual = gradient + fit.columns @ multipliers
    best = multipliers
    least = largest(weights.of(residual) * residual)
    if not (m and least):
        return best

    chosen = np.minimum(*weights) if start is None else weights.of(residual)
    squares = np.inf
    slow_steps = 0
    for k in range(steps):
        try:
            step = fit(np.maximum(chosen, _LIGHTEST), residual)
        except np.linalg.LinAlgError:  # Poor multipliers can only make a point fail.
            break
        is_first_guess = k == 0 and start is None
        length = 1.0 if is_first_guess else _exact_search(residual, fit.columns @ step, weights)
        multipliers = multipliers + length * step
        residual = gradient + fit.columns @ multipliers
        last_chosen = chosen
        chosen = weights.of(residual)
        weighted = chosen * residual
        if largest(weighted) < least:
            best = multipliers
            least = largest(weighted)
        slow_steps = slow_steps + 1 if weighted @ weighted >= (1 - _SETTLED) * squares else 0
        squares = weighted @ weighted
        if slow_steps == _MOST_SLOW_STEPS or not np.isfinite(squares) or (slow_steps and equal(last_chosen, chosen)):
            break
    return best


def residual_floor(g: Vector, jacobian: Sparse, is_inequality: Any, weights: Weights) -> float:
    """No λ has a smaller largest weighted residual. It costs one fit, with the lesser weight of each entry."""
    fit = _SparseFit(jacobian, is_inequality)
    lesser = np.minimum(*weights)
    residual = np.concatenate([g, np.zeros(lesser.size - g.size)])
    if jacobian.shape[0]:
        try:
            residual = residual + fit.columns @ fit(np.maximum(lesser, _LIGHTEST), residual)
        except np.linalg.LinAlgError:
            return 0.0
    return float(np.sqrt(np.mean((lesser * residual) ** 2)))


def with_slacks(jacobian: Sparse, is_inequality: Any) -> Sparse:
    """[J −I], with a column for each inequality."""
    m, n = jacobian.shape
    pointers = jacobian.indptr.copy()
    pointers[1:] += np.cumsum(is_inequality)
    ends = pointers[1:][is_inequality] - 1
    is_own = np.ones(pointers[-1], dtype=bool)
    data = np.full(is_own.size, -1.0)
    indices = np.empty(is_own.size, dtype=pointers.dtype)
    is_own[ends] = False
    indices[ends] = np.arange(n, n + ends.size)
    data[is_own] = jacobian.data
    indices[is_own] = jacobian.indices
    return from_parts(data, indices, pointers, (m, n + ends.size))


class _DenseFit:
    """Finds the δ that minimises ‖W(r + Aᵀδ)‖₂, with A = [J −I]. `columns` is Aᵀ."""

    def __init__(self, jacobian: Sparse, is_inequality: Any) -> None:
        self.columns = np.concatenate([jacobian.toarray().T, -np.eye(is_inequality.size)[is_inequality]])

    def __call__(self, weights: Vector, residual: Vector) -> Vector:
        weighted = weights[:, np.newaxis] * self.columns
        rows, m = self.columns.shape
        sizes = np.abs(weighted).max(axis=0)
        sizes[sizes == 0] = 1.0
        right_side = np.zeros(max(rows, m))
        right_side[:rows] = -weights * residual
        # SciPy's `lstsq` costs several times as much as a small solve.
        work = int(lapack.dgelsy_lwork(rows, m, 1, _RANK_TOLERANCE)[0])
        solution = lapack.dgelsy(weighted / sizes, right_side, np.zeros(m, dtype=np.int32), _RANK_TOLERANCE, work)[1]
        return np.asarray(solution[:m] / sizes)


class _SparseFit:
    """The same. It must be accurate: a regularised solve misses the multipliers of nearly dependent constraints."""

    def __init__(self, jacobian: Sparse, is_inequality: Any) -> None:
        self._matrix = with_slacks(jacobian, is_inequality)
        self.columns = transposed(self._matrix)
        self._last: LeastNorm | None = None

    def __call__(self, weights: Vector, residual: Vector) -> Vector:
        self._last = LeastNorm(times_columns(self._matrix, weights), self._last)
        step: Vector = -self._last.split(weights * residual)[1]
        return step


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
