"""Sparse matrices of a fixed pattern."""

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector, equal
from rsqp_bench.linalg.scaling import from_parts


class Pattern:
    """A fixed CSR pattern, which makes a matrix from its entries without SciPy's checks."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        """`rows` and `columns` list each entry once, in the order in which `filled` will get them."""
        order = np.lexsort((columns, rows))
        self._order = None if equal(order, np.arange(order.size)) else order
        self._columns = columns[order].astype(np.int32)
        self._shape = shape
        self._pointers = rows[order].searchsorted(np.arange(shape[0] + 1)).astype(np.int32)

    def filled(self, entries: Vector) -> Sparse:
        """The matrix that holds `entries`. Its index arrays are its own, so a caller may edit it."""
        data = entries if self._order is None else entries.take(self._order)
        matrix = from_parts(data, self._columns.copy(), self._pointers.copy(), self._shape)
        matrix.has_canonical_format = True
        return matrix
