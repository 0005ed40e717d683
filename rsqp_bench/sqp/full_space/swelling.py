"""Multipliers that have grown huge and stay so.

Pooling and water networks state constraints that depend on each other, or that leave no interior. Near such a point
the multipliers grow without limit, and nothing brings them down again. They then rule the Hessian and every measure of
the error, so the steps creep. The remedy is to begin again at the same point, with new multipliers.
"""

from dataclasses import dataclass

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.sqp.barrier.point import BarrierPoint

CAUTION = 0.01
"""Of the usual first barrier parameter and push: what the new beginning gets, so that it stays near its point."""
_HUGE = 1e4
"""Beside the gradient."""
_FEW_CONSTRAINTS = 100
"""Sound multipliers grow with a mesh. So beyond this many constraints, the limit grows too."""
_PATIENCE = 30.0
"""In iterations."""
_GROWTH = 1.5
"""Of the patience, each time, since a solution's own multipliers may be huge."""


@dataclass
class Swelling:
    """Watches the iterates."""

    _iterations: int = 0
    _patience: float = _PATIENCE

    def is_chronic(self, point: BarrierPoint, multipliers: Vector) -> bool:
        """Ask once for each iterate."""
        gradient = max(point.problem.unit_of_f, largest(point.plain_gradient))
        is_huge = largest(multipliers) > _HUGE * gradient * max(1.0, multipliers.size / _FEW_CONSTRAINTS)
        self._iterations = self._iterations + 1 if is_huge else 0
        if self._iterations <= self._patience:
            return False
        self._iterations = 0
        self._patience *= _GROWTH
        return True
