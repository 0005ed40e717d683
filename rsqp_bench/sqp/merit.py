"""The merit function φ = f + μ‖c‖ (1.7) along one step."""

import math
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.step import Step, Subproblem

_ROUNDING = 10 * np.finfo(float).eps
_MOST_ROUNDING = 1e-8
"""Beside φ: no larger rise is put down to rounding."""
_LONG = 0.5
"""A step is long above this α."""
_SLACK = 2.0
"""A long step may miss Armijo's condition by this multiple of the noise, whose estimate can be far too low."""
_SLACK_IF_EXACT = 6.0
"""The same for a step from exact derivatives, which deserves more trust."""


class Merit:
    """φ = f + μ‖c‖ along one step: what a line search is given.

    The step begins at the point `origin`, where φ has the value `start` and the derivative `slope`. `trial(α)`
    is the point x(α), and `merit(point)` is φ there. Each new point costs an evaluation when it is first used.
    """

    def __init__(self, subproblem: Subproblem, step: Step, weight: float) -> None:
        self.subproblem = subproblem
        """The iteration that the step belongs to."""
        self.step = step
        """The direction, and the path along it."""
        self.weight = weight
        """μ."""
        self.origin = subproblem.here.point
        """The point at α = 0."""
        self.start = self(self.origin)
        """φ there."""
        self.slope = subproblem.slope_of_f(step) - weight * subproblem.decrease
        """dφ/dα there: gᵀd − μ‖c‖ (2.22). It is negative, unless rounding or a plugin has spoilt the step."""

    def __call__(self, point: Point) -> float:
        """φ at a point; infinite where the problem is not finite, so that a search backs away."""
        value = point.f + self.weight * self.subproblem.norm(point.c)
        return value if math.isfinite(value) else math.inf

    def trial(self, alpha: float) -> Point:
        """The point x(α)."""
        return self.origin.moved(self.step.at(alpha))

    def linearised(self, alpha: float) -> Vector:
        """c + αJv: the constraints at x(α), if they were linear. A step beyond α = 1 aims no further than it."""
        share = min(alpha, 1.0)
        return (1 - share) * self.origin.c + share * self.subproblem.residual

    def correction(self, point: Point, alpha: float = 1.0) -> Vector:
        """A trial point's second-order correction: the range step back to `linearised(α)`, with the old factors."""
        return self.subproblem.here.frame.range_step(point.c - self.linearised(alpha))

    def decreases(self, point: Point, alpha: float, eta: float) -> bool:
        """Armijo's condition (2.41). A long step may miss it by the noise in φ, and a unit step by rounding."""
        excess = self(point) - self.start - eta * alpha * min(self.slope, 0.0)
        if excess <= 0:
            return True
        if alpha > _LONG and (noise := self.origin.noise) is not None:
            slack = _SLACK_IF_EXACT if self.origin.run.kind.gives_derivatives else _SLACK
            excess -= slack * (noise[0] + self.weight * self.subproblem.norm(noise[1:]))
        if excess <= 0:
            return True
        return alpha == 1 and excess < _MOST_ROUNDING * (1 + abs(self.start)) and excess <= self._rounding

    def parabola_minimum(self, point: Point, alpha: float) -> float:
        """The minimiser of the parabola through φ(0), φ′(0) and φ(α); infinite if it has none."""
        bulge = self(point) - self.start - alpha * self.slope
        return -self.slope * alpha**2 / (2 * bulge) if bulge > 0 else math.inf

    @cached_property
    def _rounding(self) -> float:
        """How much φ can change when x is merely rounded."""
        origin = self.origin
        size = np.abs(self.origin.x)
        spread = np.abs(origin.g) @ size + self.weight * self.subproblem.norm(origin.operator.terms(size))
        return float(_ROUNDING * (abs(self.start) + spread))
