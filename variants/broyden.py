"""A cross term that costs no extra evaluation, after Biegler, Nocedal and Schmid (1995).

This is an ordinary plugin: list the file under `plugins:` and choose `correction: broyden`.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

import rsqp_bench as rb


@rb.register("correction", "broyden")
@dataclass
class Broyden:
    """w = Sv, where S ≈ ZᵀW is kept up to date by Broyden's rank-one formula."""

    supports_bounds: ClassVar[bool] = True
    bound: rb.Positive = 20.0
    _matrix: rb.Matrix | None = field(default=None, init=False)

    def step(self, subproblem: rb.Subproblem) -> rb.Step:
        if self._matrix is None or len(self._matrix) != subproblem.here.reduced_gradient.size:
            # S = Zᵀ takes W for the identity, as B₁ = I does.
            self._matrix = subproblem.here.frame.null_space.T.copy()
        v = subproblem.range_step
        return subproblem.step(_shortened(self._matrix @ v, self.bound * math.sqrt(np.linalg.norm(v))))

    def secant(
        self, subproblem: rb.Subproblem, step: rb.Step, alpha: float, there: rb.Iterate
    ) -> tuple[rb.Vector, rb.Vector] | None:
        here, v = subproblem.here, subproblem.range_step
        move = there.point.x - here.point.x
        change = here.reduced_difference(there.point, there.multipliers)
        if self._matrix is None or not move @ move > 0:
            return None
        matrix = self._matrix + np.outer(change - self._matrix @ move, move) / (move @ move)
        self._matrix = matrix if there.frame.transition is None else there.frame.transition.T @ matrix
        # A cross term is O(‖v‖); an estimate that is not would swamp the curvature in y.
        cross_term = _shortened(matrix @ v, self.bound * float(np.linalg.norm(v)))
        return alpha * step.null_step, change - alpha * cross_term


def _shortened(vector: rb.Vector, limit: float) -> rb.Vector:
    length = float(np.linalg.norm(vector))
    return vector * (limit / length) if length > limit else vector
