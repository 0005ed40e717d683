"""The Newton step within the constraints, from differences of gradients.

Its unknowns are the variables and the values of the inequalities. With r = (g + Jᵀλ, −λ), it minimises

    rᵀd + ½dᵀ(W + Σ)d   on the linearised constraints,   where Σᵢ = |rᵢ| / (the distance to the bound that rᵢ faces).

Σ is the affine scaling of Coleman and Li (1996). It stops the step at the bounds without a guess at the active set.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, equal, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.signed import Weights, with_slacks
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns, transposed_times

_LOOSE_SLACK = 1e3
"""An inequality that is far from its limit should weigh nothing in the preconditioner."""
_FLATTEST = 1e-24
"""Beside the preconditioner's: the least curvature that a direction is given."""


class Estimate(NamedTuple):
    """The state after some conjugate gradients."""

    step: Vector
    """In the variables, and then in the constraints."""
    fall: float
    """Δ: how much the step lowers the model."""
    at_bounds: float
    """dᵀΣd: what the step gains by closing distances to bounds. Δ counts half of it."""
    remainder: Vector
    """For each variable and constraint, how much more its residual could gain within its reach."""
    stiffness: float
    """dᵀWd for the stiffest direction so far, at the length of the spans."""


def gap(point: Evidence, sizes: Sizes) -> Vector:
    """For each variable and constraint, how far f could fall to first order: |rᵢ| times its reach or its room."""
    residual = np.concatenate([point.lagrangian_gradient, -point.multipliers])
    return np.asarray(np.abs(residual) * moves(point, sizes).of(residual))


def moves(point: Evidence, sizes: Sizes) -> Weights:
    """How far each could move down and up: to its bound, but no further than its reach."""
    return Weights(*np.minimum(np.abs(point.room), sizes.reach))


class NewtonStep:
    """Projected conjugate gradients, in variables that are scaled by Σ and by the reaches."""

    def __init__(self, point: Evidence, sizes: Sizes, limit: float, ignored: Any = False) -> None:
        """`limit` is the fall in f that matters. The constraints in the mask `ignored` do not bind the step."""
        self._point, self._sizes, n = point, sizes, point.x.size
        is_ignored = np.zeros(n + point.c.size, dtype=bool)
        is_ignored[n:] = ignored
        self._room = Weights(*np.where(is_ignored, np.inf, np.maximum(point.room, 0.0)))
        self._is_unknown = ~point.is_fixed | is_ignored
        self._is_unknown[:n] = True
        residual = self._residual(point.multipliers * ~is_ignored[n:])
        distance = self._room.of(residual)
        is_held = (distance == 0) | (point.is_fixed & ~is_ignored)
        self._sigma = np.abs(residual) / np.where(is_held, np.inf, distance)
        reach = sizes.reach * np.where(np.arange(distance.size) < n, 1.0, _LOOSE_SLACK)
        self._scales = ~is_held * reach / np.sqrt(self._sigma * reach**2 + limit)
        matrix = with_slacks(point.jacobian, self._is_unknown[n:]) if self._is_unknown[n:].any() else point.jacobian
        self._system = LeastNorm(times_columns(matrix, self._scales[self._is_unknown]))
        self._first, change = self._split(self._scales * residual)
        self.multipliers: Vector = -residual[n:] - change
        """The λ that leaves the least residual in the scaled variables."""
        self._first_residual = residual

    @cached_property
    def released(self) -> Vector:
        """The gap of each bound that Σ holds, though the new λ would leave it."""
        residual = self._residual(self.multipliers)
        own, held = (np.minimum(self._room.of(each), self._sizes.reach) for each in (residual, self._first_residual))
        return np.asarray(np.abs(residual) * np.maximum(own - held, 0.0))

    def estimates(self) -> Iterator[Estimate]:
        """Ever better ones, each for one gradient or two. They end when the directions are used up."""
        residual, step, fall, stiffness = self._first, np.zeros(self._first.size), 0.0, 0.0
        directions, images, n = np.zeros((0, step.size)), np.zeros((0, step.size)), self._point.x.size
        while True:
            unscaled = self._scales * step
            yield Estimate(unscaled, fall, float(self._sigma @ unscaled**2), self._remainder(residual), stiffness)
            direction = -residual
            # Rounding destroys conjugacy at once in a long valley, so it is restored against every earlier direction.
            for _ in range(2):
                direction = self._split(direction - (images @ direction) @ directions)[0]
            slope, move = float(residual @ direction), (self._scales * direction)[:n]
            if not (slope < 0 and move.any()) or (change := self._hessian_times(move)) is None:
                return
            stiffness = max(stiffness, float(move @ change) / largest(move / self._sizes.span) ** 2)
            image = self._sigma * self._scales * direction
            image[:n] += change
            image = self._split(self._scales * image)[0]
            # Negative curvature counts by its magnitude. This change of W keeps the earlier directions conjugate.
            measured = float(direction @ image)
            curvature = max(abs(measured), _FLATTEST * float(direction @ direction))
            image = image + (curvature - measured) / slope * residual
            length = -slope / curvature
            step, residual, fall = step + length * direction, residual + length * image, fall - length * slope / 2
            directions, images = np.vstack([directions, direction]), np.vstack([images, image / curvature])

    def lowest_along(self, step: Vector, goal: float, allowed: Vector) -> float:
        """f + 2|λ|ᵀ(violations) at x + step, pulled back to the constraints until that is below `goal`.

        It is infinite unless the violations come within `allowed`.
        """
        point, problem, n = self._point, self._point.problem, self._point.x.size
        x, target = point.x + step[:n], problem.c_box.nearest(point.c + step[n:])
        weights = 2 * np.maximum(np.abs(point.multipliers), np.abs(self.multipliers))
        for _ in range(settings.PULL_BACKS):
            x = problem.x_box.nearest(x)
            f, c = problem.values(x)
            if not (math.isfinite(f) and finite(c)):
                break
            violations = problem.c_box.violations(c)
            if (merit := f + float(weights @ violations)) < goal and np.all(violations <= allowed):
                return merit
            back = self._expanded(self._system.step(c - target)) * self._scales
            if largest(back[:n]) <= settings.ROUNDING * largest(step[:n]):
                break
            x, target = x + back[:n], problem.c_box.nearest(target + back[n:])
        return math.inf

    def _residual(self, multipliers: Vector) -> Vector:
        return np.concatenate([self._point.g + self._point.operator.transposed_times(multipliers), -multipliers])

    def _remainder(self, scaled: Vector) -> Vector:
        residual = np.abs(scaled) / np.where(self._scales > 0, self._scales, np.inf)
        by_sigma = np.divide(residual, 2 * self._sigma, out=np.full(scaled.size, np.inf), where=self._sigma > 0)
        return np.asarray(residual * np.minimum(by_sigma, self._sizes.reach))

    def _split(self, vector: Vector) -> tuple[Vector, Vector]:
        projection, multipliers = self._system.split(vector[self._is_unknown])
        return self._expanded(projection), multipliers

    def _expanded(self, unknowns: Vector) -> Vector:
        whole = np.zeros(self._is_unknown.size)
        whole[self._is_unknown] = unknowns
        return whole

    def _hessian_times(self, move: Vector) -> Vector | None:
        """W·move. The step is cut if it is so long that f changes by a visible share; None outside the domain."""
        point, length = self._point, settings.DIFFERENCE / largest(move / self._sizes.yardstick)
        visible = settings.DIFFERENCE**1.5 * max(abs(point.f), abs(point.f - self._sizes.start.f))
        change = self._change(length * move)
        energy = math.inf if change is None else abs(float(move @ change)) * length
        if energy > visible:
            length *= max(0.1 * math.sqrt(visible / energy), settings.DIFFERENCE)
            change = self._change(length * move)
        return None if change is None else change / length

    def _change(self, move: Vector) -> Vector | None:
        """Of g + Jᵀλ over this move. A variable that it would take past a bound arrives at x from the other side."""
        point, box = self._point, self._point.problem.x_box
        centre = box.nearest(point.x)
        fits = box.violations(centre + move) == 0
        ahead, behind = (self._gradient(box.nearest(x)) for x in (centre + move * fits, centre - move * ~fits))
        return None if ahead is None or behind is None else ahead - behind

    def _gradient(self, x: Vector) -> Vector | None:
        point = self._point
        if equal(x, point.x):
            return self._residual(self.multipliers)[: x.size]
        try:
            g, jacobian = point.problem.derivatives(x)
        except Exception:  # No solver asked for this point, so the model may be undefined there.
            return None
        gradient: Vector = g + transposed_times(jacobian, self.multipliers)
        return gradient if finite(gradient) else None
