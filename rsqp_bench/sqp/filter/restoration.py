"""The restoration phase: Gauss–Newton steps on ‖c‖₂ in a trust region, until the filter allows the point."""

import math

from rsqp_bench.arrays import Vector, norm1, norm2
from rsqp_bench.linalg.least_squares import bounded_step
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.barrier.restoration import restoration_step
from rsqp_bench.sqp.filter.rule import Filter
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.step import Stall

_REDUCTION = 0.9
"""The violation must fall to this share."""
_STEPS = 200
"""Restoration gives up after so many steps."""
_LEAST_GAIN = 1e-5
"""A step is slow if it gains less than this share of ‖c‖."""
_MOST_SLOW = 16
"""Restoration also gives up after so many slow steps in a row."""
_LEAST_BARRIER = 1e-4
"""Of its usual weight."""


def restored(origin: Point, rule: Filter) -> Point:
    """Raises `Stall` at a point that is feasible already, or at a local minimum of the violation."""
    if origin.evidence.is_feasible(origin.run.tolerance / 100):
        raise Stall("the filter found no acceptable step")
    rule.add(origin)
    here = origin
    radius = 0.1 * (1 + norm2(origin.evidence.x))
    share = 1.0
    slow = 0
    for _ in range(_STEPS):
        step = _step(here, radius, share)
        violation = norm2(here.c)
        there = here.moved(step)
        predicted = violation - norm2(here.c + here.operator.times(step))
        if predicted < 0:  # Only the step's own barrier can make it aim at a larger violation.
            share = max(share / 10, _LEAST_BARRIER)
        gain = violation - norm2(there.c) if there.has_values else -math.inf
        length = min(radius, norm2(step[: here.run.n]))
        if gain > 0.01 * abs(predicted) and there.has_derivatives:
            here = there
            radius = radius * (4.0 if gain > 0.6 * predicted else 1.0 if gain > 0.2 * predicted else 0.5)
            if norm1(here.c) <= _REDUCTION * norm1(origin.c) and rule.allows(here):
                return here
        elif max(abs(predicted), abs(gain)) < _LEAST_GAIN * violation:
            radius *= 4.0  # Near 0, products are so flat that a short step shows nothing.
        else:
            radius = max(length / 4, radius / 100)
        slow = slow + 1 if max(predicted, gain) < _LEAST_GAIN * violation else 0
        if slow == _MOST_SLOW or not radius > 0:
            break
    if norm1(here.c) <= _REDUCTION * norm1(origin.c):
        rule.reset()
        return here
    raise Stall("restoration could not lower the violation")


def _step(point: Point, radius: float, share: float) -> Vector:
    if isinstance(point, BarrierPoint):
        return restoration_step(point, radius, share)
    step, factorizations = bounded_step(point.jacobian, point.c, radius)
    point.run.count_factorizations(factorizations)
    return step
