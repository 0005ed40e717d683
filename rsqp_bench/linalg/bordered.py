"""A pivoted LU of a sparse symmetric matrix. Dense lines would fill it, so they go into a dense Schur complement."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rsqp_bench.arrays import Indices, Vector
from rsqp_bench.linalg import lu
from rsqp_bench.linalg.scaling import is_dense_line

Solve = Callable[[Any], Any]
"""Multiplies a vector or a matrix by the inverse."""


class BorderedPattern:
    """The places of one triangle, without repeats. The dense lines are the *border*, and the rest is the *core*."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        below = np.flatnonzero(rows != columns)
        sources = np.append(np.arange(rows.size), below)
        mirrored_columns = rows[below]
        rows = np.append(rows, columns[below])
        columns = np.append(columns, mirrored_columns)
        is_border = is_dense_line(np.bincount(rows, minlength=size), size)
        in_core = ~(is_border[rows] | is_border[columns])
        in_edge = is_border[columns]
        graph = sparse.csr_array((np.ones(in_core.sum(), dtype=bool), (rows[in_core], columns[in_core])), (size, size))
        narrow = reverse_cuthill_mckee(graph, symmetric_mode=True)
        self._core = narrow[~is_border[narrow]]
        self._border = np.flatnonzero(is_border)
        self._place = np.argsort(np.append(self._core, self._border))
        rows = self._place[rows]
        columns = self._place[columns]
        self._core_sources = sources[in_core]
        self._edge_sources = sources[in_edge]
        self._edge_places = rows[in_edge], columns[in_edge] - self._core.size
        self._factorizer = (
            lu.factorizer(rows[in_core], columns[in_core], self._core.size, is_indefinite=True)
            if self._core.size
            else lambda entries: lambda right_side, transposed: right_side
        )

    def factor(self, entries: Vector) -> Solve:
        """Raises `LinAlgError` when the core or the Schur complement is singular."""
        core = self._factorizer(entries.take(self._core_sources))
        size = self._core.size
        if not self._border.size:
            return lambda right_side: core(right_side.take(self._core, axis=0), False).take(self._place, axis=0)
        edge = np.zeros((self._place.size, self._border.size), order="F")
        edge[self._edge_places] = entries.take(self._edge_sources)
        solved = core(edge[:size], False)
        schur = lu.dense_lu(edge[size:] - edge[:size].T @ solved)

        def solve(right_side: Any) -> Any:
            top = right_side.take(self._core, axis=0)
            last = schur(right_side.take(self._border, axis=0) - solved.T @ top, False)
            return np.concatenate([core(top, False) - solved @ last, last]).take(self._place, axis=0)

        return solve
