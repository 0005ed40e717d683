"""A curvature for each variable, from which L-BFGS can start in place of one number for all."""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.sqp.iterate import Iterate, Point

_MEMORY = 0.5
"""The weight of a step, beside that of the step after it."""
_LEAST_STEPS = 3
_UNMOVED = 1e-12
"""Beside the mean squared move: a variable that has moved less than this gets about the mean curvature."""
_FLOOR = 1e-6
"""Beside a typical curvature: what a variable gets in which the Lagrangian is linear."""


class DiagonalCurvature:
    """Dⱼ = √(Σyⱼ² / Σsⱼ²) over the last steps s and their changes y in ∇L. That is |Wⱼⱼ| if W is diagonal and constant.

    The pairs are not projected on the null space, which would mix the variables.
    """

    def __init__(self, size: int) -> None:
        self._moves = np.zeros(size)
        self._changes = np.zeros(size)
        self._steps = 0
        self._last: Point | None = None

    def observe(self, here: Iterate) -> None:
        """Learn from the step that led here. Both of its ends have been evaluated already."""
        last = self._last
        point = here.point
        n = self._moves.size
        self._last = point
        if last is None:
            return
        units = 1.0 if here.frame.units is None else here.frame.units[:n]
        s = (point.x - last.x)[:n] / units
        y = (point.lagrangian_gradient(here.multipliers) - last.lagrangian_gradient(here.multipliers))[:n] * units
        if s @ s > 0 and y @ y > 0:
            self._moves = _MEMORY * self._moves + s**2 / (s @ s)
            self._changes = _MEMORY * self._changes + y**2 / (s @ s)
            self._steps += 1

    def estimate(self, typical: float) -> Vector | None:
        """None until a few steps have been seen."""
        if self._steps < _LEAST_STEPS:
            return None
        mean = np.sqrt(self._changes.sum() / self._moves.sum())
        prior = _UNMOVED * self._moves.mean()
        curvatures = np.sqrt((self._changes + prior * mean**2) / (self._moves + prior))
        return np.asarray(np.maximum(curvatures, _FLOOR * min(mean, typical)))
