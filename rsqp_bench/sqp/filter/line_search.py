"""The line search `filter`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from rsqp_bench.arrays import equal
from rsqp_bench.registry import register
from rsqp_bench.sqp.filter.restoration import restored
from rsqp_bench.sqp.filter.rule import Filter
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Count
from rsqp_bench.sqp.slots.line_search import Move


@register("line_search", "filter")
@dataclass
class FilterSearch:
    """Accept a step that lowers f or the violation, and restore feasibility when none does. It ignores the penalty."""

    corrections: Count = 4
    """The most second-order corrections of a unit step that is refused."""
    needs_descent: ClassVar[bool] = False
    _rule: Filter = field(default_factory=Filter, init=False)

    def search(self, merit: Merit) -> Move:
        def corrections(point: Point) -> Iterator[Point]:
            for _ in range(self.corrections):
                point = point.moved(merit.correction(point))
                yield point

        origin = merit.origin
        point, alpha, _ = self._rule.search(origin, merit.subproblem.slope_of_f(merit.step), merit.trial, corrections)
        if point is not None and not equal(point.x, origin.x):
            return Move(point, alpha)
        return Move(restored(origin, self._rule), alpha, on_path=False)

    def accepts(self, merit: Merit, point: Point, predicted: float) -> bool:
        """The rule alone, for a trust region."""
        return self._rule.accepts(merit.origin, point, predicted)

    def reset(self) -> None:
        self._rule.reset()
