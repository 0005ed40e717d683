"""The gap: how far f could still fall, to first order. All its terms have the unit of f, so they can be added."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.signed import Weights, signed_multipliers
from rsqp_bench.judging.sizes import FLAT, Sizes
from rsqp_bench.linalg.scaling import is_small, magnitudes, row_sizes, times_columns, times_rows, transposed_times

_OF_OBJECTIVE = 100.0
"""In tolerances: the gap that is allowed, beside the size of f."""
_OF_WORK = 0.01
"""In tolerances: the same beside `Sizes.work`, for when f is 0."""


@dataclass(frozen=True)
class Gap:
    """The gap for one λ."""

    point: Evidence
    sizes: Sizes
    tolerance: float
    multipliers: Vector

    @classmethod
    def of(cls, point: Evidence, sizes: Sizes, tolerance: float, multipliers: Vector) -> "Gap":
        """Without the multipliers of flat constraints, which say nothing about where the point may move."""
        return cls(point, sizes, tolerance, np.where(sizes.is_flat, 0.0, multipliers))

    @property
    def is_closed(self) -> bool:
        """Whether the gap is within its limit."""
        return bool(self.parts.sum() <= self.limit)

    @cached_property
    def parts(self) -> Vector:
        """What each variable adds, and then each constraint."""
        residual = self.point.g + transposed_times(self.point.jacobian, self.multipliers)
        unbalanced = np.sign(residual) * np.maximum(np.abs(residual) - self._excused, 0.0)
        pushes = np.concatenate([unbalanced, -self.multipliers])
        parts: Vector = np.abs(pushes) * self._moves.of(pushes)
        return parts

    @cached_property
    def limit(self) -> float:
        """The largest gap that passes."""
        point, sizes, tolerance = self.point, self.sizes, self.tolerance
        negligible = tolerance * _OF_WORK * sizes.work
        limit = tolerance * _OF_OBJECTIVE * sizes.objective + negligible
        if abs(point.f) > 2 * negligible:  # Then f is not 0, and a high price must not excuse an error in it.
            limit = min(limit, tolerance * _OF_OBJECTIVE * abs(point.f))
        return max(limit, point.problem.precision * float(np.abs(point.g) @ np.abs(point.x)))

    def refitted(self, steps: int) -> "Gap":
        """The gap for a λ that is fitted with each residual weighed by what it would add."""
        point, reaches, n = self.point, self._reaches, self.point.x.size
        if not (point.c.size and self.limit > 0):
            return self
        excused = np.concatenate([self._excused, np.zeros(point.c.size)])
        weights = Weights(*(moves / reaches / (1 + excused * moves / self.limit) for moves in self._moves))
        jacobian = times_rows(times_columns(point.jacobian, reaches[:n]), ~self.sizes.is_flat / reaches[n:])
        every_row = np.ones(point.c.size, dtype=bool)
        g, start = point.g * reaches[:n] / self.limit, self.multipliers * reaches[n:] / self.limit
        fitted = signed_multipliers(g, jacobian, every_row, weights, None if is_small(jacobian) else start, steps)
        return Gap.of(point, self.sizes, self.tolerance, fitted * self.limit / reaches[n:])

    @cached_property
    def _excused(self) -> Vector:
        """A residual that is this small beside the forces on its variable adds nothing."""
        return max(self.tolerance, self.point.problem.precision) * self.sizes.forces(self.multipliers)

    @cached_property
    def _reaches(self) -> Vector:
        """Of the variables, and then of the constraints."""
        rows = np.maximum(magnitudes(self.point.jacobian) @ self.sizes.reach, self.sizes.constraints)
        return np.concatenate([self.sizes.reach, np.where(rows > 0, rows, 1.0)])

    @cached_property
    def _moves(self) -> Weights:
        """How far each could move down and up: to its bound, but no further than its reach."""
        return Weights(*np.minimum(np.abs(self.point.room), self._reaches))


def is_plainly_closed(point: Evidence, typical: Sequence[Evidence], tolerance: float) -> bool:
    """Whether the gap is closed for any sizes, as at an exact solution. Then none need be measured."""
    if any(np.any(row_sizes(point.jacobian) < FLAT * row_sizes(each.jacobian)) for each in typical):
        return False
    pushes = np.concatenate([point.lagrangian_gradient, -point.multipliers])
    unbalanced = np.abs(pushes) - np.concatenate([tolerance * np.abs(point.g), np.zeros(point.c.size)])
    gap = unbalanced[unbalanced > 0] @ Weights(*np.abs(point.room)).of(pushes)[unbalanced > 0]
    return bool(gap <= point.problem.precision * np.abs(point.g) @ np.abs(point.x))
