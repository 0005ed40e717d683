"""The penalty `relaxed`."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Gt

from rsqp_bench.arrays import largest, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.step import Step, Subproblem

_DELIVERED = 0.5
"""A range step is worth its rise in f when it gives this share of the promised fall in ‖c‖."""


@register("penalty", "relaxed")
@dataclass
class Relaxed:
    """μ falls as well as rises, so that one bad iterate does not stiffen the rest of the run.

    It falls towards `factor` times what the step needs, keeping the share `memory` of its logarithm. With
    `look_ahead`, that need includes the curvature of f along the range step, which no multiplier reveals.
    """

    rho: Positive = 0.1
    """The margin ρ, which limits how far the cross term may raise the slope."""
    norm: Literal[1, 2] = 1
    """The norm of c in the merit function: 1 or 2."""
    factor: Annotated[float, Gt(1)] = 1.5
    """The penalty is at least this many times what the step needs."""
    floor: Positive = 1e-4
    """This is added to the penalty, so that it never reaches 0."""
    memory: Fraction = 0.5
    """The share of its logarithm that the penalty keeps when it falls. Near 1, it falls slowly."""
    look_ahead: bool = False
    """Whether to measure how f rises along the range step, which helps a fit that starts at its data."""
    _weight: float = field(default=0.0, init=False)

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        here = subproblem.here
        if here.point.barrier is None:
            needed = (largest if self.norm == 1 else norm2)(here.multipliers)
        else:  # Beside a bound that equalities pin, λ is huge on rows that already hold.
            needed = float(abs(here.multipliers) @ abs(here.point.c)) / (subproblem.norm(here.point.c) or 1.0)
        if subproblem.decrease > 0:
            # Enough for a slope below −|rᵀp_Z|, whatever the cross term and the range step did.
            rise = float(here.point.g @ step.direction + abs(here.reduced_gradient @ step.null_step))
            needed = max(needed, rise / subproblem.decrease)
            if self.look_ahead:
                needed = _measured_need(subproblem, step, needed)
        needed = self.factor * needed + self.floor
        self._weight = max(needed, self._weight**self.memory * needed ** (1 - self.memory))
        return self._weight


def _measured_need(subproblem: Subproblem, step: Step, needed: float) -> float:
    """A fit that starts at its data has g = λ = 0, yet f must rise. The line search reuses the unit trial."""
    origin = subproblem.here.point
    if subproblem.here.frame.length(step.direction - subproblem.range_step) > subproblem.range_length:
        return needed
    trial = origin.moved(step.direction)
    gain = subproblem.norm(origin.c) - subproblem.norm(trial.c)
    rise = trial.f - origin.f
    if not (gain > _DELIVERED * subproblem.decrease and rise > gain * needed):
        return needed
    # Faster than cubic growth is a wall in f, which the step should not be paid to climb.
    return rise / gain if 8 * (origin.moved(step.direction / 2).f - origin.f) > rise else needed
