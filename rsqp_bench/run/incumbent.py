"""The best feasible point that a solver has seen."""

import math

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.kind import Values
from rsqp_bench.problems.problem import Problem

_FEASIBLE = 1e-4
"""Of the tolerance. A larger violation could buy an f that no feasible point has."""
_CLEARLY = 0.01
"""Of the best f, and of its fall since the start."""


class Incumbent:
    """It is told of points, and keeps the lowest that is feasible."""

    def __init__(self, problem: Problem, x0: Vector, start: Values) -> None:
        self.x: Vector | None = None
        self.f = math.inf
        self.first_f = start[0] if math.isfinite(start[0]) else 0.0
        self._bounds = problem.x_box
        self._limits = problem.c_box
        self._start = x0, *start
        self._allowed = np.zeros(problem.m)
        self.see(*self._start)

    def allow(self, tolerances: Vector) -> None:
        """Until the constraints' sizes are known, they must hold exactly."""
        self._allowed = _FEASIBLE * tolerances
        self.see(*self._start)

    def clearly_beats(self, f: float) -> bool:
        """Whether a value is too far above the best for any tolerance to explain."""
        return self.x is not None and f > self.f + _CLEARLY * (abs(self.f) + abs(self.first_f - self.f))

    def see(self, x: Vector, f: float, c: Vector) -> None:
        """Keep the point if it is the best so far."""
        if not -math.inf < f < self.f:
            return
        if (self._limits.violations(c) <= self._allowed).all() and self._bounds.holds(x):
            self.x = x.copy()
            self.f = f
