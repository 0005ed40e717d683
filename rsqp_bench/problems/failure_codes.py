"""Many simulators give a huge value where they fail. Beside a point that has sound values, it is no slope or noise."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, largest

_LEAST_CODE = 999.0
_LAST_DIGITS = (0.0, 1.0, 0.1, 0.01, 0.001)
"""One of these rounds off a row of nines."""
_JUMP = 10.0
"""A round value is a code if it is so many times the value beside it."""
_HUGE_JUMP = 1e12
"""Any value is, if it is so many times that value and 1."""
_SAME = 1e-14
_APART = 100.0
"""A value is isolated if it is so many times further from the others' parabola than they are."""
_LEAST_OTHERS = 4
_VISIBLE = 1e-3
"""Of the value: a smaller gap may be its last digit."""


def are_failure_codes(values: Vector | Matrix, sound: Vector) -> Any:
    """A mask of the values such as 1e10 or −9999, beside the same function's values at a point nearby."""
    sizes = np.abs(values)
    is_large = sizes > np.maximum(_JUMP * np.abs(sound), _LEAST_CODE - 1)
    if not is_large.any():
        return is_large
    return is_large & (is_round(sizes) | (sizes > _HUGE_JUMP * np.maximum(np.abs(sound), 1.0)))


def is_round(sizes: Any) -> Any:
    """Whether each is at least 999, and has one digit, or only nines."""
    large = np.maximum(sizes, _LEAST_CODE)
    return (sizes >= _LEAST_CODE) & np.any([_has_one_digit(large + last) for last in _LAST_DIGITS], axis=0)


def is_isolated(value: float, line: Vector) -> bool:
    """Whether a value lies far off the parabola through those after it on a short line. Some may be the same code."""
    places = np.flatnonzero(np.isfinite(line) & (line != value))
    if places.size < _LEAST_OTHERS:
        return False
    rises = line[places] - value
    parabola = np.polynomial.Polynomial.fit(places + 1, rises, 2)
    misfit = largest(parabola(places + 1) - rises)
    return bool(abs(parabola(0)) > max(_APART * misfit, _VISIBLE * max(abs(value), largest(rises))))


def without_failure_codes(rows: Matrix, sound: Vector) -> Matrix:
    """The values of some points near a sound one, with NaN for each point that gave a code."""
    if largest(rows) < _LEAST_CODE:
        return rows
    return np.where(are_failure_codes(rows, sound).any(axis=1, keepdims=True), np.nan, rows)


def _has_one_digit(sizes: Any) -> Any:
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    return np.abs(mantissas - np.round(mantissas)) <= _SAME
