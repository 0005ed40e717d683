"""Which of the bounds that a solution seems to be on do not hold it."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.fit_step import MOST_PARAMETERS, FitStep
from rsqp_bench.judging.matrix.active_set import ActiveSet
from rsqp_bench.problems.fit import fit_of, is_stated_fit
from rsqp_bench.problems.probes import Guarded, lagrangian_gradient


def released_by_data(point: Evidence, sizes: Vector) -> Any:
    """A mask of the bounds that look near, as those of a date do, though a fit's optimum is clear of them."""
    problem = point.problem
    is_small = problem.n - int(point.is_fixed.sum()) <= MOST_PARAMETERS
    if not (is_small and is_stated_fit(problem) and (fit := fit_of(problem))):
        return np.zeros_like(point.is_fixed)
    jacobian = fit.jacobian(point.x)
    if not finite(jacobian.data):
        return np.zeros_like(point.is_fixed)
    step = FitStep(point, fit.residuals(point.x), jacobian, sizes)
    return step.is_released & (np.minimum(*point.distances) > 0)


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
