"""The LU factorization of a square matrix, by whichever routine suits its pattern."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from rsqp_bench.arrays import Indices, Matrix, Vector
from rsqp_bench.linalg.refinement import refined
from rsqp_bench.linalg.scaling import is_dense_line

Solve = Callable[[Any, bool], Any]
"""(right side, transposed) → C⁻¹ or C⁻ᵀ times the right side."""

THIN_SUPERNODES = {"panel_size": 2, "relax": 1}
"""SuperLU's defaults suit denser factors than those of discretised models."""
_BAND_WASTE = 12
"""LAPACK's band solver beats SuperLU until the band holds about this many times the entries."""
_LAST_RESORT = 2.0**-30


def dense_lu(matrix: Matrix) -> Solve:
    """Like every factorization here, it raises `LinAlgError` at a pivot that is exactly 0."""
    factors, pivots, zero_pivot = lapack.dgetrf(matrix)
    _refuse_if(zero_pivot)
    return lambda right_side, transposed: lapack.dgetrs(factors, pivots, right_side, trans=int(transposed))[0]


def factorizer(rows: Indices, columns: Indices, size: int, is_indefinite: bool = False) -> Callable[[Vector], Solve]:
    """A function from the entries at these places to the solver for their matrix.

    `is_indefinite` says that the pivots will leave the diagonal, even if the pattern is symmetric.
    """
    below, above = (int(np.max(offsets, initial=0)) for offsets in (rows - columns, columns - rows))
    height = 2 * below + above + 1
    if height * size > _BAND_WASTE * rows.size:
        return _SuperLu(rows, columns, size, "COLAMD") if is_indefinite else _general(rows, columns, size)
    places = columns * height + (below + above + rows - columns)

    def factor(entries: Vector) -> Solve:
        band = np.zeros(size * height)
        band[places] = entries
        return band_lu(band.reshape(size, height).T, below, above)

    return factor


def band_lu(band: Matrix, below: int, above: int) -> Solve:
    """`band` is in dgbtrf's storage. That routine makes a call for each column, so narrow bands avoid it."""
    if above == 0:
        triangle = np.asfortranarray(band[below:])
        _refuse_if(not triangle[0].all())
        return lambda b, transposed: lapack.dtbtrs(triangle, b, uplo="L", trans="NT"[transposed])[0].reshape(b.shape)
    if below == above == 1 and band.shape[1] > 2:
        *parts, zero_pivot = lapack.dgttrf(band[3, :-1], band[2], band[1, 1:])
        _refuse_if(zero_pivot)
        return lambda b, transposed: lapack.dgttrs(*parts, b, trans="NT"[transposed])[0].reshape(b.shape)
    factors, pivots, zero_pivot = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    _refuse_if(zero_pivot)
    return lambda b, transposed: lapack.dgbtrs(factors, below, above, b, pivots, trans=int(transposed))[0]


def _general(rows: Indices, columns: Indices, size: int) -> Callable[[Vector], Solve]:
    """SuperLU orders a dense column last, but fills completely once it pivots on a dense row."""
    if _dense_lines(columns, size).any() or not _dense_lines(rows, size).any():
        return _SuperLu(rows, columns, size)
    factor_transpose = _SuperLu(columns, rows, size)

    def factor(entries: Vector) -> Solve:
        solve = factor_transpose(entries)
        return lambda b, transposed: solve(b, not transposed)

    return factor


def _dense_lines(lines: Indices, size: int) -> Any:
    return is_dense_line(np.bincount(lines, minlength=size), size)


class _SuperLu:
    """The general sparse factorization for one pattern."""

    def __init__(self, rows: Indices, columns: Indices, size: int, ordering: str | None = None) -> None:
        numbered = sparse.csc_array((np.arange(1, rows.size + 1), (rows, columns)), shape=(size, size))
        self._order = numbered.data - 1
        self._size = size
        self._pattern = numbered.indices.astype(np.int32), numbered.indptr.astype(np.int32)
        dense_rows = _dense_lines(rows, size)
        dense_columns = _dense_lines(columns, size)
        # Shrunk, a dense row becomes a pivot only when no other will do.
        self._weights = np.where(dense_rows, _LAST_RESORT, 1.0) if dense_rows.any() else None
        shape = sparse.csr_array(numbered, dtype=bool)
        # At a column that has no row left to pivot on, SuperLU goes on with corrupt structures, and may hang.
        _refuse_if(not shape.diagonal().all() and structural_rank(shape) < size)
        # Minimum degree is the better order for a grid, but far worse than linear with a dense line.
        is_grid = (shape != shape.T).nnz == 0 and not dense_columns.any()
        self._ordering = ordering or ("MMD_AT_PLUS_A" if is_grid else "COLAMD")

    def __call__(self, entries: Vector) -> Solve:
        matrix = sparse.csc_array((entries.take(self._order), *self._pattern), shape=(self._size,) * 2)
        if self._weights is None:
            return self._factored(matrix)
        weights = sparse.diags_array(self._weights)
        shrunk = self._factored(sparse.csc_array(weights @ matrix))

        def rough(b: Any, transposed: bool) -> Any:
            return weights @ shrunk(b, True) if transposed else shrunk(weights @ b, False)

        # Those pivots were chosen for sparsity, so a step of refinement wins back the accuracy.
        def solve(b: Any, transposed: bool) -> Any:
            inverse = partial(rough, transposed=transposed)
            operator = matrix.T if transposed else matrix
            return refined(inverse(b), inverse, lambda x: b - operator @ x, 1)[0]

        return solve

    def _factored(self, matrix: Any) -> Solve:
        try:
            lu = splu(matrix, permc_spec=self._ordering, options={"Equil": False}, **THIN_SUPERNODES)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return lambda b, transposed: lu.solve(b, "NT"[transposed])


def _refuse_if(zero_pivot: int) -> None:
    if zero_pivot:
        raise np.linalg.LinAlgError("the basic columns are singular")
