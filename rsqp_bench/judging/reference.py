"""The sizes of a problem that do not depend on the point that is judged. They are the same for every solver."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Vector, largest, random_move
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.sizes import constraint_units
from rsqp_bench.problems import views
from rsqp_bench.problems.kind import JUDGE, Evaluator, kind_of
from rsqp_bench.problems.problem import Problem

CHECKS = ("full", "first-order")
_TYPICAL_SPREADS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7)
"""How far from the start the second typical point lies: the first of these that stays in the domain."""
_TYPICAL_FIT_STEPS = 3
"""A large problem's typical residual is only a scale, and so many steps settle that."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A problem and a tolerance. Each size is measured when it is first needed, and never again."""

    problem: Problem
    """The judge makes all its own calls through this."""
    evaluator: Evaluator
    """It counts them."""
    tolerance: float
    is_first_order: bool
    """Whether to leave out condition 5 and the search for a saddle, which both call the model for curvature."""
    is_loosened: bool
    """Whether a variation's noise has raised the tolerance."""

    @classmethod
    def of(cls, problem: Problem, tolerance: float, is_first_order: bool) -> "Reference":
        """For one run, or one call of `judge`."""
        judged = views.for_judge(problem)
        evaluator = kind_of(problem).evaluator(judged, JUDGE)
        least = views.least_tolerance(problem)
        return cls(
            problem=views.charged_to(judged, evaluator),
            evaluator=evaluator,
            tolerance=max(tolerance, least),
            is_first_order=is_first_order,
            is_loosened=least > tolerance,
        )

    @cached_property
    def start(self) -> Evidence | None:
        """The problem's own start, if the model is defined there."""
        return Evidence.if_defined(self._own_problem, self.problem.x0)

    @cached_property
    def fitted_start(self) -> Evidence:
        """The start with its multipliers, where the model is defined there."""
        assert self.start is not None
        return self.start.fitted() if self.problem.is_general else self.start

    @cached_property
    def typical_points(self) -> list[Evidence]:
        """The problem's own start and a seeded point near it, where the model is defined."""
        x0 = self.problem.x0
        points = [] if self.start is None else [self.start]
        for spread in _TYPICAL_SPREADS:
            nearby = Evidence.if_defined(self._own_problem, self.problem.moved(x0, random_move(x0, spread, 0)))
            if nearby is not None:
                return [*points, nearby]
        return points

    def stationarity_limit(self, point: Evidence) -> float:
        """The greatest stationarity that passes conditions 2 and 3."""
        steepest = max(1.0, largest(point.g))
        relative = settings.RELATIVE * self.tolerance * self._typical_residual(steepest / settings.RELATIVE)
        return min(self.tolerance, max(relative, self.problem.precision * point.terms) / steepest)

    @property
    def absolute_tolerance(self) -> float:
        """A residual that passes conditions 2 and 3 at any point."""
        if self._has_dear_gradients and self._first_residual:
            typical = self._first_residual
        else:
            typical = self._typical_residual(1 / settings.RELATIVE)
        return self.tolerance * min(1.0, settings.RELATIVE * typical or 1.0)

    @cached_property
    def constraint_tolerances(self) -> Vector:
        """The tolerance for each constraint, lowered where the constraint is small at the typical points."""
        points = filter(None, [self.start]) if self._has_dear_gradients else self.typical_points
        units = [constraint_units(point) for point in points] or [np.ones(self.problem.m)]
        tolerances: Vector = self.tolerance * np.max(units, axis=0)
        return tolerances

    @cached_property
    def _own_problem(self) -> Problem:
        """Differences remember their steps, so no other call may come between those at the typical points."""
        return views.with_central_differences(self.problem)

    @property
    def _has_dear_gradients(self) -> bool:
        """The second typical point is then visited only for a verdict."""
        return not kind_of(self.problem).gives_derivatives

    def _typical_residual(self, enough: float) -> float:
        """The larger residual at the typical points. The second costs a fit, which is spared if the first is enough."""
        return self._first_residual if self._first_residual >= enough else self._largest_residual

    @cached_property
    def _first_residual(self) -> float:
        if self.start is None:
            return self._residual(self.typical_points[0]) if self.typical_points else 0.0
        if self.start.is_small:
            return _finite_residual(self.fitted_start)
        return self._residual(self.start)

    @cached_property
    def _largest_residual(self) -> float:
        return max([self._first_residual, *map(self._residual, self.typical_points[1:])])

    def _residual(self, point: Evidence) -> float:
        if self.is_first_order and not point.is_small:
            return largest(point.g)  # A fit would cost as much as an iteration.
        if point.problem.is_general:
            point = point.fitted(settings.FIT_STEPS if point.is_small else _TYPICAL_FIT_STEPS)
        return _finite_residual(point)


def _finite_residual(point: Evidence) -> float:
    return point.residual if math.isfinite(point.residual) else 0.0


def is_first_order(check: str, require_minimum: bool) -> bool:
    """Read the argument `check`."""
    if check not in CHECKS:
        raise unknown("check", check, CHECKS)
    if check == "first-order" and require_minimum:
        raise InputError("require_minimum needs curvature, which check='first-order' does not measure")
    return check == "first-order"
