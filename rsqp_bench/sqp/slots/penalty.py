"""The slot `penalty`: the weight of infeasibility in the merit function."""

from dataclasses import dataclass, field
from typing import Protocol

from rsqp_bench.arrays import largest
from rsqp_bench.registry import register
from rsqp_bench.sqp.options import Positive
from rsqp_bench.sqp.step import Step, Subproblem


class Penalty(Protocol):
    """Chooses μ before each line search, the first included. See `Traits.norm` for the norm that μ weighs."""

    rho: float
    """The margin ρ. Cross terms are damped to raise the slope by at most ρ‖c‖₁."""

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        """A μ that makes the step go downhill."""


@dataclass
class _Rising:
    """Keep μ while it exceeds what the iterate needs by 2ρ; otherwise exceed that by 3ρ."""

    rho: Positive = 0.1
    """The margin ρ by which the penalty exceeds what it must be. It also limits the cross term."""
    initial: Positive = 1.0
    """The first penalty."""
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

    avoids_multipliers = True

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        decrease = subproblem.decrease
        if decrease <= 0:
            return self._weight
        return self._covering(abs(float(subproblem.here.point.g @ subproblem.range_step)) / decrease)
