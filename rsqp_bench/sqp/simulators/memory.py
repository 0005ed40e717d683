"""B for many controls: L-BFGS from a measured diagonal, so that neither the mesh nor its grading adds iterations."""

from collections import deque

import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.linalg.box_qp import CompactMatrix
from rsqp_bench.problems.simulators.field import Products
from rsqp_bench.sqp.safeguards.hessian import powell_damped
from rsqp_bench.sqp.simulators.iterate import SimulatorIterate

_AGE = 25
"""The diagonal is measured again after so many pairs."""
_LEAST_CURVATURE = 1e-8
_DAMPING = 0.2
"""A pair whose sᵀy is below `_LEAST_CURVATURE` of sᵀBs is moved to this share of it."""


class FieldMemory:
    """The last few secant pairs, and B₀ = σD."""

    def __init__(self, pairs: int) -> None:
        self._pairs = deque[tuple[Vector, Vector]](maxlen=pairs)
        self._diagonal = np.zeros(0)
        self._age = _AGE
        self._matrix: CompactMatrix | None = None

    def matrix(self, here: SimulatorIterate) -> CompactMatrix:
        """In the compact form of Byrd, Nocedal and Schnabel (1994)."""
        if self._age >= _AGE:
            self._measure(here)
        if self._matrix is None:
            self._matrix = self._assembled()
        return self._matrix

    def update(self, s: Vector, y: Vector) -> bool:
        """Learn from a secant pair, and say whether B changed."""
        if self._matrix is None or not (s.any() and finite(y)):
            return False
        product = self._matrix.times(s)
        if not s @ product > 0:
            return False
        if not s @ y > _LEAST_CURVATURE * (s @ product):
            y = powell_damped(s, y, product, _DAMPING)
        root = np.sqrt(s @ y)
        self._pairs.append((s / root, y / root))
        self._age += 1
        self._matrix = None
        return True

    def _measure(self, here: SimulatorIterate) -> None:
        run = here.point.run
        frame = here.frame
        products = Products(run.problem, run, frame.jacobian.charged_to(frame.jacobian.account), frame.is_direct)
        sums = products.row_sums()
        self._diagonal = sums.first_model(here.weights, products.gradients)
        self._age = 0
        self._matrix = None

    def _assembled(self) -> CompactMatrix:
        if not self._pairs:
            return CompactMatrix.of_diagonal(self._diagonal)
        steps, changes = np.swapaxes(self._pairs, 0, 1)
        # The two usual scales are sᵀy/sᵀDs, whose steps are too long, and yᵀD⁻¹y/sᵀy, whose steps are too short.
        scale = np.sqrt((changes[-1] ** 2 @ (1 / self._diagonal)) / (steps[-1] ** 2 @ self._diagonal))
        diagonal = scale * self._diagonal
        images = steps * diagonal
        lower = np.tril(steps @ changes.T, -1)
        middle = np.block([[images @ steps.T, lower], [lower.T, -np.eye(len(steps))]])
        scales = 1 / np.sqrt(np.abs(middle.diagonal()))
        rows = np.vstack([images, changes]) * scales[:, np.newaxis]
        return CompactMatrix(diagonal, rows, middle * np.outer(scales, scales))
