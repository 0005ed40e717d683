"""J split by a partition: the basic columns C factored, and the independent columns N."""

import numpy as np

from rsqp_bench.arrays import Indices, Matrix, Sparse, Vector
from rsqp_bench.linalg.lu import Solve, dense_lu, factorizer
from rsqp_bench.linalg.partition import Partition
from rsqp_bench.linalg.scaling import Scaled


def factor(scaled: Scaled, partition: Partition) -> tuple[Solve, Matrix]:
    """A solver for C, and N as a dense array. Raises `LinAlgError` when C is exactly singular."""
    if partition.rows.size != partition.basic.size:
        raise np.linalg.LinAlgError("the basic columns are not square")
    if partition.rows.size == 0:
        return (lambda right_side, _: right_side), np.zeros((0, partition.independent.size))
    if scaled.is_dense:
        kept = scaled.matrix.take(partition.rows, axis=0) if partition.dropped.size else scaled.matrix
        return dense_lu(kept.take(partition.basic, axis=1)), kept.take(partition.independent, axis=1)
    layout: _Layout = partition.layouts.get(lambda matrix: _Layout(matrix, partition), scaled.matrix)
    return layout.factor(scaled.matrix.data), layout.independent_columns(scaled.matrix.data)


class _Layout:
    """The index work for one sparsity pattern and one partition, done once."""

    def __init__(self, matrix: Sparse, partition: Partition) -> None:
        m, n = matrix.shape
        self._size = partition.rows.size
        self._freedom = partition.independent.size
        rows = np.repeat(_positions(m, partition.rows), np.diff(matrix.indptr))
        in_c = _positions(n, partition.basic).take(matrix.indices)
        in_n = _positions(n, partition.independent).take(matrix.indices)

        self._n_entries = np.flatnonzero((rows >= 0) & (in_n >= 0))
        self._n_places = in_n[self._n_entries] * self._size + rows[self._n_entries]
        self._c_entries = np.flatnonzero((rows >= 0) & (in_c >= 0))
        self._factorizer = factorizer(rows[self._c_entries], in_c[self._c_entries], self._size)

    def independent_columns(self, data: Vector) -> Matrix:
        columns = np.zeros(self._freedom * self._size)
        columns[self._n_places] = data.take(self._n_entries)
        return columns.reshape(self._freedom, self._size).T

    def factor(self, data: Vector) -> Solve:
        return self._factorizer(data.take(self._c_entries))


def _positions(count: int, chosen: Indices) -> Indices:
    positions = np.full(count, -1)
    positions[chosen] = np.arange(chosen.size)
    return positions
