"""Two models with a control in every cell, by finite volumes on a square whose mesh may be graded."""

from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.collections.simulators.planted import Physics, Solve
from rsqp_bench.problems.collections.simulators.solves import sparse_lu


class _Square(Physics):
    """The lines of the mesh lie at t^grading, for evenly spaced t. The states are 0 on the edge."""

    def __init__(self, states: int, grading: float) -> None:
        side = round(states**0.5)
        lines = np.linspace(0, 1, side + 2) ** grading
        gaps = np.diff(lines)
        widths = (gaps[1:] + gaps[:-1]) / 2
        self._nodes = lines[1:-1]
        self._middles = lines[:-1] + gaps / 2
        slopes = sparse.diags_array(1 / gaps) @ sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
        same = sparse.eye_array(side)
        self._gradient = sparse.vstack([sparse.kron(slopes, same), sparse.kron(same, slopes)], format="csr")
        self._faces = np.append(np.kron(gaps, widths), np.kron(widths, gaps))
        self.state_volumes = np.outer(widths, widths).ravel()
        self.guess = np.zeros(side**2)

    def _conduction(self, conductivities: Any) -> Any:
        return self._gradient.T @ sparse.diags_array(self._faces * conductivities) @ self._gradient


def _waves(first: Vector, second: Vector) -> Vector:
    """On the grid of these lines, between −1.5 and 1.5."""
    return np.ravel(1.5 * np.outer(np.sin(2 * np.pi * first), np.sin(np.pi * second)))


class Hotplate(_Square):
    """A heater under every node of a plate that conducts and radiates: −Δy + 2((1 + y)⁴ − 1) = 30u. Sparse LU."""

    bounds = (0.0, 2.0)
    regularisation = 1e-2

    def __init__(self, states: int, grading: float = 1.0) -> None:
        super().__init__(states, grading)
        self.optimum = np.clip(1 + _waves(self._nodes, self._nodes), *self.bounds)
        self.control_volumes = self.state_volumes
        self._matrix = self._conduction(1.0)

    def equations(self, y: Any, u: Any) -> Any:
        return self._matrix @ y + self.state_volumes * (2 * ((1 + y) ** 4 - 1) - 30 * u)

    def by_controls(self, y: Vector, u: Vector) -> Any:
        return sparse.diags_array(-30 * self.state_volumes)

    def factor(self, y: Vector, u: Vector) -> Solve:
        return sparse_lu(self._matrix + sparse.diags_array(8 * self.state_volumes * (1 + y) ** 3))


class Seepage(_Square):
    """A log-conductivity between every two nodes, from the heads of ground water: −∇·(exp(u)∇y) = 10. Sparse LU."""

    bounds = (-1.0, 1.0)
    regularisation = 1e-1

    def __init__(self, states: int, grading: float = 1.0) -> None:
        super().__init__(states, grading)
        waves = np.append(_waves(self._middles, self._nodes), _waves(self._nodes, self._middles))
        self.optimum = np.clip(waves, *self.bounds)
        self.control_volumes = self._faces

    def equations(self, y: Any, u: Any) -> Any:
        return self._gradient.T @ self._fluxes(y, u) - 10 * self.state_volumes

    def by_controls(self, y: Vector, u: Vector) -> Any:
        return sparse.diags_array(self._fluxes(y, u)) @ self._gradient

    def factor(self, y: Vector, u: Vector) -> Solve:
        return sparse_lu(self._conduction(np.exp(u)))

    def _fluxes(self, y: Vector, u: Vector) -> Any:
        return self._faces * np.exp(u) * (self._gradient @ y)
