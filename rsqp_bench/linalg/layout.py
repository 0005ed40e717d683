"""JJᵀ + δI and [αI Jᵀ; J −δI], factored for any J of one pattern."""

from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.linalg.scaling import crowded_columns, is_crowded
from rsqp_bench.linalg.symmetric import Solve, SymmetricPattern

_MOST_PRODUCTS = 60
"""JJᵀ is not worth forming when it takes more products than this for each entry of J."""


class Layout:
    """The patterns of the two systems, for one pattern of J."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, (m, n) = matrix, matrix.shape
        self._rows, self._columns = np.repeat(np.arange(m), np.diff(matrix.indptr)), matrix.indices.astype(np.int64)
        self.is_crowded, self._is_long = crowded_columns(matrix), is_crowded(np.diff(matrix.indptr), n)
        self._counts = np.where(self.is_crowded, 0, np.bincount(self._columns, minlength=n))
        self.suits_normal_equations = self._counts @ self._counts <= _MOST_PRODUCTS * matrix.nnz

    def normal(self, data: Vector, shift: Any) -> Solve:
        """The inverse of JJᵀ + diag(shift), for these entries of J."""
        pattern, first, second, crowded = self._normal
        m, extra = self.matrix.shape[0], int(self.is_crowded.sum())
        diagonal = np.concatenate([np.broadcast_to(shift, m), -np.ones(extra)])
        solve = pattern.factor(np.concatenate([data[first] * data[second], data[crowded], data[crowded], diagonal]))
        return (lambda b: solve(np.concatenate([b, np.zeros((extra, *b.shape[1:]))]))[:m]) if extra else solve

    def augmented(self, data: Vector, diagonal: float, shift: Vector) -> Solve:
        """The inverse of [diagonal·I Jᵀ; J −diag(shift)]."""
        return self._augmented.factor(np.concatenate([data, data, np.full(self.matrix.shape[1], diagonal), -shift]))

    @cached_property
    def _normal(self) -> tuple[SymmetricPattern, Indices, Indices, Indices]:
        """[TTᵀ D; Dᵀ −I] for the thin and crowded columns of J; the entries that multiply in TTᵀ; those of D."""
        rows, columns, m = self._rows, self._columns, self.matrix.shape[0]
        crowded, thin = np.flatnonzero(self.is_crowded[columns]), np.flatnonzero(~self.is_crowded[columns])
        thin = thin[np.argsort(columns[thin], kind="stable")]
        partners = self._counts[columns[thin]]
        column_start = (np.cumsum(self._counts) - self._counts)[columns[thin]]
        first = np.repeat(thin, partners)
        second = thin[np.arange(first.size) + np.repeat(column_start - np.cumsum(partners) + partners, partners)]
        added = m - 1 + np.cumsum(self.is_crowded)[columns[crowded]]
        is_border = np.concatenate([self._is_long, np.ones(self.is_crowded.sum(), dtype=bool)])
        diagonal = np.arange(is_border.size)
        all_rows = np.concatenate([rows[first], rows[crowded], added, diagonal])
        all_columns = np.concatenate([rows[second], added, rows[crowded], diagonal])
        return SymmetricPattern(all_rows, all_columns, is_border, definite=True), first, second, crowded

    @cached_property
    def _augmented(self) -> SymmetricPattern:
        """[I Jᵀ; J 0]."""
        m, n = self.matrix.shape
        rows, diagonal = n + self._rows, np.arange(n + m)
        places = np.concatenate([rows, self._columns, diagonal]), np.concatenate([self._columns, rows, diagonal])
        return SymmetricPattern(*places, np.concatenate([self.is_crowded, self._is_long]), definite=False)
