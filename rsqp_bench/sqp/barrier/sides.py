"""The finite bounds of a box, as one list."""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.box import Box


class Sides:
    """Distances, multipliers and rates have one entry for each finite bound."""

    def __init__(self, box: Box) -> None:
        below, above = (np.flatnonzero(np.isfinite(side)) for side in box)
        self.size = box.lower.size
        self._which = np.concatenate([below, above])
        self._signs = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self._levels = np.concatenate([box.lower[below], box.upper[above]])

    def distances(self, w: Vector) -> Vector:
        """From each bound; negative beyond it."""
        distances: Vector = self._signs * (w.take(self._which) - self._levels)
        return distances

    def rates(self, step: Vector) -> Vector:
        """How a step changes the distances."""
        return self._signs * step.take(self._which)

    def gradient(self, duals: Vector) -> Vector:
        """The gradient of −Σ duals·distances."""
        return -self.total(self._signs * duals)

    def total(self, values: Vector) -> Vector:
        """For each variable, the sum over its bounds."""
        return np.bincount(self._which, values, self.size).astype(float, copy=False)
