"""The penalty `relaxed`."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Gt

from rsqp_bench.arrays import largest, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.step import Step, Subproblem


@register("penalty", "relaxed")
@dataclass
class Relaxed:
    """μ falls as well as rises, so that one bad iterate does not stiffen the rest of the run."""

    rho: Positive = 0.1
    norm: Literal[1, 2] = 1
    factor: Annotated[float, Gt(1)] = 1.5
    floor: Positive = 1e-4
    memory: Fraction = 0.5
    _weight: float = field(default=0.0, init=False)

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        here = subproblem.here
        needed = (largest if self.norm == 1 else norm2)(here.multipliers)
        if subproblem.decrease > 0:
            # Enough for a slope below −|rᵀp_Z|, whatever the cross term and the range step did.
            rise = float(here.point.g @ step.direction + abs(here.reduced_gradient @ step.null_step))
            needed = max(needed, rise / subproblem.decrease)
        needed = self.factor * needed + self.floor
        self._weight = max(needed, self._weight**self.memory * needed ** (1 - self.memory))
        return self._weight
