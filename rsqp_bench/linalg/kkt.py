"""Systems with the matrix

    [ W + diag(d)   Jᵀ ]
    [      J        0  ]

for one W and J and many d. LDLᵀ without pivoting needs a small −δ in place of the 0, which refinement then removes.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from rsqp_bench.arrays import Indices, Sparse, Vector, largest
from rsqp_bench.linalg.bordered import Solve
from rsqp_bench.linalg.ldl import SymmetricPattern
from rsqp_bench.linalg.pattern_cache import PatternCache
from rsqp_bench.linalg.refinement import refined
from rsqp_bench.linalg.scaling import transposed, with_entries

_REGULARISATION = 1e-11
"""δ, beside the diagonal of J·diag(d)⁻¹·Jᵀ. With less, a row that is eliminated early would round d away."""
_MOST_REGULARISATION = 5e-8
"""δ grows no further than this."""
_RETRY_EVERY = 4
"""A larger δ is tried after every so many wrong inertias."""
_WITH_PIVOTING = 1e-8
"""The share of δ that a pivoted factorization keeps, for dependent constraints."""
_REFINEMENTS = 4
_GMRES_STEPS = 20
_ACCURATE = 1e-4
"""Beside the solution: refinement stops at a correction this small."""
_USABLE = 1e-2
"""Beside the solution: GMRES is tried if refinement ends with a larger correction."""


class KktPattern:
    """The index work and the ordering, for one pattern of J and of W."""

    def __init__(self, jacobian: Sparse, hessian: Sparse | None = None) -> None:
        """W may be smaller than the upper left block, whose other rows and columns are then 0."""
        m, n = jacobian.shape
        rows = [np.arange(n + m), n + _rows_of(jacobian)]
        columns = [np.arange(n + m), jacobian.indices]
        self.upper = np.zeros(0, dtype=int)
        """Which entries of W lie in its upper triangle."""
        if hessian is not None:
            self.upper = np.flatnonzero(_rows_of(hessian) <= hessian.indices)
            rows.append(_rows_of(hessian)[self.upper])
            columns.append(hessian.indices[self.upper])
        self.symmetric = SymmetricPattern(np.concatenate(rows), np.concatenate(columns), n + m, may_pivot=True)
        self.regularisation = _REGULARISATION
        self.wrong_inertias = 0


class KktPatterns:
    """The last two patterns of a run, so that each is ordered once."""

    def __init__(self) -> None:
        self._cache = PatternCache[KktPattern](2)

    def matrix(self, *blocks: Sparse) -> "KktMatrix":
        """The matrix for this J, or for this J and W."""
        return KktMatrix(self._cache.get(KktPattern, *blocks), *blocks)


class KktMatrix:
    """One W and J."""

    def __init__(self, pattern: KktPattern, jacobian: Sparse, hessian: Sparse | None = None) -> None:
        self.pattern = pattern
        self.jacobian = jacobian
        self.transposed = transposed(jacobian)
        self.hessian = hessian
        self.factorizations = 0
        """Those that `convex_factor` has made."""
        self._squares = with_entries(jacobian, jacobian.data**2)
        self._entries = jacobian.data if hessian is None else np.append(jacobian.data, hessian.data[pattern.upper])

    @cached_property
    def own_diagonal(self) -> Vector:
        """The magnitudes on the diagonal of W."""
        diagonal = np.zeros(self.jacobian.shape[1])
        if self.hessian is not None:
            diagonal[: self.hessian.shape[0]] = np.abs(self.hessian.diagonal())
        return diagonal

    def factor(
        self,
        diagonal: Vector,
        sizes: Vector | None = None,
        regularisation: Vector | None = None,
        share: float | None = None,
    ) -> "KktSolver":
        """`sizes` are positive, and typical of the upper left block's diagonal; they default to `diagonal`.

        With `regularisation`, the lower right block is −diag(regularisation). `share` replaces the usual δ.
        """
        shift = (share or self.pattern.regularisation) * (self._squares @ (1 / (diagonal if sizes is None else sizes)))
        shift[shift == 0] = 1.0
        if regularisation is not None:
            shift += regularisation
        return KktSolver(self, diagonal, diagonal if sizes is None else sizes, regularisation, shift)

    def convex_factor(self, diagonal: Vector, sizes: Vector) -> "KktSolver | None":
        """The factorization, if its inertia is that of a minimum.

        A larger δ can only make that test stricter. So if it passes where the usual one failed, rounding was to blame.
        """
        pattern = self.pattern
        usual = self.pattern.regularisation
        if solver := self._if_convex(diagonal, sizes):
            return solver
        pattern.wrong_inertias += 1
        if usual >= _MOST_REGULARISATION or pattern.wrong_inertias % _RETRY_EVERY:
            return None
        pattern.regularisation = 100 * usual
        solver = self._if_convex(diagonal, sizes)
        pattern.regularisation = pattern.regularisation if solver else usual
        return solver

    def _if_convex(self, diagonal: Vector, sizes: Vector) -> "KktSolver | None":
        self.factorizations += 1
        try:
            solver = self.factor(diagonal, sizes)
        except np.linalg.LinAlgError:
            return None
        return solver if solver.is_convex else None

    def pivoted_inverse(self, diagonal: Vector, shift: Vector) -> Solve:
        """Several times slower than `factor`, but exact for any lower right block −diag(shift), even 0."""
        return self.pattern.symmetric.factor_with_pivoting(self.entries(diagonal, shift))

    def entries(self, diagonal: Vector, shift: Vector) -> Vector:
        """In the order of the pattern."""
        return np.concatenate([diagonal, -shift, self._entries])


class KktSolver:
    """One factorization."""

    def __init__(
        self, matrix: KktMatrix, diagonal: Vector, sizes: Vector, regularisation: Vector | None, shift: Vector
    ) -> None:
        self._matrix = matrix
        self._diagonal = diagonal
        self._regularisation = regularisation
        self._shift = shift
        self._weights = np.sqrt(sizes)
        self._n = diagonal.size
        self._ldl = matrix.pattern.symmetric.factor(matrix.entries(diagonal, shift))
        self._no_bottom = np.zeros(shift.size)

    @property
    def is_convex(self) -> bool:
        """Whether the upper left block is positive definite on the null space of J, by the signs of the pivots."""
        pivots = self._ldl.pivots()
        return bool(np.count_nonzero(pivots > 0) == self._n and np.count_nonzero(pivots < 0) == self._shift.size)

    def rough(self, top: Vector) -> Vector:
        """The upper part of the solution for (top, 0), without refinement."""
        solution: Vector = self._ldl(np.concatenate([top, self._no_bottom]))[: self._n]
        return solution

    def solve(self, top: Vector, bottom: Vector | None = None) -> tuple[Vector, Vector]:
        """The two parts of the solution. GMRES takes over where refinement leaves it inaccurate."""
        right_side = np.concatenate([top, self._no_bottom if bottom is None else bottom])
        solution, error = self._refined(right_side)
        if _USABLE < error < np.inf:
            self._matrix.pattern.regularisation = _REGULARISATION
            other, other_error = self._by_gmres(right_side)
            if other_error < error:
                solution = other
        return solution[: self._n], solution[self._n :]

    def solve_with_pivoting(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        """The same by a pivoted LU, where δ is too large for J. Raises `LinAlgError` if that is singular."""
        solution = self._pivoted(np.concatenate([top, bottom]))
        return solution[: self._n], solution[self._n :]

    @cached_property
    def _pivoted(self) -> Solve:
        return self._matrix.pivoted_inverse(self._diagonal, _WITH_PIVOTING * self._shift)

    def _refined(self, right_side: Vector) -> tuple[Vector, float]:
        """The solution, and the size of its last correction beside its own."""

        def residual(solution: Vector) -> Vector:
            return right_side - self._times(solution)

        return refined(self._ldl(right_side), self._ldl, residual, _REFINEMENTS, self._beside, _ACCURATE)

    def _by_gmres(self, right_side: Vector) -> tuple[Vector, float]:
        """Likewise. Where δ matters in a few directions only, refinement crawls and GMRES needs a few steps."""
        weights = np.concatenate([self._weights, np.sqrt(self._shift)])
        inverse = self._ldl
        first = inverse(right_side)
        operator = LinearOperator(
            (weights.size, weights.size), lambda u: weights * inverse(self._times(u / weights)), dtype=float
        )
        goal = _ACCURATE * largest(self._weights * first[: self._n])
        correction = inverse(right_side - self._times(first))
        change = gmres(operator, weights * correction, rtol=0.0, atol=goal, restart=_GMRES_STEPS, maxiter=1)[0]
        solution = first + change / weights
        return solution, self._beside(inverse(right_side - self._times(solution)), solution)

    def _beside(self, correction: Vector, solution: Vector) -> float:
        size = largest(self._weights * solution[: self._n])
        return largest(self._weights * correction[: self._n]) / (size or 1.0)

    def _times(self, vector: Vector) -> Vector:
        matrix = self._matrix
        x = vector[: self._n]
        y = vector[self._n :]
        top = self._diagonal * x + matrix.transposed @ y
        bottom = matrix.jacobian @ x
        if matrix.hessian is not None:
            size = matrix.hessian.shape[0]
            top[:size] += matrix.hessian @ x[:size]
        return np.concatenate([top, bottom if self._regularisation is None else bottom - self._regularisation * y])


def _rows_of(matrix: Sparse) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
