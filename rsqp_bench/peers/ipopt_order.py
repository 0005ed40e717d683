"""A model with its variables in reverse. IPOPT wants the linear ones first, and a .nl file has them last."""

from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.peers.ipopt_library import Functions


@dataclass(frozen=True)
class Reversed:
    """The entries of J keep their order, so only the columns declared for them change."""

    model: Functions

    def objective(self, x: Vector) -> float:
        return self.model.objective(_turned(x))

    def constraints(self, x: Vector, out: Vector) -> None:
        self.model.constraints(_turned(x), out)

    def gradient(self, x: Vector, out: Vector) -> None:
        self.model.gradient(_turned(x), out)
        out[:] = _turned(out)

    def jacobian(self, x: Vector, out: Vector) -> None:
        self.model.jacobian(_turned(x), out)

    def hessian(self, x: Vector, multipliers: Vector, weight: float, out: Vector) -> None:
        self.model.hessian(_turned(x), multipliers, weight, out)


def _turned(vector: Vector) -> Vector:
    return np.array(vector[::-1])
