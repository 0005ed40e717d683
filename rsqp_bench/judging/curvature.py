"""The search for a feasible way down from a stationary point, with first derivatives alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, finite, generic_vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence, Model
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.problems.box import Box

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
_TOUCHING = 1e-5


def way_down(point: Evidence, model: Model, *, as_far_as_it_falls: bool = False) -> Vector | None:
    """A nearby feasible point that lies lower through negative curvature of the Lagrangian, if one is found."""
    surface = _Surface(point, model)
    found = _least_curvature(surface.hessian_times, surface.project, point.x.size)
    if found is None:
        return None
    curvature, direction = found
    size = 1 + np.abs(point.x) @ np.abs(direction) / np.abs(direction).sum()
    least = _DOMINANCE * norm2(surface.project(point.lagrangian_gradient)) / -curvature
    for share in (_SHORTEST, _SHORTEST**2):
        length = max(least, share * size / largest(direction))
        if length * largest(direction) > _LONGEST * size:
            break
        # Beside an inflection or a flat minimum, one of the two sides rises.
        sides = [(*surface.moved(step), step) for step in (length * direction, -length * direction)]
        if all(rise < curvature * length**2 / 8 for rise, _, _ in sides):
            rise, x, step = min(sides, key=lambda side: side[0])
            while as_far_as_it_falls and largest(step := 4 * step) <= size and (next_ := surface.moved(step))[0] < rise:
                rise, x = next_
            return x
    return None


class _Surface:
    """The feasible set around a point, with whatever is active held so, and the Lagrangian on it."""

    def __init__(self, point: Evidence, model: Model) -> None:
        self._point, self._model, problem = point, model, point.problem
        self._is_free = ~_is_active(point.x, problem.x_box, point.bound_multipliers, point)
        self._rows = np.flatnonzero(_is_active(point.c, problem.c_box, point.multipliers, point))
        self._jacobian = (
            times_columns(point.jacobian[self._rows], self._is_free) if problem.is_general else point.jacobian
        )
        self._system = LeastNorm(self._jacobian)

    def project(self, vector: Vector) -> Vector:
        projection: Vector = self._is_free * self._system.split(self._is_free * vector)[0]
        return projection

    def hessian_times(self, direction: Vector) -> Vector:
        point = self._point
        step = _DIFFERENCE / largest(direction / (1 + np.abs(point.x)))
        g, jacobian = self._model.derivatives(point.x + step * direction)
        product: Vector = (g + point.multipliers @ jacobian - point.lagrangian_gradient) / step
        return product

    def moved(self, step: Vector) -> tuple[float, Vector]:
        """The rise in L at x + step, pulled back to the constraints; infinite if it cannot be."""
        point, x, first = self._point, self._point.x + step, math.nan
        for _ in range(_CHORD_STEPS):
            if not point.problem.x_box.holds(np.where(self._is_free, x, point.problem.x0)):
                break
            f, c = self._model.values(x)
            gap = (c - point.c)[self._rows]
            if not (math.isfinite(f) and finite(gap)):
                break
            first = largest(gap) if math.isnan(first) else first
            noise = 1e-13 * largest(abs(self._jacobian) @ np.abs(x))
            # Where J is rank-deficient, its null space holds directions that no feasible arc follows.
            if largest(gap) <= max(1e-2 * first, noise):
                is_feasible = not np.delete(point.problem.c_box.violations(c), self._rows).any()
                return f - point.f + float(point.multipliers[self._rows] @ gap) if is_feasible else math.inf, x
            x = x + self._is_free * self._system.step(gap)
        return math.inf, x


def _is_active(values: Vector, box: Box, multipliers: Vector, point: Evidence) -> Any:
    """On a bound, or held near one by a force that is larger than the distance. In doubt, active."""
    distance = np.minimum(values - box.lower, box.upper - values)
    return distance <= np.maximum(_TOUCHING * (1 + np.abs(values)), np.abs(multipliers) / (largest(point.g) or 1.0))


def _least_curvature(
    hessian_times: Callable[[Vector], Vector], project: Callable[[Vector], Vector], n: int
) -> tuple[float, Vector] | None:
    """Lanczos's method in the null space, fully reorthogonalised: the first clearly negative Ritz pair."""
    basis, reduced = np.empty((_LANCZOS_STEPS, n)), np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS))
    vector, before, greatest = generic_vector(n), norm2(generic_vector(n)), 0.0
    for k in range(_LANCZOS_STEPS):
        for _ in range(2):
            vector = project(vector - (basis[:k] @ vector) @ basis[:k])
        if not norm2(vector) > _DIFFERENCE * before:
            break  # The space is used up.
        basis[k] = vector / norm2(vector)
        vector = hessian_times(basis[k])
        if not finite(vector):
            break
        reduced[k, : k + 1], before = basis[: k + 1] @ vector, norm2(vector)
        values, vectors = np.linalg.eigh(reduced[: k + 1, : k + 1])
        greatest = max(greatest, largest(values))
        if values[0] < -_CLEARLY * greatest:
            return float(values[0]), vectors[:, 0] @ basis[: k + 1]
    return None
