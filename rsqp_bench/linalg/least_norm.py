"""Projections, least-norm steps and least-squares multipliers from one factorization, with no basis formed."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector, generic_vector, largest
from rsqp_bench.linalg.partition import RANK_TOLERANCE
from rsqp_bench.linalg.scaling import crowded_columns, is_crowded, is_small, same_pattern, scale_rows
from rsqp_bench.linalg.symmetric import SymmetricPattern

Rough = Callable[[Any, Any], tuple[Any, Any]]

_DIAGONAL = 1e-3
"""In the augmented system, a small upper left block keeps the condition near that of J."""
_SHIFT = 1e-12
"""Added to JJᵀ when J is rank-deficient; directions with singular values under its root are then ignored."""
_USABLE, _ACCURATE = 1e-4, 1e-11
"""Relative residuals: the worst that refinement is asked to mend, and what it aims for."""
_MOST_PRODUCTS = 60
"""JJᵀ is not formed when it takes more products than this for each entry of J."""


class LeastNorm:
    """Solves x + Jᵀy = top, Jx = bottom; by least squares when J is rank-deficient.

    The normal equations are tried first, being the cheapest. They square the condition number, so a trial
    solve decides how much refinement they need, or whether the augmented system must take over.
    """

    def __init__(self, jacobian: Sparse, previous: "LeastNorm | None" = None) -> None:
        """`previous` lends its index work, if it had the same pattern."""
        scaled = scale_rows(jacobian, is_small(jacobian) or 0 in jacobian.shape)
        self._matrix, self._transposed, self._scales = scaled.matrix, scaled.matrix.T, scaled.scales
        self.factorizations, self._refinements = 0, 0
        self.rank: int = min(jacobian.shape)
        """Exact for a small J, and an upper bound for a large one."""
        self._layout: _Layout | None = None if previous is None else previous._layout
        if scaled.is_dense:
            self.factorizations, self._rough = 1, self._by_svd()
            return
        if self._layout is None or not same_pattern(self._layout.matrix, jacobian):
            self._layout = _Layout(jacobian)
        self._rough = self._best(self._layout)

    def solve(self, top: Any, bottom: Any) -> tuple[Any, Any]:
        """(x, y). The two sides are both vectors, or both matrices."""
        scales = self._scales if top.ndim == 1 else self._scales[:, np.newaxis]
        bottom = scales * bottom
        x, y = self._rough(top, bottom)
        for _ in range(self._refinements):
            dx, dy = self._rough(top - x - self._transposed @ y, bottom - self._matrix @ x)
            x, y = x + dx, y + dy
        return x, scales * y

    def split(self, vector: Any) -> tuple[Any, Any]:
        """A vector's projection on the null space, and the y with projection + Jᵀy = vector."""
        return self.solve(vector, np.zeros((self._scales.size, *vector.shape[1:])))

    def step(self, c: Vector) -> Vector:
        """The shortest v with Jv = −c."""
        v: Vector = self.solve(np.zeros(self._matrix.shape[1]), -c)[0]
        return v

    def _best(self, layout: "_Layout") -> Rough:
        m, n = self._matrix.shape
        trial = generic_vector(m) * (self._scales > 0)
        for factor in self._exact_routes(layout):
            self.factorizations += 1
            with suppress(np.linalg.LinAlgError):
                rough = factor()
                error = largest(self._matrix @ rough(np.zeros(n), trial)[0] - trial)
                if error < _USABLE:
                    self._refinements = math.ceil(math.log(_ACCURATE) / math.log(max(error, _ACCURATE))) - 1
                    return rough
        self.factorizations, self._refinements = self.factorizations + 1, 3
        return self._by_augmented_system(layout, _SHIFT)

    def _exact_routes(self, layout: "_Layout") -> Iterator[Callable[[], Rough]]:
        if layout.products <= _MOST_PRODUCTS * self._matrix.nnz:
            yield partial(self._by_normal_equations, layout)
        yield partial(self._by_augmented_system, layout, 0.0)

    def _by_svd(self) -> Rough:
        left, singular, right = np.linalg.svd(self._matrix, full_matrices=False)
        self.rank = rank = int(np.count_nonzero(singular > RANK_TOLERANCE))
        inverse, span = left[:, :rank] / singular[:rank], right[:rank]

        def rough(top: Any, bottom: Any) -> tuple[Any, Any]:
            excess = span @ top - inverse.T @ bottom
            return top - span.T @ excess, inverse @ excess

        return rough

    def _by_normal_equations(self, layout: "_Layout") -> Rough:
        pattern, first, second, crowded = layout.normal
        matrix, transposed, data = self._matrix, self._transposed, self._matrix.data
        m, extra = matrix.shape[0], int(layout.is_crowded.sum())
        diagonal = np.concatenate([self._scales == 0, -np.ones(extra)])
        solve = pattern.factor(np.concatenate([data[first] * data[second], data[crowded], data[crowded], diagonal]))

        def rough(top: Any, bottom: Any) -> tuple[Any, Any]:
            right_side = matrix @ top - bottom
            y = solve(np.concatenate([right_side, np.zeros((extra, *top.shape[1:]))]) if extra else right_side)[:m]
            return top - transposed @ y, y

        return rough

    def _by_augmented_system(self, layout: "_Layout", shift: float) -> Rough:
        data, n = self._matrix.data, self._matrix.shape[1]
        corner = np.where(self._scales == 0, -1.0, -shift / _DIAGONAL)
        solve = layout.augmented.factor(np.concatenate([data, data, np.full(n, _DIAGONAL), corner]))

        def rough(top: Any, bottom: Any) -> tuple[Any, Any]:
            solution = solve(np.concatenate([_DIAGONAL * top, bottom]))
            return solution[:n], solution[n:] / _DIAGONAL

        return rough


class _Layout:
    """The patterns of the two systems, for one pattern of J."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, (m, n) = matrix, matrix.shape
        self._rows, self._columns = np.repeat(np.arange(m), np.diff(matrix.indptr)), matrix.indices.astype(np.int64)
        self.is_crowded, self._is_long = crowded_columns(matrix), is_crowded(np.diff(matrix.indptr), n)
        self._counts = np.where(self.is_crowded, 0, np.bincount(self._columns, minlength=n))
        self.products = int(self._counts @ self._counts)

    @cached_property
    def normal(self) -> tuple[SymmetricPattern, Indices, Indices, Indices]:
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
    def augmented(self) -> SymmetricPattern:
        """[I Jᵀ; J 0]."""
        m, n = self.matrix.shape
        rows, diagonal = n + self._rows, np.arange(n + m)
        places = np.concatenate([rows, self._columns, diagonal]), np.concatenate([self._columns, rows, diagonal])
        return SymmetricPattern(*places, np.concatenate([self.is_crowded, self._is_long]), definite=False)
