"""The five conditions of the common test, which `docs/method.md` states."""

from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.gap import Gap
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
    is_steep = point.residual > 0 and point.stationarity > reference.stationarity_limit(point)
    sizes, theta = Sizes(point, reference.typical_points), settings.RELATIVE * tolerance
    gap = None if reference.is_first_order else Gap(sizes, tolerance, steps)
    # A start where f is level makes condition 3 too strict, so a Newton step that gains almost nothing overrules it.
    if is_steep and (gap is None or gap.shortfall(min(theta, 0.1))):
        return _residual(point, 3, reference.stationarity_limit(point))
    if np.any(point.violations > point.rounding):
        limits = theta * np.concatenate([sizes.span, sizes.constraints])
        if np.any(point.violations > np.maximum(limits, point.rounding)):
            return _violation(point, 4, limits)
    if gap is not None and not is_steep and (found := gap.shortfall()):
        return Fault(
            5,
            f"condition 5 fails: the objective could still improve by {found.amount:.2g}, and the limit is "
            f"{found.limit:.2g}; most of that comes from {point.problem.name_of(found.place)}",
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
