"""The line search `watchdog`, after Chamberlain, Powell, Lemaréchal and Pedersen."""

from dataclasses import dataclass, field

from rsqp_bench.arrays import norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Count
from rsqp_bench.sqp.slots.line_search import Armijo, Move


@register("line_search", "watchdog")
@dataclass
class Watchdog(Armijo):
    """Take a refused unit step on trust; go back unless one of the next `patience` makes up for it.

    After going back, search as Armijo does for `rest` iterations.
    """

    patience: Count = 2
    """So many further steps get the chance to make up for a step that was taken on trust."""
    rest: Count = 5
    """After going back, so many iterations take no step on trust."""
    _anchor: tuple[Merit, Point] | None = field(default=None, init=False)
    _chances: int = field(default=0, init=False)
    _resting: int = field(default=0, init=False)

    def search(self, merit: Merit) -> Move:
        if self._anchor is not None:
            return self._watch(merit, *self._anchor)
        point = self._trial(merit, 1.0)
        self._resting -= 1
        if self._accepts(merit, point, 1.0):
            return Move(point, 1.0)
        if self.patience and self._resting < 0 and _is_tame(merit, point):
            self._anchor = (merit, point)
            self._chances = self.patience
            return Move(point, 1.0)
        return self._backtrack(merit, point)

    def reset(self) -> None:
        """Merits under different barrier parameters cannot be compared, so a step taken on trust now stands."""
        self._anchor = None

    def _watch(self, merit: Merit, anchor: Merit, refused: Point) -> Move:
        point = merit.trial(1.0)
        self._chances -= 1
        if self._accepts(anchor, point, 1.0):
            self._anchor = None
        elif not (self._chances and _is_tame(merit, point)):
            self._anchor = None
            self._resting = self.rest
            return self._backtrack(anchor, refused)._replace(on_path=False)
        return Move(point, 1.0)


def _is_tame(merit: Merit, point: Point) -> bool:
    """A leap far beyond the size of x is a bad model, not the Maratos effect, and would spoil B."""
    return norm2(merit.step.direction) <= 1 + norm2(merit.origin.x) and point.has_values and point.has_derivatives
