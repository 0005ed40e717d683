"""One primal-dual Newton step on a convex model under a barrier. Every inner iteration is made of these."""

from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Vector, largest, norm2
from rsqp_bench.sqp.barrier.settings import Settings
from rsqp_bench.sqp.barrier.sides import Sides


def fraction_to_boundary(values: Vector, change: Vector, fraction: float) -> float:
    """The longest step, up to 1, that takes at most this fraction from any of these positive values."""
    return fraction / max(-float((change / values).min(initial=0.0)), fraction)


@dataclass(frozen=True)
class PrimalDual:
    """The distances from the bounds and their multipliers z, with the step lengths that led to them."""

    settings: Settings
    distances: Vector
    duals: Vector
    primal_length: float = 0.0
    dual_length: float = 0.0

    def curvature(self, sides: Sides) -> Vector:
        """The diagonal of Σ."""
        return sides.total(self.duals / self.distances)

    def target(self, barrier: float) -> float:
        """What the next step aims distance·z at. It falls to μ as fast as the last step's length warrants."""
        decrease = max(self.settings.target_decrease, (1 - min(self.primal_length, self.dual_length)) ** 2)
        return max(barrier, decrease * float(self.distances @ self.duals) / max(self.duals.size, 1))

    def centrality_correction(self, rates: Vector, target: float, reached: "PrimalDual") -> Vector:
        """The change of target that would bring outlying products back, on a step longer than the one `reached`."""
        settings = self.settings
        primal, dual = (
            min(1.0, settings.step_enlargement + 1.5 * length)
            for length in (reached.primal_length, reached.dual_length)
        )
        products = (self.distances + primal * rates) * (self.duals + dual * self._dual_rates(rates, target))
        low = target / settings.product_spread
        high = target * settings.product_spread
        return np.asarray(np.maximum(np.clip(products, low, high) - products, -high))

    def _dual_rates(self, rates: Vector, target: Vector | float) -> Vector:
        dual_rates: Vector = (target - self.duals * rates) / self.distances - self.duals
        return dual_rates

    def stepped(self, rates: Vector, target: Vector | float, fraction: float | None = None) -> "PrimalDual":
        """Follow a Newton direction that changes the distances at these rates, as far as the bounds allow."""
        dual_rates = self._dual_rates(rates, target)
        fraction = fraction or self.settings.fraction_to_boundary
        primal = fraction_to_boundary(self.distances, rates, fraction)
        dual = fraction_to_boundary(self.duals, dual_rates, fraction)
        return PrimalDual(self.settings, self.distances + primal * rates, self.duals + dual * dual_rates, primal, dual)

    def is_centred(self, barrier: float, centrality: float | None = None) -> bool:
        """Whether a full step has brought every distance·z near μ."""
        spread = centrality or self.settings.centrality
        return self.primal_length == 1 and largest(self.distances * self.duals / barrier - 1) <= spread

    def is_finite(self, direction: Vector) -> bool:
        """Whether the step that led here was."""
        return bool(np.isfinite(self.primal_length * self.dual_length * norm2(direction)))
