"""The noise in a function, after Moré and Wild (2011): on a short line, what a cubic cannot fit is noise."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite, generic_vector
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.failure_codes import without_failure_codes
from rsqp_bench.problems.typical import rests_on_bound, stated_sizes

Evaluate = Callable[[Sequence[Vector]], Matrix]
"""From points to their values, with a row for each."""
EPSILON = float(np.finfo(float).eps)
QUIET = 1e3 * EPSILON
"""A `level` below this is rounding error."""
SHORT_SPACING = 1e-6
"""Of the variables' sizes: the distance between the points of the first line."""
_SHORT_SPACINGS = (SHORT_SPACING, 1e-4)
_SPACINGS = (*_SHORT_SPACINGS, 3e-3, 3e-2)
"""An output that is rounded to a few digits needs a longer line."""
_LAST_DIGITS = (1e-14, 1e-12)
"""Of the variables. One line alone can happen to look smooth."""
_SHORTER_SPACINGS = (1e-9, 1e-12)
_WILD = 1e-8
"""Of a value: a bend that is too large for so short a line. One that suits the variables' sizes is near 1e-12."""
_ABOVE_NOISE = 10.0
_VERY_LOUD = 1e-3
"""Of a value. Noise that exceeds the value itself shows only that the value is near 0."""
_JAGGED = 0.03
"""Of a rise: a misfit that tells the wall of a narrow dip from a plain slope."""
_SHAPE = 1e-2
"""What a shorter line cuts to this share was no noise."""
_QUIETER = 0.1
"""Noise that falls to this share when the variables on their bounds are held came from their prices."""
_POINTS = 8
_DEGREE = 3
_LOUDEST_INPUT = 1e-3
"""No rounded input raises the level beyond this, since the first steps would then be too long."""
_MOST_DIGITS = 12
_LARGEST_SINGLE = 1e38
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
    from_inputs: Matrix | None = None
    """What each rounded input adds to the amounts, as a row. It has signs, since it moves all the values at once."""

    @classmethod
    def given(cls, amounts: Vector, centre: Vector) -> "Noise":
        """As the user states it."""
        amounts = np.maximum(amounts, _rounding(centre))
        return cls(amounts, _level(amounts, np.maximum(np.abs(centre), 1.0)), np.full(centre.size, np.inf))

    def with_rounded_inputs(self, from_inputs: Matrix, sizes: Vector) -> "Noise":
        """The same with that further noise, in values of these sizes."""
        more = np.linalg.norm(from_inputs, axis=0)
        level = max(self.level, min(_level(more, sizes), _LOUDEST_INPUT))
        return Noise(np.hypot(self.amounts, more), level, self.values, from_inputs)

    def near(self, values: Vector) -> Vector:
        """The amounts at these values. They grow with a value that has more than doubled since the measurement."""
        growth = np.abs(values) - 2 * np.abs(self.values)
        return np.asarray(np.fmax(self.amounts, self.level * growth))


def independent_part(amounts: Vector, from_inputs: Matrix) -> Vector:
    """The noise that is left without that of the rounded inputs, which has a column for each."""
    return np.asarray(np.sqrt(np.maximum(amounts**2 - np.sum(from_inputs**2, axis=1), 0.0)))


def line_from(x: Vector, box: Box, spacing: float) -> list[Vector]:
    """The points after x on a line within the bounds."""
    whole = _POINTS * spacing * stated_sizes(x, box) * generic_vector(x.size)
    moves = (box.moved(x, whole) - x) * np.arange(1, _POINTS)[:, np.newaxis] / _POINTS
    return list(box.nearest(x + moves))


def rounding_in_f(evaluate: Evaluate, box: Box, x: Vector) -> float:
    """How much f jumps as the last digits of x change."""
    lines = (evaluate(line_from(x, box, spacing))[:, 0] for spacing in _LAST_DIGITS)
    return float(np.fmax.reduce([np.abs(np.diff(values, 2)).max() / 2 for values in lines]))


def measured_noise(
    evaluate: Evaluate, box: Box, x: Vector, spacings: Sequence[float] = _SPACINGS, residuals: int = 0
) -> Noise:
    """It takes seven evaluations, unless some value hardly changes along them, or changes wildly.

    The last values may be so many `residuals`. Those are alike, so one in the far tail of a peak needs no longer line.
    """
    noise, is_wild = _along_lines(evaluate, box, x, spacings, residuals=residuals)
    for spacing in _SHORTER_SPACINGS:
        if not is_wild:
            break
        # Far from the origin, the line is so long that the function's own shape passes for noise.
        shorter, is_wild = _along_lines(evaluate, box, x, (spacing,), noise.amounts, residuals)
        if not shorter.amounts[0] < _SHAPE * noise.amounts[0]:
            break
        noise = shorter
    return noise


def without_prices(noise: Noise, evaluate: Evaluate, box: Box, x: Vector, sizes: Vector, residuals: int) -> Noise:
    """A priced slack that leaves its bound can dwarf f, and so its last digit. Then measure again with it held."""
    is_resting = rests_on_bound(x, box, sizes)
    if is_resting.all() or not is_resting.any():
        return noise
    centre, end = evaluate([x, line_from(x, box, SHORT_SPACING)[-1]])[:, 0]
    if not abs(end - centre) > abs(centre):
        return noise
    held = Box(np.where(is_resting, x, box.lower), np.where(is_resting, x, box.upper))
    other = _along_lines(evaluate, held, x, _SHORT_SPACINGS, noise.amounts, residuals)[0]
    return other if other.amounts[0] < _QUIETER * noise.amounts[0] else noise


def _along_lines(
    evaluate: Evaluate, box: Box, x: Vector, spacings: Sequence[float], known: Vector | None = None, residuals: int = 0
) -> tuple[Noise, bool]:
    """Also whether the first line seemed too long. A value that hardly changes keeps its `known` amount."""
    is_wild = False
    centre = evaluate([x])[0]
    amounts = np.full(centre.size, np.nan)
    sizes = np.abs(centre)
    for spacing in spacings:
        for sign in (1, -1):  # Beside the edge of the domain, the line must lead away from it.
            line = np.vstack([centre, without_failure_codes(evaluate(line_from(x, box, sign * spacing)), centre)])
            has_value = np.asarray(np.isfinite(line).all(axis=1))
            if has_value.sum() >= _LEAST_POINTS:
                break
        else:
            continue
        values = line[has_value] - centre
        changes = (values[1:] != values[:-1]).sum(axis=0)
        is_resolved = (changes >= len(values) / 2) | (known is None and spacing == spacings[-1])
        is_new = np.isnan(amounts) & is_resolved
        misfits = _unfitted(tuple(has_value.tolist())) @ values
        deviations = np.sqrt((misfits**2).sum(axis=0) / len(misfits))
        deviations = np.maximum(deviations, _last_digits(line[has_value]) * (changes > 0) / 12**0.5)
        amounts = np.where(is_new, 2 * deviations, amounts)
        if spacing == spacings[0]:
            is_wild = _is_wild(values[:, 0], amounts[0], abs(centre[0]))
        sizes = np.where(is_new, np.maximum(sizes, np.ptp(values, axis=0) / (_POINTS * spacing)), sizes)
        alike = amounts[amounts.size - residuals :]
        alike[np.isnan(alike)] = np.fmax.reduce(alike, initial=np.nan)
        if finite(amounts):
            break
    if known is not None:
        amounts = np.where(np.isnan(amounts), known, amounts)
    amounts = np.fmax(amounts, _rounding(centre))
    if residuals:  # One that happens to be small is no noisier for that, and nor is their sum of squares.
        sizes[-residuals:] = sizes[-residuals:].max()
        sizes[0] = np.inf
    return Noise(amounts, _level(amounts, sizes), centre), is_wild


def _is_wild(values: Vector, noise: float, size: float) -> bool:
    """Whether what seems noise may be the function's shape: it is very loud, or the line bends by far more."""
    bend = float(np.ptp(np.diff(values)))
    leaves_a_dip = bool(np.all(values[1:] > size)) and noise > _JAGGED * values.max()
    may_be_shape = bend > _ABOVE_NOISE * noise or (_VERY_LOUD * size < noise and (noise < size or leaves_a_dip))
    return bool(may_be_shape and _WILD * size < bend < noise / QUIET)


def _last_digits(values: Matrix) -> Vector:
    """For each column, the unit of its last digit, as a decimal or in single precision; 0 if it has all its digits.

    Rounded values can lie on a straight line by chance, and then the cubic shows no noise.
    """
    greatest = np.abs(values).max(axis=0)
    leading = 10 ** np.floor(np.log10(np.where(greatest > 0, greatest, 1.0)))
    units = np.zeros(greatest.size)
    for digits in range(_MOST_DIGITS, 0, -1):
        unit = leading / 10.0**digits
        is_whole = np.all(np.abs(values - unit * np.round(values / unit)) <= 4 * EPSILON * greatest, axis=0)
        if not is_whole.any():
            break
        units = np.where(is_whole, unit, units)
    single = np.clip(values, -_LARGEST_SINGLE, _LARGEST_SINGLE).astype(np.float32)
    last_bits = np.spacing(np.abs(single).max(axis=0))
    return np.asarray(np.maximum(units, np.all(single == values, axis=0) * last_bits))


def _rounding(values: Vector) -> Vector:
    return EPSILON * np.abs(values) / 2


def _level(amounts: Vector, sizes: Vector) -> float:
    return float(np.fmax.reduce(amounts / np.where(sizes > 0, sizes, 1.0), initial=EPSILON))


@cache
def _unfitted(has_value: tuple[bool, ...]) -> Matrix:
    """Orthonormal rows that vanish on every cubic through these places. They are high differences, recombined."""
    powers = np.vander(np.flatnonzero(has_value).astype(float), _DEGREE + 1)
    return np.asarray(np.linalg.qr(powers, "complete")[0][:, _DEGREE + 1 :].T)
