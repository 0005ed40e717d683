"""A model with its linear variables first. IPOPT then keeps L-BFGS to the others, as it does under AMPL."""

from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Indices, Vector
from rsqp_bench.errors import Unsuitable
from rsqp_bench.peers.ipopt_library import Functions
from rsqp_bench.problems.problem import Problem


def linear_first(problem: Problem) -> tuple[Indices, int]:
    """The variable at each of IPOPT's places, and how many its .nl file declares linear. A file has those last."""
    own = np.arange(problem.n)
    try:
        file = problem.nl_file
    except Unsuitable:
        return own, 0
    if file is None or not 0 < file.nonlinear_variables < problem.n:
        return own, 0
    return (own if file.order is None else file.order)[::-1], problem.n - file.nonlinear_variables


@dataclass(frozen=True)
class Reordered:
    """The entries of J keep their order, so only the columns declared for them change."""

    model: Functions
    order: Indices
    places: Indices
    """The inverse of `order`."""

    def objective(self, x: Vector) -> float:
        return self.model.objective(x[self.places])

    def constraints(self, x: Vector, out: Vector) -> None:
        self.model.constraints(x[self.places], out)

    def gradient(self, x: Vector, out: Vector) -> None:
        self.model.gradient(x[self.places], out)
        out[:] = out[self.order]

    def jacobian(self, x: Vector, out: Vector) -> None:
        self.model.jacobian(x[self.places], out)

    def hessian(self, x: Vector, multipliers: Vector, weight: float, out: Vector) -> None:
        self.model.hessian(x[self.places], multipliers, weight, out)
