"""Which bounds and constraints are active at a stationary point, and which of those have no multiplier."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import TINY, Vector, generic_vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import row_sizes, times_columns
from rsqp_bench.problems.probes import Guarded, ModelFunctions, lagrangian_gradient

_TOUCHING = 1e-5
"""Beside its size: a variable or constraint this near a bound is on it."""
_NEAR = 1e-2
"""Likewise, one this near is held there if it has a multiplier, as under a barrier."""
_PROBE = 1e-3
"""Beside the variables' sizes: how far off the gradient is looked at."""
_WEAK = 1e-4
"""A multiplier counts as 0 when it is this small beside the gradient there."""
_NEGLIGIBLE = 1e-12
"""So does one that is this small beside the largest term of ∇L."""
_PLAIN = 0.01
"""A multiplier that is this large, beside 1 and beside the largest term of ∇L, is not 0."""


class ActiveSet:
    """Masks over the variables, followed by the constraints."""

    def __init__(self, point: Evidence, model: ModelFunctions, sizes: Vector) -> None:
        """`sizes` are the variables'."""
        of_constraints = np.abs(point.c) + np.minimum(point.operator.terms(sizes), 1.0)
        below, above = point.distances
        nearness = np.minimum(below, above) / (np.append(sizes, of_constraints) + TINY)
        self.nearness = nearness
        """To the nearer bound, as a share of the size."""
        self.inward = np.where(below < above, 1.0, -1.0)
        """The sign of a move away from the nearer bound."""
        self.is_active = point.is_fixed
        self.is_weak = np.zeros(nearness.size, dtype=bool)
        is_near = ~point.is_fixed & (nearness <= _NEAR)
        if is_near.any():
            has_multiplier = _has_multiplier(point, model, sizes, is_near)
            self.is_active = point.is_fixed | (nearness <= np.where(has_multiplier, _NEAR, _TOUCHING))
            self.is_weak = self.is_active & ~point.is_fixed & ~has_multiplier


def may_leave_weak_bound(point: Evidence, sizes: Vector) -> bool:
    """Whether some limit is active with a multiplier of 0, and a short way inside, f does not turn back to it."""
    model = Guarded(point.problem)
    active = ActiveSet(point, model, sizes)
    is_weak_bound, is_weak_constraint = np.split(active.is_weak, [point.x.size])
    if is_weak_constraint.any():
        return True
    if not is_weak_bound.any():
        return False
    inward = active.inward[: point.x.size] * is_weak_bound
    inside = point.problem.moved(point.x, _PROBE * sizes * inward)
    slopes = inward * lagrangian_gradient(model, point.multipliers, inside)
    return not np.all(slopes[is_weak_bound] > 0)


def _has_multiplier(point: Evidence, model: ModelFunctions, sizes: Vector, is_near: Any) -> Any:
    terms = point.terms_by_part[: point.x.size]
    # Most multipliers are plainly not 0 beside g, and then no evaluation is needed.
    is_plain = _exceeding(point, _PLAIN * np.maximum(terms, 1.0))
    if np.all(is_plain[is_near]):
        return is_plain
    nearby = point.problem.moved(point.x, _PROBE * sizes * generic_vector(point.x.size))
    change = np.nan_to_num(lagrangian_gradient(model, point.multipliers, nearby) - point.lagrangian_gradient)
    return _exceeding(point, _WEAK * (np.abs(point.g) + np.abs(change) / _PROBE) + _NEGLIGIBLE * terms)


def _exceeding(point: Evidence, least: Vector) -> Any:
    """The multipliers whose term in ∇L exceeds this for some variable."""
    rows = np.abs(point.multipliers) * row_sizes(times_columns(point.matrix, 1 / (least + TINY)))
    return np.concatenate([np.abs(point.bound_multipliers) > least, rows > 1])
