"""The distinct solutions that a search has found, and how often."""

import math
from bisect import insort
from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.findings import SADDLE
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.typical import sizes_at
from rsqp_bench.run.minimum import Minimum
from rsqp_bench.run.run import Run

_BETWEEN = 0.381966
"""Where the line between two solutions is sampled. Half way, a periodic function may have a third."""
_MOST_LINES = 3


@dataclass(eq=False)
class Found:
    """A solution, with the f that is minimised."""

    x: Vector
    f: float
    caveats: tuple[str, ...]
    count: int = 1


class Minima:
    """From the lowest."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.found: list[Found] = []
        self._variation = 0.0

    def see_change(self, change: float) -> None:
        """In f, between a start and its end. The largest shows what counts as near 0."""
        if math.isfinite(change):
            self._variation = max(self._variation, abs(change))

    def add(self, solution: Found) -> None:
        """One that is not yet known."""
        insort(self.found, solution, key=lambda each: each.f)

    def at(self, x: Vector, f: float) -> Found | None:
        """The known solution that this point is at, to the accuracy of the test."""
        return next((each for each in self._level_with(f) if self._distance(each, x) <= self._run.tolerance**0.5), None)

    def joined_to(self, x: Vector, f: float) -> Found | None:
        """A known solution from which f is level all the way to this one, as along the floor of a valley."""
        run = self._run
        for other in sorted(self._level_with(f), key=lambda each: self._distance(each, x))[:_MOST_LINES]:
            with run.paused():
                between, c = Guarded(run.uncharged).values(x + _BETWEEN * (other.x - x))
            is_feasible = np.all(run.problem.c_box.violations(c) <= settings.RELATIVE * run.tolerance)
            if is_feasible and between <= max(f, other.f) + self.margin(f):
                return other
        return None

    def margin(self, f: float) -> float:
        """How far apart the test may leave the values of two solves of one minimum."""
        return self._run.tolerance * (settings.RELATIVE * abs(f) + min(1.0, self._variation))

    def listed(self, best: Found) -> list[Minimum]:
        """Without the saddles, unless nothing is lower than one."""
        sense = -1.0 if self._run.problem.maximise else 1.0
        others = [each for each in self.found if each is not best and SADDLE not in each.caveats]
        return [Minimum(each.x, sense * each.f, each.count, each.caveats) for each in (best, *others)]

    def _level_with(self, f: float) -> list[Found]:
        margin = self.margin(f)
        return [each for each in self.found if abs(each.f - f) <= margin]

    def _distance(self, solution: Found, x: Vector) -> float:
        return float(np.max(np.abs(x - solution.x) / sizes_at(solution.x, self._run.typical_sizes)))
