"""The merit function φ = f + μ‖c‖₁ (1.7) along one step."""

import math

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.step import Step, Subproblem

_ROUNDING = 10 * np.finfo(float).eps


class Merit:
    """φ, and its value and slope where the step begins."""

    def __init__(self, subproblem: Subproblem, step: Step, weight: float | Vector) -> None:
        self.subproblem, self.step, self.weight = subproblem, step, weight
        self.origin = subproblem.here.point
        self.start = self(self.origin)
        self.slope = float(self.origin.g @ step.direction - (weight * subproblem.decrease).sum())
        """gᵀd − μ‖c‖₁ (2.22)."""

    def __call__(self, point: Point) -> float:
        """φ at a point; infinite where the problem is not finite, so that a search backs away."""
        value = float(point.f + (self.weight * np.abs(point.c)).sum())
        return value if math.isfinite(value) else math.inf

    def trial(self, alpha: float) -> Point:
        """The point x(α)."""
        return self.origin.moved(self.step.at(alpha))

    def decreases(self, point: Point, alpha: float, eta: float) -> bool:
        """Armijo's condition (2.41), allowing for the rounding error in φ."""
        return self(point) <= self.start + eta * alpha * self.slope + _ROUNDING * abs(self.start)
