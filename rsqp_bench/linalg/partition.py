"""Choosing the split J = [C N] into basic and independent columns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import maximum_bipartite_matching

from rsqp_bench.arrays import Indices, Matrix, Sparse
from rsqp_bench.linalg.pattern_cache import PatternCache
from rsqp_bench.linalg.regularised import NormalEquations
from rsqp_bench.linalg.scaling import Scaled, dense_columns

RANK_TOLERANCE = 1e-10
"""A scaled row that lies this close to the span of the others is redundant."""


@dataclass(eq=False)
class Partition:
    """C = J[rows, basic] is square. The `dropped` rows depend on the others."""

    rows: Indices
    dropped: Indices
    basic: Indices
    independent: Indices
    layouts: PatternCache[Any] = field(default_factory=PatternCache, repr=False)
    """Where a sparse Jacobian's entries go in C and N, kept from one point to the next."""

    @classmethod
    def without(cls, shape: tuple[int, int], dropped: Indices, independent: Indices) -> "Partition":
        """The partition that keeps all other rows and columns."""
        dropped, independent = (np.sort(np.asarray(part, dtype=np.intp)) for part in (dropped, independent))
        return cls(_others(shape[0], dropped), dropped, _others(shape[1], independent), independent)


def candidates(scaled: Scaled) -> Iterator[Partition]:
    """Partitions to try, cheapest first."""
    if scaled.is_dense:
        yield _by_pivoted_qr(scaled.matrix)
        return
    yield _by_matching(scaled.matrix)
    yield _by_projection(scaled.matrix)


def leading_columns(matrix: Matrix, tolerance: float = -1.0) -> Indices:
    """Well-separated columns that span the others to within `tolerance`, by pivoted QR."""
    if matrix.size == 0:
        return np.zeros(0, dtype=np.intp)
    factors, order, *_ = lapack.dgeqp3(matrix)
    leading: Indices = order[: np.count_nonzero(np.abs(factors.diagonal()) > tolerance)] - 1
    return leading


def _others(count: int, excluded: Indices) -> Indices:
    return np.delete(np.arange(count), excluded)


def _by_pivoted_qr(matrix: Matrix) -> Partition:
    m, n = matrix.shape
    rows = leading_columns(matrix.T, RANK_TOLERANCE)
    return Partition.without((m, n), _others(m, rows), _others(n, leading_columns(matrix[rows])))


def _by_matching(matrix: Sparse) -> Partition:
    """Give each row a column of its own, using the largest entries that allow it.

    Dense columns come last: they are a model's parameters, and would fill the factors of C.
    """
    sizes = np.abs(matrix.data)
    thin = ~dense_columns(matrix)[matrix.indices]
    matchable = min(np.count_nonzero(matrix @ np.cos(np.arange(matrix.shape[1]))), matrix.shape[1])
    for allowed in (thin & (sizes > 0.9), thin & (sizes > 0.1), thin & (sizes > 0), sizes > 0):
        graph = sparse.csr_array((allowed, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
        graph.eliminate_zeros()
        columns = maximum_bipartite_matching(graph, perm_type="column")
        if np.count_nonzero(columns >= 0) >= matchable:
            break
    independent = _others(matrix.shape[1], columns[columns >= 0])
    return Partition.without(matrix.shape, np.flatnonzero(columns < 0), independent)


def _by_projection(matrix: Sparse) -> Partition:
    """Find the redundant rows and a rough null space numerically, and pivot on that.

    Needed when rows cancel, or when the matching marches an unstable recurrence until Z overflows.
    """
    kept = matrix
    dropped = np.zeros(0, dtype=np.intp)
    system = NormalEquations(matrix, 1e-12)
    if not system.least_eigenvalue() > 1e-7:
        # The pivot of a redundant row is proportional to the shift; any other barely feels it.
        slight, strong = (NormalEquations(matrix, shift).pivots() for shift in (1e-13, 1e-11))
        dropped = np.flatnonzero(strong > 10 * slight)
    if dropped.size:
        kept = matrix[_others(matrix.shape[0], dropped)]
        system = NormalEquations(kept, 1e-12)
    n = matrix.shape[1]
    sample = np.random.default_rng(0).standard_normal((n, max(0, n - kept.shape[0])))
    for _ in range(3):
        sample -= kept.T @ system.solve(kept @ sample)
    return Partition.without(matrix.shape, dropped, leading_columns(np.linalg.qr(sample)[0].T))
