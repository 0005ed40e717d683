"""What is known at a point, to first order."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, finite, largest
from rsqp_bench.judging.signed import Weights, signed_multipliers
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

    @property
    def objective(self) -> float:
        """f in the model's own sense."""
        return -self.f if self.problem.maximise else self.f

    @cached_property
    def is_finite(self) -> bool:
        """Whether f, c, g and J all are."""
        return math.isfinite(self.f) and finite(self.c) and finite(self.g) and finite(self.jacobian.data)

    @cached_property
    def infeasibility(self) -> float:
        """The largest violation of a constraint or a bound."""
        if not self.problem.is_general:
            return largest(self.c)
        return largest(np.append(self.problem.c_box.violations(self.c), self.problem.x_box.violations(self.x)))

    @cached_property
    def multipliers(self) -> Vector:
        """The best λ that the harness finds."""
        return self._signed[0] if self.problem.is_general else least_squares_multipliers(self.g, self.jacobian)

    @property
    def bound_multipliers(self) -> Vector:
        """z with g + Jᵀλ + z ≈ 0: negative at a lower bound and positive at an upper one, like λ."""
        r, (lower, upper) = self.lagrangian_gradient, self.problem.x_box
        return np.where(np.isfinite(np.where(r > 0, lower, upper)), -r, 0.0)

    @cached_property
    def _signed(self) -> tuple[Vector, float]:
        weights = Weights.at(self.problem, self.x, self.c)
        return signed_multipliers(self.g, self.jacobian, ~self.problem.c_box.is_fixed, weights)

    @cached_property
    def lagrangian_gradient(self) -> Vector:
        """g + Jᵀλ."""
        gradient: Vector = self.g + self.multipliers @ self.jacobian
        return gradient

    @cached_property
    def residual(self) -> float:
        """ρ; NaN where the problem is not finite."""
        if not self.is_finite:
            return math.nan
        return self._signed[1] if self.problem.is_general else largest(self.lagrangian_gradient)

    @property
    def stationarity(self) -> float:
        """ρ / max(1, ‖g‖∞)."""
        return self.residual / max(1.0, largest(self.g))

    @cached_property
    def terms(self) -> float:
        """The size of the terms that cancel in g + Jᵀλ."""
        return largest(np.abs(self.g) + np.abs(self.multipliers) @ abs(self.jacobian))
