"""Sparse LDLᵀ factorizations for one pattern, by QDLDL, which orders the pattern once.

QDLDL does not pivot. It suits definite and quasi-definite matrices, and callers must check their residuals.
"""

from functools import cached_property
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from rsqp_bench.arrays import Indices, Matrix, Vector
from rsqp_bench.linalg.bordered import BorderedPattern, Solve

_LEAST_DENSE_SIZE = 100
"""A smaller matrix is never factored as a dense one."""
_DENSE_SPEED = 5.0
"""LAPACK does so many operations in the time that QDLDL takes for one."""


class SymmetricPattern:
    """The places of one triangle, in any order and with repeats, which are summed. They include the whole diagonal."""

    def __init__(self, rows: Indices, columns: Indices, size: int, may_pivot: bool = False) -> None:
        """With `may_pivot`, a nearly dense factor goes to LAPACK, and then `pivots` gives only the inertia."""
        flat = np.maximum(rows, columns).astype(np.int64) * size + np.minimum(rows, columns)
        flat, self._places = np.unique(flat, return_inverse=True)
        self.size = size
        self._columns, self._rows = np.divmod(flat, max(size, 1))
        pointers = np.searchsorted(self._columns, np.arange(size + 1))
        self._upper = sparse.csc_matrix((np.zeros(flat.size), self._rows, pointers), shape=(size, size))
        self._idle: list[Any] = []
        self._may_pivot = may_pivot and size >= _LEAST_DENSE_SIZE
        self._is_dense = self._may_pivot and _is_nearly_dense(np.bincount(self._rows))

    def factor(self, entries: Vector) -> "Ldl | DenseLdl":
        """A zero pivot raises `LinAlgError`, or else spoils the solves."""
        self._upper.data = np.bincount(self._places, entries)
        if self._is_dense:
            return DenseLdl(self._upper.toarray(order="F"))
        try:
            if not self._idle:
                solver = qdldl.Solver(self._upper, upper=True)
                self._is_dense = self._may_pivot and _is_nearly_dense(np.diff(solver.factors()[0].indptr))
                self._may_pivot = False  # The fill is the same every time.
                return Ldl(solver, self._idle)
            self._idle[-1].update(self._upper, upper=True)
            return Ldl(self._idle.pop(), self._idle)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError("the matrix has a zero pivot") from error

    def factor_with_pivoting(self, entries: Vector) -> Solve:
        """Several times slower, for a matrix on which `factor` has proved inaccurate."""
        summed: Any = np.bincount(self._places, entries)
        return self._pivoted.factor(summed)

    @cached_property
    def _pivoted(self) -> BorderedPattern:
        return BorderedPattern(self._rows, self._columns, self.size)


def _is_nearly_dense(column_counts: Indices) -> bool:
    return bool(_DENSE_SPEED * np.sum(column_counts.astype(float) ** 2) > column_counts.size**3 / 3)


class DenseLdl:
    """Bunch and Kaufman's factorization of the matrix with this upper triangle."""

    def __init__(self, upper: Matrix) -> None:
        work = int(lapack.dsytrf_lwork(len(upper))[0])
        self._factors, self._order, zero_pivot = lapack.dsytrf(upper, lwork=work, overwrite_a=True)
        if zero_pivot:
            raise np.linalg.LinAlgError("the matrix has a zero pivot")

    def __call__(self, right_side: Any) -> Any:
        return lapack.dsytrs(self._factors, self._order, right_side)[0].reshape(right_side.shape)

    def pivots(self) -> Vector:
        """Their signs give the inertia. Each 2 × 2 pivot has one eigenvalue of either sign."""
        pivots: Vector = self._factors.diagonal().copy()
        paired = np.flatnonzero(self._order < 0)
        pivots[paired[::2]] = 1.0
        pivots[paired[1::2]] = -1.0
        return pivots


class Ldl:
    """One factorization. When it is dropped, its ordering and its memory go to the next of that pattern."""

    def __init__(self, solver: Any, idle: list[Any]) -> None:
        self._solver = solver
        self._idle = idle

    def __del__(self) -> None:
        self._idle.append(self._solver)

    def __call__(self, right_side: Any) -> Any:
        """The inverse times a vector or a matrix."""
        if right_side.ndim == 1:
            return self._solver.solve(right_side)
        return np.array([self._solver.solve(column) for column in right_side.T]).T.reshape(right_side.shape)

    def pivots(self) -> Vector:
        """D, in the order of the matrix's own rows. Its signs give the inertia."""
        _, diagonal, order = self._solver.factors()
        pivots = np.empty(diagonal.size)
        pivots[order] = diagonal
        return pivots
