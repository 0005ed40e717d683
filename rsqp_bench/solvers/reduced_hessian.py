"""ZᵀWZ at a solution, in a basis in which it is diagonal."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp_bench.arrays import TINY, Matrix, Vector, generic_vector, largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.problems.probes import lagrangian_gradient
from rsqp_bench.solvers.covariance import beyond_errors, involved

_SINGULAR_EXACT = 1e-12
"""Beside the diagonal of an exact reduced Hessian: an eigenvalue that rounding could have made."""
_SINGULAR_DIFFERENCED = 1e-8
"""The same for one that comes from differences of gradients."""
_DIFFERENCE_ERROR = 0.01
"""Of the root of the gradients' precision: a further floor for that eigenvalue."""
_CANCELLED = 1e-8
"""Of the curvature of f: what is left where the constraints' curvature cancels it, and λ is not exact."""
_LEAST_DIAGONAL = 1e-14
"""Of the reduced Hessian's largest entry."""
_MARGIN = 10.0
"""An error that is known only roughly is multiplied by this."""
_MOST_CUTS = 5
_CUT = 0.1
_AGREED = 1e-5
_NEWTON_STEPS = 2.0
_ERROR_IN_X = 1e-10
"""The solution lies within so many Newton steps, and this share of the sizes."""
_ABRUPT = 0.05
"""Of a curvature: a change within that distance which leaves it in doubt."""


class ReducedHessian:
    """From exact second derivatives, or else from differences of gradients."""

    def __init__(self, point: Evidence, z: Matrix, sizes: Vector) -> None:
        self._point = point
        self._sizes = sizes
        self.basis, self._values, errors = self._eigenvectors(z) if z.size else (z, np.zeros(0), np.zeros(0))
        self._is_flat = np.abs(self._values) <= errors
        flat = self.basis[:, self._is_flat]
        inverse = self.over_eigenvalues(self.basis)
        self.is_undetermined = involved(flat, sizes) | beyond_errors(flat, errors[self._is_flat], inverse)
        self.is_indefinite = bool(np.any(self._values[~self._is_flat] < 0))

    @property
    def error_in_x(self) -> Vector:
        """A move that covers the way to the exact solution."""
        return _NEWTON_STEPS * self.over_eigenvalues(self.basis) @ (self._point.lagrangian_gradient @ self.basis)

    @property
    def is_abrupt(self) -> Any:
        """A mask of the variables whose exact curvature differs greatly within the error in x, as at a kink."""
        point = self._point
        basis = self.basis[:, ~self._is_flat]
        values = self._values[~self._is_flat]
        if not (point.problem.has_hessian and values.size):
            return np.zeros(point.x.size, dtype=bool)
        move = self.error_in_x + _ERROR_IN_X * self._sizes * basis.any(axis=1) * generic_vector(point.x.size)
        sides = (point.problem.x_box.nearest(point.x + sign * move) for sign in (1, -1))
        ahead, behind = (np.sum(basis * (point.problem.hessian(x, point.multipliers) @ basis), axis=0) for x in sides)
        return involved(basis[:, np.abs(ahead - behind) > _ABRUPT * np.abs(values)], self._sizes)

    def over_eigenvalues(self, rows: Matrix) -> Matrix:
        """Rows of the basis, times the inverse. A flat direction counts for nothing."""
        return np.asarray(rows / np.where(self._is_flat, np.inf, self._values))

    def times(self, columns: Matrix, multipliers: Vector | None = None) -> Matrix:
        """W times each column, for the point's own multipliers unless others are given."""
        point = self._point
        problem = point.problem
        weights = point.multipliers if multipliers is None else multipliers
        if problem.has_hessian:
            return np.asarray(problem.hessian(point.x, weights) @ columns)

        def gradient(move: Vector) -> Vector:
            return lagrangian_gradient(problem, weights, problem.x_box.nearest(point.x + move))

        room = np.minimum(*point.distances)[: point.x.size] / 2
        steps = np.minimum(problem.precision ** (1 / 3) * self._sizes, np.where(room > 0, room, np.inf))
        return np.array([self._slope(gradient, column, 1 / (largest(column / steps) or 1.0)) for column in columns.T]).T

    def _slope(self, gradient: Callable[[Vector], Vector], direction: Vector, step: float) -> Vector:
        """A variable's magnitude can be far above the width of its effect. So the step is cut while that helps."""

        def quotient(length: float) -> Vector:
            return (gradient(length * direction) - gradient(-length * direction)) / (2 * length)

        best = quotient(step)
        error = np.inf
        for _ in range(_MOST_CUTS):
            step *= _CUT
            shorter = quotient(step)
            change = largest(self._sizes * (shorter - best)) / (largest(self._sizes * shorter) + TINY)
            if not _AGREED < change < error or not self._is_truncation(change):
                break
            best = shorter
            error = change
        return best

    def _is_truncation(self, change: float) -> bool:
        """A black box's noise grows as the step is cut, and must not be mistaken for its shape."""
        return self._point.problem.black_box is None or change > _CUT

    def _eigenvectors(self, z: Matrix) -> tuple[Matrix, Vector, Vector]:
        """A basis in which the reduced Hessian is diagonal, that diagonal, and its errors."""
        point = self._point
        reduced = z.T @ self.times(z)
        cancelled = np.zeros(len(reduced))
        if point.multipliers.any() and not point.problem.linear:
            cancelled = _CANCELLED * np.abs(np.sum(z * self.times(z, 0 * point.multipliers), axis=0))
        scales = np.sqrt(np.maximum(np.abs(reduced.diagonal()), _LEAST_DIAGONAL * largest(reduced) or 1.0))
        values, vectors = np.linalg.eigh((reduced + reduced.T) / 2 / np.outer(scales, scales))
        # What is left of the gradient bends a valley of solutions by about its own size.
        errors = (_MARGIN * np.abs(point.lagrangian_gradient @ z) + cancelled) / scales**2
        differenced = max(_SINGULAR_DIFFERENCED, _DIFFERENCE_ERROR * point.problem.precision**0.5)
        least = _SINGULAR_EXACT if point.problem.has_hessian else differenced
        return (z / scales) @ vectors, values, np.maximum(least, errors @ vectors**2)
