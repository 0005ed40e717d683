"""One LU factorization of the basic columns C: dense, banded or general sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from rsqp_bench.arrays import Indices, Matrix, Sparse
from rsqp_bench.linalg.partition import Partition
from rsqp_bench.linalg.regularised import THIN_SUPERNODES
from rsqp_bench.linalg.scaling import Scaled, crowded_columns

Solve = Callable[[Any, bool], Any]
"""(right side, transposed) → C⁻¹ or C⁻ᵀ times the right side."""

_BAND_WASTE = 12
"""LAPACK's band solver beats SuperLU until the band holds about this many times the entries of C."""


def factor(scaled: Scaled, partition: Partition) -> tuple[Solve, Matrix]:
    """A solver for C, and N as a dense array. Raises `LinAlgError` when C is exactly singular."""
    if partition.rows.size != partition.basic.size:
        raise np.linalg.LinAlgError("the basic columns are not square")
    if partition.rows.size == 0:
        return (lambda right_side, _: right_side), np.zeros((0, partition.independent.size))
    if scaled.is_dense:
        kept = scaled.matrix.take(partition.rows, axis=0) if partition.dropped.size else scaled.matrix
        return _dense(kept.take(partition.basic, axis=1)), kept.take(partition.independent, axis=1)
    if partition.layout is None or not partition.layout.fits(scaled.matrix):
        partition.layout = _Layout(scaled.matrix, partition)
    layout: _Layout = partition.layout
    return layout.factor(scaled.matrix.data), layout.independent_columns(scaled.matrix.data)


def _dense(matrix: Matrix) -> Solve:
    factors, pivots, zero_pivot = lapack.dgetrf(matrix)
    _refuse_if(zero_pivot)
    return lambda right_side, transposed: lapack.dgetrs(factors, pivots, right_side, trans=int(transposed))[0]


def _band(band: Matrix, below: int, above: int) -> Solve:
    """`band` is in dgbtrf's storage. That routine makes a call for each column, so narrow bands avoid it."""
    diagonal = below + above
    if above == 0:
        _refuse_if(not band[diagonal].all())
        triangle = np.asfortranarray(band[diagonal:])
        return lambda right_side, transposed: _shaped_like(
            right_side, lapack.dtbtrs(triangle, right_side, uplo="L", trans="NT"[transposed])[0]
        )
    if below == above == 1 and band.shape[1] > 2:
        *parts, zero_pivot = lapack.dgttrf(band[3, :-1], band[2], band[1, 1:])
        _refuse_if(zero_pivot)
        return lambda right_side, transposed: _shaped_like(
            right_side, lapack.dgttrs(*parts, right_side, trans="NT"[transposed])[0]
        )
    factors, pivots, zero_pivot = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    _refuse_if(zero_pivot)
    return lambda right_side, transposed: lapack.dgbtrs(
        factors, below, above, right_side, pivots, trans=int(transposed)
    )[0]


def _shaped_like(right_side: Any, solution: Any) -> Any:
    return solution.reshape(right_side.shape)


def _refuse_if(zero_pivot: int) -> None:
    if zero_pivot:
        raise np.linalg.LinAlgError("the basic columns are singular")


class _Layout:
    """The index work for one sparsity pattern and one partition, done once."""

    def __init__(self, matrix: Sparse, partition: Partition) -> None:
        self._pointers, self._indices = matrix.indptr, matrix.indices
        m, n = matrix.shape
        self._size, self._freedom = partition.rows.size, partition.independent.size
        rows = np.repeat(_positions(m, partition.rows), np.diff(matrix.indptr))
        in_c = _positions(n, partition.basic).take(matrix.indices)
        in_n = _positions(n, partition.independent).take(matrix.indices)

        self._n_entries = np.flatnonzero((rows >= 0) & (in_n >= 0))
        self._n_places = in_n[self._n_entries] * self._size + rows[self._n_entries]
        self._c_entries = np.flatnonzero((rows >= 0) & (in_c >= 0))
        rows, columns = rows[self._c_entries], in_c[self._c_entries]

        self._below, self._above = (int(np.max(d, initial=0)) for d in (rows - columns, columns - rows))
        self._height = 2 * self._below + self._above + 1
        self._banded = self._height * self._size <= _BAND_WASTE * rows.size
        if self._banded:
            self._c_places = columns * self._height + (self._below + self._above + rows - columns)
            return
        numbered = sparse.csc_array((self._c_entries + 1, (rows, columns)), shape=(self._size,) * 2)
        self._c_entries = numbered.data - 1
        self._csc = numbered.indices.astype(np.int32), numbered.indptr.astype(np.int32)
        # Minimum degree is the better order for a grid, but far worse than linear with a dense line.
        shape = sparse.csr_array(numbered, dtype=bool)
        is_grid = (shape != shape.T).nnz == 0 and not crowded_columns(shape).any()
        self._ordering = "MMD_AT_PLUS_A" if is_grid else "COLAMD"

    def fits(self, matrix: Sparse) -> bool:
        return np.array_equal(matrix.indptr, self._pointers) and np.array_equal(matrix.indices, self._indices)

    def independent_columns(self, data: Any) -> Matrix:
        columns = np.zeros(self._freedom * self._size)
        columns[self._n_places] = data.take(self._n_entries)
        return columns.reshape(self._freedom, self._size).T

    def factor(self, data: Any) -> Solve:
        entries = data.take(self._c_entries)
        return self._band_solver(entries) if self._banded else self._sparse_solver(entries)

    def _band_solver(self, entries: Any) -> Solve:
        band = np.zeros(self._size * self._height)
        band[self._c_places] = entries
        return _band(band.reshape(self._size, -1).T, self._below, self._above)

    def _sparse_solver(self, entries: Any) -> Solve:
        matrix = sparse.csc_array((entries, *self._csc), shape=(self._size,) * 2)
        try:
            lu = splu(matrix, permc_spec=self._ordering, **THIN_SUPERNODES)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return lambda right_side, transposed: lu.solve(right_side, "T" if transposed else "N")


def _positions(count: int, chosen: Indices) -> Indices:
    positions = np.full(count, -1)
    positions[chosen] = np.arange(chosen.size)
    return positions
