"""The common test of a solution. `docs/method.md` states its five conditions."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, finite, largest, random_move
from rsqp_bench.judging.caveats import SADDLE, caveats
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.gap import Gap, is_plainly_closed
from rsqp_bench.judging.signed import NEWTON_STEPS
from rsqp_bench.judging.sizes import Sizes, constraint_units
from rsqp_bench.linalg.scaling import is_small
from rsqp_bench.problems.problem import Problem

_RELATIVE = 100.0
"""In tolerances: how small the residual must be beside its typical size, and a violation beside its constraint's."""
_TYPICAL_STEPS = 3
"""A large problem's typical residual is only a scale, and so many steps of the fit settle that."""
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
    """The residual, which is the largest entry of g + Jᵀλ, over max(1, ‖g‖∞)."""
    stationarity_limit: float = math.nan
    """What `stationarity` had to reach: the tolerance, or less where gradients are typically small."""
    caveats: tuple[str, ...] = ()
    """Of a point that passes the first-order test: `saddle`, `degenerate`, both or neither."""
    multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """λ, one for each constraint, with L = f + λᵀc: at most 0 at a lower bound, and at least 0 at an upper one."""
    bound_multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """z, one for each variable, with ∇f + Jᵀλ + z = 0."""
    reason: str = ""
    """Why the point is not solved: the first condition that it fails, and where, by the model's own names."""


class Fault(NamedTuple):
    """The first condition that a point fails, or 0 if it is not finite, and a sentence that says where."""

    condition: int
    text: str


NOT_FINITE = Verdict(False, reason="the point is not finite")


class Judge:
    """The common test for one problem and tolerance."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._last_pass: int | None = None
        self._last_fit: tuple[tuple[int, int], Vector] | None = None
        self._last_caveats: tuple[int, tuple[str, ...]] | None = None
        self._typical_residuals: dict[Evidence, float] = {}

    def with_multipliers(self, point: Evidence, steps: int = NEWTON_STEPS) -> Evidence:
        """The point with the λ that it is judged by: a given one that serves, or else one fitted in so many steps."""
        if not (self._problem.is_general and point.is_finite):
            return point
        if (
            point.given is not None
            and point.stationarity <= self._tolerance
            and point.stationarity <= self.limit(point)
        ):
            return point
        if not steps:
            return point
        # The run and the typical residual both begin with a fit at the start.
        key = point.digest(), steps
        if self._last_fit is None or self._last_fit[0] != key:
            self._last_fit = key, point.fitted(steps).multipliers
        return point.with_multipliers(self._last_fit[1].copy())

    def fault(self, point: Evidence, steps: int = NEWTON_STEPS) -> Fault | None:
        """The first-order test. A point that passes has no fault. `steps` limits the work of fitting λ again."""
        if self._last_pass == point.digest():
            return None
        fault = self._first_fault(point, steps)
        self._last_pass = None if fault else point.digest()
        return fault

    def caveats(self, point: Evidence) -> tuple[str, ...]:
        """Those of a point that passes. The final verdict need not search again at the point that stopped the run."""
        if self._last_caveats is None or self._last_caveats[0] != point.digest():
            self._last_caveats = point.digest(), caveats(point)
        return self._last_caveats[1]

    def _first_fault(self, point: Evidence, steps: int) -> Fault | None:
        if not point.is_finite:
            return Fault(0, point.what_is_not_finite())
        if not point.is_feasible(self._tolerance):
            return self._violation(point, 1, np.full(point.violations.size, self._tolerance))
        if not point.stationarity <= self._tolerance:
            return self._residual(point, 2, self._tolerance)
        if point.residual > 0 and point.stationarity > (limit := self.limit(point)):
            return self._residual(point, 3, limit)
        if np.all(point.violations <= point.rounding) and is_plainly_closed(
            point, self._typical_points, self._tolerance
        ):
            return None
        sizes = Sizes.at(point, self._typical_points)
        limits = _RELATIVE * self._tolerance * np.concatenate([sizes.span, sizes.constraints])
        if np.any(point.violations > np.maximum(limits, point.rounding)):
            return self._violation(point, 4, limits)
        gap = Gap.of(point, sizes, self._tolerance, point.multipliers)
        if not gap.is_closed and not (gap := gap.refitted(steps)).is_closed:
            return Fault(
                5,
                f"condition 5 fails: the objective could still improve by {gap.parts.sum():.2g}, and the limit is "
                f"{gap.limit:.2g}; most of that comes from {self._problem.name_of(int(gap.parts.argmax()))}",
            )
        return None

    def limit(self, point: Evidence) -> float:
        """The greatest stationarity that passes conditions 2 and 3."""
        steepest = max(1.0, largest(point.g))
        relative = _RELATIVE * self._tolerance * self._typical_residual(steepest / _RELATIVE)
        return min(self._tolerance, max(relative, self._problem.precision * point.terms) / steepest)

    def verdict(self, point: Evidence, require_minimum: bool = False) -> Verdict:
        """The test, with its caveats."""
        point = self.with_multipliers(point)
        reason = fault.text if (fault := self.fault(point)) else ""
        if not point.is_finite:
            return Verdict(False, point.objective, point.infeasibility, reason=reason)
        found = () if reason else self.caveats(point)
        if require_minimum and SADDLE in found:
            reason = "the point is a saddle or a maximum, and a minimum is required"
        measures = point.objective, point.infeasibility, point.stationarity, self.limit(point)
        return Verdict(not reason, *measures, found, point.multipliers, point.bound_multipliers, reason)

    @property
    def absolute_tolerance(self) -> float:
        """A residual that passes conditions 2 and 3 at any point."""
        return self._tolerance * min(1.0, _RELATIVE * self._typical_residual(1 / _RELATIVE) or 1.0)

    @cached_property
    def constraint_tolerances(self) -> Vector:
        """The tolerance for each constraint, lowered where the constraint is small at the typical points."""
        units = [constraint_units(point) for point in self._typical_points] or [np.ones(self._problem.m)]
        tolerances: Vector = self._tolerance * np.max(units, axis=0)
        return tolerances

    def _typical_residual(self, enough: float) -> float:
        """The larger residual at the two typical points, or the first that is `enough`."""
        found = 0.0
        for point in self._typical_points:
            if point not in self._typical_residuals:
                fitted = self.with_multipliers(point, NEWTON_STEPS if is_small(point.jacobian) else _TYPICAL_STEPS)
                self._typical_residuals[point] = fitted.residual if math.isfinite(fitted.residual) else 0.0
            if (found := max(found, self._typical_residuals[point])) >= enough:
                break
        return found

    @cached_property
    def _typical_points(self) -> list[Evidence]:
        """The problem's own start and a seeded point near it, where the model is defined."""
        problem, start = self._problem, self._problem.x0
        nearby = (Evidence.if_defined(problem, problem.moved(start, random_move(start, each, 0))) for each in _SPREADS)
        return list(filter(None, (Evidence.if_defined(problem, start), next(filter(None, nearby), None))))

    def _violation(self, point: Evidence, condition: int, limits: Vector) -> Fault:
        limits = np.maximum(limits, point.rounding)
        worst = int(np.argmax(np.where(point.violations > limits, point.violations / limits, 0.0)))
        what = f"a bound of {self._problem.name_of(worst)}" if worst < point.x.size else self._problem.name_of(worst)
        limit = f"{'the limit' if condition == 1 else 'the limit for its size'} is {limits[worst]:.2g}"
        violation = f"{what} is violated by {point.violations[worst]:.2g}"
        return Fault(condition, f"condition {condition} fails: {violation}, and {limit}")

    def _residual(self, point: Evidence, condition: int, limit: float) -> Fault:
        where = self._problem.name_of(int(np.abs(point.residuals).argmax()))
        why = "" if condition == 2 else ", since this problem's gradients are small"
        return Fault(
            condition,
            f"condition {condition} fails: stationarity is {point.stationarity:.2g} at {where}, "
            f"and the limit is {limit:.2g}{why}",
        )


def judge(problem: Problem, x: ArrayLike, tolerance: float = 1e-6, *, require_minimum: bool = False) -> Verdict:
    """Apply the common test to a point. With `require_minimum`, a saddle is not solved.

    The verdict has the members of a `Result` from `solved` on: the measures, the caveats and the multipliers.
    """
    point = problem.point(x)
    if not finite(point):
        return NOT_FINITE
    with np.errstate(all="ignore"):
        return Judge(problem, tolerance).verdict(Evidence.at(problem, point), require_minimum)
