"""What a user's simulator offers. Both protocols are structural: a class need inherit from nothing."""

from typing import Any, Protocol

from rsqp_bench.arrays import Matrix, Vector


class Linearization(Protocol):
    """The derivatives at one (y, u), with C = ∂c/∂y and N = ∂c/∂u.

    With outputs it also has `h_y` and `h_u`, a row for each. An adjoint is optional, and consists of both
    `solve_transposed(b, rtol, guess)`, which gives C⁻ᵀb, and `control_transposed(w)`, which gives Nᵀw.
    """

    f_y: Vector
    """∂f/∂y."""
    f_u: Vector
    """∂f/∂u."""

    def solve(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        """C⁻¹b. An iterative solver cuts the residual of `guess`, or of 0, by the factor `rtol`."""

    def control(self, du: Vector) -> Vector:
        """N·du."""


class Simulator(Protocol):
    """min f(y, u) subject to c(y, u) = 0, with as many equations as states y.

    Set `keeps_linearizations = True` if an earlier linearization stays valid after a later one. Otherwise it is made
    again, and counted, whenever a solver goes back to it.
    """

    def values(self, y: Vector, u: Vector) -> tuple[Any, ...]:
        """(f, c), or (f, c, h) with the outputs h. NaN outside the model's domain."""

    def linearize(self, y: Vector, u: Vector) -> Linearization:
        """The derivatives here."""


class SimulatorOperator(Protocol):
    """The J that `run.derivatives` gives for a simulator, with C = ∂c/∂y and N = ∂c/∂u. Every solve is counted."""

    @property
    def states(self) -> int:
        """How many there are."""

    @property
    def controls(self) -> int:
        """Likewise."""

    def solve(self, b: Vector, rtol: float = 1e-10) -> Vector:
        """C⁻¹b."""

    def solve_transposed(self, b: Vector, rtol: float = 1e-10) -> Vector:
        """C⁻ᵀb. It skips the run if the simulator has no adjoint."""

    def null_space(self, rtol: float = 1e-10) -> Matrix:
        """Z = [−C⁻¹N; I], for one solve a control."""

    def reduced_gradients(self, is_direct: bool, rtol: float = 1e-10) -> Matrix:
        """Zᵀ times the gradient of f, and then of each output: from Z if `is_direct`, and otherwise by the adjoint."""
