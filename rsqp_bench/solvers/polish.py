"""A solution, moved onto its active limits, and the sizes of its variables there."""

from contextlib import suppress

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.reference import Reference
from rsqp_bench.linalg.scaling import column_sizes, row_sizes
from rsqp_bench.problems.fit import fit_of, is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.typical import moves_that_fits_notice, noticed_moves, sizes_at
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start
from rsqp_bench.solvers.near_bounds import SLIGHT, landed_by_data
from rsqp_bench.sqp.warm.newton import Polish
from rsqp_bench.status import Stop

MARGIN = 10.0
_ERROR_AT_ZERO = 1e-12
"""Of its typical size: the most that rounding leaves of a variable whose solution is 0."""
SAME_F = 1e-3
"""A result belongs to another problem if f differs by more than this share."""
_POLISHED = 1e-10
_POLISHING_STEPS = 30
_CARRIED = 0.1
"""Of its size: a barrier ends no further than this from a weakly active limit."""
_NO_GAIN = 1e-8
"""Of f."""
_LANDED = 1e-6
"""The most violation that a step onto the bounds may cause."""


def polished_point(point: Evidence, start: Start | None) -> Evidence:
    """A barrier leaves it open which limits are active. Newton's method on the active set lands on them."""
    problem = point.problem
    kind = kind_of(problem)
    if not kind.gives_matrix or (is_stated_fit(problem) and not problem.is_general):
        return point
    typical = typical_sizes_of(problem)
    if kind.gives_derivatives:
        # The step is regularised alike in all variables, which only suits some choices of their units.
        own = np.exp2(np.round(np.log2(np.maximum(np.abs(point.x), typical))))
        polished = _by_newton(point, start, own, typical) or _by_newton(point, start, np.ones(problem.n), typical)
        point = _unless_other(polished or point, point, typical)
    if is_stated_fit(problem):
        landed = landed_by_data(point, local_sizes(point, typical))
        if landed.is_feasible(max(point.infeasibility, _LANDED)):
            point = _unless_other(landed, point, typical, _NO_GAIN)
    return point


def _by_newton(point: Evidence, start: Start | None, sizes: Vector, typical: Vector) -> Evidence | None:
    problem = point.problem
    run = Run(problem.with_nominal(sizes), point.x, _POLISHED, _POLISHING_STEPS, check="first-order", start=start)
    with suppress(Stop):
        Polish().finish(run, problem.has_hessian)
    if not run.trace:
        return None
    polished = Evidence.at(problem, sizes * run.x).with_multipliers(run.verdict(run.x).multipliers)
    # Along a flat direction, a wrong guess at the active set carries a variable to a limit that holds nothing.
    before = np.minimum(*point.distances)
    ways = np.where(np.minimum(*polished.distances) <= _POLISHED * before, np.nan_to_num(before, posinf=0.0), 0.0)
    own = np.maximum(np.abs(point.x), typical)
    is_carried = ~point.is_fixed & (ways > _CARRIED * np.append(own, point.operator.terms(own)))
    gains = np.abs(np.append(polished.bound_multipliers, polished.multipliers)) * ways
    return None if np.any(is_carried & (gains <= _NO_GAIN * abs(point.f))) else polished


def _unless_other(polished: Evidence, point: Evidence, typical: Vector, share: float = SAME_F) -> Evidence:
    """A wrong guess at the active set leads to another stationary point: a higher one, or in a fit a distant one."""
    price = np.abs(np.append(point.bound_multipliers, point.multipliers)) @ np.maximum(point.violations, point.rounding)
    if not polished.f <= point.f + share * abs(point.f) + MARGIN * price:
        return point
    if not (is_stated_fit(point.problem) and (fit := fit_of(point.problem))):
        return polished
    moves = np.abs(polished.x - point.x)
    if np.all(moves <= _CARRIED * np.maximum(np.abs(point.x), typical)):
        return polished
    # In a large unit a short move looks long. It is short if the data hardly notice it, and no slope changes.
    before = fit.jacobian(point.x)
    by_data = moves_that_fits_notice(point.x, fit.residuals(point.x), before)
    is_same = column_sizes(fit.jacobian(polished.x) - before) <= _CARRIED * column_sizes(before)
    return polished if is_same.all() and np.all(moves <= _CARRIED * by_data) else point


def typical_sizes_of(problem: Problem) -> Vector:
    """From its own start."""
    return Reference.of(problem, _POLISHED, is_first_order=True).typical_sizes


def local_sizes(point: Evidence, typical: Vector) -> Vector:
    """A variable is small, and not on its bound at 0, if a constraint or the data can tell it from 0."""
    x = point.x
    # An inequality that presses on one variable is a bound, and would make any distance from it that variable's size.
    is_alone = np.diff((point.matrix != 0).indptr) == 1
    is_pressing = np.abs(point.multipliers) * row_sizes(point.matrix) > (point.matrix != 0) @ np.abs(point.g) / 2
    rows = np.flatnonzero(point.is_fixed[x.size :] | ~(is_alone & is_pressing))
    noticed = noticed_moves(x, 0.0, point.violations[x.size + rows], np.zeros(x.size), point.matrix[rows])
    if is_stated_fit(point.problem) and (fit := fit_of(point.problem)):
        residuals = fit.residuals(x)
        jacobian = fit.jacobian(x)
        by_data = moves_that_fits_notice(x, residuals, jacobian)
        is_tiny = by_data < _ERROR_AT_ZERO * typical
        # An exact fit that ends at 0 leaves only rounding, which is not orthogonal to the slopes as true residuals are.
        slopes = np.abs(residuals @ jacobian)[is_tiny]
        if np.any(slopes * by_data[is_tiny] >= SLIGHT * residuals @ residuals):
            by_data[is_tiny] = np.inf
        noticed = np.fmin(noticed, by_data)
    return sizes_at(x, np.where(x == 0, typical, np.minimum(typical, noticed)))
