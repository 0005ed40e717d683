"""The slot `trust`: limits on the two parts of a step, far from a solution."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from rsqp_bench.arrays import Vector, norm2
from rsqp_bench.linalg.least_squares import bounded_step
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.options import Positive
from rsqp_bench.sqp.step import Step, Subproblem

_BLAMED_SHARE = 0.3
_DEGENERATE = 100.0
"""‖v‖/‖c‖ above this marks a nearly singular J."""


class Trust(Protocol):
    """May shorten the paper's steps."""

    def range_step(self, here: Iterate) -> Vector:
        """A step v with ‖c + Jv‖ ≤ ‖c‖."""

    def null_step_limit(self, here: Iterate) -> float:
        """The greatest ‖Z p_Z‖₂."""

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        """Learn from the length that the line search accepted."""


@register("trust", "none")
class Unlimited:
    """The paper's steps, whatever their length: v = Y p_Y with (JY) p_Y = −c (2.38)."""

    def range_step(self, here: Iterate) -> Vector:
        return here.frame.range_step(here.point.c)

    def null_step_limit(self, here: Iterate) -> float:
        return math.inf

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        """There is nothing to learn."""


@register("trust", "bounded")
@dataclass
class Bounded:
    """Each part of a step has a radius, which starts at reach·(√n + ‖x‖₂) and follows the line search."""

    reach: Positive = 0.3
    _radius: float | None = field(default=None, init=False)
    _null_radius: float = field(default=math.inf, init=False)

    def range_step(self, here: Iterate) -> Vector:
        point = here.point
        limit = self._reach(here)
        self._radius = limit if self._radius is None else min(self._radius, 100 * limit)
        newton = here.frame.range_step(point.c)
        length = norm2(newton)
        if point.infeasibility <= point.run.tolerance and length > _DEGENERATE * norm2(point.c):
            # Feasible enough. Going on towards a singular point would only blow up the multipliers.
            return np.zeros_like(newton)
        if length <= self._radius:
            return newton
        if length <= 3 * self._radius:
            return newton * (self._radius / length)
        # So long a Newton step is dominated by the directions that J barely spans.
        step, factorizations = bounded_step(point.jacobian, point.c, self._radius)
        point.run.count_factorizations(factorizations)
        return step

    def null_step_limit(self, here: Iterate) -> float:
        return min(self._reach(here), self._null_radius)

    def _reach(self, here: Iterate) -> float:
        return self.reach * (math.sqrt(here.point.x.size) + norm2(here.point.x))

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        whole, across = norm2(step.direction), norm2(subproblem.range_step)
        along = norm2(step.direction - subproblem.range_step)
        # One α shortens both parts, so the part to blame is held back to let the other through.
        if alpha >= 1:
            self._radius = max(self._radius or 0.0, 4 * across)
        elif across > _BLAMED_SHARE * whole:
            self._radius = min(max(3 * alpha, 0.1), 1.0) * across
        if alpha < 1 and along > _BLAMED_SHARE * whole and across > 0.01 * along:
            self._null_radius = max(alpha, 0.03) * along
        else:
            self._null_radius *= 4
