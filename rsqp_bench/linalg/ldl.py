"""Sparse LDLᵀ factorizations for one pattern, by QDLDL, which orders the pattern once.

QDLDL does not pivot. It suits definite and quasi-definite matrices, and callers must check their residuals.
"""

from functools import cached_property
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.linalg import lu


class SymmetricPattern:
    """The places of one triangle, in any order and with repeats, which are summed. They include the whole diagonal."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        flat = np.maximum(rows, columns).astype(np.int64) * size + np.minimum(rows, columns)
        flat, self._places = np.unique(flat, return_inverse=True)
        self.size, (self._columns, self._rows) = size, np.divmod(flat, max(size, 1))
        pointers = np.searchsorted(self._columns, np.arange(size + 1))
        self._upper = sparse.csc_matrix((np.zeros(flat.size), self._rows, pointers), shape=(size, size))
        self._idle: list[Any] = []

    def factor(self, entries: Vector) -> "Ldl":
        """Without pivoting. A zero pivot raises `LinAlgError`, or else spoils the solves."""
        self._upper.data = np.bincount(self._places, entries)
        try:
            if not self._idle:
                return Ldl(qdldl.Solver(self._upper, upper=True), self._idle)
            self._idle[-1].update(self._upper, upper=True)
            return Ldl(self._idle.pop(), self._idle)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError("the matrix has a zero pivot") from error

    def factor_with_pivoting(self, entries: Vector) -> "PivotedLu":
        """Several times slower, for a matrix on which `factor` has proved inaccurate."""
        order, repeated, factorizer = self._general
        return PivotedLu(factorizer(np.bincount(self._places, entries).take(repeated)), order)

    @cached_property
    def _general(self) -> tuple[Indices, Indices, Any]:
        """An order that narrows the band, where each entry of both triangles comes from, and the LU for them."""
        below = np.flatnonzero(self._rows != self._columns)
        rows, columns = np.append(self._rows, self._columns[below]), np.append(self._columns, self._rows[below])
        graph: Sparse = sparse.csr_array((np.ones(rows.size, dtype=bool), (rows, columns)), shape=(self.size,) * 2)
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        place = np.argsort(order)
        factorizer = lu.factorizer(place[rows], place[columns], self.size, is_indefinite=True)
        return order, np.append(np.arange(self._rows.size), below), factorizer


class Ldl:
    """One factorization. When it is dropped, its ordering and its memory go to the next of that pattern."""

    def __init__(self, solver: Any, idle: list[Any]) -> None:
        self._solver, self._idle = solver, idle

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


class PivotedLu:
    """The LU factorization of a reordered matrix."""

    def __init__(self, solve: lu.Solve, order: Indices) -> None:
        self._solve, self._order = solve, order

    def __call__(self, right_side: Any) -> Any:
        """The inverse times a vector or a matrix."""
        solution = np.empty(right_side.shape)
        solution[self._order] = self._solve(right_side.take(self._order, axis=0), False)
        return solution
