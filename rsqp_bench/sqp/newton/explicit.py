"""The Newton system for an explicit Z: B + ZᵀΣZ, formed and factored by Cholesky's method."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite, largest
from rsqp_bench.sqp.barrier.settings import SETTINGS
from rsqp_bench.sqp.iterate import Frame
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.newton.system import Factorization, NullStep


class ExplicitSystem:
    """For a dense B. With a `correction`, B may be indefinite."""

    def __init__(self, matrix: Matrix, frame: Frame, correction: InertiaCorrection | None = None) -> None:
        self._matrix, self._frame, self._correction, self.size = matrix, frame, correction, len(matrix)

    def times(self, reduced: Vector) -> Vector:
        return self._matrix @ reduced

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        if not self.size:
            return Factorization(lambda force, reduced: NullStep(np.zeros(0), np.zeros(force.size)), shift)
        half = self._frame.null_space.T * np.sqrt(curvature)
        attempt = partial(_cholesky, self._matrix + half @ half.T)
        if self._correction is not None:
            cholesky, shift = self._correction.search(
                partial(attempt, shares=SETTINGS.cholesky_shifts[:2]), shift, largest(self._matrix) or 1.0
            )
        elif (found := attempt(shift, SETTINGS.cholesky_shifts)) is not None:
            cholesky = found
        else:
            raise np.linalg.LinAlgError("the barrier's Newton matrix is not positive definite")

        def solve(force: Vector, reduced: Vector | None) -> NullStep:
            right_side = force @ self._frame.null_space + (0.0 if reduced is None else reduced)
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
