"""The Newton system for an explicit Z: B + ZᵀΣZ, formed and factored by Cholesky's method."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.newton.system import Factorization, NullStep

_SHARES = (0.0, 1e-14, 1e-11, 1e-8, 1e-5)
"""Σ passes 1e12, so rounding can make B + ZᵀΣZ indefinite. Its diagonal is raised by these shares in turn."""


def dense_system(matrix: Matrix, here: Iterate) -> "ExplicitSystem":
    """The system for a dense B. Under an implicit Z, the directions that Z ignores get a curvature of 1."""
    if here.frame.is_implicit:
        identity = np.eye(len(matrix))
        projector = here.frame.restricted(identity)
        matrix = projector @ matrix @ projector + identity - projector
    return ExplicitSystem(matrix, here)


class ExplicitSystem:
    """For a dense B. With a `correction`, B may be indefinite."""

    def __init__(self, matrix: Matrix, here: Iterate, correction: InertiaCorrection | None = None) -> None:
        self._matrix = matrix
        self._here = here
        self._frame = here.frame
        self._correction = correction
        self.size = len(matrix)

    def times(self, reduced: Vector) -> Vector:
        return self._matrix @ reduced

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        if not self.size:
            return Factorization(lambda full, reduced: NullStep(np.zeros(0), np.zeros(full.size)), shift)
        half = self._frame.null_space.T * np.sqrt(curvature) if curvature.any() else np.zeros((self.size, 0))
        attempt = partial(_cholesky, self._matrix + half @ half.T)
        if self._correction is not None:
            typical = largest(self._matrix) or largest(self._here.reduced_gradient) or 1.0
            cholesky, shift = self._correction.search(partial(attempt, shares=_SHARES[:2]), shift, typical)
        elif (found := attempt(shift, _SHARES)) is not None:
            cholesky = found
        else:
            raise np.linalg.LinAlgError("the barrier's Newton matrix is not positive definite")

        def solve(full: Vector, reduced: Vector | None) -> NullStep:
            right_side = full @ self._frame.null_space + (0.0 if reduced is None else reduced)
            p = np.asarray(lapack.dpotrs(cholesky, right_side)[0])
            return NullStep(p, self._frame.from_reduced(p))

        return Factorization(solve, shift)


def _cholesky(matrix: Matrix, shift: float, shares: Sequence[float]) -> Matrix | None:
    """Of matrix + shift·I, with its diagonal raised by the first of these shares that works."""
    raised = matrix.copy()
    for share in shares:
        np.fill_diagonal(raised, (matrix.diagonal() + shift) * (1 + share))
        cholesky, failed = lapack.dpotrf(raised)
        if not failed and finite(cholesky):
            return np.asarray(cholesky)
    return None
