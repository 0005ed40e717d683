"""Modelling tools leave behind variables that have one bound and no other use."""

from types import SimpleNamespace

import numpy as np
import pytest

import rsqp_bench as rb


@pytest.mark.parametrize(("start", "lower", "upper"), [(1.0, 0.0, np.inf), (-300.0, -np.inf, 5e3)])
@pytest.mark.parametrize("solver", ["reversed-newton", "full-space-newton", "reversed-robust"])
def test_an_unused_variable_with_one_bound_stays_near_its_start(solver, start, lower, upper):
    problem = rb.Problem.from_functions(
        [3.0, 0.5, start],
        lambda x: x[0] ** 2 + x[1] ** 2,
        lambda x: [2 * x[0], 2 * x[1], 0],
        lambda x: x[0] * x[1] - 1,
        lambda x: [x[1], x[0], 0],
        bounds=([0, 0, lower], [np.inf, np.inf, upper]),
        hessian=lambda x, y: [[2, y[0], 0], [y[0], 2, 0], [0, 0, 0]],
    )
    result = rb.solve(problem, solver)
    assert result.solved
    assert result.x == pytest.approx([1, 1, start], rel=1e-3)


@pytest.mark.parametrize("solver", ["reversed-newton", "full-space-newton", "reversed-robust"])
def test_a_variable_that_starts_on_a_maximum_is_not_held_there(solver):
    """f has no slope in x₀ at the start, and is least at x₀ = 0 and x₀ = 2."""
    problem = rb.Problem.from_functions(
        [1.0, 5.0],
        lambda x: ((x[0] - 1) ** 2 - 1) ** 2 + x[1] ** 2,
        lambda x: [4 * ((x[0] - 1) ** 2 - 1) * (x[0] - 1), 2 * x[1]],
        lambda x: [],
        lambda x: np.zeros((0, 2)),
        bounds=(-1, np.inf),
        hessian=lambda x, y: np.diag([12 * (x[0] - 1) ** 2 - 4, 2]),
    )
    assert rb.solve(problem, solver).objective == pytest.approx(0, abs=1e-6)


class Network:
    """A linear model with a quadratic cost, in which nothing reads the first control."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.stiffness = 3 * np.eye(6) + 0.4 * random.normal(size=(6, 6))
        self.is_used = np.arange(4) > 0
        self.loads = random.normal(size=(6, 4)) * self.is_used
        self.target = random.normal(size=6)

    def values(self, y, u):
        return 1 + np.sum((y - self.target) ** 2) + 0.1 * u @ (u * self.is_used), self.stiffness @ y - self.loads @ u

    def linearize(self, y, u):
        return SimpleNamespace(
            f_y=2 * (y - self.target),
            f_u=0.2 * u * self.is_used,
            solve=lambda b, rtol, guess: np.linalg.solve(self.stiffness, b),
            control=lambda du: -self.loads @ du,
        )


def test_an_unused_control_delays_no_simulator():
    problems = (
        rb.Problem.from_simulator(Network(seed), np.zeros(6), [0.1] * 4, bounds=(-0.3, 0.4)) for seed in range(20)
    )
    assert all(rb.solve(problem, max_iterations=8).solved for problem in problems)
