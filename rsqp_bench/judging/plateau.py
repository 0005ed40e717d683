"""A slope of 0 is no evidence where a variable has lost its effect, as when an exponential has died away."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, equal, finite, generic_vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import column_sizes
from rsqp_bench.problems.failure_codes import without_failure_codes
from rsqp_bench.problems.probes import Guarded

_NEARBY = 0.1
"""Of the spans: how far a variable must stay without effect."""
_WAY_BACK = (0.5, 0.25, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 0.0)
"""Of the way from the start: where the edge of a plateau is looked for, in turn."""
_CLOSE = 1e-3
_WAY_OUT = (0.997, 0.99, 0.97, 0.9)
"""The same two for a narrow plateau."""
_TAIL = 0.1
"""Of the slope nearby: more than is left of it at a minimum."""
_RISE = 100.0
"""On a tail, the slope nearby is at most so many times what would count as none."""
_ELSEWHERE = (0.1, 10.0, 0.01, 100.0, 1e-3, 1e3, -10.0)
"""Multiples of its value: where a variable that has never had an effect is tried, within its bounds."""
_UNSEEN_MOVES = 10.0 ** np.arange(1, 14)
"""Of its magnitude, or of 1. They are tried in turn until f rises, and only within the bounds."""
_STAIR_MOVES = 2.0 ** np.arange(-9, 3)
"""Of its size. Doubling cannot pass over a whole stair."""
_BOWLS = (1e-3, 1e-2)
"""Of the reach: a variable is at a minimum of its own if f clearly rises on both sides over one of these."""
_BEYOND_SLOPE = 2.0
_MOST_TRIED = 5
_BISECTIONS = 6


class Plateau(NamedTuple):
    """Whether a point that has passed is on one, and the fault if f is lower beyond its edge."""

    is_found: bool
    fault: Fault | None


class Faded(NamedTuple):
    """Masks of the variables that had an effect at the typical points, and have next to none at a point."""

    widely: Any
    """Nor have they any nearby. If they are on a tail that never turns, that may also be beside f."""
    narrowly: Any
    """They have come close to 0 or to a bound, and have none only there. So has x at the minimum of x⁴."""


def faded(sizes: Sizes, tolerance: float) -> Faded:
    """Each effect is measured beside that at the typical points."""
    point = sizes.point
    x0 = point.problem.x0
    typical = np.max([_effects(each) for each in (sizes.start, *sizes.typical[1:])], axis=0)
    magnitudes = np.maximum(np.abs(point.x), sizes.span)
    share = min(tolerance, settings.FADED)
    of_typical = share * typical * (np.abs(point.x - x0) >= sizes.span)
    is_inside = np.minimum(*point.distances)[: x0.size] > _NEARBY * magnitudes
    of_f = np.array([share * abs(point.f) / magnitudes * is_inside, of_typical[1]])
    here = _effects(point)
    is_faded = np.all(here <= np.maximum(of_typical, of_f), axis=0) & typical.any(axis=0)
    if not is_faded.any():
        return Faded(is_faded, is_faded)
    # At an ordinary minimum the slope is 0 too, but not beside it.
    there = _effects_nearby(sizes, is_faded)
    is_level = is_faded & np.all(there <= of_typical, axis=0)
    is_weak = is_faded & ~is_level & is_inside & np.all(there <= _RISE * of_f, axis=0)
    if is_weak.any():  # The other variables' moves have changed its slope too.
        there = _effects_nearby(sizes, is_weak)
    is_narrow = is_faded & ~is_level & (~is_inside | (np.abs(point.x) < _NEARBY * sizes.span))
    if is_narrow.any():
        is_narrow &= np.all(_effects_nearby(sizes, is_narrow, _CLOSE) <= of_typical, axis=0)
    return Faded(is_level | (is_weak & (here[0] >= _TAIL * there[0]) & (here[0] <= of_f[0])), is_narrow)


def _effects_nearby(sizes: Sizes, is_moved: Any, share: float = _NEARBY) -> Vector:
    """With these variables a little way back towards the start; infinite outside the model's domain."""
    point = sizes.point
    lengths = share * sizes.span * (1 + np.abs(generic_vector(point.x.size))) / 2
    move = is_moved * np.copysign(lengths, point.problem.x0 - point.x)
    nearby = Evidence.if_defined(point.problem, point.problem.moved(point.x, move))
    return np.full((2, point.x.size), np.inf) if nearby is None else _effects(nearby)


def plateau_at(sizes: Sizes, variables: Faded, tolerance: float) -> Plateau:
    """Take the faded variables back towards the start until f changes, and then all the variables together."""
    point = sizes.point
    noise = 0.0 if point.noise is None else 2 * settings.NOISE_MARGIN * point.noise[0]
    relative = tolerance * max(settings.RELATIVE * min(abs(point.f), sizes.variation), tolerance * sizes.variation)
    limit = max(relative, noise, settings.ROUNDING * abs(point.f))
    # From a far start, any slope near a minimum has faded. On a plateau f itself stays as it is.
    level = max(tolerance * max(settings.RELATIVE * abs(point.f), min(sizes.variation, 1.0)), noise)
    widely = variables.widely.copy()
    for j in np.flatnonzero(widely)[:_MOST_TRIED].tolist():
        widely[j] = not any(_least_rise(sizes, j, share) > level for share in _BOWLS)
    is_found = any(_least_rise(sizes, j, _NEARBY) <= level for j in np.flatnonzero(widely)[:_MOST_TRIED].tolist())
    for is_faded, shares in ((widely, _WAY_BACK), (variables.narrowly, _WAY_OUT)):
        # What the slope itself promises, as towards a bound, has been weighed already.
        promised = _BEYOND_SLOPE * float(np.abs(point.g) @ np.abs(is_faded * (point.x - point.problem.x0)))
        if is_faded.any() and (gain := _first_gain(partial(_gain, point, is_faded), max(limit, promised), shares)):
            return Plateau(True, _fault(f"{point.problem.name_of(int(is_faded.argmax()))} is on a plateau", gain))
    together = partial(_gain, point, True)
    if abs(point.f - sizes.start.f) > limit / tolerance**0.5 and abs(together(_WAY_BACK[0])) <= min(limit, level):
        gain = _first_gain(together, limit, _WAY_BACK)
        return Plateau(True, _fault("the point is on a plateau", gain) if gain else None)
    return Plateau(is_found, None)


def _least_rise(sizes: Sizes, place: int, share: float) -> float:
    """Of f, when the variable moves by this share of its reach, one way or the other."""
    point = sizes.point
    move = share * sizes.reach[place] * (np.arange(point.x.size) == place)
    ends = (point.problem.moved(point.x, sign * move) for sign in (1, -1))
    return float(np.fmin.reduce([Guarded(point.problem).values(x)[0] for x in ends])) - point.f


def is_dormant(point: Evidence, is_idle: Any) -> bool:
    """Whether variables that showed no effect here or at the start have one elsewhere, and so are not merely unused."""
    if not is_idle.any():
        return False
    problem = point.problem
    values = np.append(point.f, point.c)
    hidden = settings.ROUNDING * np.abs(values) + (
        0.0 if point.noise is None else 2 * settings.NOISE_MARGIN * point.noise
    )
    sizes = np.where(point.x == 0, 1.0, point.x)
    for factor in _ELSEWHERE:
        x = problem.x_box.nearest(np.where(is_idle, factor * sizes, point.x))
        if not equal(x, point.x) and np.any(np.abs(np.append(*Guarded(problem).values(x)) - values) > hidden):
            return True
    return False


def fault_of_unseen(point: Evidence, is_unseen: Any, limit: float) -> Fault | None:
    """A black box's variable may have a unit so small that its rounded output has never shown it. Try long moves.

    The Lagrangian stands for f with the other variables restoring the constraints.
    """
    problem = point.problem
    centre = np.append(point.f, point.c)
    weights = np.append(1.0, point.multipliers)
    for j, sign in product(np.flatnonzero(is_unseen)[:_MOST_TRIED].tolist(), (1, -1)):
        move = sign * max(abs(point.x[j]), 1.0) * (np.arange(point.x.size) == j)
        for length in _UNSEEN_MOVES:
            rows = Guarded(problem).many_values([problem.x_box.nearest(point.x + length * move)])
            gain = float(weights @ (centre - without_failure_codes(rows, centre)[0]))
            if gain > limit:
                return _fault(f"{problem.name_of(j)} may need a nominal size, since it is on a plateau", gain)
            if not gain >= -limit:
                break
    return None


def fault_of_faint(point: Evidence, is_faint: Any, limit: float) -> Fault | None:
    """The same moves where differences cannot show even the sign of a slope in f. Only a feasible point counts."""
    if found := _lower_along_axes(point, is_faint, np.ones(point.x.size), _UNSEEN_MOVES, limit):
        return _fault(f"{found[0]} may need a nominal size, since it is on a plateau", found[1])
    return None


def fault_of_stairs(point: Evidence, is_rounded: Any, typical: Vector, limit: float) -> Fault | None:
    """An input that is read with few digits makes a staircase. Look for a feasible, lower stair on each side."""
    if found := _lower_along_axes(point, is_rounded, typical, _STAIR_MOVES, limit):
        return _fault(f"{found[0]} is level here, as if it were rounded", found[1])
    return None


def _lower_along_axes(
    point: Evidence, is_tried: Any, typical: Vector, lengths: Iterable[float], limit: float
) -> tuple[str, float] | None:
    """The name of the first variable whose move stays feasible and gains more than the limit, and that gain."""
    problem = point.problem
    centre = np.append(point.f, point.c)
    for j, sign in product(np.flatnonzero(is_tried)[:_MOST_TRIED].tolist(), (1, -1)):
        move = sign * max(abs(point.x[j]), typical[j]) * (np.arange(point.x.size) == j)
        for length in lengths:
            rows = Guarded(problem).many_values([problem.x_box.nearest(point.x + length * move)])
            values = without_failure_codes(rows, centre)[0]
            gain = point.f - values[0]
            if not (gain >= -limit and np.all(problem.c_box.violations(values[1:]) <= point.violations[move.size :])):
                break
            if gain > limit:
                return problem.name_of(j), float(gain)
    return None


def without_effect(sizes: Sizes) -> Any:
    """A mask of the variables that have no slope at all, here or at the typical points."""
    return ~np.any([_effects(each).any(axis=0) for each in (sizes.point, *sizes.typical)], axis=0)


def _fault(where: str, gain: float) -> Fault:
    return Fault.of(5, f"{where}, and the objective is better by {gain:.2g} beyond its edge")


def _gain(point: Evidence, is_moved: Any, share: float) -> float:
    """In f, with these variables at this share of their way from the start; −∞ where that is less feasible."""
    x0 = point.problem.x0
    f, c = Guarded(point.problem).values(np.where(is_moved, x0 + share * (point.x - x0), point.x))
    allowed = np.maximum(point.violations, point.rounding)[x0.size :]
    is_usable = finite(np.append(f, c)) and np.all(point.problem.c_box.violations(c) <= allowed)
    return point.f - f if is_usable else -np.inf


def _first_gain(gain: Callable[[float], float], limit: float, shares: Sequence[float]) -> float:
    """The first that exceeds the limit; 0 if f only rises. A dip may lie between a level share and a high one."""
    level = 1.0
    for share in shares:
        found = gain(share)
        if found > limit:
            return found
        if found < -limit:
            return _gain_between(gain, limit, level, share)
        level = share
    return 0.0


def _gain_between(gain: Callable[[float], float], limit: float, level: float, high: float) -> float:
    for _ in range(_BISECTIONS):
        middle = (level + high) / 2
        found = gain(middle)
        if found > limit:
            return found
        if found < -limit:
            high = middle
        else:
            level = middle
    return 0.0


def _effects(point: Evidence) -> Vector:
    """Each variable's slope in f, and its steepest in a constraint."""
    return np.array([np.abs(point.g), column_sizes(point.matrix)])
