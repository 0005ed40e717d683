"""Lower and upper bounds on a vector."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError

INFINITY = 1e20
"""CUTEst and AMPL write no bound as this, or more."""
_ROUNDING = 1e-14


class Box(NamedTuple):
    """lower ≤ x ≤ upper, with ±inf where there is no bound."""

    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, given: Any, size: int, what: str, names: Sequence[str] | None = None) -> "Box":
        """Check a pair of scalars or vectors, in which None means no bound. Bounds that differ by rounding meet."""
        if type(given) is _Checked and given.lower.size == size:
            return given
        try:
            lower, upper = (_side(side, missing, size) for side, missing in zip(given, (-np.inf, np.inf), strict=True))
        except (TypeError, ValueError):
            raise InputError(
                f"{what} must be (lower, upper), each a number or {size} numbers, not {given!r:.60}"
            ) from None
        with np.errstate(invalid="ignore"):
            meets = np.abs(upper - lower) < _ROUNDING * np.minimum(np.abs(lower), np.abs(upper))
        lower[meets] = upper[meets]
        is_sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        if np.count_nonzero(is_sound) < size:
            i = int(is_sound.argmin())
            fault = "NaN" if np.isnan([lower[i], upper[i]]).any() else "crossed"
            place = f"index {i}, which is {names[i]}" if names else f"index {i}"
            raise InputError(f"{what} are {fault} at {place}: lower = {lower[i]:.16g}, upper = {upper[i]:.16g}")
        lower[lower <= -INFINITY] = -np.inf
        upper[upper >= INFINITY] = np.inf
        return _Checked(lower, upper)

    @property
    def is_fixed(self) -> Any:
        """A mask of the entries whose bounds coincide."""
        return self.lower == self.upper

    @property
    def is_bounded(self) -> Any:
        """A mask of the entries with a finite bound."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def part(self, chosen: Any) -> "Box":
        """The box of some entries."""
        return Box(self.lower[chosen], self.upper[chosen])

    def nearest(self, x: Vector) -> Vector:
        """The nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def violations(self, x: Vector) -> Vector:
        """How far each entry lies outside."""
        return np.abs(x - self.nearest(x))

    def holds(self, x: Vector) -> bool:
        """Whether x is within the bounds."""
        return bool(np.count_nonzero((self.lower <= x) & (x <= self.upper)) == x.size)

    def pushed(self, x: Vector, margin: float = 0.01, sizes: Vector | float = 1.0) -> Vector:
        """x, at least this share away from each bound: of that bound or the entry's size up to 1, within the width."""
        width = self.upper - self.lower
        least = np.minimum(sizes, 1.0)
        below, above = (
            margin * np.minimum(np.maximum(least, np.where(np.isfinite(b), np.abs(b), 0.0)), width) for b in self
        )
        return np.clip(x, self.lower + below, self.upper - above)

    def entered(self, x: Vector) -> Vector:
        """x, with only the entries that lie outside moved inside."""
        is_outside = (x < self.lower) | (x > self.upper)
        return np.where(is_outside, self.pushed(x) if is_outside.any() else x, x)

    def moved(self, x: Vector, move: Vector) -> Vector:
        """x + move. An entry that would leave goes the other way, or else half way to its farther bound."""
        if self.holds(x + move):
            return x + move
        farther = np.where(x - self.lower > self.upper - x, self.lower, self.upper)
        reflected = np.where(self.violations(x - move) == 0, x - move, (x + farther) / 2)
        return np.where(self.violations(x + move) == 0, x + move, reflected)


class _Checked(Box):
    """What `Box.of` has built, which needs no second check when a problem is copied."""

    __slots__ = ()

    def __repr__(self) -> str:
        return repr(Box(*self))


def _side(given: Any, missing: float, size: int) -> Vector:
    values = np.asarray(given)
    if values.ndim > 1:
        raise ValueError
    if values.dtype == object:
        values = np.where(np.equal(values, None), missing, values)  # type: ignore[call-overload]
    return np.full(size, values.astype(float))
