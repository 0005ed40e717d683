"""The slot `hessian`: the matrix B ≈ ZᵀWZ."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.explicit import dense_system
from rsqp_bench.sqp.newton.system import NewtonSystem
from rsqp_bench.sqp.options import Positive


class Hessian(Protocol):
    """A positive definite B, in the coordinates of the current Z."""

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        """B⁻¹ times a vector."""

    def update(self, s: Vector, y: Vector) -> bool:
        """Learn from a secant pair, and say whether B changed."""

    def carry_over(self, transition: Matrix) -> None:
        """Move to new coordinates, in which Z_new ≈ Z_old·T. T is not square when J changed rank."""


@register("hessian", "bfgs")
@dataclass
class Bfgs:
    """The BFGS update (2.9) from B₁ = initial·I, skipped unless sᵀy > 0."""

    initial: Positive = 1.0
    """The first B is this multiple of the identity."""
    supports_implicit: ClassVar[bool] = False
    matrix: Matrix = field(default_factory=lambda: np.zeros((0, 0)), init=False)
    _cholesky: Matrix = field(init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        if vector.size == 0:
            return vector
        if len(self.matrix) != vector.size:
            self._adopt(self.initial * np.eye(vector.size))
        solution: Vector = lapack.dpotrs(self._cholesky, vector)[0]
        return solution

    def update(self, s: Vector, y: Vector) -> bool:
        if not s @ y > 0:
            return False
        product = self.matrix @ s
        return self._adopt(self.matrix - np.outer(product, product) / (s @ product) + np.outer(y, y) / (s @ y))

    def newton_system(self, here: Iterate) -> NewtonSystem:
        self.solve(here, here.reduced_gradient)  # Gives B its size.
        return dense_system(self.matrix if here.reduced_gradient.size else np.zeros((0, 0)), here)

    def carry_over(self, transition: Matrix) -> None:
        if self.matrix.size and transition.size:
            # Directions that the old Z did not span start with the initial curvature.
            unseen = np.eye(transition.shape[1]) - np.linalg.pinv(transition, rtol=1e-6) @ transition
            if self._adopt(transition.T @ self.matrix @ transition + self.initial * unseen):
                return
        self.matrix = np.zeros((0, 0))

    def _adopt(self, matrix: Matrix) -> bool:
        """Take a new B, unless rounding has left it indefinite."""
        cholesky, failed = lapack.dpotrf(matrix)
        if failed or not finite(cholesky):
            return False
        self.matrix = matrix
        self._cholesky = cholesky
        return True


@register("hessian", "exact")
@dataclass
class Exact:
    """ZᵀWZ by differences of gradients, at n − m evaluations an iteration; made positive definite."""

    supports_implicit: ClassVar[bool] = False
    _at: Iterate | None = field(default=None, init=False)
    _inverse: Matrix = field(init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        if vector.size == 0:
            return vector
        if here is not self._at:
            self._at = here
            self._inverse = _positive_inverse(_reduced_hessian(here))
        return self._inverse @ vector

    def update(self, s: Vector, y: Vector) -> bool:
        return False

    def carry_over(self, transition: Matrix) -> None:
        """Nothing is kept from one iterate to the next."""


def _reduced_hessian(here: Iterate) -> Matrix:
    length = math.sqrt(np.finfo(float).eps) * max(1.0, largest(here.point.x))
    columns = []
    for direction in here.frame.null_space.T:
        h = length / (largest(direction) or 1.0)
        columns.append(here.reduced_difference(here.point.moved(h * direction), here.multipliers) / h)
    matrix = np.array(columns)
    return (matrix + matrix.T) / 2 if finite(matrix) else np.eye(len(matrix))


def _positive_inverse(matrix: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    inverse: Matrix = (vectors / np.maximum(np.abs(values), 1e-8 * (largest(values) or 1.0))) @ vectors.T
    return inverse
