"""The search for a feasible way down from a stationary point, with first derivatives alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Sparse, Vector, finite, generic_vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence, Model
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import is_small, magnitudes, row_sizes, times_columns, transposed_times

_LANCZOS_STEPS = 25
_DIFFERENCE = 1e-6
"""Well above √ε, since the gradients may themselves be differences."""
_CLEARLY = 1e-6
"""Curvature is clearly negative when it is this share of the largest that was seen."""
_DOMINANCE = 200.0
"""A direction is confirmed at a length where its curvature outweighs the remaining slope by this much."""
_SHORTEST, _LONGEST = 1e-3, 0.1
"""Of that length, beside the size of x."""
_CHORD_STEPS = 4
_LITTLE_CANCELLED = 0.01
"""A vector that keeps this share of its length is orthogonal enough after one pass."""
_TOUCHING = 1e-5
"""Beside its size: a variable or constraint this near a bound is on it."""
_NEAR = 1e-2
"""Likewise, one this near is held there if it has a multiplier, as under a barrier."""
_WEAK = 1e-4
"""A multiplier counts as 0 when it is this small beside the gradient a short way off."""
_PLAIN = 0.01
"""A multiplier that is this large, beside 1 and beside the largest term of ∇L, is not 0."""
_SEARCHES = 4
_MOST_BY_VALUES = 20
"""Up to so many variables, values cost less than gradients that come from differences."""


def way_down(point: Evidence, model: Model, *, as_far_as_it_falls: bool = False) -> Vector | None:
    """A nearby feasible point that lies lower through negative curvature of the Lagrangian, if one is found.

    The search may leave a bound whose multiplier is 0, inwards. One that its direction would cross is held next time.
    """
    active = ActiveSet(point, model)
    is_released = active.is_weak
    for attempt in range(1, _SEARCHES + 1):
        surface = _Surface(point, model, active.is_active & ~is_released, active.inward * is_released)
        if (found := surface.least_curvature()) is None:
            return None
        curvature, direction = found
        rates = is_released * active.inward * np.concatenate([direction, point.jacobian @ direction])
        if rates.sum() < 0:
            direction, rates = -direction, -rates
        is_crossed = rates < -_CLEARLY * largest(rates)
        below = None if is_crossed.any() else surface.follow(curvature, direction, as_far_as_it_falls)
        if below is not None or not is_released.any():
            return below
        # The last search holds them all.
        is_released = is_released & ~is_crossed & (is_crossed.any() and attempt < _SEARCHES - 1)
    return None


def may_leave_weak_bound(point: Evidence) -> bool:
    """Whether some limit is active with a multiplier of 0, and a short way inside, f does not turn back to it."""
    active, n = ActiveSet(point, point.problem), point.x.size
    if not active.is_weak.any() or active.is_weak[n:].any():
        return bool(active.is_weak.any())
    inward = (active.inward * active.is_weak)[:n]
    g, jacobian = point.problem.derivatives(point.problem.moved(point.x, _SHORTEST * (1 + np.abs(point.x)) * inward))
    return not np.all((inward * (g + transposed_times(jacobian, point.multipliers)))[active.is_weak[:n]] > 0)


class ActiveSet:
    """Masks over the variables, followed by the constraints."""

    def __init__(self, point: Evidence, model: Model) -> None:
        values, (below, above) = np.concatenate([point.x, point.c]), point.room
        is_fixed = point.is_fixed
        nearness = np.minimum(below, above) / (1 + np.abs(values))
        self.inward = np.where(below < above, 1.0, -1.0)
        """The sign of a move away from the nearer bound."""
        self.is_active, self.is_weak = is_fixed, np.zeros(values.size, dtype=bool)
        if np.any(is_near := ~is_fixed & (nearness <= _NEAR)):
            has_multiplier = self._has_multiplier(point, model, is_near)
            self.is_active = is_fixed | (nearness <= np.where(has_multiplier, _NEAR, _TOUCHING))
            self.is_weak = self.is_active & ~is_fixed & ~has_multiplier

    def _has_multiplier(self, point: Evidence, model: Model, is_near: Any) -> Any:
        # Most multipliers are plainly not 0 beside g, and then no evaluation is needed.
        is_plain = self._exceeding(point, np.full(point.x.size, _PLAIN * max(point.terms, 1.0)))
        if np.all(is_plain[is_near]):
            return is_plain
        move = _SHORTEST * (1 + np.abs(point.x)) * generic_vector(point.x.size)
        g, jacobian = model.derivatives(point.problem.moved(point.x, move))
        change = np.nan_to_num(g + transposed_times(jacobian, point.multipliers) - point.lagrangian_gradient)
        return self._exceeding(
            point, _WEAK * (np.abs(point.g) + np.abs(change) / _SHORTEST) + _CLEARLY**2 * point.terms
        )

    def _exceeding(self, point: Evidence, least: Vector) -> Any:
        """The multipliers whose term in ∇L exceeds this for some variable."""
        rows = np.abs(point.multipliers) * row_sizes(times_columns(point.jacobian, 1 / (least + 1e-300)))
        return np.concatenate([np.abs(point.bound_multipliers) > least, rows > 1])


class _Surface:
    """The feasible set around a point, with some bounds and constraints held, and the Lagrangian on it."""

    def __init__(self, point: Evidence, model: Model, is_held: Any, inward: Vector) -> None:
        """`inward` has a sign for each bound that may be left on one side only."""
        self._point, self._model, n = point, model, point.x.size
        self._is_free, self._rows, self._is_one_sided = ~is_held[:n], np.flatnonzero(is_held[n:]), bool(inward.any())
        held = point.jacobian if self._rows.size == point.c.size else point.jacobian[self._rows]
        self._jacobian = times_columns(held, self._is_free) if point.problem.is_general else held
        self._system = LeastNorm(self._jacobian) if is_small(self._jacobian) else _RoughLeastNorm(self._jacobian)
        self._base, self._base_gradient = point.x, point.lagrangian_gradient
        if inward[:n].any():
            # Differences are taken a little way inside, so that they stay within the bounds.
            self._base = point.problem.moved(point.x, 2 * _DIFFERENCE * (1 + np.abs(point.x)) * inward[:n])
            self._base_gradient = self._gradient(self._base)

    def least_curvature(self) -> tuple[float, Vector] | None:
        """A clearly negative curvature on the surface, with its direction."""
        if self._point.problem.precision > settings.DIFFERENCED and self._point.x.size <= _MOST_BY_VALUES:
            return self._least_curvature_by_values()
        return _least_curvature(self._hessian_times, self._project, self._point.x.size)

    def follow(self, curvature: float, direction: Vector, as_far_as_it_falls: bool) -> Vector | None:
        """A point along this direction at which the Lagrangian has really fallen, if there is one."""
        point = self._point
        size = 1 + np.abs(point.x) @ np.abs(direction) / np.abs(direction).sum()
        least = _DOMINANCE * norm2(self._project(point.lagrangian_gradient)) / -curvature
        for share in (_SHORTEST, _SHORTEST**2):
            length = max(least, share * size / largest(direction))
            if length * largest(direction) > _LONGEST * size:
                break
            # Beside an inflection or a flat minimum, one of the two sides rises.
            steps = [length * direction] if self._is_one_sided else [length * direction, -length * direction]
            sides = [(*self._moved(step), step) for step in steps]
            if all(rise < curvature * length**2 / 8 for rise, _, _ in sides):
                rise, x, step = min(sides, key=lambda side: side[0])
                while as_far_as_it_falls and largest(step := 4 * step) <= size:
                    if not (further := self._moved(step))[0] < rise:
                        break
                    rise, x = further
                return x
        return None

    def _least_curvature_by_values(self) -> tuple[float, Vector] | None:
        """From second differences of the Lagrangian over a basis of the surface."""
        point, n = self._point, self._point.x.size
        weights, vectors = np.linalg.eigh(np.array([self._project(unit) for unit in np.eye(n)]))
        basis = vectors[:, weights > 0.5].T
        step = _WEAK * (1 + np.abs(basis) @ np.abs(point.x))
        moves = step[:, np.newaxis] * basis
        # The differences are taken a little way inside, so that they stay within the bounds.
        room, (lower, upper) = 2 * np.abs(moves).max(axis=0, initial=0.0), point.problem.x_box
        centre = np.clip(point.x, lower + room, upper - room)

        def lagrangian(move: Vector) -> float:
            f, c = self._model.values(np.clip(centre + move, lower, upper))
            return f + float(point.multipliers @ c)

        level, single, reduced = lagrangian(np.zeros(n)), list(map(lagrangian, moves)), np.zeros((len(moves),) * 2)
        for i, j in zip(*np.tril_indices(len(moves)), strict=True):
            reduced[i, j] = (lagrangian(moves[i] + moves[j]) - single[i] - single[j] + level) / (step[i] * step[j])
        if not (reduced.size and finite(reduced)):
            return None
        values, vectors = np.linalg.eigh(reduced)
        return (float(values[0]), vectors[:, 0] @ basis) if values[0] < -_CLEARLY * largest(values) else None

    def _project(self, vector: Vector) -> Vector:
        projection: Vector = self._is_free * self._system.project(self._is_free * vector)
        return projection

    def _gradient(self, x: Vector) -> Vector:
        g, jacobian = self._model.derivatives(x)
        return g + transposed_times(jacobian, self._point.multipliers)

    def _hessian_times(self, direction: Vector) -> Vector:
        step = _DIFFERENCE / largest(direction / (1 + np.abs(self._point.x)))
        return (self._gradient(self._base + step * direction) - self._base_gradient) / step

    def _moved(self, step: Vector) -> tuple[float, Vector]:
        """The rise in L at x + step, pulled back to the constraints; infinite if it cannot be."""
        point, x, first = self._point, self._point.x + step, math.nan
        for _ in range(_CHORD_STEPS):
            inside = np.where(self._is_free, point.problem.x_box.nearest(x), x)
            if largest(x - inside) > _CLEARLY * largest(step):
                break
            x = inside
            f, c = self._model.values(x)
            gap = (c - point.c)[self._rows]
            if not (math.isfinite(f) and finite(gap)):
                break
            first = largest(gap) if math.isnan(first) else first
            noise = 1e-13 * largest(magnitudes(self._jacobian) @ np.abs(x))
            # Where J is rank-deficient, its null space holds directions that no feasible arc follows.
            if largest(gap) <= max(1e-2 * first, noise):
                is_worse = point.problem.c_box.violations(c) > point.violations[x.size :]
                is_feasible = not np.delete(is_worse, self._rows).any()
                return f - point.f + float(point.multipliers[self._rows] @ gap) if is_feasible else math.inf, x
            x = x + self._is_free * self._system.step(gap)
        return math.inf, x


class _RoughLeastNorm:
    """Projections at one solve each. They need not be exact, since any way down is confirmed by evaluating."""

    def __init__(self, jacobian: Sparse) -> None:
        self._n = jacobian.shape[1]
        self._solver = KktPatterns().matrix(jacobian).factor(np.ones(self._n))

    def project(self, vector: Vector) -> Vector:
        return self._solver.rough(vector)

    def step(self, c: Vector) -> Vector:
        return self._solver.solve(np.zeros(self._n), -c)[0]


def _least_curvature(
    hessian_times: Callable[[Vector], Vector], project: Callable[[Vector], Vector], n: int
) -> tuple[float, Vector] | None:
    """Lanczos's method in the null space, fully reorthogonalised: the first clearly negative Ritz pair."""
    basis, reduced = np.empty((_LANCZOS_STEPS, n)), np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS))
    vector, before, greatest = generic_vector(n), norm2(generic_vector(n)), 0.0
    for k in range(_LANCZOS_STEPS):
        for _ in range(2):
            vector = project(vector - (basis[:k] @ vector) @ basis[:k])
            if norm2(vector) > _LITTLE_CANCELLED * before:
                break
        if not norm2(vector) > _DIFFERENCE * before:
            break  # The space is used up.
        basis[k] = vector / norm2(vector)
        vector = hessian_times(basis[k])
        if not finite(vector):
            break
        reduced[k, : k + 1], before = basis[: k + 1] @ vector, norm2(vector)
        values = lapack.dsyev(reduced[: k + 1, : k + 1], compute_v=False, lower=True)[0]
        greatest = max(greatest, largest(values))
        if values[0] < -_CLEARLY * greatest:
            values, vectors = np.linalg.eigh(reduced[: k + 1, : k + 1])
            return float(values[0]), vectors[:, 0] @ basis[: k + 1]
    return None
