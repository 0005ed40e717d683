"""Points and iterates of a simulator. To a component, c is the equations, and the outputs' limits are part of f."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from rsqp_bench.arrays import Vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.simulators.frame import SimulatorFrame


class Prices(NamedTuple):
    """What the merit function charges for each output, and for each output's violation."""

    multipliers: Vector
    penalties: Vector


class SimulatorPoint(Point):
    """Its controls are always within their bounds."""

    def __init__(self, run: Run, x: Vector, prices: Prices) -> None:
        super().__init__(run, run.problem.x_box.nearest(x) if run.problem.bounds else x)
        self.prices = prices

    def moved(self, step: Vector) -> "SimulatorPoint":
        return SimulatorPoint(self.run, self.x + step, self.prices)

    def priced(self, prices: Prices) -> "SimulatorPoint":
        """The same point, with nothing evaluated again."""
        point = SimulatorPoint(self.run, self.x, prices)
        kept = "_own_values", "_own_derivatives", "_equations", "evidence"
        vars(point).update((name, vars(self)[name]) for name in kept if name in vars(self))
        return point

    @property
    def outputs(self) -> Vector:
        """h."""
        return self._own_values[1][self.run.problem.states :]

    def charge(self, outputs: Vector) -> float:
        """What these outputs add to f. The multipliers' term keeps a unit step along a curved limit acceptable."""
        violations = self.run.problem.c_box.part(np.s_[self.run.problem.states :]).violations(outputs)
        return float(self.prices.multipliers @ outputs + self.prices.penalties @ violations)

    @cached_property
    def _equations(self) -> Vector:
        return self._own_values[1][: self.run.problem.states]

    @cached_property
    def _values(self) -> tuple[float, Vector]:
        return self._own_values[0] + self.charge(self.outputs), self._equations


class SimulatorIterate(Iterate):
    """Its multipliers are those of the equations, for a Lagrangian that has the outputs at their present prices."""

    point: SimulatorPoint
    frame: SimulatorFrame

    def continued(self, point: Point) -> "SimulatorIterate":
        # Components pass back the points that they got from this one's, so those are of its kind.
        return SimulatorIterate(point, self._basis, self.frame)

    def priced(self, prices: Prices) -> "SimulatorIterate":
        """The same iterate under other prices."""
        return SimulatorIterate(self.point.priced(prices), self._basis, frame=self.frame)

    @property
    def reduced_gradient(self) -> Vector:
        return np.asarray(self.frame.reduced_gradients[0])

    @cached_property
    def weights(self) -> Vector:
        """Of f and of each output, in the Lagrangian."""
        return np.append(1.0, self.point.prices.multipliers)

    @cached_property
    def multipliers(self) -> Vector:
        return self.weights @ self.frame.jacobian.adjoints(self.frame.basis.rtol)

    def reduced_change(self, there: Iterate) -> Vector:
        return self.weights @ (cast(SimulatorIterate, there).frame.reduced_gradients - self.frame.reduced_gradients)

    def reduced_difference(self, other: Point, multipliers: Vector) -> Vector:
        """A simulator cannot multiply by Cᵀ. But with the other point's own adjoint λ′, ∇L(λ′) is (0, r′).

        What is left, (J′Z)ᵀ(λ − λ′), is 0 for a secant pair, and at a probe comes from differences.
        """
        jacobian = cast(SimulatorJacobian, other.evidence.operator)
        frame = self.frame
        rtol = self.frame.basis.rtol
        rest = multipliers - self.weights @ jacobian.adjoints(rtol)
        difference = self.weights @ (jacobian.reduced_gradients(False, rtol) - frame.reduced_gradients)
        if rest.any():
            difference += [rest @ jacobian.times(column)[: rest.size] for column in frame.null_space.T]
        return np.asarray(difference)

    @cached_property
    def _free_gradient(self) -> Vector:
        """The Lagrangian's gradient by the controls, less what their bounds hold back."""
        gradient = self.weights @ self.frame.reduced_gradients
        states = self.frame.jacobian.states
        if self.point.run.problem.bounds is None:
            return gradient
        x = self.point.x
        lower, upper = self.point.run.problem.x_box
        room = np.where(gradient > 0, (x - lower)[states:], (upper - x)[states:])
        return np.asarray(gradient * np.minimum(room, 1.0))

    @cached_property
    def sigma(self) -> float:
        return norm2(self._free_gradient) + norm2(self.point.c)

    @cached_property
    def stationarity(self) -> float:
        return largest(self._free_gradient) / max(1.0, largest(self.point.g))

    @property
    def evidence(self) -> Evidence:
        return self.point.evidence

    @cached_property
    def is_worth_judging(self) -> bool:
        return self.point.run.is_promising(self.evidence)
