"""The restoration phase: Gauss–Newton steps on ‖c‖₂ in a trust region, until the filter allows the point."""

import math
from collections.abc import Callable, Iterator

from rsqp_bench.arrays import Vector, norm1, norm2
from rsqp_bench.linalg.least_squares import bounded_step
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.barrier.restoration import restoration_step
from rsqp_bench.sqp.filter.rule import Filter
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.step import Stall

_REDUCTION = 0.9
"""The violation must fall to this share."""
_FEASIBLE = 0.01
"""In tolerances: a point that is this nearly feasible has nothing to restore."""
_STEPS = 200
"""Restoration gives up after so many steps."""
_LEAST_GAIN = 1e-5
"""A step is slow if it gains less than this share of ‖c‖."""
_MOST_SLOW = 16
"""Restoration also gives up after so many slow steps in a row."""

_FIRST_RADIUS = 0.1
"""Beside 1 + ‖x‖₂."""
_ACCEPTED = 0.01
"""A step must give this share of the predicted reduction."""
_POOR = 0.2
"""Up to this share, the radius is halved."""
_GOOD = 0.6
"""Above this share, the radius grows."""
_RESIZE = 4.0
"""The radius grows by this factor, and shrinks to a refused step's length over it."""
_STEEPEST_CUT = 100.0
_BARRIER_CUT = 10.0
_LEAST_BARRIER = 1e-4
"""Of its usual weight."""


def restore(origin: Point, allows: Callable[[Point], bool] | None = None) -> Point:
    """The filter's restoration phase, for any line search: a point whose violation ‖c‖₁ is a tenth lower at least.

    It goes on until `allows` takes the point, or until it can gain no more. Return `Move(point, 1.0, on_path=False)`
    from the search. Raises `Stall` at a point that is feasible already, at a local minimum of the violation, and on a
    simulator.
    """
    if not origin.run.kind.gives_matrix:
        raise Stall("the filter found no acceptable step, and restoration needs a matrix")
    if _is_feasible(origin):
        raise Stall("the filter found no acceptable step")
    goal = _REDUCTION * norm1(origin.c)
    here = origin
    for here in _iterates(origin):
        if norm1(here.c) <= goal and (allows is None or allows(here)):
            return here
    if norm1(here.c) <= goal:
        return here
    raise Stall("restoration could not lower the violation")


def restored(origin: Point, rule: Filter) -> Point:
    """The same under a filter, which bars the origin. It is emptied if it allows no point that could be reached."""
    if origin.run.kind.gives_matrix and not _is_feasible(origin):
        rule.add(origin)
    point = restore(origin, rule.allows)
    if not rule.allows(point):
        rule.reset()
    return point


def _is_feasible(point: Point) -> bool:
    return point.evidence.is_feasible(_FEASIBLE * point.run.tolerance)


def _iterates(here: Point) -> Iterator[Point]:
    """Ever less infeasible points."""
    radius = _FIRST_RADIUS * (1 + norm2(here.evidence.x))
    barrier_share = 1.0
    slow_steps = 0
    for _ in range(_STEPS):
        step = _step(here, radius, barrier_share)
        there = here.moved(step)
        violation = norm2(here.c)
        predicted = violation - norm2(here.c + here.operator.times(step))
        if predicted < 0:  # Only the step's own barrier can make it aim at a larger violation.
            barrier_share = max(barrier_share / _BARRIER_CUT, _LEAST_BARRIER)
        actual = violation - norm2(there.c) if there.has_values else -math.inf
        if actual > _ACCEPTED * abs(predicted) and there.has_derivatives:
            if actual > _GOOD * predicted:
                radius *= _RESIZE
            elif actual <= _POOR * predicted:
                radius /= 2
            here = there
            yield here
        elif max(abs(predicted), abs(actual)) < _LEAST_GAIN * violation:
            radius *= _RESIZE  # Near 0, products are so flat that a short step shows nothing.
        else:
            radius = max(min(radius, norm2(step[: here.run.n])) / _RESIZE, radius / _STEEPEST_CUT)
        slow_steps = slow_steps + 1 if max(predicted, actual) < _LEAST_GAIN * violation else 0
        if slow_steps == _MOST_SLOW or not radius > 0:
            return


def _step(point: Point, radius: float, share: float) -> Vector:
    if isinstance(point, BarrierPoint):
        return restoration_step(point, radius, share)
    step, factorizations = bounded_step(point.jacobian, point.c, radius)
    point.run.count_factorizations(factorizations)
    return step
