"""The Jacobian with its rows scaled, so that pivots and ranks do not depend on the constraints' units."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Indices, Matrix, Sparse, Vector, equal, largest

DENSE_LIMIT = 150
"""Up to this many variables and constraints, dense factorizations are the faster ones."""

_ROUNDING_NOISE = 1e-14
_FEW_ENTRIES = 1000


@dataclass(frozen=True)
class Scaled:
    """diag(scales)·J, with the largest entry of each row 1. A row of rounding noise has scale 0."""

    matrix: Any
    scales: Vector

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)


def is_small(jacobian: Sparse) -> bool:
    """Whether the dense path suits this Jacobian."""
    return bool(max(jacobian.shape) <= DENSE_LIMIT)


def row_sizes(jacobian: Sparse) -> Vector:
    """The largest magnitude in each row."""
    starts = jacobian.indptr[:-1]
    # Magnitudes sort as their bits do, with NaN last, and integers are reduced twice as fast.
    bits = np.append(np.abs(jacobian.data), 0.0).view(np.int64)
    sizes: Vector = np.maximum.reduceat(bits, starts).view(np.float64)
    sizes[starts == jacobian.indptr[1:]] = 0.0
    return sizes


def column_sizes(jacobian: Sparse) -> Vector:
    """The largest magnitude in each column."""
    sizes = np.zeros(jacobian.shape[1])
    np.maximum.at(sizes, jacobian.indices, np.abs(jacobian.data))
    return sizes


def scale_rows(jacobian: Sparse, dense: bool) -> Scaled:
    """Scale a CSR Jacobian, into a dense array if asked."""
    matrix = jacobian.toarray() if dense else jacobian
    sizes = np.abs(matrix).max(axis=1, initial=0.0) if dense else row_sizes(matrix)
    scales = 1.0 / np.where(sizes > _ROUNDING_NOISE * min(1.0, largest(sizes)) + 1e-300, sizes, np.inf)
    if dense:
        return Scaled(matrix * scales[:, np.newaxis], scales)
    return Scaled(times_rows(matrix, scales), scales)


def with_entries(matrix: Sparse, entries: Vector) -> Sparse:
    """A matrix of the same pattern, sharing the index arrays. SciPy's constructor would check them all again."""
    if not _has_shortcuts():
        return type(matrix)((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
    return _copied(matrix, type(matrix), data=entries)


def _copied(matrix: Sparse, kind: type, **changes: Any) -> Sparse:
    result: Sparse = object.__new__(kind)
    result.__dict__.update(vars(matrix), **changes)
    return result


@cache
def _has_shortcuts() -> bool:
    """`_copied` relies on how SciPy stores a matrix, which is private. If that changes, its constructors take over."""
    matrix = sparse.csr_array([[0.0, 2.0, 3.0]])
    with suppress(Exception):
        turned = _copied(matrix, sparse.csc_array, _shape=(3, 1), data=-matrix.data)
        return bool(turned.shape == (3, 1) and list(turned @ np.ones(1)) == [0, -2, -3])
    return False


def magnitudes(matrix: Sparse) -> Sparse:
    """|matrix|."""
    return with_entries(matrix, np.abs(matrix.data))


def transposed(matrix: Sparse) -> Sparse:
    """A CSR matrix's transpose. On a small problem, SciPy's checks would cost several times the product with it."""
    return _copied(matrix, sparse.csc_array, _shape=matrix.shape[::-1]) if _has_shortcuts() else matrix.T


def transposed_times(matrix: Sparse, vector: Vector) -> Vector:
    """matrixᵀ·vector. With few entries, SciPy's product spends most of its time in choosing a routine."""
    if matrix.data.size > _FEW_ENTRIES:
        return np.asarray(transposed(matrix) @ vector)
    terms = matrix.data * np.asarray(vector).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float, copy=False)


def from_parts(entries: Vector, columns: Indices, pointers: Indices, shape: tuple[int, ...]) -> Sparse:
    """A CSR matrix from its three arrays, without SciPy's checks. The two index arrays must be of one type."""
    if not _has_shortcuts():
        return sparse.csr_array((entries, columns, pointers), shape=shape)
    return _copied(_empty(shape), sparse.csr_array, data=entries, indices=columns, indptr=pointers)


def from_dense(array: Matrix) -> Sparse:
    """As `csr_array(array)`, at a tenth of its fixed cost."""
    n = array.shape[1]
    entries = array.ravel()
    places = entries.nonzero()[0]
    return from_parts(entries[places], places % n, places.searchsorted(np.arange(0, array.size + 1, n)), array.shape)


@lru_cache(maxsize=16)
def _empty(shape: tuple[int, ...]) -> Sparse:
    return sparse.csr_array(shape)


def times_rows(matrix: Sparse, factors: Vector) -> Sparse:
    """diag(factors)·matrix, sharing the index arrays."""
    return with_entries(matrix, matrix.data * np.repeat(factors, matrix.indptr[1:] - matrix.indptr[:-1]))


def times_columns(matrix: Sparse, factors: Vector) -> Sparse:
    """matrix·diag(factors), sharing the index arrays."""
    return with_entries(matrix, matrix.data * factors.take(matrix.indices))


def is_dense_line(counts: Indices, length: int) -> Any:
    """Which rows or columns of this length have so many entries that they would fill a sparse factor."""
    return counts > max(40, np.sqrt(length))


def dense_columns(matrix: Sparse) -> Any:
    """A mask of the dense columns of a CSR matrix."""
    m, n = matrix.shape
    return is_dense_line(np.bincount(matrix.indices, minlength=n), m)


def same_pattern(first: Sparse, second: Sparse) -> bool:
    """Whether two CSR matrices store the same places."""
    if first.shape != second.shape:
        return False
    if first.indices is second.indices and first.indptr is second.indptr:
        return True
    return equal(first.indptr, second.indptr) and equal(first.indices, second.indices)


def same_matrix(first: Sparse, second: Sparse) -> bool:
    """Whether two CSR matrices store the same entries in the same places."""
    return equal(first.data, second.data) and same_pattern(first, second)
