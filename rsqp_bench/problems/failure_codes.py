"""Many simulators give a huge value where they fail. Beside a point that has sound values, it is no slope or noise."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, largest

_LEAST_CODE = 999.0
_JUMP = 10.0
"""A round value is a code if it is so many times the value beside it."""
_HUGE_JUMP = 1e12
"""Any value is, if it is so many times that value and 1."""
_SAME = 1e-14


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
    return (sizes >= _LEAST_CODE) & (_has_one_digit(large) | _has_one_digit(large + 1))


def without_failure_codes(rows: Matrix, sound: Vector) -> Matrix:
    """The values of some points near a sound one, with NaN for each point that gave a code."""
    if largest(rows) < _LEAST_CODE:
        return rows
    return np.where(are_failure_codes(rows, sound).any(axis=1, keepdims=True), np.nan, rows)


def _has_one_digit(sizes: Any) -> Any:
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    return np.abs(mantissas - np.round(mantissas)) <= _SAME
