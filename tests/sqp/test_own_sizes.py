"""Solvers work in each variable's own size, and never give up a better point."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.problems.typical import state_sizes

INF = np.inf
BARRIERS = ["reversed-robust", "reversed-newton", "full-space-newton"]


def separable(x0, f, slope, curvature, seen=None, **options):
    def objective(x):
        if seen is not None:
            seen.append(x.copy())
        return f(x).sum()

    no_constraints = lambda x: [], lambda x: np.zeros((0, len(x0)))
    return rb.Problem.from_functions(
        x0, objective, slope, *no_constraints, hessian=lambda x, multipliers: np.diag(curvature(x)), **options
    )


def bowl(x0, unit, seen):
    functions = lambda x: (x / unit - 2) ** 2, lambda x: 2 * (x / unit - 2) / unit, lambda x: 2 / unit**2 + 0 * x
    return separable(x0, *functions, seen, bounds=(0, INF))


@pytest.mark.parametrize("solver", BARRIERS)
def test_a_small_start_that_is_well_inside_is_not_moved(solver):
    seen = []
    unit = np.array([1e-7, 1.0])
    result = rb.solve(bowl(unit, unit, seen), solver)
    assert (result.solved, list(result.x / unit)) == (True, pytest.approx([2, 2], rel=1e-4))
    assert max(x[0] for x in seen) < 1e-5


@pytest.mark.parametrize("solver", BARRIERS)
def test_a_start_that_stands_for_0_is_moved(solver):
    seen = []
    assert rb.solve(bowl([1e-12, 1.0], np.ones(2), seen), solver).solved
    assert any(x[0] == 0.01 and x[1] == 1 for x in seen)


def test_tiny_starts_that_only_balance_each_other_stand_for_0():
    functions = lambda x: (x[0] - 1) ** 2, lambda x: [2 * (x[0] - 1), 0], lambda x: x[:1] - x[1:], lambda x: [1, -1]
    problem = rb.Problem.from_functions([1e-30, 1e-30], *functions, bounds=(0, INF))
    assert list(rb.Evidence.at(problem, problem.x0).typical_sizes) == [0.5, 1.0]


@pytest.mark.parametrize("units", [(2.65e13, 38.7, 7e-9), (1e-6, 1e-6, 1e-6), (1e7, 1e7, 1e7)])
def test_a_noisy_black_box_costs_about_the_same_in_any_units(units):
    def simulations(units):
        def simulate(x):
            z = x / units
            return np.sum(np.log(z / [1.2, 0.7, 1.3]) ** 2) + z.prod() + 1e-7 * np.sin(1e9 * z @ [1, 1.4, 1.7]), []

        result = rb.solve(rb.Problem.from_black_box(units, simulate, bounds=(units / 5, units * 5)))
        assert result.solved
        return result.simulations

    assert simulations(np.array(units)) <= 2 * simulations(np.ones(3))


def test_a_field_has_one_size_and_a_far_larger_state_its_own():
    field = 300 * np.sin(np.linspace(0, np.pi, 50))
    sizes = state_sizes(np.append(field, 6e10), np.zeros(51))
    assert (len(set(sizes[:50])), sizes[50] / sizes[0]) == (1, pytest.approx(2e8, rel=1e-2))


@pytest.mark.parametrize("solver", ["reversed-tailored", "nested"])
def test_a_huge_state_does_not_hide_a_fold(solver):
    """y₁ = u·exp(y₁) has no steady state beyond u = 1/e. The solution is from a search along that curve."""
    stiffness = 7e10

    def values(y, u):
        return (y[1] - 0.8) ** 2 + 0.01 * u[0] ** 2, [y[0] - stiffness * (1 + u[0] / 10), y[1] - u[0] * np.exp(y[1])]

    def linearize(y, u):
        return SimpleNamespace(
            f_y=np.array([0, 2 * (y[1] - 0.8)]),
            f_u=0.02 * u,
            solve=lambda b, rtol, guess: b / np.array([1, 1 - u[0] * np.exp(y[1])]),
            control=lambda du: -np.array([stiffness / 10, np.exp(y[1])]) * du[0],
        )

    model = SimpleNamespace(values=values, linearize=linearize)
    result = rb.solve(rb.Problem.from_simulator(model, [stiffness, 0], [0.0], bounds=(0, 2)), solver)
    assert (result.solved, result.controls[0]) == (True, pytest.approx(0.359436, abs=1e-4))


def test_a_warm_start_takes_no_small_state_for_an_active_one():
    def problem(target):
        return rb.Problem.from_functions(
            [0.1, 0.0, 120.0],
            lambda x: (x[0] - target) ** 2 - x[1],
            lambda x: [2 * (x[0] - target), -1, 0],
            lambda x: [x[1] - 1e-3 * x[0] ** 2, x[2] - 120 - x[0]],
            lambda x: [[-2e-3 * x[0], 1, 0], [-1, 0, 1]],
            hessian=lambda x, multipliers: np.diag([2 - 2e-3 * multipliers[0], 0, 0]),
            bounds=(0, INF),
        )

    warm = rb.solve(problem(0.1001), "reversed-newton", start=rb.solve(problem(0.1), "reversed-newton"))
    assert (warm.solved, warm.hessian_evaluations <= 2) == (True, True)


@pytest.mark.parametrize("solver", ["reversed-newton", "full-space-newton"])
def test_a_ray_of_solutions_is_not_followed_for_ever(solver):
    """Each free variable of a linear program is the difference of two that are positive. The least f is 0."""
    random = np.random.default_rng(0)
    square = np.eye(10) + 0.3 * random.normal(size=(10, 10))
    rows = sparse.csr_array(np.hstack([square, -square, np.eye(10)]))
    costs = np.repeat([0.0, 0.0, 1.0], 10)
    sides = 100 * random.normal(size=10)
    problem = rb.Problem.from_functions(
        np.zeros(30),
        lambda x: costs @ x + 1,
        lambda x: costs,
        lambda x: rows @ x - sides,
        lambda x: rows,
        hessian=lambda x, multipliers: sparse.csr_array((30, 30)),
        bounds=(0, INF),
    )
    result = rb.solve(problem, solver)
    assert (result.solved, result.objective, result.x.max() < 1e5) == (True, pytest.approx(1, abs=1e-5), True)


def narrow_well_beside_a_bound():
    """The start is in a deep well at 1e-3, which is narrower than the push. A shallow one lies at 1."""

    def well(x):
        return np.exp(-(((x - 1e-3) / 1e-3) ** 2))

    return separable(
        [0.0],
        lambda x: 0.1 * (x - 1) ** 2 - 2 * well(x),
        lambda x: 0.2 * (x - 1) + 4e6 * (x - 1e-3) * well(x),
        lambda x: 0.2 + (4e6 - 8e12 * (x - 1e-3) ** 2) * well(x),
        bounds=(0, INF),
    )


@pytest.mark.parametrize("solver", BARRIERS)
def test_a_solution_that_is_worse_than_the_start_is_not_the_answer(solver):
    result = rb.solve(narrow_well_beside_a_bound(), solver)
    assert (result.solved, result.x[0]) == (True, pytest.approx(1e-3, rel=1e-3))
    assert result.restarts == sum(row.restarted for row in result.trace) > 0
    assert rb.solve(narrow_well_beside_a_bound(), "reversed-lagrangian").x[0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("solver", BARRIERS)
def test_a_run_that_is_cut_short_returns_the_best_feasible_point(solver):
    result = rb.solve(narrow_well_beside_a_bound(), solver, max_iterations=1)
    assert (result.status, list(result.x), "best feasible" in result.message) == ("iteration_limit", [0.0], True)


def test_a_long_way_to_a_huge_solution_is_not_called_unbounded():
    unit = 1e14
    problem = separable(
        [1.0],
        lambda x: np.log(x / unit) ** 2,
        lambda x: 2 * np.log(x / unit) / x,
        lambda x: 2 * (1 - np.log(x / unit)) / x**2,
        bounds=(0, INF),
    )
    result = rb.solve(problem, "full-space-newton")
    assert result.status != "unbounded"
    assert not rb.judge(problem, [unit / 2]).solved
    assert rb.judge(problem, [unit]).solved


def test_a_tiny_variable_is_evaluated_where_it_starts():
    seen = []
    rb.solve(replace(bowl([3e-12], 2e-12, seen), bounds=(1e-12, 1)), "full-space-newton")
    assert max(x[0] for x in seen) < 1e-11


@pytest.mark.parametrize("solver", BARRIERS)
def test_a_dear_slack_beside_a_tiny_objective_reaches_its_bound(solver):
    weights = np.array([1e-7, 0.0])
    prices = np.array([0.0, 100.0])
    functions = lambda x: weights * np.cosh(x - 2) + prices * x, lambda x: weights * np.sinh(x - 2) + prices
    result = rb.solve(separable([1.0, 1.0], *functions, lambda x: weights * np.cosh(x - 2), bounds=(0, INF)), solver)
    assert (result.solved, result.objective) == (True, pytest.approx(1e-7, rel=1e-3, abs=0))


def test_nested_converges_a_tiny_state_that_an_output_reads():
    """y₁ is a trace that grows steeply with y₀ = 600 + 1800u. Its limit holds u to 0.68538."""
    unit = 1e-6

    def trace(y):
        return 1e3 * np.exp(-38000 / y[0])

    def values(y, u):
        return 0.1 * u[0] ** 2 - y[0] / 2000, [y[0] - 600 - 1800 * u[0], y[1] / unit - trace(y)], [y[1] / unit]

    def linearize(y, u):
        by_states = np.array([[1, 0], [-trace(y) * 38000 / y[0] ** 2, 1 / unit]])
        return SimpleNamespace(
            f_y=np.array([-1 / 2000, 0]),
            f_u=0.2 * u,
            h_y=np.array([[0, 1 / unit]]),
            h_u=np.zeros((1, 1)),
            solve=lambda b, rtol, guess: np.linalg.solve(by_states, b),
            control=lambda du: np.array([-1800 * du[0], 0]),
        )

    model = SimpleNamespace(values=values, linearize=linearize)
    problem = rb.Problem.from_simulator(model, [1500, 1e-8 * unit], [0.5], bounds=(0, 1), output_bounds=(-INF, 1e-6))
    assert rb.solve(problem, "nested").controls[0] == pytest.approx(0.68538, abs=1e-4)
