"""The five conditions of the common test, which `docs/method.md` states."""

from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.gap import Gap, is_plainly_closed
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.sizes import Sizes


class Fault(NamedTuple):
    """The first condition that a point fails, or 0 if it is not finite, and a sentence that says where."""

    condition: int
    text: str


def first_fault(reference: Reference, point: Evidence, steps: int) -> Fault | None:
    """None if the point passes. `steps` limits the work of fitting λ again."""
    tolerance = reference.tolerance
    if not point.is_finite:
        return Fault(0, point.what_is_not_finite())
    if not point.is_feasible(tolerance):
        return _violation(point, 1, np.full(point.violations.size, tolerance))
    if not point.stationarity <= tolerance:
        return _residual(point, 2, tolerance)
    if point.residual > 0 and point.stationarity > (limit := reference.stationarity_limit(point)):
        return _residual(point, 3, limit)
    if np.all(point.violations <= point.rounding) and is_plainly_closed(point, reference.typical_points, tolerance):
        return None
    sizes = Sizes.at(point, reference.typical_points)
    limits = settings.RELATIVE * tolerance * np.concatenate([sizes.span, sizes.constraints])
    if np.any(point.violations > np.maximum(limits, point.rounding)):
        return _violation(point, 4, limits)
    gap = Gap.of(point, sizes, tolerance, point.multipliers)
    if not gap.is_closed and not (gap := gap.refitted(steps)).is_closed:
        return Fault(
            5,
            f"condition 5 fails: the objective could still improve by {gap.parts.sum():.2g}, and the limit is "
            f"{gap.limit:.2g}; most of that comes from {point.problem.name_of(int(gap.parts.argmax()))}",
        )
    return None


def _violation(point: Evidence, condition: int, limits: Vector) -> Fault:
    limits = np.maximum(limits, point.rounding)
    worst = int(np.argmax(np.where(point.violations > limits, point.violations / limits, 0.0)))
    name = point.problem.name_of(worst)
    what = f"a bound of {name}" if worst < point.x.size else name
    limit = f"{'the limit' if condition == 1 else 'the limit for its size'} is {limits[worst]:.2g}"
    violation = f"{what} is violated by {point.violations[worst]:.2g}"
    return Fault(condition, f"condition {condition} fails: {violation}, and {limit}")


def _residual(point: Evidence, condition: int, limit: float) -> Fault:
    where = point.problem.name_of(int(np.abs(point.residuals).argmax()))
    why = "" if condition == 2 else ", since this problem's gradients are small"
    return Fault(
        condition,
        f"condition {condition} fails: stationarity is {point.stationarity:.2g} at {where}, "
        f"and the limit is {limit:.2g}{why}",
    )
