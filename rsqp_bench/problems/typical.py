"""The typical size of each variable, inferred from a start. Everything that needs a size takes it from here.

A start's magnitude can be an accident, as when 1e-10 stands for 0. So a magnitude below 1 is believed only as far as
the model notices a move of that length.
"""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, largest, norm2
from rsqp_bench.linalg.scaling import column_sizes, magnitudes, times_rows, with_entries
from rsqp_bench.problems.box import Box

SMALL = 0.01
"""Of its unit: a variable that is smaller has a size of its own."""
_PLAIN = 1e-6
"""A magnitude above this is not taken for a stand-in for 0."""
_NOTICED = 1e-3
"""Of a function's terms: a share that it notices."""
_ROUNDING = 1e-14
"""Of its unit: a constraint shows no smaller size for a variable at 0."""
_GAP = 100.0
"""States whose magnitudes are so many times apart, with none between them, have different units."""
_UPPER_QUARTILE = 0.75
_RESTING = 1e-4
"""Of its size: a variable this near a bound rests on it."""


def stated_sizes(x: Vector, bounds: Box) -> Vector:
    """Before the model has been called: |x|, or where that is 0 the variable's unit, if its bounds allow so much."""
    return np.where(x == 0, _unit_within(bounds), np.abs(x))


def typical_sizes(x: Vector, bounds: Box, noticed: Vector) -> Vector:
    """|x|, or the `noticed_moves` where those are longer, up to the variable's unit and the width of its bounds."""
    return np.maximum(np.abs(x), np.minimum(noticed, _unit_within(bounds)))


def noticed_moves(x: Vector, f: float, violations: Vector, g: Vector, jacobian: Sparse) -> Vector:
    """For each variable, the shortest move that changes f or a constraint by as much as its terms; infinite if none."""
    in_f = np.abs(g) * _inverse(abs(f) + np.abs(g) @ np.abs(x), 0.0)
    slopes = magnitudes(jacobian)
    terms = violations + slopes @ np.abs(x)
    # A constraint among variables that may all stand for 0 says nothing of their sizes.
    is_believed = (np.abs(x) >= _PLAIN) | (in_f * np.abs(x) >= _NOTICED)
    terms *= slopes @ (np.abs(x) * is_believed) >= _NOTICED * (slopes @ np.abs(x))
    rates = times_rows(slopes, _inverse(terms, 0.0))
    # Where a constraint's other slopes cancel, as those of (x − y)² do at x = y, its terms are only rounding error.
    is_rounding = (x[rates.indices] == 0) & (rates.data * _ROUNDING > 1)
    in_constraints = column_sizes(with_entries(rates, np.where(is_rounding, 0.0, rates.data)))
    return _inverse(np.maximum(in_f, in_constraints), np.inf)


def moves_that_fits_notice(x: Vector, residuals: Vector, jacobian: Sparse) -> Vector:
    """Those that change the residuals by their own length. A distant origin does not inflate that, as it does terms."""
    slopes = np.sqrt(np.bincount(jacobian.indices, jacobian.data**2, x.size))
    return np.where((x != 0) & (slopes > 0), norm2(residuals) * _inverse(slopes, 0.0), np.inf)


def state_sizes(y: Vector, start: Vector) -> Vector:
    """Of a simulator's states, as shares of the least. A field has one unit, however its values vary.

    So magnitudes with no wide gap between them form a group, whose size is its largest. A group that is far below 1
    may be rounding error, and gets no smaller size than that.
    """
    values = np.maximum(np.abs(y), np.abs(start))
    if largest(values) <= _GAP:
        return np.ones(values.size)
    ordered = np.sort(np.maximum(values, 1.0))
    tops = ordered[np.append(ordered[1:] > _GAP * ordered[:-1], True)]
    return np.asarray(tops[tops.searchsorted(values)] / tops[0])


def field_sizes(u: Vector, bounds: Box) -> Vector:
    """Of many controls. A field has one size wherever its values pass through 0, so the upper quartile serves all.

    A control that is far larger keeps its own magnitude, and none gets more than the width of its bounds.
    """
    values = np.abs(u)
    typical = np.quantile(values[values > 0], _UPPER_QUARTILE, method="lower") if values.any() else 1.0
    sizes = np.where(values > _GAP * typical, values, typical)
    return np.asarray(np.minimum(sizes, np.where(bounds.is_fixed, np.inf, bounds.upper - bounds.lower)))


def sizes_at(x: Vector, typical: Vector) -> Vector:
    """At a later point. A start that was far out says nothing of a variable that has come near 0."""
    return np.asarray(np.abs(x) + np.minimum(typical, 1.0))


def sizes_within(x: Vector, typical: Vector, bounds: Box) -> Vector:
    """The same, but of a variable with a distant origin its bounds tell more than its magnitude."""
    widths = np.where(bounds.is_fixed, np.inf, bounds.upper - bounds.lower)
    sizes = sizes_at(x, typical)
    return np.where(sizes > _GAP * widths, widths, sizes)


def rests_on_bound(x: Vector, bounds: Box, sizes: Vector) -> Any:
    """A mask of the variables that are at a bound, beside these sizes."""
    return np.minimum(x - bounds.lower, bounds.upper - x) <= _RESTING * sizes


def small_units(typical: Vector) -> Vector:
    """The sizes of the variables that are far below 1, and 1 for the others."""
    return np.where(typical < SMALL, typical, 1.0)


def _unit_within(bounds: Box) -> Vector:
    return np.where(bounds.is_fixed, 1.0, np.minimum(bounds.upper - bounds.lower, 1.0))


def _inverse(values: Vector | float, at_zero: float) -> Vector:
    inverse = np.full(np.shape(values), at_zero)
    np.divide(1.0, values, out=inverse, where=values > np.finfo(float).tiny)
    return inverse
