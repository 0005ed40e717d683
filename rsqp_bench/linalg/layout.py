"""JJᵀ + δI, factored for any J of one pattern."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.linalg.ldl import DenseLdl, Ldl, SymmetricPattern
from rsqp_bench.linalg.scaling import dense_columns


@dataclass(frozen=True)
class NormalFactors:
    """The factors of JJᵀ + δI, followed by `extra` rows for the dense columns of J."""

    ldl: Ldl | DenseLdl
    extra: int

    def __call__(self, right_side: Any) -> Any:
        if not self.extra:
            return self.ldl(right_side)
        padded = np.concatenate([right_side, np.zeros((self.extra, *right_side.shape[1:]))])
        return self.ldl(padded)[: len(right_side)]


class Layout:
    """The pattern of JJᵀ, for one pattern of J."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix
        m, n = matrix.shape
        self._rows = np.repeat(np.arange(m), np.diff(matrix.indptr))
        self._columns = matrix.indices.astype(np.int64)
        self._is_dense = dense_columns(matrix)
        self._counts = np.where(self._is_dense, 0, np.bincount(self._columns, minlength=n))

    def normal(self, data: Vector, shift: Any) -> "NormalFactors":
        """The inverse of JJᵀ + diag(shift), for these entries of J."""
        pattern, first, second, dense = self._normal
        m = self.matrix.shape[0]
        extra = pattern.size - self.matrix.shape[0]
        diagonal = np.concatenate([shift + np.zeros(m), -np.ones(extra)])
        entries = np.concatenate([data.take(first) * data.take(second), data.take(dense), diagonal])
        return NormalFactors(pattern.factor(entries), extra)

    @cached_property
    def _normal(self) -> tuple[SymmetricPattern, Indices, Indices, Indices]:
        """[TTᵀ D; Dᵀ −I] for the thin and dense columns of J; the entries that multiply in TTᵀ; those of D."""
        rows = self._rows
        columns = self._columns
        m = self.matrix.shape[0]
        dense = np.flatnonzero(self._is_dense[columns])
        thin = np.flatnonzero(~self._is_dense[columns])
        thin = thin[np.argsort(columns[thin], kind="stable")]
        # Each entry multiplies those of its column that come no later than itself.
        column_start = (np.cumsum(self._counts) - self._counts)[columns[thin]]
        partners = np.arange(thin.size) - column_start + 1
        first = np.repeat(thin, partners)
        second = thin[np.arange(first.size) + np.repeat(column_start - np.cumsum(partners) + partners, partners)]
        added = m - 1 + np.cumsum(self._is_dense)[columns[dense]]
        diagonal = np.arange(m + self._is_dense.sum())
        all_rows = np.concatenate([rows[first], rows[dense], diagonal])
        all_columns = np.concatenate([rows[second], added, diagonal])
        return SymmetricPattern(all_rows, all_columns, diagonal.size), first, second, dense
