"""The unit of a state that f reads, and a state that nothing reads, change no verdict on a simulator."""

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


def test_a_state_that_is_0_is_allowed_the_error_of_a_solve():
    class Pair:
        def values(self, y, u):
            return (y[0] - 1) ** 2 + y[0] + y[1], [y[0] - u[0], y[1]]

        def linearize(self, y, u):
            f_y = [2 * y[0] - 1, 1]
            return SimpleNamespace(f_y=f_y, f_u=[0], solve=lambda b, *_: b, control=lambda du: np.append(-du, 0))

    problem = rb.Problem.from_simulator(Pair(), [2.0, 0.0], [2.0])
    assert rb.judge(problem, [0.5, 1e-20, 0.5]).solved
    assert not rb.judge(problem, [0.5, 1e-3, 0.5]).solved


def test_an_output_that_is_constant_but_for_rounding_blocks_no_step():
    """y₀ = 0.1·3u and y₁ = 0.3u, so the output y₀ − y₁ is 0 for every u. The least f is at u = 0."""

    class Twins:
        gains = np.array([0.1 * 3, 0.3])

        def values(self, y, u):
            return u[0] ** 2, y - self.gains * u, [round(y[0] - y[1], 12)]

        def linearize(self, y, u):
            operations = {"solve": lambda b, *_: b, "control": lambda du: -self.gains * du}
            return SimpleNamespace(f_y=[0, 0], f_u=2 * u, h_y=[[1, -1]], h_u=[[0]], **operations)

    problem = rb.Problem.from_simulator(Twins(), [0.0, 0.0], [2.0], output_bounds=(-np.inf, 0))
    assert not rb.judge(problem, [*-Twins.gains, -1.0]).solved
    assert rb.judge(problem, [0.0, 0.0, 0.0]).solved


def test_a_control_that_is_0_with_its_states_takes_a_size_from_the_other_controls():
    """y = (u₀ + u₁, u₁ − u₀ + 1, u₀ − 1) vanishes in its last two entries at the solution u = (1, 0)."""
    gains = np.array([[1.0, 1.0], [-1.0, 1.0], [1.0, 0.0]])

    class Linear:
        def values(self, y, u):
            return (y - [1, 0, 0]) @ (y - [1, 0, 0]), y - gains @ u - [0, 1, -1]

        def linearize(self, y, u):
            f_y = 2 * (y - [1, 0, 0])
            return SimpleNamespace(f_y=f_y, f_u=[0, 0], solve=lambda b, *_: b, control=lambda du: -gains @ du)

    u = np.array([1.0, 3e-9])
    problem = rb.Problem.from_simulator(Linear(), np.zeros(3), [1.0, 0.0])
    assert rb.judge(problem, np.append(gains @ u + [0, 1, -1], u)).solved


class Tracker:
    """y = gain·(u − origin), with f = ‖y − target‖² + price·‖u‖² and the output Σu."""

    def __init__(self, gains, origin, target, price=0.0):
        self.gains, self.origin, self.target, self.price = np.array(gains), origin, np.array(target), price
        self.h_y, self.h_u = np.zeros((1, len(gains))), np.ones((1, len(gains)))

    def values(self, y, u):
        f = np.sum((y - self.target) ** 2) + self.price * u @ u
        return f, y - self.gains * (u - self.origin), [np.sum(u - self.origin)]

    def linearize(self, y, u):
        self.f_y, self.f_u = 2 * (y - self.target), 2 * self.price * u
        return self

    def solve(self, b, rtol, guess):
        return b

    def control(self, du):
        return -self.gains * du


@pytest.mark.parametrize(("total", "is_solution"), [(4.0, True), (3.99, False)])
def test_the_margin_on_an_output_is_no_gain(total, is_solution):
    gain = 2e5
    model = Tracker([gain] * 3, 0.5, [1, 2, 3])
    start = np.ones(3)
    problem = rb.Problem.from_simulator(model, start, 0.5 + start / gain, output_bounds=(-np.inf, 4 / gain))
    y = model.target - (6 - total) / 3
    assert rb.judge(problem, np.append(y, 0.5 + y / gain)).solved == is_solution


@pytest.mark.parametrize("rest", [0.0, 1e-27])
def test_a_control_that_rounding_left_beside_its_bound_changes_no_verdict(rest):
    model = Tracker([1e-3, 1e-3, 0, 0], 0.0, [8, 6, 0, 0], price=1e-13)
    limits = {"bounds": (0, 1e4), "output_bounds": (1e4, 1e4)}
    problem = rb.Problem.from_simulator(model, np.zeros(4), np.zeros(4), **limits)
    verdicts = [rb.judge(problem, [u / 1e3, 10 - u / 1e3, 0, 0, u, 1e4 - u, rest, rest]) for u in (6e3, 5.9e3)]
    assert [verdict.solved for verdict in verdicts] == [True, False]


def test_states_that_all_start_and_end_at_0_pass_once_nothing_is_left_of_them():
    class Priced:
        def values(self, y, u):
            return (y[0] - 1) ** 2 + 10 * u[0], y - u

        def linearize(self, y, u):
            return SimpleNamespace(f_y=2 * (y - 1), f_u=[10], solve=lambda b, *_: b, control=np.negative)

    problem = rb.Problem.from_simulator(Priced(), [0.0], [5.0], bounds=(0, 10))
    assert rb.judge(problem, [1e-180, 0]).solved
    assert not rb.judge(problem, [1e-3, 0]).solved
