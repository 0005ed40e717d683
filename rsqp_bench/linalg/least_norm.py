"""Projections, least-norm steps and least-squares multipliers from one factorization, with no basis formed."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, generic_vector, largest
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.layout import Layout
from rsqp_bench.linalg.partition import RANK_TOLERANCE
from rsqp_bench.linalg.pattern_cache import PatternCache
from rsqp_bench.linalg.refinement import refined
from rsqp_bench.linalg.scaling import is_small, scale_rows

Rough = Callable[[Any, Any], tuple[Any, Any]]

_DIAGONAL = 1e-3
"""In the augmented system, a small upper left block keeps the condition near that of J."""
_SHIFT = 1e-12
"""Added to JJᵀ when J is rank-deficient; directions with singular values under its root are then ignored."""
_NEGLIGIBLE = 1e-30
"""The shift of an exact solve. At a pivot of exactly 0, SuperLU goes on with corrupt structures and may hang."""
_SKIPS = 8
"""Once the normal equations have failed, so many later matrices do not try them."""
_USABLE = 1e-4
"""The worst relative residual that refinement is asked to mend."""
_ACCURATE = 1e-11
"""The relative residual that refinement aims for."""


class LeastNorm:
    """Solves x + Jᵀy = top, Jx = bottom; by least squares when J is rank-deficient.

    The normal equations are tried first, being the cheapest. They square the condition number, so a trial
    solve decides how much refinement they need, or whether the augmented system must take over.
    """

    def __init__(self, jacobian: Sparse, previous: "LeastNorm | None" = None) -> None:
        """`previous` lends its index work, if it had the same pattern."""
        scaled = scale_rows(jacobian, is_small(jacobian) or 0 in jacobian.shape)
        self._matrix = scaled.matrix
        self._transposed = scaled.matrix.T
        self._scales = scaled.scales
        self.factorizations = 0
        self._refinements = 0
        self.rank: int = min(jacobian.shape)
        """Exact for a small J, and an upper bound for a large one."""
        self._layouts: PatternCache[Layout] = PatternCache() if previous is None else previous._layouts
        self._patterns: KktPatterns = KktPatterns() if previous is None else previous._patterns
        self._skips: int = 0
        if scaled.is_dense:
            self.factorizations = 1
            self._rough = self._by_svd()
            return
        self._skips = previous._skips - 1 if previous is not None and previous._skips > 0 else 0
        self._rough = self._best()

    def solve(self, top: Any, bottom: Any) -> tuple[Any, Any]:
        """(x, y). The two sides are both vectors, or both matrices."""
        scales = self._scales if top.ndim == 1 else self._scales[:, np.newaxis]
        bottom = scales * bottom
        n = len(top)
        x, y = self._rough(top, bottom)
        if not self._refinements:
            return x, scales * y

        def inverse(sides: tuple[Any, Any]) -> Any:
            return np.concatenate(self._rough(*sides))

        def residual(both: Any) -> tuple[Any, Any]:
            return top - both[:n] - self._transposed @ both[n:], bottom - self._matrix @ both[:n]

        both, _ = refined(np.concatenate([x, y]), inverse, residual, self._refinements)
        return both[:n], scales * both[n:]

    def split(self, vector: Any) -> tuple[Any, Any]:
        """A vector's projection on the null space, and the y with projection + Jᵀy = vector."""
        return self.solve(vector, np.zeros((self._scales.size, *vector.shape[1:])))

    def project(self, vector: Vector) -> Vector:
        """A vector's projection on the null space."""
        return np.asarray(self.split(vector)[0])

    def step(self, c: Vector) -> Vector:
        """The shortest v with Jv = −c."""
        v: Vector = self.solve(np.zeros(self._matrix.shape[1]), -c)[0]
        return v

    def _best(self) -> Rough:
        m, n = self._matrix.shape
        trial = generic_vector(m) * (self._scales > 0)
        for factor in self._exact_routes():
            self.factorizations += 1
            with suppress(np.linalg.LinAlgError):
                rough = factor()
                error = largest(self._matrix @ rough(np.zeros(n), trial)[0] - trial)
                if error < _USABLE:
                    self._refinements = math.ceil(math.log(_ACCURATE) / math.log(max(error, _ACCURATE))) - 1
                    return rough
        self.factorizations = self.factorizations + 1
        self._refinements = 3
        return self._by_augmented_system(_SHIFT)

    def _exact_routes(self) -> Iterator[Callable[[], Rough]]:
        if not self._skips:
            yield self._by_normal_equations
            self._skips = _SKIPS
        yield partial(self._by_augmented_system, _NEGLIGIBLE)

    def _by_svd(self) -> Rough:
        left, singular, right = np.linalg.svd(self._matrix, full_matrices=False)
        self.rank = rank = int(np.count_nonzero(singular > RANK_TOLERANCE))
        inverse = left[:, :rank] / singular[:rank]
        span = right[:rank]

        def rough(top: Any, bottom: Any) -> tuple[Any, Any]:
            excess = span @ top - inverse.T @ bottom
            return top - span.T @ excess, inverse @ excess

        return rough

    def _by_normal_equations(self) -> Rough:
        matrix = self._matrix
        transposed = self._transposed
        solve = self._layouts.get(Layout, matrix).normal(matrix.data, self._scales == 0)

        def rough(top: Any, bottom: Any) -> tuple[Any, Any]:
            y = solve(matrix @ top - bottom)
            return top - transposed @ y, y

        return rough

    def _by_augmented_system(self, shift: float) -> Rough:
        n = self._matrix.shape[1]
        shifts = np.where(self._scales == 0, 1.0, shift / _DIAGONAL)
        solve = self._patterns.matrix(self._matrix).pivoted_inverse(np.full(n, _DIAGONAL), shifts)

        def rough(top: Any, bottom: Any) -> tuple[Any, Any]:
            solution = solve(np.concatenate([_DIAGONAL * top, bottom]))
            return solution[:n], solution[n:] / _DIAGONAL

        return rough
