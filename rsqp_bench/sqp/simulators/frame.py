"""[Y Z] over a simulator's solves. Z = [−C⁻¹N; I] is formed in the direct form, and never in the adjoint form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, equal
from rsqp_bench.problems.simulators.jacobian import EXACT, SimulatorJacobian
from rsqp_bench.sqp.iterate import Frame


@dataclass(frozen=True)
class SimulatorBasis:
    """The coordinate basis, with the controls as its independent variables."""

    is_direct: bool
    rtol: float = EXACT

    def frame(self, jacobian: SimulatorJacobian, previous: Frame | None) -> "SimulatorFrame":
        return SimulatorFrame(self, jacobian)


class _RangeStep(NamedTuple):
    c: Vector
    entries: Vector
    """Of c as it was then, since its owner may change it."""
    step: Vector


class SimulatorFrame(Frame):
    """It sees the equations alone. The outputs are limits on the null step."""

    def __init__(self, basis: SimulatorBasis, jacobian: SimulatorJacobian) -> None:
        self.basis = basis
        self.jacobian = jacobian
        self.is_direct = basis.is_direct or not jacobian.point.has_adjoint
        self._last_range: _RangeStep | None = None

    @cached_property
    def null_space(self) -> Matrix:  # type: ignore[override]
        return self.jacobian.null_space(self.basis.rtol)

    @property
    def degrees_of_freedom(self) -> int:
        return self.jacobian.controls

    @cached_property
    def reduced_gradients(self) -> Matrix:
        """Zᵀ times the gradient of f, and then of each output."""
        return self.jacobian.reduced_gradients(self.is_direct, self.basis.rtol)

    def range_step(self, c: Vector) -> Vector:
        """Several components ask for that of the iterate's own c. Each gets a copy, which it may change."""
        last = self._last_range
        if last is None or last.c is not c or not equal(last.entries, c):
            step = np.append(-self.jacobian.solve(c, self.basis.rtol), np.zeros(self.jacobian.controls))
            last = _RangeStep(c, c.copy(), step)
            self._last_range = last
        return last.step.copy()

    def multipliers(self, g: Vector) -> Vector:
        return -self.jacobian.solve_transposed(g[: self.jacobian.states], self.basis.rtol)

    def to_reduced(self, vector: Vector) -> Vector:
        if self.is_direct:
            return vector @ self.null_space
        return vector[self.jacobian.states :] + self.jacobian.control_transposed(self.multipliers(vector))

    def from_reduced(self, reduced: Vector) -> Vector:
        return self.null_space @ reduced if self.is_direct else self.jacobian.null_step(reduced, self.basis.rtol)

    def state_length(self, step: Vector) -> float:
        return self.jacobian.state_length(step)
