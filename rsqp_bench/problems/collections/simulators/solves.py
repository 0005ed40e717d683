"""The kinds of linear solver that simulators own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.problems.collections.simulators.planted import Solve


def sparse_lu(matrix: Any) -> Solve:
    """For a matrix with a symmetric pattern and a strong diagonal."""
    try:
        factors = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda b, is_transposed, rtol, guess: factors.solve(b, "T" if is_transposed else "N")


def banded_lu(matrix: Any) -> Solve:
    """For a sparse matrix whose entries are near its diagonal."""
    diagonals = matrix.todia()
    below = -diagonals.offsets.min()
    above = diagonals.offsets.max()
    band = np.zeros((2 * below + above + 1, matrix.shape[0]), order="F")
    band[below + above - diagonals.offsets] = diagonals.data
    factors, pivots, _ = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    return lambda b, is_transposed, rtol, guess: lapack.dgbtrs(factors, below, above, b, pivots, int(is_transposed))[0]


def time_steps(diagonals: Matrix, beside: float, coupling: float) -> Solve:
    """Each step has a tridiagonal block, and takes `coupling` times the step before. An adjoint runs backwards."""
    sides = np.full(diagonals.shape[1] - 1, beside)
    blocks: Sequence[Any] = [lapack.dgttrf(sides, diagonal, sides)[:5] for diagonal in diagonals]

    def solve(b: Vector, is_transposed: bool, rtol: float, guess: Vector | None) -> Vector:
        solution = b.reshape(diagonals.shape).copy()
        last = 0.0
        for k in reversed(range(len(blocks))) if is_transposed else range(len(blocks)):
            solution[k] = last = lapack.dgttrs(*blocks[k], solution[k] + coupling * last)[0]
        return solution.ravel()

    return solve


def krylov(times: Callable[[Vector, bool], Vector], precondition: Callable[[Vector], Vector] = np.copy) -> Solve:
    """GMRES on products alone. The preconditioner is on the right, so that `rtol` measures the true residual."""

    def solve(b: Vector, is_transposed: bool, rtol: float, guess: Vector | None) -> Vector:
        start = np.zeros(b.size) if guess is None else guess
        operator = scipy.sparse.linalg.LinearOperator(
            (b.size, b.size), lambda z: times(precondition(z), is_transposed), dtype=float
        )
        residual = b if guess is None else b - times(start, is_transposed)
        return start + precondition(scipy.sparse.linalg.gmres(operator, residual, rtol=rtol, restart=30, maxiter=3)[0])

    return solve
