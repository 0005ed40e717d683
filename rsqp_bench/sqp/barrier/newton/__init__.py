"""The Newton system (B + ZᵀΣZ) p = right side, for an explicit and for an implicit Z."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.hessian import Hessian
from rsqp_bench.sqp.traits import CompactForm, traits

Solve = Callable[[Vector, Vector], Vector]
"""(a vector in w, a reduced vector) → the inverse times their sum, with Zᵀ applied to the first."""

_SHIFTS = (0.0, 1e-14, 1e-11, 1e-8, 1e-5)
"""Σ passes 1e12, so rounding can make the matrix indefinite. Its diagonal is raised by these shares in turn."""
_CG_STEPS, _CG_TOLERANCE = 50, 1e-2
_SLIGHTEST = 1e-20


class System(Protocol):
    """B, and solves with it."""

    def times(self, reduced: Vector) -> Vector:
        """B times a reduced vector."""

    def factor(self, sigma: Vector, shift: float) -> Solve:
        """For B + shift·I + Zᵀdiag(sigma)Z."""


def newton_system(hessian: Hessian, here: BarrierIterate) -> System:
    """The system that suits this Hessian and this frame."""
    size, explicit_form = here.reduced_gradient.size, traits(hessian).explicit_form
    if explicit_form is None:
        form = np.linalg.inv(np.array([hessian.solve(here, unit) for unit in np.eye(size)]).reshape(size, size))
    elif isinstance(given := explicit_form(here), tuple):
        if here.frame.is_implicit:
            return _Implicit(given, here)
        scale, rows, middle = given
        form = scale * np.eye(size) - rows.T @ np.linalg.lstsq(middle, rows)[0]
    else:
        form = given
    if here.frame.is_implicit:
        projector = here.frame.restricted(np.eye(size))
        form = projector @ form @ projector + np.eye(size) - projector
    return _Explicit(form, here.frame.null_space)


class _Explicit:
    def __init__(self, matrix: Matrix, null_space: Matrix) -> None:
        self._matrix, self._z = matrix, null_space

    def times(self, reduced: Vector) -> Vector:
        return self._matrix @ reduced

    def factor(self, sigma: Vector, shift: float) -> Solve:
        if not self._matrix.size:
            return lambda force, reduced: reduced
        half = self._z.T * np.sqrt(sigma)
        matrix = self._matrix + half @ half.T
        diagonal = matrix.diagonal() + shift
        for share in _SHIFTS:
            np.fill_diagonal(matrix, diagonal * (1 + share))
            cholesky, failed = lapack.dpotrf(matrix)
            if not failed and finite(cholesky):
                return lambda force, reduced: lapack.dpotrs(cholesky, force @ self._z + reduced)[0]
        raise np.linalg.LinAlgError("the barrier's Newton matrix is not positive definite")


class _Implicit:
    """ZᵀΣZ cannot be formed. Σ and B₀ go into the augmented system, which preconditions conjugate gradients."""

    def __init__(self, form: CompactForm, here: BarrierIterate) -> None:
        self._scale, self._rows, middle = form
        self._inverse, self._point = np.linalg.pinv(middle), here.point
        self._units = np.ones(here.point.x.size) if here.frame.units is None else here.frame.units
        self._padding = np.zeros(here.point.form.inequalities.size)

    def times(self, reduced: Vector) -> Vector:
        product: Vector = self._scale * reduced - (self._inverse @ (self._rows @ reduced)) @ self._rows
        return product

    def factor(self, sigma: Vector, shift: float) -> Solve:
        point, n = self._point, self._point.form.n
        sigma = sigma * self._units**2 + np.append(np.full(n, shift), self._padding + _SLIGHTEST)
        weights = (sigma + np.append(np.full(n, self._scale), self._padding)) ** -0.5
        system = point.form.last_system = LeastNorm(
            times_columns(point.jacobian, self._units * weights), point.form.last_system
        )
        point.run.count_factorizations(system.factorizations)

        def solve(force: Vector, reduced: Vector) -> Vector:
            # In the weighted variables the preconditioner is the projection, which also keeps the residual small.
            residual = system.split(weights * (self._units * force + np.append(reduced, self._padding)))[0]
            solution, direction, size = np.zeros(weights.size), residual, residual @ residual
            goal = _CG_TOLERANCE**2 * size
            for _ in range(_CG_STEPS if size > 0 else 0):
                step = weights * direction
                product = weights * (sigma * step + np.append(self.times(step[:n]), self._padding))
                if not (curvature := direction @ product) > 0:
                    break
                solution += size / curvature * step
                residual = system.split(residual - size / curvature * product)[0]
                size, before = residual @ residual, size
                if size <= goal:
                    break
                direction = residual + size / before * direction
            return solution[:n]

        return solve
