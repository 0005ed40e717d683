"""What every form of the Newton system offers."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from rsqp_bench.arrays import Matrix, Vector

CompactForm = tuple[float | Vector, Matrix, Matrix]
"""(σ, W, M) with B = diag(σ) − WᵀM⁻¹W. One number for σ serves all variables."""
LEAST_SLACK_CURVATURE = 1e-20
"""Keeps the weight of a slack finite when its constraint has no bound."""


class NullStep(NamedTuple):
    """A reduced vector p, and Zp with its slacks.

    An augmented system gives the slacks' part of Zp itself. Computed afterwards as J_I·Zp, that part would have a
    rounding error larger than an active slack's distance from its bound, and the steps would jam.
    """

    reduced: Vector
    step: Vector


NewtonSolve = Callable[[Vector, Vector | None], NullStep]
"""(f, r) → the p with (B + shift·I + ZᵀΣZ) p = Zᵀf + r. f has an entry for each variable and slack.

Without r, any positive definite matrix may stand in for B, where that is cheaper.
"""


class Factorization(NamedTuple):
    """The solver for one Σ, and the shift that it has. That is more than was asked if the matrix was not definite."""

    solve: NewtonSolve
    shift: float


class NewtonSystem(Protocol):
    """B at one iterate, and solves with it under any Σ."""

    @property
    def size(self) -> int:
        """The number of entries of a reduced vector."""

    def times(self, reduced: Vector) -> Vector:
        """B times a reduced vector, apart from a part that Z ignores."""

    def factor(self, curvature: Vector, shift: float) -> Factorization:
        """Factor for Σ = diag(curvature). Raises `LinAlgError` if that fails. Earlier solves stay valid."""
