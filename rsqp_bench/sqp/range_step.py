"""The slot `range_step`: the move towards feasibility."""

from typing import Protocol

from rsqp_bench.arrays import Vector
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate


class RangeStep(Protocol):
    """May shorten the paper's step, but must not increase ‖c + Jv‖."""

    def step(self, here: Iterate) -> Vector:
        """The step v."""


@register("range_step", "newton")
class Newton:
    """The paper's step: v = Y p_Y with (JY) p_Y = −c (2.38)."""

    def step(self, here: Iterate) -> Vector:
        return here.frame.range_step(here.point.c)
