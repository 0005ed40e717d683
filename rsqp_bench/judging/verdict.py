"""The common test of a solution."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, finite, largest, random_move
from rsqp_bench.judging.caveats import SADDLE, caveats
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.problems.problem import Problem

_SLACK = 100.0
"""ρ must fall to this many tolerances of its typical size."""
_SPREADS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7)
"""How far from the start the second typical point lies: the first of these that stays in the domain."""


@dataclass(frozen=True)
class Verdict:
    """The harness's own measurements at a point. One that cannot be made is NaN, or None."""

    solved: bool
    """Whether the point passes the common test."""
    objective: float = math.nan
    """f, in the model's own sense."""
    infeasibility: float = math.nan
    """The largest violation of a constraint or a bound."""
    stationarity: float = math.nan
    """ρ / max(1, ‖g‖∞)."""
    stationarity_limit: float = math.nan
    """What `stationarity` had to reach: the tolerance, or less where gradients are typically small."""
    caveats: tuple[str, ...] = ()
    """Of a point that passes the first-order test: `saddle`, `degenerate`, both or neither."""
    multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """λ, one for each constraint, with L = f + λᵀc: at most 0 at a lower bound, and at least 0 at an upper one."""
    bound_multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """z, one for each variable, with ∇f + Jᵀλ + z = 0."""


class Judge:
    """The common test for one problem and tolerance."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance

    def passes(self, point: Evidence) -> bool:
        """The first-order test."""
        if not (point.is_finite and point.infeasibility <= self._tolerance and point.stationarity <= self._tolerance):
            return False
        return point.residual == 0 or point.stationarity <= self.limit(point)

    def limit(self, point: Evidence) -> float:
        """The greatest stationarity that passes. Its second part does not depend on the units of f."""
        relative = max(_SLACK * self._tolerance * self.typical_residual, self._problem.precision * point.terms)
        return min(self._tolerance, relative / max(1.0, largest(point.g)))

    def verdict(self, point: Evidence, require_minimum: bool = False) -> Verdict:
        """The test, with its caveats."""
        if not point.is_finite:
            return Verdict(False, point.objective, point.infeasibility)
        passes = self.passes(point)
        found = caveats(point) if passes else ()
        solved = passes and not (require_minimum and SADDLE in found)
        measures = point.objective, point.infeasibility, point.stationarity, self.limit(point)
        return Verdict(solved, *measures, found, point.multipliers, point.bound_multipliers)

    @property
    def absolute_tolerance(self) -> float:
        """A ρ that passes at any point."""
        return self._tolerance * min(1.0, _SLACK * self.typical_residual or 1.0)

    @cached_property
    def typical_residual(self) -> float:
        """R: the larger ρ at the problem's own start and near it. A fit that starts at its data has ρ = 0 there."""
        start = self._problem.x0
        nearby = (self._problem.moved(start, random_move(start, spread, 0)) for spread in _SPREADS)
        found = [residual for points in ([start], nearby) if (residual := next(self._residuals(points), None))]
        return max(found, default=0.0)

    def _residuals(self, points: Iterable[Vector]) -> Iterator[float]:
        for x in points:
            residual = math.nan
            # No solver asked for this point, so a model that raises here is only outside its domain.
            with np.errstate(all="ignore"), suppress(Exception):
                residual = Evidence.at(self._problem, x).residual
            if math.isfinite(residual):
                yield residual


def judge(problem: Problem, x: ArrayLike, tolerance: float = 1e-6, *, require_minimum: bool = False) -> Verdict:
    """Apply the common test to a point. With `require_minimum`, a saddle is not solved.

    The verdict has the members of a `Result` from `solved` on: the measures, the caveats and the multipliers.
    """
    point = problem.point(x)
    if not finite(point):
        return Verdict(False)
    with np.errstate(all="ignore"):
        return Judge(problem, tolerance).verdict(Evidence.at(problem, point), require_minimum)
