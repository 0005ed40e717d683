"""The slot `scaling`: the units in which the iteration sees the constraints."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.linalg.scaling import magnitudes, row_sizes, times_columns
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.options import Fraction, NonNegative, Positive

_SWEEPS = 3
_DOUBT = 0.3
"""In decades: how far each unit is drawn back towards 1."""
_ORDINARY = 1.5
"""In decades: variables that are this near 1 on the whole need no common unit."""
_FAR_APART = 1e3
_LARGE_COST = 30.0
"""A defined cost is large if it moves this much faster than the variables."""
_COST_MARGIN = 10.0
"""A large cost gets a unit that is so many times larger still."""


class Scaling(Protocol):
    """Components see the scaled c and J. The stopping test and the trace keep the problem's own units."""

    def scales(self, start: Point) -> Vector | None:
        """A positive factor for each constraint, or None to leave them alone."""


@register("scaling", "none")
class NoScaling:
    """The constraints as the problem states them."""

    def scales(self, start: Point) -> Vector | None:
        return None


@register("scaling", "rows")
@dataclass(frozen=True)
class RowScaling:
    """Bring each constraint's gradient at the start to a size between `smallest` and `greatest`."""

    smallest: Positive = 1.0
    """A constraint whose largest derivative at the start is below this is scaled up to it."""
    greatest: Positive = 10.0
    """A constraint whose largest derivative at the start is above this is scaled down to it."""

    def __post_init__(self) -> None:
        if self.smallest > self.greatest:
            raise ValueError(f"smallest = {self.smallest} must not exceed greatest = {self.greatest}")

    def scales(self, start: Point) -> Vector | None:
        return self._for_rows(start.jacobian, start.c, start.x)

    def _for_rows(self, jacobian: Sparse, c: Vector, x: Vector) -> Vector | None:
        # A gradient that merely happens to vanish here says less about the units than the value does.
        sizes = np.maximum(row_sizes(jacobian), np.abs(c) / (1 + largest(x)))
        sizes[sizes < 1e-14] = self.smallest
        scales: Vector = np.clip(sizes, self.smallest, self.greatest) / sizes
        return None if np.all(scales == 1) else scales


@register("scaling", "units")
@dataclass(frozen=True)
class Units(RowScaling):
    """`rows`, and a unit for each variable where the start and the derivatives agree that units differ.

    A change of units multiplies xⱼ and divides its column of [gᵀ; J] alike. Either alone is too often an
    accident of the start, so their logarithms must have this `covariance` and `correlation`.
    """

    covariance: NonNegative = 0.2
    """Variables get units only if the logarithms of their sizes and of their columns' scales covary this much."""
    correlation: Fraction = 0.8
    """Those logarithms must also have at least this correlation."""

    def scales(self, start: Point) -> Vector | None:
        if (units := self.variable_units(start)) is None:
            return super().scales(start)
        return self._for_rows(times_columns(start.jacobian, units), start.c, start.x / units)

    def variable_units(self, start: Point) -> Vector | None:
        units = self._balanced_units(start)
        if units is None:
            units = _sizes_after_a_stall(start)
        if units is None:
            units = _common_unit(start)
        with_costs = _with_defined_costs(start, np.ones(start.x.size) if units is None else units)
        return units if with_costs is None else with_costs

    def _balanced_units(self, start: Point) -> Vector | None:
        has_size = start.x != 0
        sizes = np.log10(np.abs(np.where(has_size, start.x, 1.0)))
        if has_size.sum() < 2 or sizes[has_size].var() < self.covariance / 4:
            return None
        table = _Magnitudes(start)
        columns = np.zeros(sizes.size)
        for _ in range(_SWEEPS):
            columns = table.balancing(columns)
        if (both := has_size & table.is_used).sum() < 2:
            return None
        spread = np.cov(sizes[both], columns[both], bias=True)
        if spread[0, 1] < max(self.covariance, self.correlation * np.sqrt(spread[0, 0] * spread[1, 1])):
            return None
        logs = sizes
        estimates = np.maximum(1, has_size.astype(int) + table.is_used)
        for _ in range(_SWEEPS):
            logs = (sizes + table.balancing(logs)) / estimates
        units: Vector = 10 ** (np.sign(logs) * np.maximum(np.abs(logs) - _DOUBT, 0))
        return units


def _sizes_after_a_stall(start: Point) -> Vector | None:
    """A restart believes magnitudes that are far apart, although the derivatives did not bear them out."""
    run = start.run
    sizes = np.maximum(np.abs(run.x0), 1.0)
    return sizes if run.trace and sizes.max() > _FAR_APART * sizes.min() else None


def _common_unit(start: Point) -> Vector | None:
    """One for all the variables, if they are small or large alike. A distant origin makes none large."""
    seen = start.evidence
    sizes = start.run.typical_sizes
    values = np.append(abs(seen.f), seen.violations[sizes.size :])
    changes = np.append(np.abs(seen.g) @ sizes, magnitudes(start.jacobian) @ sizes)
    is_telling = (values > 0) & (changes > 0)
    if not (is_telling.any() and start.x.any()):
        return None
    size = float(np.median(np.log10(sizes[start.x != 0])))
    if size > 0:
        size = max(size + min(float(np.median(np.log10(values[is_telling] / changes[is_telling]))), 0.0), 0.0)
    return np.full(sizes.size, 10**size) if abs(size) > _ORDINARY else None


def _with_defined_costs(start: Point, units: Vector) -> Vector | None:
    """Where f reads only variables that one equation each defines, give those a unit in which they follow freely."""
    problem = start.run.problem
    jacobian = start.jacobian
    is_cost = (start.g != 0) & ~problem.x_box.is_bounded
    if not is_cost.any():
        return None
    entries = np.flatnonzero(is_cost[jacobian.indices])
    columns = jacobian.indices[entries]
    rows = np.searchsorted(jacobian.indptr, entries, side="right") - 1
    is_one_to_one = is_cost.sum() == entries.size == np.unique(columns).size == np.unique(rows).size
    if not (is_one_to_one and problem.c_box.is_fixed[rows].all() and jacobian.data[entries].all()):
        return None
    others = times_columns(jacobian, units * ~is_cost)[rows]
    needed = np.sqrt((others * others).sum(axis=1)) / np.abs(jacobian.data[entries])
    if columns.size == 1:  # With several, a small slope is as likely an accident of the start.
        needed = np.maximum(needed, 1 / np.abs(start.g[columns]))
    if np.any(needed < _LARGE_COST):
        return None
    units = units.copy()
    units[columns] = _COST_MARGIN * needed
    return units


class _Magnitudes:
    """log₁₀ of the entries of [gᵀ; J] that are not 0."""

    def __init__(self, start: Point) -> None:
        entries = sparse.vstack([start.jacobian, sparse.csr_array(start.g[np.newaxis])], format="coo")
        entries.eliminate_zeros()
        self._rows = entries.row.astype(np.intp)
        self._columns = entries.col.astype(np.intp)
        self._logs = np.log10(np.abs(entries.data))
        counts = np.bincount(self._columns, minlength=start.x.size)
        self.is_used = counts > 0
        self._per_row = np.maximum(np.bincount(self._rows), 1)
        self._per_column = np.maximum(counts, 1)

    def balancing(self, logs: Vector) -> Vector:
        """One sweep of Curtis and Reid's scaling: balance the rows in these units, then the columns."""
        rows = np.bincount(self._rows, self._logs + logs.take(self._columns)) / self._per_row
        return np.bincount(self._columns, rows.take(self._rows) - self._logs, logs.size) / self._per_column
