"""Sparse matrices of a fixed pattern."""

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Indices, Sparse, Vector


class Pattern:
    """A fixed CSR pattern, which makes a matrix from its entries without SciPy's checks."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        """`rows` and `columns` list each entry once, in the order in which `filled` will get them."""
        order = np.lexsort((columns, rows))
        self._order = None if np.all(np.diff(order) == 1) else order
        pointers = np.searchsorted(rows[order], np.arange(shape[0] + 1))
        self._template = sparse.csr_array(
            (np.zeros(order.size), columns[order].astype(np.int32), pointers.astype(np.int32)), shape=shape
        )
        self._template.has_canonical_format = True

    def filled(self, entries: Vector) -> Sparse:
        """The matrix that holds `entries`. Its index arrays are its own, so a caller may edit it."""
        template = self._template
        data = entries if self._order is None else entries.take(self._order)
        matrix = sparse.csr_array.__new__(sparse.csr_array)
        vars(matrix).update(vars(template), data=data, indices=template.indices.copy(), indptr=template.indptr.copy())
        return matrix
