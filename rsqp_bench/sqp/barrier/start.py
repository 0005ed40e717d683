"""The first point of a barrier method, which must not lie beside a bound."""

import numpy as np

from rsqp_bench.arrays import Vector, equal
from rsqp_bench.problems.fit import is_stated_fit
from rsqp_bench.problems.typical import moves_that_fits_notice
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.iterate import Point

_RETREATS = (1e-2, 1e-4, 1e-6)
"""Of the push. That from a bound with a distant origin can carry the start out of the model's domain."""
_PAST_A_FAILURE = 1.01
"""Where a simulation fails at the first point, the start is pushed this much further."""


def pushed_inside(run: Run, x: Vector, push: float) -> Point:
    """x, with each variable at least this share of its own size from its bounds.

    Only the model shows whether a small variable is near 0 or has a small unit. So where that matters, the point is
    first evaluated as it is, and costs a second evaluation only if it must then be moved.
    """
    bounds = run.problem.x_box
    if is_stated_fit(run.problem) and (start := _pushed_by_data(run, x, push)) is not None:
        return start
    usual = bounds.pushed(x, push)
    is_inside = (bounds.lower < x) & (x < bounds.upper)
    # A fit's offset often starts on its bound, and only the data show its size.
    at_zero = 0.0 if is_stated_fit(run.problem) else 1.0
    start = Point(run, bounds.pushed(x, push, np.where(is_inside & (x != 0), np.abs(x), at_zero)))
    if start.has_values and start.has_derivatives:
        run.infer_sizes(start.evidence)
        moved = np.where(start.x == usual, usual, bounds.pushed(x, push, run.typical_sizes))
        if equal(moved, start.x):
            return start
        start = Point(run, moved)
    if not (start.has_values and start.has_derivatives):
        start = Point(run, usual)
    if run.kind.fails_at_isolated_points and not start.has_values:
        start = Point(run, bounds.pushed(x, _PAST_A_FAILURE * push))
    for share in _RETREATS:
        if equal(start.x, x) or (start.has_values and start.has_derivatives):
            break
        start = Point(run, bounds.pushed(x, share * push))
    return start


def _pushed_by_data(run: Run, x: Vector, push: float) -> Point | None:
    """A hundredth of a wavelength can be a hundred widths of its line. None unless a bound's origin asks so much."""
    bounds = run.problem.x_box
    inside = bounds.nearest(x)
    if equal(bounds.pushed(x, push, 0.0), inside):
        return None
    start = Point(run, inside)
    if not (start.has_values and start.has_derivatives):
        return None
    run.infer_sizes(start.evidence)
    noticed = moves_that_fits_notice(inside, run.residuals(inside), run.residual_jacobian(inside))
    usual = bounds.pushed(x, push, run.typical_sizes)
    room = np.minimum(inside - bounds.lower, bounds.upper - inside)
    longest = np.where(noticed > 0, np.maximum(push * noticed - room, 0.0), np.inf)
    moved = np.where(np.abs(usual - inside) <= longest, usual, inside + np.sign(usual - inside) * longest)
    if not np.all(bounds.is_fixed | ((bounds.lower < moved) & (moved < bounds.upper))):
        return None
    start = start if equal(moved, inside) else Point(run, moved)
    return start if start.has_values and start.has_derivatives else None
