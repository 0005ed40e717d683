"""The calls of a model: those that a solver is charged for, and those that the harness makes for itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.simulators.jacobian import Account

_T = TypeVar("_T")


class Counted(Generic[_T]):
    """One of a model's functions. It remembers the last result that a solver paid for."""

    def __init__(self, function: Callable[[Vector], _T], finish: Callable[[_T], _T] = lambda result: result) -> None:
        """`finish` turns what the model gives into what a solver gets."""
        self._function, self._finish = function, finish
        self._seen: set[int] = set()
        self._last: tuple[bytes, _T] | None = None
        self.own_calls = 0
        """Those that the harness made."""
        self.latest_call: bytes | None = None
        """Where the function was last called, by anyone."""

    @property
    def count(self) -> int:
        """The number of distinct points that the solver asked for."""
        return len(self._seen)

    def charged(self, x: Vector) -> _T:
        """For the solver."""
        key = x.tobytes()
        if self._last is None or self._last[0] != key:
            self._seen.add(hash(key))
            self.latest_call = key
            self._last = key, self._finish(self._function(x))
        return self._last[1]

    def recalled(self, x: Vector) -> _T:
        """For the harness: what the solver was last given, if that was at x."""
        if self._last is not None and self._last[0] == x.tobytes():
            return self._last[1]
        return self._finish(self.free(x))

    def free(self, x: Vector) -> _T:
        """For the harness. It is never remembered, so the solver must pay for the point if it asks for it later."""
        self.own_calls, self.latest_call = self.own_calls + 1, x.tobytes()
        return self._function(x)


class Meter:
    """All the counts of one run."""

    def __init__(self, problem: Problem, before_solve: Callable[[], None]) -> None:
        self.values = Counted(problem.values)
        self.account = Account(self.values.charged, before_solve)
        """The solver's operations on a simulator."""
        self.derivatives = Counted(problem.raw_derivatives, self._charged if problem.states else problem.usable)
        self.uncharged = replace(problem, _values=self.values.free, _derivatives=self.derivatives.free)
        """The same problem, for the harness's own calls."""

    @property
    def own_calls(self) -> tuple[int, int]:
        """The harness's calls for values, and for derivatives."""
        return self.values.own_calls, self.derivatives.own_calls

    def _charged(self, derivatives: tuple[Vector, Any]) -> tuple[Vector, Any]:
        return derivatives[0], derivatives[1].charged_to(self.account)

    def leave_at(self, x: Vector) -> None:
        """Make x the point of the last calls, since a model may keep state."""
        if not self.values.latest_call == self.derivatives.latest_call == x.tobytes():
            self.uncharged.values(x)
            self.uncharged.derivatives(x)
