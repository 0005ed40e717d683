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

from rsqp_bench.arrays import Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.signed import Weights, with_slacks
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.problems.probes import Guarded, gradient_change

_LOOSE_SLACK = 1e3
"""An inequality that is far from its limit should weigh nothing in the preconditioner."""
_FLATTEST = 1e-24
"""Beside the preconditioner's: the least curvature that a direction is given."""
_DIFFERENCE = 1e-4
"""Of the spans: the step over which curvature is measured."""
_VISIBLE = _DIFFERENCE**1.5
"""Of f: a difference over which the curvature changes f by more than this is too long."""
_BELOW_VISIBLE = 0.1
"""It is then cut to this share of the length at which it would just be visible."""
_CONJUGATIONS = 2
"""Twice is enough, as in Gram and Schmidt's method."""
_PULL_BACKS = 6
"""The most steps back to the constraints, from a trial point."""


class Estimate(NamedTuple):
    """The state after some conjugate gradients."""

    step: Vector
    """In the variables, and then in the constraints."""
    reduction: float
    """Δ: how much the step lowers the quadratic model."""
    at_bounds: float
    """dᵀΣd: what the step gains by closing distances to bounds. Δ counts half of it."""
    remainder: Vector
    """For each variable and constraint, how much more its residual could gain within its reach."""
    stiffness: float
    """dᵀWd for the stiffest direction so far, at the length of the local spans."""


class Pin(NamedTuple):
    """A variable that takes no part in the step, and its value at every trial point."""

    variable: int
    value: float


def first_order_gaps(point: Evidence, sizes: Sizes) -> Vector:
    """For each variable and constraint, how much it could lower f to first order: |rᵢ| times its possible move."""
    residual = np.concatenate([point.lagrangian_gradient, -point.multipliers])
    return np.asarray(np.abs(residual) * possible_moves(point, sizes).of(residual))


def possible_moves(point: Evidence, sizes: Sizes) -> Weights:
    """How far each could move down and up: to its bound, but no further than its reach."""
    return Weights(*np.minimum(np.abs(point.distances), sizes.reach))


class NewtonStep:
    """Projected conjugate gradients, in variables that are scaled by Σ and by the reaches."""

    def __init__(
        self, point: Evidence, sizes: Sizes, limit: float, ignored: Any = False, pin: Pin | None = None
    ) -> None:
        """`limit` is the reduction in f that matters. The constraints in the mask `ignored` do not bind the step."""
        n = point.x.size
        self._point = point
        self._sizes = sizes
        self._model = Guarded(point.problem)
        self._base = point.x.copy()

        is_ignored = np.zeros(n + point.c.size, dtype=bool)
        is_ignored[n:] = ignored
        self._is_ignored = is_ignored
        self._distances = Weights(*np.where(is_ignored, np.inf, np.maximum(point.distances, 0.0)))
        self._is_unknown = ~point.is_fixed | is_ignored
        self._is_unknown[:n] = True

        self._given_residual = self._residual(point.multipliers * ~is_ignored[n:])
        faced = self._distances.of(self._given_residual)
        is_held = (faced == 0) | (point.is_fixed & ~is_ignored)
        if pin is not None:
            is_held[pin.variable] = True
            self._base[pin.variable] = pin.value
        self._sigma = np.abs(self._given_residual) / np.where(is_held, np.inf, faced)
        reach = sizes.reach * np.where(np.arange(faced.size) < n, 1.0, _LOOSE_SLACK)
        self._scales = ~is_held * reach / np.sqrt(self._sigma * reach**2 + limit)

        has_slack = self._is_unknown[n:]
        self._matrix = with_slacks(point.matrix, has_slack) if has_slack.any() else point.matrix
        self._system = self._factored(self._scales)
        self._projected_residual, change = self._split(self._scales * self._given_residual)
        self.multipliers: Vector = -self._given_residual[n:] - change
        """The λ that leaves the least residual in the scaled variables."""

    @cached_property
    def released(self) -> Vector:
        """The gap of each bound that Σ holds, though the new λ would leave it."""
        reach = self._sizes.reach
        moves = np.minimum(self._distances.of(self._least_residual), reach)
        allowed_moves = np.minimum(self._distances.of(self._given_residual), reach)
        return np.asarray(np.abs(self._least_residual) * np.maximum(moves - allowed_moves, 0.0))

    def estimates(self) -> Iterator[Estimate]:
        """Ever better ones, each for one gradient or two. They end when the directions are used up."""
        n = self._point.x.size
        residual = self._projected_residual
        step = np.zeros(residual.size)
        reduction = 0.0
        stiffness = 0.0
        directions = np.zeros((0, step.size))
        images = np.zeros((0, step.size))
        while True:
            unscaled = self._scales * step
            yield Estimate(unscaled, reduction, float(self._sigma @ unscaled**2), self._remainder(residual), stiffness)

            direction = -residual
            # Rounding destroys conjugacy at once in a long valley, so it is restored against every earlier direction.
            for _ in range(_CONJUGATIONS):
                direction = self._split(direction - (images @ direction) @ directions)[0]
            slope = float(residual @ direction)
            move = (self._scales * direction)[:n]
            if not (slope < 0 and move.any()):
                return
            product = self._hessian_times(move)
            if not finite(product):
                return
            stiffness = max(stiffness, float(move @ product) / largest(move / self._sizes.local_span) ** 2)

            image = self._sigma * self._scales * direction
            image[:n] += product
            image = self._split(self._scales * image)[0]
            # Negative curvature counts by its magnitude. This change of W keeps the earlier directions conjugate.
            measured = float(direction @ image)
            curvature = max(abs(measured), _FLATTEST * float(direction @ direction))
            image = image + (curvature - measured) / slope * residual

            length = -slope / curvature
            step = step + length * direction
            residual = residual + length * image
            reduction -= length * slope / 2
            directions = np.vstack([directions, direction])
            images = np.vstack([images, image / curvature])

    def value_below(self, goal: float, step: Vector, allowed: Vector) -> float | None:
        """f, if x + step can be pulled back to within these violations, with f and their price below the goal."""
        point = self._point
        problem = point.problem
        n = point.x.size
        wanted = np.append(self._base, point.c) + step
        prices = settings.TRIAL_PENALTY * np.maximum(np.abs(point.multipliers), np.abs(self.multipliers))
        scales = self._scales
        system = self._system
        for _ in range(_PULL_BACKS):
            x = problem.x_box.nearest(wanted[:n])
            target = problem.c_box.nearest(wanted[n:])
            f, c = self._model.values(x)
            if not (math.isfinite(f) and finite(c)):
                return None
            violations = problem.c_box.violations(c)
            if f + float(prices @ violations) < goal and np.all(violations <= allowed):
                return f
            # A limit that has stopped the step must not take up the way back, or it would be crossed again.
            reached = np.append(x, target)
            is_stopped = (reached != wanted) & (scales > 0) & ~self._is_ignored
            if violations.any() and is_stopped.any():
                scales = scales * ~is_stopped
                system = self._factored(scales)
            back = self._expanded(system.step(c - target)) * scales
            if np.all(np.abs(back[:n]) <= settings.ROUNDING * np.abs(step[:n])):
                return None
            wanted = reached + back
        return None

    def _factored(self, scales: Vector) -> LeastNorm:
        return LeastNorm(times_columns(self._matrix, scales[self._is_unknown]))

    @cached_property
    def _least_residual(self) -> Vector:
        return self._residual(self.multipliers)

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

    def _hessian_times(self, move: Vector) -> Vector:
        """W·move; NaN outside the model's domain."""
        f = self._point.f
        length = _DIFFERENCE / largest(move / self._sizes.step_scale)
        visible = _VISIBLE * max(abs(f), abs(f - self._sizes.start.f))
        change = self._gradient_change(length * move)
        energy = abs(float(move @ change)) * length if finite(change) else math.inf
        if energy > visible:
            length *= max(_BELOW_VISIBLE * math.sqrt(visible / energy), _DIFFERENCE)
            change = self._gradient_change(length * move)
        return change / length

    def _gradient_change(self, move: Vector) -> Vector:
        point = self._point
        gradient = self._least_residual[: point.x.size]
        return gradient_change(self._model, self.multipliers, point.problem.bounds, point.x, gradient, move)
