"""The five conditions of the common test, which `docs/verdict.md` states."""

import numpy as np

from rsqp_bench.arrays import TINY, Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import NOT_TESTED, Fault
from rsqp_bench.judging.matrix.gap import Gap
from rsqp_bench.judging.matrix.long_move import fault_by_long_move
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.problems.fit import is_stated_fit
from rsqp_bench.problems.nominal import unit_at
from rsqp_bench.problems.probes import Guarded

_MENDING_MOVE = 0.01
"""Of the spans: the longest move that a violation may call for, to first order."""
_LARGEST_WAIVER = 0.1
"""Of the limit of condition 5: condition 3 is waived only if less than this, and less than θ, is left to gain."""


def first_fault(reference: Reference, point: Evidence, steps: int) -> Fault | None:
    """None if the point passes. `steps` limits the work of fitting λ again."""
    tolerance = reference.tolerance
    if not point.is_finite:
        return Fault(NOT_TESTED, point.what_is_not_finite())
    if not point.is_feasible(tolerance):
        return _violation(point, 1, np.full(point.violations.size, tolerance))
    try:
        if point.stationarity <= tolerance or _is_excused_by_rounding(reference, point, steps):
            return _relative_fault(reference, point, steps)
    except np.linalg.LinAlgError as error:
        return Fault.of_breakdown(error)
    return _residual(point, 2, np.full(point.residuals.size, tolerance) * point.gradient_scales)


def relative_violation(sizes: Sizes, tolerance: float) -> Fault | None:
    """Condition 4, of a point that meets condition 1. No limit is below its constraint's own noise."""
    point = sizes.point
    if not np.any(point.violations > point.rounding):
        return None
    theta = settings.RELATIVE * tolerance
    # From a far start, a constraint's size can dwarf all its terms here, so its slopes here must be able to mend it.
    within_reach = max(theta, _MENDING_MOVE) * point.operator.terms(np.maximum(sizes.span, sizes.least_span))
    limits = np.concatenate([theta * sizes.span, np.minimum(theta * sizes.constraints, within_reach)])
    if point.noise is not None:
        limits = np.maximum(limits, np.append(np.zeros(point.x.size), settings.NOISE_MARGIN * point.noise[1:]))
    allowed = np.maximum(limits, point.rounding)
    if not np.any(point.violations > allowed):
        return None
    # Variables that rest on their bounds lend a constraint almost no size, so it is taken with them exactly there.
    at_rest = point.problem.c_box.violations(point.c + point.operator.times(sizes.move_to_rest))
    is_met = np.append(point.violations[: point.x.size], at_rest) <= allowed
    return None if is_met.all() else _violation(point, 4, limits)


def _violation_among_traces(sizes: Sizes) -> Fault | None:
    """Variables that have shrunk far look like 0 beside their spans. They are not, if a constraint cannot hold at 0."""
    point = sizes.point
    n = point.x.size
    violations = point.violations[n:]
    limits = np.maximum(_MENDING_MOVE * point.operator.terms(np.abs(point.x)), settings.ROUNDING * sizes.constraints)
    is_suspect = violations > np.maximum(limits, point.rounding[n:])
    if not is_suspect.any() or point.noise is not None:
        return None
    is_trace = np.abs(point.x) < _MENDING_MOVE * np.maximum(sizes.span, sizes.step_scale)
    _, c = Guarded(point.problem).values(np.where(is_trace, point.problem.x_box.nearest(np.zeros(n)), point.x))
    is_real = is_suspect & (point.problem.c_box.violations(c) >= violations)
    if not is_real.any():
        return None
    return _violation(point, 4, np.append(np.full(n, np.inf), np.where(is_real, limits, np.inf)))


def improvement_fault(amount: float, limit: float, name: str) -> Fault:
    """Of condition 5."""
    gain = f"the objective could still improve by {amount:.2g}, and the limit is {limit:.2g}"
    return Fault.of(5, f"{gain}; most of that comes from {name}")


def _is_excused_by_rounding(reference: Reference, point: Evidence, steps: int) -> bool:
    """Of condition 2. Where f curves steeply, a residual far above the tolerance can be all that rounding leaves."""
    if reference.problem.precision > settings.DIFFERENCED:
        return False
    scales = np.maximum(point.gradient_scales, reference.typical_residuals(point))
    # A fit has a further test, which does not depend on the start.
    if not (is_stated_fit(point.problem) or np.all(np.abs(point.residuals) <= reference.tolerance * scales)):
        return False
    return Gap(Sizes(point, reference.typical_points), reference.tolerance, steps).is_within_rounding()


def _relative_fault(reference: Reference, point: Evidence, steps: int) -> Fault | None:
    """Conditions 3 to 5, which compare each error with the size of what it is in."""
    limits = reference.residual_limits(point)
    is_steep = point.stationarity <= reference.tolerance and bool(np.any(np.abs(point.residuals) > limits))
    sizes = Sizes(point, reference.typical_points)
    theta = settings.RELATIVE * reference.tolerance
    gap = Gap(sizes, reference.tolerance, steps)
    # A start where f is level makes condition 3 too strict, so a Newton step that gains almost nothing overrules it.
    if is_steep and (reference.is_first_order or gap.shortfall(min(theta, _LARGEST_WAIVER))):
        is_exact = not reference.is_first_order and reference.problem.precision <= settings.DIFFERENCED
        if not (is_exact and gap.is_within_rounding()):
            return _residual(point, 3, limits)
    if fault := relative_violation(sizes, reference.tolerance) or _violation_among_traces(sizes):
        return fault
    if not is_steep and (found := gap.shortfall_at_bounds() if reference.is_first_order else gap.shortfall()):
        return improvement_fault(found.amount, found.limit, point.problem.name_of(found.place))
    return fault_by_long_move(gap.point, sizes, reference.tolerance)


def _violation(point: Evidence, condition: int, limits: Vector) -> Fault:
    limits = np.maximum(limits, point.rounding)
    worst = int(np.argmax(np.where(point.violations > limits, point.violations / limits, 0.0)))
    name = point.problem.name_of(worst)
    what = f"a bound of {name}" if worst < point.x.size else name
    limit = "the limit" if condition == 1 else "the limit for its size"
    unit = unit_at(point.problem, worst)
    violation = f"{what} is violated by {unit * point.violations[worst]:.2g}"
    return Fault.of(condition, f"{violation}, and {limit} is {unit * limits[worst]:.2g}")


def _residual(point: Evidence, condition: int, limits: Vector) -> Fault:
    worst = int(np.argmax(np.abs(point.residuals) / (limits + TINY)))
    scale = np.broadcast_to(point.gradient_scales, limits.shape)[worst]
    found = f"stationarity is {abs(point.residuals[worst]) / scale:.2g} at {point.problem.name_of(worst)}"
    why = "" if condition == 2 else ", since this problem's gradients are small"
    return Fault.of(condition, f"{found}, and the limit is {limits[worst] / scale:.2g}{why}")
