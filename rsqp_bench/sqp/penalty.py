"""The slot `penalty`: the weight of infeasibility in the merit function."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Protocol

from annotated_types import Gt

from rsqp_bench.arrays import largest, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.step import Step, Subproblem


class Penalty(Protocol):
    """Chooses μ before each line search, the first included.

    It may also have an attribute `norm`, 1 or 2, for the norm of c in the merit function; the default is 1.
    """

    rho: float
    """The margin ρ. Cross terms are damped to raise the slope by at most ρ‖c‖₁."""

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        """A μ that makes the step go downhill."""


@dataclass
class _Rising:
    """Keep μ while it exceeds what the iterate needs by 2ρ; otherwise exceed that by 3ρ."""

    rho: Positive = 0.1
    initial: Positive = 1.0
    _weight: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self._weight = self.initial

    def _covering(self, needed: float) -> float:
        if self._weight < needed + 2 * self.rho:
            self._weight = needed + 3 * self.rho
        return self._weight


@register("penalty", "multiplier")
@dataclass
class Multiplier(_Rising):
    """μ stays above ‖λ‖∞ (2.35)."""

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        return self._covering(largest(subproblem.here.multipliers))


@register("penalty", "multiplier-free")
@dataclass
class MultiplierFree(_Rising):
    """μ stays above |gᵀv|/‖c‖₁ (2.37), with the margin of (2.35) to cover the damped cross term."""

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        decrease = subproblem.decrease
        if decrease <= 0:
            return self._weight
        return self._covering(abs(float(subproblem.here.point.g @ subproblem.range_step)) / decrease)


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
