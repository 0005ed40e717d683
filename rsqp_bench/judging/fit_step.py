"""The Gauss–Newton step of a fit within its limits. It shows which of them hold, where nearness cannot."""

import math
from typing import Any

import numpy as np

from rsqp_bench.arrays import TINY, Matrix, Sparse, Vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.active_set import ActiveSet
from rsqp_bench.judging.matrix.free_directions import FreeDirections
from rsqp_bench.linalg.qp import solve_qp
from rsqp_bench.linalg.scaling import column_sizes, magnitudes
from rsqp_bench.problems.probes import Guarded

MOST_PARAMETERS = 300
"""Beyond so many degrees of freedom, the dense algebra would cost more than the solve."""
NEARLY_EXACT = 1e-12
"""Of their terms: residuals this small show no scatter in the data, and so no standard errors to be near."""
RANK = 1e-9
"""Of the largest singular value, with each column of length 1."""
FAINTEST = 1e-14
"""The same where a datum is pinned by a huge weight, or the model is a polynomial of high degree."""
_DISTANT = 1e6
"""Times the median variable's term: the most that one counts for."""
_UPPER_QUARTILE = 0.75
_OUTSTANDING = 100.0
"""Times the upper quartile of the residuals' terms: the most that one of them lends to the others."""


def terms_of(jacobian: Sparse, x: Vector) -> Vector:
    """What each residual is rounded beside. A date's origin is subtracted exactly, so its term is capped."""
    effects = np.nan_to_num(column_sizes(jacobian) * np.abs(x), posinf=0.0)
    most = _DISTANT * np.quantile(effects[effects > 0], 0.5, method="lower") if effects.any() else 0.0
    sizes = np.abs(x) * np.minimum(most / (effects + TINY), 1.0)
    return np.asarray(np.nan_to_num(magnitudes(jacobian) @ sizes, posinf=0.0))


def is_within(residuals: Vector, terms: Vector, share: float) -> bool:
    """Whether the residuals are within this share of their terms. A few with huge weights excuse no others."""
    shared = np.minimum(terms, _OUTSTANDING * np.quantile(terms, _UPPER_QUARTILE))
    return norm2(np.maximum(np.abs(residuals) - share * terms, 0.0)) <= share * norm2(shared) and bool(terms.any())


class FitStep:
    """The equalities hold. Its masks and vectors of limits are over the variables, followed by the constraints."""

    def __init__(self, point: Evidence, residuals: Vector, jacobian: Sparse, sizes: Vector, rank: float = RANK) -> None:
        is_near = ActiveSet(point, Guarded(point.problem), sizes).is_active & ~point.is_fixed
        self.free = FreeDirections(point, sizes, is_near)
        reduced = jacobian @ self.free.basis
        lengths = np.linalg.norm(reduced, axis=0) + TINY
        images, values, directions = np.linalg.svd(reduced / lengths, full_matrices=False)
        is_seen = values > rank * largest(values)
        self.has_fainter_directions = bool(np.any(~is_seen & (values > FAINTEST * largest(values))))
        # In these coordinates the Gauss–Newton matrix is the identity.
        moves = self.free.basis / lengths @ directions[is_seen].T / values[is_seen]
        self.directions = moves
        self.condition = largest(values) / values[is_seen].min(initial=np.inf)
        slopes = residuals @ images[:, is_seen]
        rates = np.vstack([moves, point.matrix @ moves])
        shares, multipliers = _within_limits(point, slopes, rates, is_near)
        self.step: Vector = moves @ shares
        self.pressed = np.sign(multipliers)
        """−1 for each lower limit that stops the step, 1 for each upper one, and otherwise 0."""
        self.strengths = np.abs(multipliers) * np.linalg.norm(rates, axis=1)
        """By how much each changes the residuals."""
        scatter = max(norm2(residuals), NEARLY_EXACT * norm2(terms_of(jacobian, point.x)))
        self.deviation = scatter / math.sqrt(max(residuals.size - slopes.size, 1))
        """Of one residual, and no less than rounding could make it."""
        self.is_released = is_near & (multipliers == 0) & rates.any(axis=1)
        """A mask of the limits that seemed to hold, and that the step ends clear of."""
        if is_near.any() and is_seen.any():
            self.free = FreeDirections(point, sizes, self.is_released)


def _within_limits(point: Evidence, slopes: Vector, rates: Matrix, is_near: Any) -> tuple[Vector, Vector]:
    """The p nearest to −slopes for which rates·p crosses no limit, and their multipliers. Most limits are far off."""
    below, above = np.where(point.is_fixed, np.inf, np.maximum(point.distances, 0.0))
    step = -slopes
    multipliers = np.zeros(below.size)
    is_limited = np.zeros(below.size, dtype=bool)
    while slopes.size:
        is_new = ~is_limited & (is_near | (rates @ step < -below) | (rates @ step > above))
        if not is_new.any():
            break
        is_limited |= is_new
        found = solve_qp(np.eye(slopes.size), slopes, rates[is_limited], -below[is_limited], above[is_limited])
        step = found.step
        multipliers[is_limited] = found.multipliers
    return step, multipliers
