"""The line search `projected`, which spends evaluations of values to save those of derivatives."""

from dataclasses import dataclass

from rsqp_bench.arrays import largest, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.line_search import Armijo, Move
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Count

_LONGEST = 10.0
_NEAR_UNIT = 1.35
_MOST_GROWTH = 1e4
_SLIGHT = 0.1


@register("line_search", "projected")
@dataclass
class Projected(Armijo):
    """Pull every trial point back to the linearised constraints, with the factorization in hand.

    With `refine`, a nearly tangential unit step is also stretched or cut to the minimum of a parabola.
    """

    corrections: Count = 3
    refine: bool = True

    def search(self, merit: Merit) -> Move:
        move = Move(self._trial(merit, 1.0), 1.0)
        if self.refine and merit.decreases(move.point, 1.0, self.eta):
            move = self._refined(merit, move)
        if self._accepts(merit, move.point, min(move.alpha, 1.0)):
            return move
        return self._backtrack(merit, move.point)

    def _refined(self, merit: Merit, unit: Move) -> Move:
        alpha = min(merit.parabola_minimum(unit.point, 1.0), _LONGEST)
        is_above_noise = -merit.slope > 1e-11 * abs(merit.start)
        is_worthwhile = is_above_noise and not 1 / _NEAR_UNIT < alpha < _NEAR_UNIT
        if not (is_worthwhile and merit.subproblem.is_tangential(merit.step.null_step)):
            return unit
        point = self._corrected(merit, merit.trial(alpha), alpha)
        return Move(point, alpha) if merit(point) < merit(unit.point) else unit

    def _accepts(self, merit: Merit, point: Point, alpha: float) -> bool:
        # Where f has no lower bound off the constraints, φ alone would follow it there.
        is_contained = largest(point.c) <= _MOST_GROWTH * max(1.0, largest(merit.origin.c), norm2(merit.origin.x))
        return is_contained and super()._accepts(merit, point, alpha)

    def _trial(self, merit: Merit, alpha: float) -> Point:
        return self._corrected(merit, super()._trial(merit, alpha), alpha)

    def _corrected(self, merit: Merit, point: Point, alpha: float) -> Point:
        """Chord steps on c(x) = c + αJv, for as long as they contract; the best point by φ."""
        subproblem, share = merit.subproblem, min(alpha, 1.0)
        target = (1 - share) * merit.origin.c + share * subproblem.residual
        best, limit = point, alpha * norm2(merit.step.direction)
        for _ in range(self.corrections):
            is_acceptable = merit.decreases(best, alpha, self.eta)
            gap = point.c - target
            is_settled = best is not point or point.unscaled_size(gap) < 0.1 * point.run.tolerance
            if not point.has_values or (is_acceptable and is_settled):
                break
            if merit.weight * subproblem.norm(gap) < _SLIGHT * (merit(point) - merit.start):
                break  # The rise in φ is f's own, so feasibility would not undo it.
            correction = subproblem.here.frame.range_step(gap)
            if not 0 < (length := norm2(correction)) <= limit:
                break
            point, limit = point.moved(correction), length / 2
            best = min(best, point, key=merit)
        return best
