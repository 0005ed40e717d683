"""The line search `projected`, which spends evaluations of values to save those of derivatives."""

from dataclasses import dataclass, field

import numpy as np

from rsqp_bench.judging.settings import NOISE_MARGIN
from rsqp_bench.registry import register
from rsqp_bench.sqp.filter.rule import Filter
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Count, Positive
from rsqp_bench.sqp.slots.line_search import Armijo, Move
from rsqp_bench.sqp.step import Stall

_LONGEST = 10.0
"""The most that a step is stretched; a parabola says little beyond it."""
_NEAR_UNIT = 1.35
"""A minimum within this factor of α = 1 gains too little to pay for another evaluation."""
_NOISE = 1e-11
"""A slope this small beside φ gives a parabola made of rounding errors."""
_ABOVE_NOISE = 30.0
"""Under noise, a parabola needs a slope of so many times the noise in f."""
_SUSPECT = 1e-5
"""A change this small beside the terms of φ may be noise."""
_SLIGHT = 0.1
"""Corrections stop when the constraints explain less than this share of the rise in φ."""
_SETTLED = 0.1
"""A gap below this share of the tolerance needs no correction."""


@register("line_search", "projected")
@dataclass
class Projected(Armijo):
    """Project every trial point back to the linearised constraints, with the factorization in hand."""

    corrections: Count = 3
    """How often a trial point may be corrected towards the constraints, at one evaluation each."""
    refine: bool = True
    """Whether an accepted, nearly tangential unit step is stretched or cut to the minimum of a parabola."""
    drift: Positive = 0.2
    """A less feasible trial point is refused if its way back is longer than this share of the step."""
    _filter: Filter = field(default_factory=Filter, init=False)

    def search(self, merit: Merit) -> Move:
        move = Move(self._trial(merit, 1.0), 1.0)
        if self.refine and merit.decreases(move.point, 1.0, self.eta):
            move = self._refined(merit, move)
        if self._accepts(merit, move.point, min(move.alpha, 1.0)):
            return move
        if _may_be_noise(merit, move.point) and self._accepts(merit, move.point, min(move.alpha, 1.0)):
            return move
        try:
            return self._backtrack(merit, move.point)
        except Stall:
            # Louder noise shows itself only so, and a restart would leave a solution behind.
            if merit.origin.evidence.is_within_loudest_noise and _finds_noise(merit.origin):
                return self.search(merit)
            raise

    def _refined(self, merit: Merit, unit: Move) -> Move:
        alpha = min(merit.parabola_minimum(unit.point, 1.0), _LONGEST)
        noise = merit.origin.noise
        is_above_noise = -merit.slope > max(
            _NOISE * abs(merit.start), 0.0 if noise is None else _ABOVE_NOISE * noise[0]
        )
        is_worthwhile = is_above_noise and not 1 / _NEAR_UNIT < alpha < _NEAR_UNIT
        if not (is_worthwhile and merit.subproblem.is_tangential(merit.step.null_step)):
            return unit
        point = self._corrected(merit, merit.trial(alpha), alpha)
        return Move(point, alpha) if merit(point) < merit(unit.point) else unit

    def _accepts(self, merit: Merit, point: Point, alpha: float) -> bool:
        if merit.decreases(point, alpha, self.eta) and self._is_anchored(merit, point, alpha):
            return point.has_derivatives
        # On a square system φ is little but ‖c‖, which stiff equations let fall only by short steps.
        origin = merit.origin
        is_square = origin.barrier is not None and origin.c.size == origin.x.size
        return is_square and self._filter.accepts(origin, point, merit.subproblem.slope_of_f(merit.step), alpha)

    def reset(self) -> None:
        self._filter.reset()

    def _is_anchored(self, merit: Merit, point: Point, alpha: float) -> bool:
        """Where f falls off the constraints and λ is a poor estimate, φ alone would follow f there."""
        subproblem = merit.subproblem
        origin = merit.origin
        if subproblem.norm(point.c) <= subproblem.norm(origin.c) or point.infeasibility <= point.run.tolerance:
            return True
        # Exact derivatives take the steps below the noise in c, which then looks like drift.
        is_noisy = origin.noise is not None and origin.run.kind.gives_derivatives
        if is_noisy and point.has_derivatives and point.evidence.is_within_loudest_noise:
            return True
        frame = subproblem.here.frame
        way_back = merit.correction(point, alpha)
        return frame.length(way_back) <= self.drift * frame.length(point.x - origin.x)

    def _trial(self, merit: Merit, alpha: float) -> Point:
        return self._corrected(merit, super()._trial(merit, alpha), alpha)

    def _corrected(self, merit: Merit, point: Point, alpha: float) -> Point:
        """Chord steps on c(x) = c + αJv, for as long as they contract; the best point by φ."""
        subproblem = merit.subproblem
        target = merit.linearised(alpha)
        best = point
        limit = alpha * subproblem.here.frame.length(merit.step.direction)
        for _ in range(self.corrections):
            is_acceptable = merit.decreases(best, alpha, self.eta)
            gap = point.c - target
            is_noise = point.noise is not None and bool(np.all(np.abs(gap) <= NOISE_MARGIN * point.noise[1:]))
            is_settled = best is not point or is_noise or point.unscaled_size(gap) < _SETTLED * point.run.tolerance
            if not point.has_values or (is_acceptable and is_settled):
                break
            if merit.weight * subproblem.norm(gap) < _SLIGHT * (merit(point) - merit.start):
                break  # The rise in φ is f's own, so feasibility would not undo it.
            correction = merit.correction(point, alpha)
            if not 0 < (length := subproblem.here.frame.length(correction)) <= limit:
                break
            point = point.moved(correction)
            limit = length / 2
            best = min(best, point, key=merit)
        return best


def _may_be_noise(merit: Merit, refused: Point) -> bool:
    """When a tiny step misses by a tiny amount, measure the noise. Returns whether some was found."""
    origin = merit.origin
    size = abs(merit.start) + float(np.abs(origin.plain_gradient) @ np.abs(origin.x))
    is_tiny = max(merit(refused) - merit.start, -merit.slope) <= _SUSPECT * size
    return is_tiny and _finds_noise(origin)


def _finds_noise(point: Point) -> bool:
    return point.run.kind.gives_derivatives and point.run.noise.measure(point.evidence.x)
