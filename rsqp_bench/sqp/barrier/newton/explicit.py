"""The Newton system for an explicit Z: B + ZᵀΣZ, formed and factored by Cholesky's method."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.sqp.barrier.newton.system import Factorization
from rsqp_bench.sqp.barrier.settings import SETTINGS
from rsqp_bench.sqp.inertia import InertiaCorrection


class ExplicitSystem:
    """For a dense B. With a `correction`, B may be indefinite."""

    def __init__(self, matrix: Matrix, null_space: Matrix, correction: InertiaCorrection | None = None) -> None:
        self._matrix, self._null_space, self._correction, self.size = matrix, null_space, correction, len(matrix)

    def times(self, reduced: Vector) -> Vector:
        return self._matrix @ reduced

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        if not self.size:
            return Factorization(lambda force, reduced: np.zeros(0), shift)
        half = self._null_space.T * np.sqrt(curvature)
        attempt = partial(_cholesky, self._matrix + half @ half.T)
        if self._correction is not None:
            cholesky, shift = self._correction.search(
                partial(attempt, shares=SETTINGS.cholesky_shifts[:2]), shift, largest(self._matrix) or 1.0
            )
        elif (found := attempt(shift, SETTINGS.cholesky_shifts)) is not None:
            cholesky = found
        else:
            raise np.linalg.LinAlgError("the barrier's Newton matrix is not positive definite")

        def solve(force: Vector, reduced: Vector | None) -> Vector:
            right_side = force @ self._null_space + (0.0 if reduced is None else reduced)
            return np.asarray(lapack.dpotrs(cholesky, right_side)[0])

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
