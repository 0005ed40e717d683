"""The Newton system for an explicit Z: B + ZᵀΣZ, formed and factored by Cholesky's method."""

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.sqp.barrier.newton.system import Solve
from rsqp_bench.sqp.barrier.settings import SETTINGS


class ExplicitSystem:
    """For a dense B."""

    def __init__(self, matrix: Matrix, null_space: Matrix) -> None:
        self._matrix, self._null_space, self.size = matrix, null_space, len(matrix)

    def times(self, reduced: Vector) -> Vector:
        return self._matrix @ reduced

    def factor(self, curvature: Vector, shift: float) -> Solve:
        if not self.size:
            return lambda force, reduced: reduced
        half = self._null_space.T * np.sqrt(curvature)
        matrix = self._matrix + half @ half.T
        diagonal = matrix.diagonal() + shift
        for share in SETTINGS.cholesky_shifts:
            np.fill_diagonal(matrix, diagonal * (1 + share))
            cholesky, failed = lapack.dpotrf(matrix)
            if not failed and finite(cholesky):
                return lambda force, reduced: lapack.dpotrs(cholesky, force @ self._null_space + reduced)[0]
        raise np.linalg.LinAlgError("the barrier's Newton matrix is not positive definite")
