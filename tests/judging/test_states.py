"""A state's unit, and a state that nothing else reads, change no verdict on a simulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsqp_bench as rb


class Steep:
    """y₀ = exp(10(u − 1)), y₁³ + y₁ = 2 and y₂ = a constant. f = y₀ − 10u + y₁ is least at u = 1, with y₀ = y₁ = 1."""

    def __init__(self, units, constant):
        self.units = np.array([*units, 1.0])
        self.constant = constant

    def values(self, y, u):
        y = y / self.units
        return y[0] - 10 * u[0] + y[1], [y[0] - np.exp(10 * (u[0] - 1)), y[1] ** 3 + y[1] - 2, y[2] - self.constant]

    def linearize(self, y, u):
        diagonal = np.array([1, 3 * (y[1] / self.units[1]) ** 2 + 1, 1]) / self.units
        return SimpleNamespace(
            f_y=np.array([1, 1, 0]) / self.units,
            f_u=[-10],
            solve=lambda b, rtol, guess: b / diagonal,
            control=lambda du: np.array([-10 * np.exp(10 * (u[0] - 1)), 0, 0]) * du,
        )

    def is_solved(self, u, second_state):
        problem = rb.Problem.from_simulator(self, self.units * [0.5, 3, self.constant], [0.9])
        states = self.units * [np.exp(10 * (u - 1)), second_state, self.constant]
        return rb.judge(problem, np.append(states, u)).solved


powers = st.integers(-40, 40).map(lambda power: 2.0**power)


@given(units=st.tuples(powers, powers), constant=powers | st.just(0.0))
def test_the_solution_passes_and_points_beside_it_do_not(units, constant):
    model = Steep(units, constant)
    assert model.is_solved(1.0, 1.0)
    assert not model.is_solved(0.95, 1.0)
    assert not model.is_solved(1.0, 1.001)


@pytest.mark.parametrize(("state", "is_solved"), [(0.0, True), (1e-9, False)])
def test_a_state_that_cancels_to_0_is_allowed_its_rounding(state, is_solved):
    """y₁ = 3y₀ − 0.3, at y₀ = 0.1, is 0 but for the last digit of 0.3."""

    class Difference:
        def values(self, y, u):
            return (u[0] - 1) ** 2, [y[0] - 0.1, y[1] - (3 * y[0] - 0.3)]

        def linearize(self, y, u):
            def solve(b, rtol, guess):
                return np.array([b[0], b[1] + 3 * b[0]])

            return SimpleNamespace(f_y=[0, 0], f_u=2 * (u - 1), solve=solve, control=lambda du: np.zeros(2))

    problem = rb.Problem.from_simulator(Difference(), [0.1, 0.0], [0.0])
    assert rb.judge(problem, [0.1, state, 1.0]).solved == is_solved
