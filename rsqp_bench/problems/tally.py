"""One of a model's functions, with a count of one payer's calls."""

from collections.abc import Callable
from itertools import count
from typing import Generic, TypeVar

from rsqp_bench.arrays import Vector

_T = TypeVar("_T")
_ORDER = count(1)
"""It puts the calls of different tallies in order."""


class Tally(Generic[_T]):
    """A solver pays for each distinct point, and its last result is remembered. The judge's every call is counted."""

    def __init__(self, function: Callable[[Vector], _T], *, is_solvers: bool) -> None:
        self._function = function
        self._is_solvers = is_solvers
        self._points: set[int] = set()
        self._calls = 0
        self._last: tuple[bytes, _T] | None = None
        self.latest_call = 0, b""
        """Its place in the order of all calls, and its point."""

    def __call__(self, x: Vector) -> _T:
        key = x.tobytes()
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        self._calls += 1
        self.latest_call = next(_ORDER), key
        if not self._is_solvers:
            return self._function(x)
        self._points.add(hash(key))
        self._last = key, self._function(x)
        return self._last[1]

    @property
    def count(self) -> int:
        """What the payer is charged for."""
        return len(self._points) if self._is_solvers else self._calls

    def remembered_at(self, x: Vector) -> _T | None:
        """What the solver was last given, if that was at x."""
        return self._last[1] if self._last is not None and self._last[0] == x.tobytes() else None

    def forget(self) -> None:
        """Let the next call reach the model."""
        self._last = None
