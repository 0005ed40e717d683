"""The sizes of a problem that do not depend on the point that is judged. They are the same for every solver."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, generic_vector, largest
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.judging import settings
from rsqp_bench.judging.deadline import Deadline
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.sizes import constraint_units
from rsqp_bench.problems import views
from rsqp_bench.problems.kind import Evaluator, Payer, kind_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.typical import sizes_within, stated_sizes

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
    deadline: Deadline

    @classmethod
    def of(cls, problem: Problem, tolerance: float, is_first_order: bool, seconds: float = math.inf) -> "Reference":
        """For one run, or one call of `judge`. Each point's test may take so many seconds."""
        deadline = Deadline(seconds)
        judged = views.for_judge(problem)
        evaluator = kind_of(problem).evaluator(judged, Payer(is_solver=False, check_time=deadline.check))
        least = views.least_tolerance(problem)
        return cls(
            problem=views.charged_to(judged, evaluator),
            evaluator=evaluator,
            tolerance=max(tolerance, least),
            is_first_order=is_first_order,
            is_loosened=least > tolerance,
            deadline=deadline,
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
    def typical_sizes(self) -> Vector:
        """Of the variables, from the problem's own start."""
        return stated_sizes(self.problem.x0, self.problem.x_box) if self.start is None else self.start.typical_sizes

    def sizes_at(self, x: Vector) -> Vector:
        """What a probe's length is measured in."""
        return sizes_within(x, self.typical_sizes, self.problem.x_box)

    @cached_property
    def typical_points(self) -> list[Evidence]:
        """The problem's own start and a seeded point near it, where the model is defined."""
        x0 = self.problem.x0
        move = np.where(x0 == 0, self.typical_sizes, np.abs(x0)) * generic_vector(x0.size)
        points = [] if self.start is None else [self.start]
        for spread in _TYPICAL_SPREADS:
            nearby = Evidence.if_defined(self._own_problem, self.problem.moved(x0, spread * move))
            if nearby is not None:
                return [*points, nearby]
        return points

    def residual_limits(self, point: Evidence) -> Vector:
        """What each of the point's residuals may be, under conditions 2 and 3."""
        absolute = np.full(point.residuals.size, self.tolerance) * point.gradient_scales
        theta = settings.RELATIVE * self.tolerance
        relative = theta * point.parts.greatest(self._first_residuals)[: absolute.size]
        if np.any(relative < absolute):  # The second typical point costs a fit, which is otherwise spared.
            rounding = self.problem.precision * point.terms_by_part[: absolute.size]
            relative = np.maximum(theta * self.typical_residuals(point), rounding)
        return np.asarray(np.minimum(absolute, relative))

    def typical_residuals(self, point: Evidence) -> Vector:
        """For each of the point's residuals, the largest in its part at the typical points."""
        count = point.residuals.size
        if not self._spares_fits(point):
            return point.parts.greatest(self._largest_residuals)[:count]
        # A price counts for its own variable, and for the others once the constraints have come to balance it.
        balanced = self._magnitudes(point.balanced_gradient * self._is_priced(point))
        own = np.max([self._magnitudes(each.g) for each in self.typical_points or [point]], axis=0)
        return np.asarray(np.maximum(point.parts.greatest(np.maximum(self._largest_residuals, balanced)), own)[:count])

    def stationarity_limit(self, point: Evidence) -> float:
        """What the stationarity must fall to for conditions 2 and 3, if all the residuals fall alike."""
        limits = self.residual_limits(point) / point.gradient_scales
        if not point.residual > 0:
            return largest(limits)
        scaled = np.abs(point.residuals) / point.gradient_scales
        has_residual = scaled > 0
        return float(np.min(limits[has_residual] * (point.stationarity / scaled[has_residual])))

    @property
    def absolute_tolerance(self) -> float:
        """A residual that passes conditions 2 and 3 at any point, in the part whose gradients are largest."""
        typical = largest(self._first_residuals)
        if typical < 1 / settings.RELATIVE and not (self._has_dear_gradients and typical):
            typical = largest(self._largest_residuals)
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

    @cached_property
    def _first_residuals(self) -> Vector:
        if self.start is None:
            return self._residuals(self.typical_points[0]) if self.typical_points else self._magnitudes(np.zeros(0))
        if self.start.is_small:
            return self._magnitudes(self.fitted_start.residuals)
        return self._residuals(self.start)

    @cached_property
    def _largest_residuals(self) -> Vector:
        return np.asarray(np.max([self._first_residuals, *map(self._residuals, self.typical_points[1:])], axis=0))

    def _spares_fits(self, point: Evidence) -> bool:
        """Whether gradients stand in for the typical residuals, since a fit would cost as much as an iteration."""
        return self.is_first_order and not point.is_small

    def _is_priced(self, point: Evidence) -> Any:
        """A mask of the variables that g presses against the bounds on which they started."""
        if self.start is None:
            return np.zeros(point.x.size, dtype=bool)
        below, above = self.start.distances[:, : point.x.size]
        return np.where(point.g > 0, below, above) <= 0

    def _residuals(self, point: Evidence) -> Vector:
        if self._spares_fits(point):
            # A variable's own price must not stand in for a residual.
            return self._magnitudes(point.g * ~self._is_priced(point))
        if point.problem.is_general:
            point = point.fitted(settings.FIT_STEPS if point.is_small else _TYPICAL_FIT_STEPS)
        return self._magnitudes(point.residuals)

    def _magnitudes(self, residuals: Vector) -> Vector:
        """For each variable and constraint, with 0 for one that is missing or not finite."""
        known = np.where(np.isfinite(residuals), np.abs(residuals), 0.0)
        return np.append(known, np.zeros(self.problem.n + self.problem.m - known.size))


def is_first_order(check: str, require_minimum: bool) -> bool:
    """Read the argument `check`."""
    if check not in CHECKS:
        raise unknown("check", check, CHECKS)
    if check == "first-order" and require_minimum:
        raise InputError("require_minimum needs curvature, which check='first-order' does not measure")
    return check == "first-order"
