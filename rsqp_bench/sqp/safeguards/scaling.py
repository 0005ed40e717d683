"""The slot `scaling`: the units in which the iteration sees the constraints."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.linalg.scaling import row_sizes
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.options import Positive


class Scaling(Protocol):
    """Components see the scaled c and J. The stopping test and the trace keep the problem's own units."""

    def scales(self, start: Point) -> Vector | None:
        """A positive factor for each constraint, or None to leave them alone."""


@register("scaling", "none")
class NoScaling:
    """The constraints as the problem states them."""

    def scales(self, start: Point) -> Vector | None:
        return None


@register("scaling", "rows")
@dataclass(frozen=True)
class RowScaling:
    """Bring each constraint's gradient at the start to a size between `smallest` and `greatest`."""

    smallest: Positive = 1.0
    greatest: Positive = 10.0

    def __post_init__(self) -> None:
        if self.smallest > self.greatest:
            raise ValueError(f"smallest = {self.smallest} must not exceed greatest = {self.greatest}")

    def scales(self, start: Point) -> Vector | None:
        # A gradient that merely happens to vanish here says less about the units than the value does.
        sizes = np.maximum(row_sizes(start.jacobian), np.abs(start.c) / (1 + largest(start.x)))
        sizes[sizes < 1e-14] = self.smallest
        scales: Vector = np.clip(sizes, self.smallest, self.greatest) / sizes
        return None if np.all(scales == 1) else scales
