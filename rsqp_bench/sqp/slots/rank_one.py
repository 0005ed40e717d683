"""The Hessian `sr1`."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite, largest, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.explicit import ExplicitSystem
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.options import Fraction, Positive


@register("hessian", "sr1")
@dataclass
class SymmetricRankOne:
    """The symmetric rank-one update, which may be indefinite. A line search gets each eigenvalue's magnitude."""

    initial: Positive = 1.0
    """The first B is this multiple of the identity."""
    skip: Fraction = 1e-6
    """An update is skipped when the cosine in its denominator is below this."""
    supports_implicit: ClassVar[bool] = False
    _matrix: Matrix = field(default_factory=lambda: np.zeros((0, 0)), init=False)
    _correction: InertiaCorrection = field(default_factory=InertiaCorrection, init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        values, vectors = np.linalg.eigh(self._of_size(vector.size))
        return np.asarray(vectors @ (vector @ vectors / np.maximum(np.abs(values), 1e-10 * largest(values) or 1.0)))

    def update(self, s: Vector, y: Vector) -> bool:
        error = y - self._of_size(s.size) @ s
        if is_safe := finite(error) and abs(error @ s) > self.skip * norm2(error) * norm2(s):
            self._matrix = self._matrix + np.outer(error, error / (error @ s))
        return bool(is_safe)

    def carry_over(self, transition: Matrix) -> None:
        if len(transition) == len(self._matrix):
            self._matrix = transition.T @ self._matrix @ transition

    def newton_system(self, here: Iterate) -> ExplicitSystem:
        return ExplicitSystem(self._of_size(here.reduced_gradient.size), here, self._correction)

    def _of_size(self, size: int) -> Matrix:
        if len(self._matrix) != size:
            self._matrix = self.initial * np.eye(size)
        return self._matrix
