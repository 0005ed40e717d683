"""A simulator with linear states: many heaters shape the temperature of a rod, −y″ = Σ uⱼφⱼ."""

import numpy as np
from scipy.linalg import solve_banded

import rsqp_bench as rb

PRICE = 1e-3
"""Of the mean squared heating."""


class Rod:
    keeps_linearizations = True

    def __init__(self, states: int, controls: int) -> None:
        place, centres = (np.linspace(0, 1, count + 2)[1:-1] for count in (states, controls))
        self.heaters = np.exp(-(((place[:, None] - centres) * controls) ** 2))
        self.target, self.conduction = np.sin(np.pi * place) * (1 + place**2), (states + 1) ** 2

    def values(self, y: rb.Vector, u: rb.Vector) -> tuple[float, rb.Vector]:
        c = -self.conduction * np.diff(y, 2, prepend=0, append=0) - self.heaters @ u
        return float(np.mean((y - self.target) ** 2) + PRICE * np.mean(u**2)), c

    def linearize(self, y: rb.Vector, u: rb.Vector) -> "Linearization":
        return Linearization(self, y, u)


class Linearization:
    def __init__(self, rod: Rod, y: rb.Vector, u: rb.Vector) -> None:
        self.f_y, self.f_u, self.heaters = 2 * (y - rod.target) / y.size, 2 * PRICE * u / u.size, rod.heaters
        self.bands = np.outer([-1.0, 2.0, -1.0], np.full(y.size, rod.conduction))

    def solve(self, b: rb.Vector, rtol: float, guess: rb.Vector | None) -> rb.Vector:
        return np.asarray(solve_banded((1, 1), self.bands, b))

    solve_transposed = solve

    def control(self, du: rb.Vector) -> rb.Vector:
        return np.asarray(-(self.heaters @ du))

    def control_transposed(self, w: rb.Vector) -> rb.Vector:
        return np.asarray(-w @ self.heaters)


def build(states: int = 2000, controls: int = 10) -> rb.Problem:
    return rb.Problem.from_simulator(Rod(states, controls), np.zeros(states), np.ones(controls), name="heaters")
