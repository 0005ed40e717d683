"""Strictly convex quadratic programs with many bounds, a few rows, and a Hessian that is diagonal but for a low rank.

Projected Newton steps (Bertsekas, 1982) deal with the bounds, and Newton's method on the dual with the rows.
Work and memory are linear in the number of variables.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, equal
from rsqp_bench.linalg.qp import SHARES, QpSolution, relaxed, solve_qp

_MOST_STEPS = 50
_ARMIJO = 1e-4
_CUT = 0.3
_SHORTEST = 1e-12
_PROXIMAL = 1e-8
"""Of the dual's curvature without bounds: what it keeps where the bounds hold every variable."""
_MET = 1e-10
"""Of a row's terms: an error that counts as none."""


@dataclass(frozen=True)
class CompactMatrix:
    """B = diag(diagonal) − rowsᵀ·middle⁻¹·rows."""

    diagonal: Vector
    rows: Matrix
    middle: Matrix

    @classmethod
    def of_diagonal(cls, diagonal: Vector) -> "CompactMatrix":
        """With no part of low rank."""
        return cls(diagonal, np.zeros((0, diagonal.size)), np.zeros((0, 0)))

    def times(self, vector: Vector) -> Vector:
        """B times a vector."""
        return np.asarray(self.diagonal * vector - np.linalg.solve(self.middle, self.rows @ vector) @ self.rows)

    def solve(self, right_sides: Matrix, is_free: Any) -> Matrix:
        """Each row times the inverse of B's part for the free variables, by Woodbury's formula. The others get 0."""
        inverse = is_free / self.diagonal
        half = self.rows * np.sqrt(inverse)
        first = right_sides * inverse
        weights = np.linalg.solve(self.middle - half @ half.T, self.rows @ first.T)
        return np.asarray(first + weights.T @ self.rows * inverse)


def solve_box_qp(hessian: CompactMatrix, gradient: Vector, rows: Matrix, lower: Vector, upper: Vector) -> QpSolution:
    """As `solve_qp`, where the limits and the multipliers are those of the variables, and then of the rows."""
    n = gradient.size
    program = _Program(hessian, gradient, rows, lower[:n], upper[:n])
    first = program.at(np.zeros(len(rows)), np.clip(0.0, lower[:n], upper[:n]))
    for share in SHARES:
        if (found := program.within(first, *relaxed(lower[n:], upper[n:], share))) is not None:
            return QpSolution(found.step, np.append(-found.slopes * ~found.is_free, found.multipliers))
    raise np.linalg.LinAlgError("the quadratic program for the step is too ill-conditioned")


@dataclass(frozen=True)
class _Minimiser:
    """Of the Lagrangian within the bounds, for these multipliers of the rows."""

    multipliers: Vector
    step: Vector
    slopes: Vector
    is_free: Any


@dataclass(frozen=True)
class _Program:
    hessian: CompactMatrix
    gradient: Vector
    rows: Matrix
    lower: Vector
    upper: Vector

    def at(self, multipliers: Vector, step: Vector) -> _Minimiser:
        """By projected Newton steps from this step."""
        slopes = self.gradient + multipliers @ self.rows + self.hessian.times(step)
        is_free = self._is_free(step, slopes)
        for _ in range(_MOST_STEPS):
            newton = -self.hessian.solve(slopes[np.newaxis], is_free)[0]
            if (move := self._projected(step, newton, slopes)) is None:
                break
            moved, change = move
            is_whole = equal(moved, step + newton)
            step = moved
            slopes = slopes + change
            was_free = is_free
            is_free = self._is_free(step, slopes)
            if is_whole and not np.any(is_free & ~was_free):
                break
        return _Minimiser(multipliers, step, slopes, is_free)

    def within(self, here: _Minimiser, lower: Vector, upper: Vector) -> _Minimiser | None:
        """The solution under these limits on the rows. None if the dual does not converge, as when no step fits."""
        rows = self.rows
        reach = (rows**2 / self.hessian.diagonal).sum(axis=1)
        floor = np.diag(_PROXIMAL * np.where(reach > 0, reach, 1.0))
        for _ in range(_MOST_STEPS):
            values = rows @ here.step
            if np.all(np.abs(_excess(here, values, lower, upper)) <= _MET * (np.abs(rows) @ np.abs(here.step))):
                return here
            curvature = self.hessian.solve(rows, here.is_free) @ rows.T + floor
            unpriced = values + curvature @ here.multipliers
            root = np.asarray(np.linalg.cholesky(curvature), dtype=float)
            aim = solve_qp(np.eye(len(rows)), np.zeros(len(rows)), root, lower - unpriced, upper - unpriced)
            there = self._ascended(here, aim.multipliers - here.multipliers, lower, upper)
            if there is None:  # Rounding has the last word.
                return here
            here = there
        return None

    def _ascended(self, here: _Minimiser, direction: Vector, lower: Vector, upper: Vector) -> _Minimiser | None:
        """The dual is concave, so it has risen wherever its slope has not turned by more than it began with."""

        def slope(at: _Minimiser, side: float) -> float:
            signs = np.where(at.multipliers == 0, side * direction, at.multipliers)
            limits = np.where(direction == 0, 0.0, np.where(signs > 0, upper, lower))
            return float(direction @ (self.rows @ at.step - limits))

        first = slope(here, 1.0)
        share = 1.0
        while first > 0 and share > _SHORTEST:
            there = self.at(here.multipliers + share * direction, here.step)
            if slope(there, -1.0) >= -_CUT * first:
                return None if equal(there.multipliers, here.multipliers) else there
            share *= _CUT
        return None

    def _projected(self, step: Vector, newton: Vector, slopes: Vector) -> tuple[Vector, Vector] | None:
        """The first point of the projected path that lowers the objective enough, and the change in the slopes."""
        share = 1.0
        while share > _SHORTEST and newton.any():
            moved = np.clip(step + share * newton, self.lower, self.upper)
            move = moved - step
            change = self.hessian.times(move)
            if slopes @ move < 0 and move @ (slopes + change / 2) <= _ARMIJO * (slopes @ move):
                return moved, change
            share *= _CUT
        return None

    def _is_free(self, step: Vector, slopes: Vector) -> Any:
        return ~(((step <= self.lower) & (slopes >= 0)) | ((step >= self.upper) & (slopes <= 0)))


def _excess(at: _Minimiser, values: Vector, lower: Vector, upper: Vector) -> Vector:
    """Of each row: its distance from the limit that its multiplier prices, or without one its violation."""
    priced = np.where(at.multipliers > 0, upper, lower)
    return np.asarray(values - np.where(at.multipliers == 0, np.clip(values, lower, upper), priced))
