"""What is known at a point, to first order."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, finite, largest
from rsqp_bench.judging.stationarity import least_squares_multipliers
from rsqp_bench.problems.problem import Problem


class Model(Protocol):
    """A `Problem`, whose evaluations are free, or a `Run`, whose evaluations are charged."""

    def values(self, x: Vector) -> tuple[float, Vector]:
        """(f, c)."""

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J)."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Values and derivatives in the problem's own units, and what follows from them."""

    problem: Problem
    x: Vector
    f: float
    c: Vector
    g: Vector
    jacobian: Sparse

    @classmethod
    def at(cls, problem: Problem, x: Vector) -> "Evidence":
        """Evaluate at x, at nobody's expense."""
        return cls(problem, x, *problem.values(x), *problem.derivatives(x))

    @cached_property
    def is_finite(self) -> bool:
        """Whether f, c, g and J all are."""
        return math.isfinite(self.f) and finite(self.c) and finite(self.g) and finite(self.jacobian.data)

    @cached_property
    def infeasibility(self) -> float:
        """The largest violation."""
        return largest(self.c)

    @cached_property
    def multipliers(self) -> Vector:
        """The best λ that the harness finds."""
        return least_squares_multipliers(self.g, self.jacobian)

    @cached_property
    def lagrangian_gradient(self) -> Vector:
        """g + Jᵀλ."""
        gradient: Vector = self.g + self.multipliers @ self.jacobian
        return gradient

    @cached_property
    def residual(self) -> float:
        """ρ; NaN where the problem is not finite."""
        return largest(self.lagrangian_gradient) if self.is_finite else math.nan

    @property
    def stationarity(self) -> float:
        """ρ / max(1, ‖g‖∞)."""
        return self.residual / max(1.0, largest(self.g))

    @cached_property
    def terms(self) -> float:
        """The size of the terms that cancel in g + Jᵀλ."""
        return largest(np.abs(self.g) + np.abs(self.multipliers) @ abs(self.jacobian))
