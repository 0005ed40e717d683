"""The Gauss–Newton step of a fit within its bounds. It shows which of them hold, where nearness cannot."""

import math

import numpy as np

from rsqp_bench.arrays import TINY, Sparse, Vector, largest, norm2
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
    """The constraints that are active stay so. A variable that seems to be on its bound may leave it."""

    def __init__(self, point: Evidence, residuals: Vector, jacobian: Sparse, sizes: Vector, rank: float = RANK) -> None:
        n = point.x.size
        is_near = ActiveSet(point, Guarded(point.problem), sizes).is_active & ~point.is_fixed
        is_near[n:] = False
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
        self.step: Vector = -moves @ slopes
        self.pressed = np.zeros(n)
        """−1 for each variable that its lower bound stops, 1 for each that its upper bound does, and otherwise 0."""
        self.strengths = np.zeros(n)
        """By how much each such bound changes the residuals."""
        below, above = np.maximum(point.distances[:, :n], 0.0)
        is_limited = np.zeros(n, dtype=bool)
        is_new = is_near[:n] | (self.step < -below) | (self.step > above)
        while is_new.any() and is_seen.any():
            is_limited |= is_new
            found = solve_qp(np.eye(slopes.size), slopes, moves[is_limited], -below[is_limited], above[is_limited])
            self.step = moves @ found.step
            self.pressed[is_limited] = np.sign(found.multipliers)
            self.strengths[is_limited] = np.abs(found.multipliers) * np.linalg.norm(moves[is_limited], axis=1)
            is_new = ~is_limited & ((self.step < -below) | (self.step > above))
        scatter = max(norm2(residuals), NEARLY_EXACT * norm2(terms_of(jacobian, point.x)))
        self.deviation = scatter / math.sqrt(max(residuals.size - slopes.size, 1))
        """Of one residual, and no less than rounding could make it."""
        self.is_released = is_near & ~np.append(self.pressed != 0, is_near[n:])
        """A mask of the limits that seemed to hold, and that the step ends clear of."""
        if is_near.any() and is_seen.any():
            self.free = FreeDirections(point, sizes, self.is_released)
