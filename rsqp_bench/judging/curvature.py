"""The search for a feasible way down from a stationary point, with first derivatives alone."""

import math
from collections.abc import Callable

import numpy as np

from rsqp_bench.arrays import Vector, finite, generic_vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence, Model
from rsqp_bench.linalg.least_norm import LeastNorm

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
    """The feasible set around a point, and the Lagrangian on it."""

    def __init__(self, point: Evidence, model: Model) -> None:
        self._point, self._model, self._system = point, model, LeastNorm(point.jacobian)

    def project(self, vector: Vector) -> Vector:
        projection: Vector = self._system.split(vector)[0]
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
            f, c = self._model.values(x)
            gap = c - point.c
            if not (math.isfinite(f) and finite(gap)):
                break
            first = largest(gap) if math.isnan(first) else first
            noise = 1e-13 * largest(abs(point.jacobian) @ np.abs(x))
            # Where J is rank-deficient, its null space holds directions that no feasible arc follows.
            if largest(gap) <= max(1e-2 * first, noise):
                return f - point.f + float(point.multipliers @ gap), x
            x = x + self._system.step(gap)
        return math.inf, x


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
