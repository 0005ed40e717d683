"""The calls of a model: those that a solver is charged for, and those that the harness makes for itself."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.simulators.jacobian import Account

_T = TypeVar("_T")


class Counted(Generic[_T]):
    """One of a model's functions. It remembers the last result that a solver paid for."""

    def __init__(
        self,
        function: Callable[[Vector], _T],
        own_function: Callable[[Vector], _T],
        finish: Callable[[_T], _T] = lambda result: result,
    ) -> None:
        """The harness calls `own_function`. `finish` turns what the model gives into what a solver gets."""
        self._function, self._own_function, self._finish = function, own_function, finish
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
        if self._last is not None and self.is_known_at(x):
            return self._last[1]
        return self._finish(self.free(x))

    def free(self, x: Vector) -> _T:
        """For the harness. It is never remembered, so the solver must pay for the point if it asks for it later."""
        self.own_calls, self.latest_call = self.own_calls + 1, x.tobytes()
        return self._own_function(x)

    def is_known_at(self, x: Vector) -> bool:
        """Whether the solver's last call was at x."""
        return self._last is not None and self._last[0] == x.tobytes()

    def forget(self) -> None:
        """Let the solver's next call reach the model."""
        self._last = None


class Meter:
    """All the counts of one run."""

    def __init__(self, problem: Problem, judged: Problem, before_solve: Callable[[], None]) -> None:
        """`judged` is the problem as the judge sees it, which differs only for a black box."""
        self._black_box, self._failed = problem.black_box, set[int]()
        # No part refers back to this one, or a run's arrays would stay until Python next looks for cycles.
        values = problem.values if self._black_box else partial(_noting_failure, problem, self._failed)
        self.values = Counted(values, judged.values)
        self.account = Account(self.values.charged, before_solve)
        """The solver's operations on a simulator."""
        finish = partial(_charged_to, self.account) if problem.states else problem.usable
        self.derivatives = Counted(problem.raw_derivatives, judged.raw_derivatives, finish)
        self.uncharged = (
            judged
            if self._black_box
            else replace(problem, _values=self.values.free, _derivatives=self.derivatives.free)
        )
        """The same problem, for the harness's own calls."""

    @property
    def evaluations(self) -> tuple[int, int]:
        """The solver's. A black box's values include those that its differences took."""
        values = self.values.count if self._black_box is None else len(self._black_box.seen)
        return values, self.derivatives.count + self.account.linearizations

    @property
    def failures(self) -> int:
        """The solver's points at which the model gave no finite values."""
        return len(self._failed if self._black_box is None else self._black_box.failed)

    @property
    def own_calls(self) -> tuple[int, int]:
        """The harness's calls for values, and for derivatives."""
        if self._black_box:
            return max(self._black_box.simulations.calls - len(self._black_box.seen), 0), 0
        return self.values.own_calls, self.derivatives.own_calls

    def leave_at(self, x: Vector) -> None:
        """Make x the point of the last calls, since a model may keep state. A black box is never run twice."""
        if not self._black_box and not self.values.latest_call == self.derivatives.latest_call == x.tobytes():
            self.uncharged.values(x)
            self.uncharged.derivatives(x)


def _noting_failure(problem: Problem, failed: set[int], x: Vector) -> tuple[float, Vector]:
    f, c = problem.values(x)
    if not (math.isfinite(f) and finite(c)):
        failed.add(hash(x.tobytes()))
    return f, c


def _charged_to(account: Account, derivatives: tuple[Vector, Any]) -> tuple[Vector, Any]:
    return derivatives[0], derivatives[1].charged_to(account)
