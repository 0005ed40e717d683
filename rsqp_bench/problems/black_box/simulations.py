"""The runs of a model. None is made twice, and one that fails gives NaN."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.kind import Timekeeper
from rsqp_bench.problems.noise import Noise
from rsqp_bench.problems.probes import Failures, attempted

_T = TypeVar("_T")
_REMEMBERED_FLOATS = 20_000_000
"""Beyond this, the older half of the simulations is forgotten."""
_OVERHEAD = 30
"""In floats: what Python needs to remember one simulation, beside its values."""
_SAME_VALUE = 10.0
"""Two simulations at one point agree if they differ by no more than so many times their noise."""


class Lent(NamedTuple):
    """An earlier run's simulations. Noise may be random, so only they can repeat that run's verdict."""

    known: Mapping[int, Vector]
    noise: Noise

    def in_place_of(self, key: int, new: Vector) -> Vector:
        """The earlier simulation at this point if the new one agrees with it, since the model may have changed."""
        earlier = self.known.get(key)
        if earlier is None or np.shape(earlier) != new.shape:
            return new
        return earlier if np.all(np.abs(new - earlier) <= _SAME_VALUE * self.noise.near(new)) else new


@dataclass
class Simulations:
    """`function` maps x to a vector of `size` values."""

    function: Callable[[Vector], Vector]
    size: int
    failures: Failures = ()
    workers: Callable[..., Any] = map
    known: dict[int, Vector] = field(default_factory=dict)
    """By `key_of` their points."""
    calls: int = 0
    error: Exception | None = None
    """What the model last raised."""
    lent: Lent | None = None
    before_first: "Callable[[Simulations], None] | None" = None
    """It waits for the first request, since a run that is skipped should simulate nothing."""
    check_time: Callable[[], None] | None = None
    """Called before new simulations are made."""
    clock: Timekeeper | None = None
    unpaid: dict[int, Vector] = field(default_factory=dict)
    """The time and the CPU time of each simulation that was made while the solver's clock stood still."""

    def at(self, points: Sequence[Vector], keys: Sequence[int], also_failures: Failures = ()) -> Matrix:
        """A row for each point. Several new ones go to the workers together."""
        if (prepare := self.before_first) is not None:
            self.before_first = None
            prepare(self)
        new = {key: x for key, x in zip(keys, points, strict=True) if key not in self.known}
        if new:
            if self.check_time is not None:
                self.check_time()
            with nullcontext([]) if self.clock is None else self.clock.stopwatch() as taken:
                results = self.blaming(self._simulated, list(new.values()), also_failures)
            if taken:
                self.unpaid |= dict.fromkeys(new, np.divide(taken, len(new)))
            for key, result in zip(new, results, strict=True):
                self.known[key] = result if self.lent is None else self.lent.in_place_of(key, result)
            self.calls += len(new)
        rows = np.array([self.known[key] for key in keys]).reshape(-1, self.size)
        if not finite(rows):
            rows[~np.isfinite(rows).all(axis=1)] = np.nan
        if len(self.known) * (self.size + _OVERHEAD) > _REMEMBERED_FLOATS:
            for key in list(self.known)[: len(self.known) // 2]:
                del self.known[key]
        return rows

    def charge_for(self, keys: Sequence[int]) -> None:
        """Put the time of these simulations on the solver's clock, unless it is there."""
        if self.clock is not None:
            for key in self.unpaid.keys() & keys:
                self.clock.charge(*self.unpaid.pop(key).tolist())

    def blaming(self, function: Callable[..., _T], *arguments: Any) -> _T:
        """Call the model's own code, and note what it raises, so that an error in our differences is not excused."""
        try:
            return function(*arguments)
        except Exception as error:
            self.error = error
            raise

    def _simulated(self, points: list[Vector], also_failures: Failures) -> list[Vector]:
        attempt = partial(attempted, self.function, self.failures + also_failures)
        if self.workers is map or len(points) == 1:
            return [self._checked(attempt(x)) for x in points]
        # A Dask client's `map` gives futures.
        results = (each.result() if hasattr(each, "result") else each for each in self.workers(attempt, points))
        return [self._checked(result) for result in results]

    def _checked(self, result: Vector | None) -> Vector:
        if result is not None and result.size == self.size:
            return result
        if result is not None and finite(result):
            raise InputError(f"the simulation gave {result.size} values for f and c, and at the start {self.size}")
        return np.full(self.size, np.nan)


def key_of(x: Vector) -> int:
    """Adding 0 makes −0 and 0 one point."""
    return hash((x + 0.0).tobytes())


def checked_failures(failures: Any) -> Failures:
    """Read the argument `failures`."""
    listed = tuple(failures) if isinstance(failures, tuple | list | set) else (failures,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in listed):
        raise InputError(f"failures must be classes of exception, such as (RuntimeError,), not {failures!r:.60}")
    return listed


def checked_workers(workers: Any) -> Callable[..., Any]:
    """Read the argument `workers`."""
    found: Any = map if workers is None else getattr(workers, "map", workers)
    if not callable(found):
        raise InputError(f"workers must be a function like map, or an executor, not {workers!r:.60}")
    mapper: Callable[..., Any] = found
    return mapper
