"""The distinct solutions that a search has found, and how often."""

import math
from bisect import insort
from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.findings import SADDLE
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.typical import sizes_within
from rsqp_bench.run.minimum import Minimum
from rsqp_bench.run.run import Run

_BETWEEN = 0.381966
"""Where the line between two solutions is sampled. Half way, a periodic function may have a third."""
_ALONG_A_FLOOR = (_BETWEEN, 2 * _BETWEEN, _BETWEEN**2)
"""The same for a long line, which is given up at the first of these that is not level."""
_MOST_LINES = 3
_BOTH_ENDS = 2.0
"""In tolerances: how far that line may violate a constraint. Each of its ends may be out by one."""
_SLIGHT = 1e-3
"""Of the largest change in f: how far its values may differ at what is one point to the tolerance."""
_AT_A_BOUND = 2.0
"""The test counts half of what closing the distance to a bound gains."""
_ABOVE_NOISE = 40.0
"""The test passes a point whose f is so many times the noise above the minimum."""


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
        near = (each for each in self.found if self._distance(each, x) <= self._run.tolerance**0.5)
        return next((each for each in near if self._is_same(each, x, f)), None)

    def _is_same(self, solution: Found, x: Vector, f: float) -> bool:
        """Beside a distant origin every point is near, so f must agree too, and have no hill between them."""
        margin = self.margin(f)
        if self._distance(solution, x) <= self._run.tolerance:
            # Where f is 0 at every solution and start, nothing shows how far its values may differ.
            margin = max(margin, _SLIGHT * self._variation) if self._variation > self._run.tolerance else math.inf
        return abs(solution.f - f) <= margin and not self._has_hill(solution, x, max(f, solution.f) + margin)

    def _has_hill(self, solution: Found, x: Vector, height: float) -> bool:
        return self._run.measures(x + _BETWEEN * (solution.x - x))[0] > height

    def joined_to(self, x: Vector, f: float) -> Found | None:
        """A known solution from which f is level all the way to this one, as along the floor of a valley."""
        alike = sorted(self._level_with(f), key=lambda each: self._unlikeness(each, x))[:_MOST_LINES]
        return next((other for other in alike if self._is_level(other, x, f)), None)

    def _is_level(self, solution: Found, x: Vector, f: float) -> bool:
        """A deeper valley between two solutions parts them as surely as a hill does."""
        run = self._run
        noise = 2 * settings.NOISE_MARGIN * self._noise
        flat = max(run.tolerance * min(1.0, self._variation), settings.ROUNDING * abs(f), noise)
        lowest = min(f, solution.f) - max(flat, self.margin(f))
        highest = max(f, solution.f) + flat
        line = (x + share * (solution.x - x) for share in _ALONG_A_FLOOR)
        return all(lowest <= run.measures(each)[0] <= highest and self.is_feasible(each, _BOTH_ENDS) for each in line)

    def margin(self, f: float) -> float:
        """How far apart the test may leave the values of two solves of one minimum. A constant in f is no excuse."""
        # The test of a simulator has no absolute conditions.
        near_zero = self._variation if self._run.kind.solves_for_states else min(1.0, self._variation)
        size = settings.RELATIVE * min(abs(f), self._variation) + near_zero
        return _AT_A_BOUND * self._run.tolerance * size + _ABOVE_NOISE * self._noise

    @property
    def _noise(self) -> float:
        amounts = self._run.noise.amounts
        return 0.0 if amounts is None else float(amounts[0])

    def is_feasible(self, x: Vector, tolerances: float = 1.0) -> bool:
        """Each constraint in its own unit."""
        run = self._run
        with run.paused():
            violations = run.problem.c_box.violations(Guarded(run.uncharged).values(x)[1]) if run.m else np.zeros(0)
        return bool(np.all(violations <= tolerances * run.constraint_tolerances))

    def listed(self, best: Found) -> list[Minimum]:
        """Without the saddles, unless nothing is lower than one."""
        sense = -1.0 if self._run.problem.maximise else 1.0
        others = [each for each in self.found if each is not best and SADDLE not in each.caveats]
        return [Minimum(each.x, sense * each.f, each.count, each.caveats) for each in (best, *others)]

    def _level_with(self, f: float) -> list[Found]:
        margin = self.margin(f)
        return [each for each in self.found if abs(each.f - f) <= margin]

    def _distance(self, solution: Found, x: Vector) -> float:
        return float(np.max(self._differences(solution, x)))

    def _unlikeness(self, solution: Found, x: Vector) -> float:
        """Points on one floor agree in some variables, however far apart they are in an idle one."""
        return float(np.log(self._differences(solution, x) + self._run.tolerance**0.5).sum())

    def _differences(self, solution: Found, x: Vector) -> Vector:
        return np.abs(x - solution.x) / sizes_within(solution.x, self._run.typical_sizes, self._run.problem.x_box)
