"""Which bounds hold a solution, where their nearness does not show it."""

from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.fit_step import MOST_PARAMETERS, FitStep
from rsqp_bench.judging.matrix.active_set import ActiveSet
from rsqp_bench.problems.fit import fit_of, is_stated_fit
from rsqp_bench.problems.probes import Guarded, lagrangian_gradient

SLIGHT = 0.03
"""Of its standard error: a parameter this near its bound is as good as on it."""
_REACHED = 1e-4
"""Of its size: the most that polishing leaves of the distance to a limit that holds."""


class BoundsByData(NamedTuple):
    """Masks over the variables and the constraints. Both are empty unless the problem is a fit of modest size."""

    is_released: Any
    """The bounds that look near, as those of a date do, though the optimum is clear of them."""
    is_firm: Any
    """Those that the data plainly press against, however small the multiplier looks."""


def bounds_by_data(point: Evidence, sizes: Vector, typical: Vector) -> BoundsByData:
    """From the Gauss–Newton step. Along a faint direction that step can reach a distant limit, which holds nothing."""
    if (step := _fit_step(point, sizes)) is None:
        return BoundsByData(*np.zeros((2, point.is_fixed.size), dtype=bool))
    is_released = step.is_released & (np.minimum(*point.distances) > 0)
    own = np.maximum(sizes, typical)
    is_reached = np.minimum(*point.distances) <= _REACHED * np.append(own, point.operator.terms(own))
    return BoundsByData(is_released, is_reached & (step.strengths > SLIGHT * step.deviation))


def landed_by_data(point: Evidence, sizes: Vector) -> Evidence:
    """The point, on the limits that hold a fit's optimum. In some units, a barrier's last distance looks far."""
    if (step := _fit_step(point, sizes)) is None or not np.any(np.minimum(*point.distances)[step.pressed != 0]):
        return point
    box = point.problem.x_box
    sides = step.pressed[: point.x.size]
    x = np.where(sides == 0, box.nearest(point.x + step.step), np.where(sides < 0, *box))
    landed = Evidence.if_defined(point.problem, x)
    return point if landed is None else landed.with_multipliers(point.multipliers)


def _fit_step(point: Evidence, sizes: Vector) -> FitStep | None:
    problem = point.problem
    is_small = problem.n - int(point.is_fixed.sum()) <= MOST_PARAMETERS
    if not (is_small and problem.is_general and is_stated_fit(problem) and (fit := fit_of(problem))):
        return None
    jacobian = fit.jacobian(point.x)
    return FitStep(point, fit.residuals(point.x), jacobian, sizes) if finite(jacobian.data) else None


def released_by_slope(point: Evidence, sizes: Vector) -> Any:
    """The same for a variable that is tiny beside its start: on the bound itself, its slope leads back inside."""
    slopes = slopes_on_bounds(point, ActiveSet(point, Guarded(point.problem), sizes))
    return np.isfinite(slopes) & (slopes < 0)


def slopes_on_bounds(point: Evidence, active: ActiveSet) -> Vector:
    """Of the Lagrangian, inwards, for the variables that are held beside a bound. It is 0 for every other limit."""
    n = point.x.size
    slopes = np.zeros(active.inward.size)
    is_beside = (active.is_active & ~point.is_fixed & (active.nearness > 0))[:n]
    if is_beside.any():
        x = np.where(is_beside, np.where(active.inward[:n] > 0, *point.problem.x_box), point.x)
        gradient = lagrangian_gradient(Guarded(point.problem), point.multipliers, x)
        slopes[:n] = np.where(is_beside, active.inward[:n] * gradient, 0.0)
    return slopes
