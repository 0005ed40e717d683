"""The runs of a model. None is made twice, and one that fails gives NaN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.errors import InputError

Failures = tuple[type[BaseException], ...]
_REMEMBERED_FLOATS, _OVERHEAD = 20_000_000, 30


@dataclass
class Simulations:
    """`function` maps x to a vector of `size` values."""

    function: Callable[[Vector], Vector]
    size: int
    failures: Failures = ()
    workers: Callable[..., Any] = map
    known: dict[int, Vector] = field(default_factory=dict)
    calls: int = 0

    def at(self, points: Sequence[Vector], keys: Sequence[int], also_failures: Failures = ()) -> Matrix:
        """A row for each point. Several new ones go to the workers together."""
        new = {key: x for key, x in zip(keys, points, strict=True) if key not in self.known}
        if new:
            attempt = partial(attempted, self.function, self.failures + also_failures)
            results = (self.workers if len(new) > 1 else map)(attempt, list(new.values()))
            for key, result in zip(new, results, strict=True):
                is_whole = result is not None and result.size == self.size
                if not (is_whole or result is None) and finite(result):
                    raise InputError(
                        f"the simulation gave {result.size} values for f and c, and at the start {self.size}"
                    )
                self.known[key] = result if is_whole else np.full(self.size, np.nan)
                self.calls += 1
        rows = np.array([self.known[key] for key in keys]).reshape(-1, self.size)
        if not finite(rows):
            rows[~np.isfinite(rows).all(axis=1)] = np.nan
        if len(self.known) * (self.size + _OVERHEAD) > _REMEMBERED_FLOATS:
            self.known = dict(list(self.known.items())[len(self.known) // 2 :])
        return rows


def key_of(x: Vector) -> int:
    """Adding 0 makes −0 and 0 one point."""
    return hash((x + 0.0).tobytes())


def attempted(function: Callable[[Vector], Any], failures: Failures, x: Vector) -> Any:
    """The function's result, or None if it raised one of the failures."""
    try:
        return function(x.copy())
    except failures:
        return None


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
