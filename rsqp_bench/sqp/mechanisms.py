"""The slot `mechanism`: how a step that fails is made shorter. The rule that accepts a point is apart from it."""

from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, equal, largest, norm2
from rsqp_bench.errors import Unsuitable
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.slots.line_search import LineSearch, Move
from rsqp_bench.sqp.step import Stall, Subproblem
from rsqp_bench.sqp.traits import traits

_POOR = 0.25
"""The region shrinks when a step gives less than this share of the predicted reduction."""
_GOOD = 0.7
"""It may grow when a step gives more than this share."""
_CUT = 0.5
"""After a poor step, the radius is this share of its length."""
_CUT_IF_REFUSED = 0.25
_GROWTH = 3.0
"""After a good step, the radius is at least so many times its length."""
_LEAST_CURVATURE = 1e-14
"""Of the largest eigenvalue."""
_ON_BOUNDARY = 1.001
"""A step of up to so many radii is short enough."""


class Mechanism(Protocol):
    """The loop asks it for a subproblem and then for a move, again and again until it gives one."""

    def restrict(self, subproblem: Subproblem) -> Subproblem:
        """The subproblem to solve. `subproblem.times` multiplies by B, and `with_steps` puts in other steps."""

    def move(self, merit: Merit, line_search: LineSearch) -> Move | None:
        """Where to go, or None to reject the step and try again. Raise `Stall` to give up."""


@register("mechanism", "line-search")
class Backtracking:
    """One step for each iteration, along which the slot `line_search` finds a point."""

    def restrict(self, subproblem: Subproblem) -> Subproblem:
        return subproblem

    def move(self, merit: Merit, line_search: LineSearch) -> Move | None:
        return line_search.search(merit)


@register("mechanism", "trust-region")
@dataclass
class TrustRegion:
    """Byrd and Omojokun's composite step within a radius, for any B. The merit function or `filter` accepts it."""

    radius: Positive = 1.0
    """The first radius, beside max(1, ‖x‖₂)."""
    range_share: Fraction = 0.8
    """The share of the radius that the range step may take."""
    eta: Fraction = 1e-4
    """A step must give this share of the decrease that the model predicts."""
    supports_bounds: ClassVar[bool] = False
    supports_implicit: ClassVar[bool] = False
    _radius: float | None = field(default=None, init=False)

    def restrict(self, subproblem: Subproblem) -> Subproblem:
        here = subproblem.here
        v = subproblem.range_step
        frame = here.frame
        if frame.is_implicit or not here.point.run.kind.gives_matrix:
            raise Unsuitable("the trust region needs the Jacobian as a matrix, and an explicit basis")
        if self._radius is None:
            self._radius = self.radius * max(1.0, frame.length(here.point.x))
        if frame.length(v) > self.range_share * self._radius:
            v = frame.bounded_step(here.point, self.range_share * self._radius)
        room = np.sqrt(max(self._radius**2 - frame.length(v) ** 2, (1 - self.range_share**2) * self._radius**2))
        z = frame.null_space if frame.units is None else frame.null_space / frame.units[:, np.newaxis]
        matrix = np.array([subproblem.times(unit) for unit in np.eye(z.shape[1])])
        return subproblem.with_steps(v, within_radius(matrix, z.T @ z, here.reduced_gradient, room))

    def move(self, merit: Merit, line_search: LineSearch) -> Move | None:
        assert self._radius is not None
        subproblem = merit.subproblem
        p = merit.step.null_step
        origin = merit.origin
        frame = subproblem.here.frame
        curvature = float(p @ subproblem.times(p)) / 2 if p.size else 0.0
        predicted = merit.slope + curvature
        rule = traits(line_search).accepts

        def accepts(point: Point) -> bool:
            if rule is not None:
                return rule(merit, point, subproblem.slope_of_f(merit.step) + curvature)
            share = predicted / merit.slope if merit.slope < 0 and predicted < 0 else 1.0
            return merit.decreases(point, 1.0, self.eta * min(share, 1 / self.eta)) and point.has_derivatives

        point = merit.trial(1.0)
        length = frame.length(merit.step.direction)
        if equal(point.x, origin.x) or not np.isfinite(length):
            raise Stall("the trust region has shrunk to nothing")
        is_accepted = accepts(point)
        if not is_accepted and point.has_values:  # Against the Maratos effect.
            correction = merit.correction(point)
            if 0 < frame.length(correction) <= length:
                is_accepted = accepts(point := point.moved(correction))
        ratio = (merit(point) - merit.start) / predicted if predicted < 0 else 1.0
        if not is_accepted or (ratio < _POOR and rule is None):
            self._radius = (_CUT if is_accepted else _CUT_IF_REFUSED) * min(length, self._radius)
        elif ratio > _GOOD or rule is not None:
            self._radius = max(self._radius, _GROWTH * length)
        origin.run.note("radius", self._radius)
        return Move(point, 1.0) if is_accepted else None


def within_radius(matrix: Matrix, metric: Matrix, gradient: Vector, radius: float) -> Vector:
    """The p that minimises rᵀp + ½pᵀBp with pᵀ·metric·p ≤ radius², for any symmetric B (Moré and Sorensen, 1983)."""
    if not gradient.size:
        return gradient
    values, vectors = scipy.linalg.eigh(matrix, metric)
    slopes = gradient @ vectors
    shifted = values - min(values[0], 0.0) + _LEAST_CURVATURE * (largest(values) or 1.0)
    p = -slopes / shifted
    shift = 0.0
    # Newton's method on 1/‖p‖ converges from the left without overshooting.
    while (length := norm2(p)) > _ON_BOUNDARY * radius:
        shift += (length / radius - 1) / float((p / length) ** 2 @ (1 / (shifted + shift)))
        p = -slopes / (shifted + shift)
    if values[0] < 0 and length < radius:  # The hard case: the gradient has no part along the negative curvature.
        p[0] = np.copysign(np.sqrt(radius**2 - float(p[1:] @ p[1:])), p[0])
    return np.asarray(vectors @ p)
