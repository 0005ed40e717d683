"""The parts of a problem: the sets of variables and constraints that J links together.

An error is compared with the sizes in its own part, so that nothing unrelated can excuse it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rsqp_bench.arrays import Indices, Sparse, Vector, largest


@dataclass(frozen=True)
class Parts:
    """Each method takes values for the variables, or for those and then the constraints, and gives them for both."""

    count: int
    labels: Indices

    @classmethod
    def of(cls, jacobian: Sparse) -> "Parts":
        """They depend on its pattern alone."""
        return _of_pattern(
            jacobian.shape[1], jacobian.indptr.astype(np.int64).tobytes(), jacobian.indices.astype(np.int64).tobytes()
        )

    def greatest(self, values: Vector) -> Vector:
        """For each member, the largest magnitude in its part."""
        if self.count == 1:
            return np.full(self.labels.size, largest(values))
        by_part = np.zeros(self.count)
        np.maximum.at(by_part, self.labels[: values.size], np.abs(values))
        return by_part[self.labels]

    def total(self, values: Vector) -> Vector:
        """For each member, the sum over its part."""
        return np.bincount(self.labels[: values.size], values, self.count).astype(float)[self.labels]


@lru_cache(maxsize=8)
def _of_pattern(n: int, pointers: bytes, columns: bytes) -> Parts:
    ends = np.append(np.zeros(n, dtype=np.int64), np.frombuffer(pointers, dtype=np.int64))
    links = np.frombuffer(columns, dtype=np.int64).copy()
    graph = sparse.csr_array((np.ones(links.size), links, ends), shape=(ends.size - 1,) * 2)
    return Parts(*connected_components(graph, directed=False))
