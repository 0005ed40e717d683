"""The slot `line_search`: how far to go along the step."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from rsqp_bench.arrays import equal, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Fraction
from rsqp_bench.sqp.step import Stall
from rsqp_bench.status import Status, Stop

_PAST_A_FAILURE = 0.95
"""Simulations often fail at single points, which says nothing against the step."""
_SHORT = 0.01
"""Below this α, a search ends once the noise exceeds the decrease that the slope promises."""
_SHORTEST = 1e-30


class Move(NamedTuple):
    """Where a search ended."""

    point: Point
    alpha: float
    on_path: bool = True
    """False when the point does not come from this step, which then gives no secant pair."""


class LineSearch(Protocol):
    """Finds the next point, at which the values and derivatives must be finite."""

    def search(self, merit: Merit) -> Move:
        """Raise `Stall` when no point will do."""


@register("line_search", "unit")
class Unit:
    """No search: α = 1, for studying local rates."""

    needs_descent: ClassVar[bool] = False

    def search(self, merit: Merit) -> Move:
        point = merit.trial(1.0)
        if not (point.has_values and point.has_derivatives):
            raise Stop(Status.EVALUATION_ERROR, "the problem is not finite after a unit step")
        return Move(point, 1.0)


@register("line_search", "armijo")
@dataclass
class Armijo:
    """Backtrack from α = 1 until (2.41) holds, each new α in [tau·α, tau_prime·α] (2.42)."""

    eta: Fraction = 1e-4
    """A step must give this share of the decrease that the slope promises."""
    tau: Fraction = 0.1
    """A refused step length is multiplied by at least this."""
    tau_prime: Fraction = 0.5
    """A refused step length is multiplied by at most this."""

    def __post_init__(self) -> None:
        if self.tau > self.tau_prime:
            raise ValueError(f"tau = {self.tau} must not exceed tau_prime = {self.tau_prime}")

    def search(self, merit: Merit) -> Move:
        point = self._trial(merit, 1.0)
        return Move(point, 1.0) if self._accepts(merit, point, 1.0) else self._backtrack(merit, point)

    def _trial(self, merit: Merit, alpha: float) -> Point:
        # At rounding level the sign of the slope means nothing, so the unit step is always tried.
        if not math.isfinite(merit.slope) or (merit.slope >= 0 and alpha < 1):
            raise Stall("the step is not a direction of descent")
        point = merit.trial(alpha)
        if equal(point.x, merit.origin.x) or alpha < _SHORTEST:
            raise Stall("the line search found no decrease")
        return point

    def _accepts(self, merit: Merit, point: Point, alpha: float) -> bool:
        return merit.decreases(point, alpha, self.eta) and point.has_derivatives

    def _backtrack(self, merit: Merit, refused: Point) -> Move:
        alpha = 1.0
        point = refused
        while True:
            if alpha == 1 and merit.origin.run.kind.fails_at_isolated_points and not point.has_values:
                alpha = _PAST_A_FAILURE
            else:
                alpha = min(max(merit.parabola_minimum(point, alpha), self.tau * alpha), self.tau_prime * alpha)
            if alpha < _SHORT and (noise := merit.origin.noise) is not None and -alpha * merit.slope < noise[0]:
                raise Stall("the noise hides any decrease")
            point = self._trial(merit, alpha)
            if self._accepts(merit, point, alpha):
                return Move(point, alpha)


@register("line_search", "second-order")
@dataclass
class SecondOrder(Armijo):
    """Armijo, against the Maratos effect: if the unit step is refused, search along x + αd + α²d̂ instead.

    d̂ is the range step from the constraints at x + d; it is dropped when it is longer than d.
    """

    def search(self, merit: Merit) -> Move:
        point = self._trial(merit, 1.0)
        if self._accepts(merit, point, 1.0):
            return Move(point, 1.0)
        if point.has_values:
            correction = merit.subproblem.here.frame.range_step(point.c)
            if 0 < norm2(correction) <= norm2(merit.step.direction):
                earlier = merit.step.second_order_correction
                merit.step.second_order_correction = correction if earlier is None else earlier + correction
                point = merit.trial(1.0)
                if self._accepts(merit, point, 1.0):
                    return Move(point, 1.0)
        return self._backtrack(merit, point)
