"""A model's equations as a `Simulator`, with an objective that makes chosen controls optimal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Vector, norm2
from rsqp_bench.problems.problem import Problem

Solve = Callable[[Vector, bool, float, Vector | None], Vector]
"""(b, whether C is transposed, rtol, guess) to the solution."""
_MISFIT = 0.1
_ACTIVE_MULTIPLIER = 1e-3
_COMPLEX_STEP = 1e-30
_NEWTON_STEPS = 50


class Physics(ABC):
    """The equations c(y, u) = 0, and a solver for C = ∂c/∂y."""

    guess: Vector
    """The first states."""
    optimum: Sequence[float] | Vector
    """The controls to be planted. One that equals a bound is held there."""
    start = 0.0
    bounds = (-np.inf, np.inf)
    outputs: Sequence[Vector] = ()
    """Weights for sums of the states. Each sum gets an upper limit that is active at the optimum."""
    regularisation = 1e-4
    """α, where f is no pure fit."""
    state_volumes: Vector | float = 1.0
    control_volumes: Vector | float = 1.0
    """On a mesh, these weigh the squares in f."""

    @abstractmethod
    def equations(self, y: Any, u: Any) -> Any:
        """c."""

    def by_controls(self, y: Vector, u: Vector) -> Any:
        """Nᵀ. These complex steps suit a few controls, and equations that accept a complex u."""
        moved = u + 1j * _COMPLEX_STEP * np.eye(u.size)
        return np.array([self.equations(y, each).imag for each in moved]) / _COMPLEX_STEP

    @abstractmethod
    def factor(self, y: Vector, u: Vector) -> Solve:
        """A solver for C here."""


class Tracking:
    """f = (‖y − data‖²/‖y*‖² + α‖u‖²)/2 + pricesᵀu, where the data miss the states at the chosen controls by a ripple.

    So the multipliers are not 0. Each subclass makes those controls optimal, with no optimiser's help.
    """

    keeps_linearizations = True
    regularisation: Vector | float = 0.0

    def __init__(self, physics: Physics, spread: float) -> None:
        self.physics = physics
        size = physics.guess.size
        u = np.array(physics.optimum, dtype=float)
        self.scales = 10 ** (spread * np.random.default_rng(0).uniform(-1, 1, size))
        y = self.steady_state(u)
        self.weight = physics.state_volumes / (physics.state_volumes * y @ y)
        self.solution = np.append(y, u)
        self.data = y * (1 + _MISFIT * np.sin(np.linspace(0, 40, size)))
        self.prices = np.zeros(u.size)
        self.h_y = np.zeros((0, size))

    def values(self, y: Vector, u: Vector) -> tuple[float, Vector, Vector]:
        misfit = y - self.data
        f = (self.weight * misfit @ misfit + self.regularisation * u @ u) / 2 + self.prices @ u
        return float(f), self.scales * self.physics.equations(y, u), self.h_y @ y

    def linearize(self, y: Vector, u: Vector) -> "_Linearization":
        return _Linearization(self, y, u)

    def steady_state(self, u: Vector) -> Vector:
        """By Newton's method."""
        y = self.physics.guess
        for _ in range(_NEWTON_STEPS):
            step = -self.physics.factor(y, u)(self.physics.equations(y, u), False, 1e-8, None)
            y = y + step / max(1.0, 2 * float(np.abs(step).max()))
            if norm2(step) <= 1e-7 * norm2(y):
                return y
        raise ArithmeticError("Newton's method finds no steady state at the planted controls")


class Planted(Tracking):
    """The prices cancel the reduced gradient at the chosen controls."""

    def __init__(self, physics: Physics, spread: float) -> None:
        super().__init__(physics, spread)
        self.regularisation = physics.regularisation * physics.control_volumes
        y, u = np.split(self.solution, [self.data.size])
        self.h_y = np.reshape(physics.outputs, (-1, y.size))
        here = self.linearize(y, u)
        lower, upper = physics.bounds
        adjoint = -here.solve_transposed(here.f_y + _ACTIVE_MULTIPLIER * self.h_y.sum(axis=0), 1e-12, None)
        held = (u == lower).astype(float) - (u == upper)
        self.prices = _ACTIVE_MULTIPLIER * physics.control_volumes * held - here.f_u - here.control_transposed(adjoint)

    def problem(self, name: str) -> Problem:
        """With the planted optimum as its `solution`."""
        physics = self.physics
        states = self.data.size
        limits = (-np.inf, self.h_y @ self.solution[:states]) if len(self.h_y) else None
        u0 = np.full(self.prices.size, physics.start)
        problem = Problem.from_simulator(
            self, physics.guess, u0, bounds=physics.bounds, output_bounds=limits, name=name
        )
        return replace(problem, solution=self.solution, linear=False)


class PlantedFit(Tracking):
    """A pure fit, with no limits. The ripple loses the part that a change in the controls could follow."""

    def __init__(self, physics: Physics) -> None:
        super().__init__(physics, spread=0.0)
        y, u = np.split(self.solution, [self.data.size])
        here = self.linearize(y, u)
        z = np.column_stack([here.solve(here.control(unit), 1e-12, None) for unit in np.eye(u.size)])
        self.data -= z @ np.linalg.lstsq(z, self.data - y, rcond=None)[0]

    def problem(self, name: str) -> Problem:
        """With the planted optimum as its `solution`."""
        states = self.data.size
        u0 = np.full(self.prices.size, self.physics.start)
        root = self.weight**0.5
        jacobian = root * sparse.eye_array(states, self.solution.size, format="csr")
        problem = Problem.from_simulator(self, self.physics.guess, u0, name=name)
        problem = replace(problem, solution=self.solution, linear=False)
        return problem.with_residuals(lambda x: root * (x[:states] - self.data), lambda _: jacobian)


class _Linearization:
    def __init__(self, model: Tracking, y: Vector, u: Vector) -> None:
        self._model = model
        self._y = y
        self._u = u
        self._solve = model.physics.factor(y, u)
        self.f_y = model.weight * (y - model.data)
        self.f_u = model.regularisation * u + model.prices
        self.h_y = model.h_y
        self.h_u = np.zeros((len(model.h_y), u.size))

    @cached_property
    def _by_controls(self) -> Any:
        return self._model.physics.by_controls(self._y, self._u)

    def solve(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        return self._solve(b / self._model.scales, False, rtol, guess)

    def solve_transposed(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        scales = self._model.scales
        return self._solve(b, True, rtol, None if guess is None else guess * scales) / scales

    def control(self, du: Vector) -> Vector:
        return np.asarray(du @ self._by_controls * self._model.scales)

    def control_transposed(self, w: Vector) -> Vector:
        return np.asarray(self._by_controls @ (self._model.scales * w))
