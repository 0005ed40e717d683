"""The noise in a function, after Moré and Wild (2011): on a short line, what a cubic cannot fit is noise."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite, generic_vector
from rsqp_bench.problems.box import Box

Evaluate = Callable[[Sequence[Vector]], Matrix]
"""From points to their values, with a row for each."""
EPSILON = float(np.finfo(float).eps)
QUIET = 1e3 * EPSILON
"""A `level` below this is rounding error."""
SHORT_SPACING = 1e-6
"""Of the variables' sizes: the distance between the points of the first line."""
_SPACINGS = (SHORT_SPACING, 1e-4, 3e-3, 3e-2)
"""An output that is rounded to a few digits needs a longer line."""
_POINTS = 8
_DEGREE = 3
_LEAST_POINTS = _DEGREE + 3
"""Fewer values leave too little that the cubic cannot fit."""


class Noise(NamedTuple):
    """Of each value of a function."""

    amounts: Vector
    """Twice the standard deviation."""
    level: float
    """The highest of those, each beside its value or that value's change over the variables' sizes."""
    values: Vector
    """Where it was measured; infinite if it was given."""

    @classmethod
    def given(cls, amounts: Vector, centre: Vector) -> "Noise":
        """As the user states it."""
        amounts = np.maximum(amounts, _rounding(centre))
        return cls(amounts, _level(amounts, np.maximum(np.abs(centre), 1.0)), np.full(centre.size, np.inf))

    def near(self, values: Vector) -> Vector:
        """The amounts at these values. They grow with a value that has more than doubled since the measurement."""
        growth = np.abs(values) - 2 * np.abs(self.values)
        return np.asarray(np.fmax(self.amounts, self.level * growth))


def line_from(x: Vector, box: Box, spacing: float) -> list[Vector]:
    """The points after x on a line within the bounds."""
    whole = _POINTS * spacing * np.where(x == 0, 1.0, np.abs(x)) * generic_vector(x.size)
    moves = (box.moved(x, whole) - x) * np.arange(1, _POINTS)[:, np.newaxis] / _POINTS
    return list(box.nearest(x + moves))


def measured_noise(evaluate: Evaluate, box: Box, x: Vector, spacings: Sequence[float] = _SPACINGS) -> Noise:
    """It takes seven evaluations, unless some value hardly changes along them."""
    centre = evaluate([x])[0]
    amounts = np.full(centre.size, np.nan)
    sizes = np.abs(centre)
    for spacing in spacings:
        values = np.vstack([centre, evaluate(line_from(x, box, spacing))]) - centre
        has_value = np.isfinite(values).all(axis=1)
        if has_value.sum() < _LEAST_POINTS:
            continue
        values = values[has_value]
        changes = (values[1:] != values[:-1]).sum(axis=0)
        is_resolved = (changes >= len(values) / 2) | (spacing == spacings[-1])
        is_new = np.isnan(amounts) & is_resolved
        residuals = _unfitted(tuple(has_value.tolist())) @ values
        deviations = np.sqrt((residuals**2).sum(axis=0) / len(residuals))
        amounts = np.where(is_new, 2 * deviations, amounts)
        sizes = np.where(is_new, np.maximum(sizes, np.ptp(values, axis=0) / (_POINTS * spacing)), sizes)
        if finite(amounts):
            break
    amounts = np.fmax(amounts, _rounding(centre))
    return Noise(amounts, _level(amounts, sizes), centre)


def _rounding(values: Vector) -> Vector:
    return EPSILON * np.abs(values) / 2


def _level(amounts: Vector, sizes: Vector) -> float:
    return float(np.fmax.reduce(amounts / np.where(sizes > 0, sizes, 1.0), initial=EPSILON))


@cache
def _unfitted(has_value: tuple[bool, ...]) -> Matrix:
    """Orthonormal rows that vanish on every cubic through these places. They are high differences, recombined."""
    powers = np.vander(np.flatnonzero(has_value).astype(float), _DEGREE + 1)
    return np.asarray(np.linalg.qr(powers, "complete")[0][:, _DEGREE + 1 :].T)
