"""Sparse symmetric systems with a fixed pattern: a band where one can be found, and crowded lines kept apart."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from rsqp_bench.arrays import Indices, Vector
from rsqp_bench.linalg.lu import THIN_SUPERNODES, band_lu, dense_lu

Solve = Callable[[Any], Any]
"""Multiplies a vector or a matrix by the inverse."""

_BAND_WASTE = 12
_CHEAP_BAND = 120
"""Up to this half-width LAPACK beats SuperLU, however empty the band is, while it fits in `_SMALL_BAND` floats."""
_SMALL_BAND = 2e6


class SymmetricPattern:
    """The index work for one pattern, done once. Repeated places are summed."""

    def __init__(self, rows: Indices, columns: Indices, is_border: Any, definite: bool) -> None:
        """The lines marked `is_border` would fill the factors, and go into a dense Schur complement.

        `definite` says that the rest, the core, is positive definite.
        """
        self._definite, self._border, core = definite, np.flatnonzero(is_border), np.flatnonzero(~is_border)
        in_core = ~(is_border[rows] | is_border[columns])
        place = np.empty(is_border.size, dtype=np.int64)
        place[core], place[self._border] = np.arange(core.size), core.size + np.arange(self._border.size)
        self._core = core[_narrow_order(place[rows[in_core]], place[columns[in_core]], core.size)]
        place[self._core] = np.arange(core.size)
        self._place, rows, columns = place, place[rows], place[columns]

        self._edge = np.flatnonzero(columns >= core.size)
        self._edge_places = (columns[self._edge] - core.size) * place.size + rows[self._edge]
        self._width = width = int(np.max(rows - columns, where=in_core, initial=0))
        floats = (2 * width + 1) * core.size
        self._is_band = floats <= _BAND_WASTE * rows.size or (width <= _CHEAP_BAND and floats <= _SMALL_BAND)
        self._inner = np.flatnonzero(in_core & (rows >= columns) if definite and self._is_band else in_core)
        rows, columns = rows[self._inner], columns[self._inner]
        if self._is_band:
            self._height = width + 1 if definite else 3 * width + 1
            self._places = columns * self._height + rows - columns + (0 if definite else 2 * width)
        else:
            flat, self._places = np.unique(columns * core.size + rows, return_inverse=True)
            pointers = np.searchsorted(flat, core.size * np.arange(core.size + 1))
            self._structure = (flat % core.size).astype(np.int32), pointers.astype(np.int32)

    def factor(self, entries: Vector) -> Solve:
        """Raises `LinAlgError` when the core or the Schur complement breaks down."""
        solve, size = self._factor_core(entries.take(self._inner)), self._core.size
        if not self._border.size:
            return lambda b: solve(b.take(self._core, axis=0)).take(self._place, axis=0)
        edge = np.bincount(self._edge_places, entries.take(self._edge), self._border.size * self._place.size)
        edge = edge.reshape(self._border.size, -1).T
        solved = solve(edge[:size])
        schur = dense_lu(edge[size:] - edge[:size].T @ solved)

        def bordered(b: Any) -> Any:
            inner = b.take(self._core, axis=0)
            last = schur(b.take(self._border, axis=0) - solved.T @ inner, False)
            return np.concatenate([solve(inner) - solved @ last, last]).take(self._place, axis=0)

        return bordered

    def _factor_core(self, entries: Vector) -> Solve:
        size = self._core.size
        if size == 0:
            return lambda b: b
        if not self._is_band:
            return self._superlu(sparse.csc_array((np.bincount(self._places, entries), *self._structure), (size, size)))
        band: Any = np.bincount(self._places, entries, size * self._height).reshape(size, -1).T
        if not self._definite:
            lu = band_lu(band, self._width, self._width)
            return lambda b: lu(b, False)
        if self._width <= 1 < size:
            *factors, failed = lapack.dpttrf(band[0], band[1, :-1] if self._width else np.zeros(size - 1))
            substitute, options = lapack.dpttrs, {}
        else:
            *factors, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
            substitute, options = lapack.dpbtrs, {"lower": True}
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return lambda b: substitute(*factors, b, **options)[0].reshape(b.shape)

    def _superlu(self, matrix: Any) -> Solve:
        # Minimum degree is the better order, but only while no row is exchanged.
        unpivoted = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        try:
            solve: Solve = splu(matrix, **(unpivoted if self._definite else {}), **THIN_SUPERNODES).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return solve


def _narrow_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """Reverse Cuthill–McKee, unless the given order is as narrow."""
    if rows.size == 0:
        return np.arange(size)
    graph = sparse.csr_array((np.ones(rows.size, dtype=bool), (rows, columns)), shape=(size, size))
    order: Indices = reverse_cuthill_mckee(graph, symmetric_mode=True)
    place = np.argsort(order)
    return order if np.max(place[rows] - place[columns]) < np.max(rows - columns) else np.arange(size)
