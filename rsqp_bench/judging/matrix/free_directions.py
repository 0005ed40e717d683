"""The directions in which a solution can move while its active limits are held."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, generic_vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.active_set import ActiveSet
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import magnitudes, row_sizes, times_columns, times_rows, transposed_times
from rsqp_bench.memory import require_memory
from rsqp_bench.problems.probes import Guarded

_COPIES_OF_Z = 6
_INVOLVED = 1e-5
_MOST_RELEASES = 20


class FreeDirections:
    """Masks are over the variables, followed by the constraints. The algebra is done in the variables' sizes."""

    def __init__(self, point: Evidence, sizes: Vector, is_released: Any = False, is_firm: Any = False) -> None:
        """`is_released` marks limits that are known not to hold, however near they are, and `is_firm` the reverse."""
        self._point = point
        self._sizes = sizes
        self.active = ActiveSet(point, Guarded(point.problem), sizes)
        self.is_held = (self.active.is_active & ~np.asarray(is_released)) | is_firm
        self._factor()
        self.is_dependent = self._dependent_limits()
        """The bounds and inequalities that other active limits imply, to first order. The solution has a kink there."""
        self._release_dependent_limits()

    @property
    def count(self) -> int:
        """How many there are."""
        return max(int(self._free.sum()) - self._system.rank, 0)

    @cached_property
    def basis(self) -> Matrix:
        """Each column moves one independent variable by its size, and the dependent ones with it."""
        n = self._sizes.size
        require_memory(_COPIES_OF_Z * n * self.count, f"the basis for {self.count:,} degrees of freedom")
        if not (self.count and self._rows.size):
            return np.asarray((self._sizes * np.equal.outer(np.flatnonzero(self._free)[: self.count], np.arange(n))).T)
        draws = self._free * np.random.default_rng(0).normal(size=(self.count, n))
        z = np.array([self._free * self._system.project(self._system.project(draw)) for draw in draws])
        independent = scipy.linalg.qr(z, mode="r", pivoting=True)[1][: self.count]
        return np.asarray((np.linalg.solve(z[:, independent], z) * self._sizes).T)

    def across(self, gaps: Vector) -> Vector:
        """The shortest move of the free variables that changes each constraint that is held by its gap."""
        return np.asarray(self._free * self._sizes * self._system.step(-gaps[self._rows]))

    def multipliers(self) -> Vector:
        """Of the constraints that are held."""
        multipliers = np.zeros(self._point.c.size)
        multipliers[self._rows] = -self._system.split(self._free * self._sizes * self._point.g)[1]
        return multipliers

    def _factor(self) -> None:
        n = self._sizes.size
        self._free = (~self.is_held[:n]).astype(float)
        self._rows = np.flatnonzero(self.is_held[n:])
        self._whole_rows = times_columns(self._point.matrix[self._rows], self._sizes)
        self._system = LeastNorm(times_columns(self._whole_rows, self._free))

    def _dependent_limits(self) -> Any:
        """What no move can do to the rows is a combination of them that the bounds which are held make up."""
        point = self._point
        is_limit = self.is_held & ~point.is_fixed
        if not (is_limit.any() and self._rows.size):
            return np.zeros_like(is_limit)
        free_rows = times_columns(self._whole_rows, self._free)
        scales = np.where(row_sizes(free_rows) > 0, row_sizes(free_rows), row_sizes(self._whole_rows))
        wanted = scales * generic_vector(scales.size)
        weights = (wanted - free_rows @ self._system.step(-wanted)) / (scales + TINY)
        weights *= np.abs(weights) > _INVOLVED
        rows = times_rows(self._whole_rows, weights / (scales + TINY))
        ones = np.ones(scales.size)
        on_bounds = np.abs(transposed_times(rows, ones)) > _INVOLVED * transposed_times(magnitudes(rows), ones)
        on_rows = np.zeros(point.c.size, dtype=bool)
        on_rows[self._rows] = weights != 0
        return np.append(on_bounds, on_rows) & is_limit

    def _release_dependent_limits(self) -> None:
        """The one with the least multiplier goes first, which leaves the derivatives of one side of the kink."""
        point = self._point
        is_dependent = self.is_dependent
        for _ in range(_MOST_RELEASES):
            if not is_dependent.any():
                return
            of_rows = point.multipliers * row_sizes(times_columns(point.matrix, self._sizes))
            strengths = np.abs(np.append(point.bound_multipliers * self._sizes, of_rows))
            self.is_held[np.where(is_dependent, strengths, np.inf).argmin()] = False
            self._factor()
            is_dependent = self._dependent_limits()
