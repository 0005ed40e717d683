"""Variables in huge units that start near 0. The errors in the multipliers dwarf their slopes."""

import numpy as np
import pytest

import rsqp_bench as rb


def bowl(seed, is_black_box=False):
    """A sphere with the least value 1, in some huge units. The inequalities are active only at the start."""
    random = np.random.default_rng(seed)
    units = np.append(10.0 ** random.integers(8, 13, 2), [1.0, 1.0])
    centre = random.uniform(0.5, 2, 4)
    rows = random.uniform(0.2, 2, (3, 4)) * [1, 1, -1, -1]
    limits = {"bounds": [None, (0, np.inf), (0, 5 * units)][seed % 3], "constraint_bounds": (0, np.inf)}

    def objective(x):
        return 1 + np.sum((x / units - centre) ** 2)

    if is_black_box:
        return rb.Problem.from_black_box(np.zeros(4), lambda x: (objective(x), rows @ x), **limits)
    return rb.Problem.from_functions(
        np.zeros(4),
        objective,
        lambda x: 2 * (x / units - centre) / units,
        lambda x: rows @ x,
        lambda x: rows,
        hessian=lambda x, y: np.diag(2 / units**2),
        **limits,
    )


@pytest.mark.parametrize("check", ["full", "first-order"])
@pytest.mark.parametrize("solver", ["reversed-robust", "full-space-newton"])
def test_no_run_is_solved_before_those_variables_have_moved(solver, check):
    results = [rb.solve(bowl(seed), solver, max_iterations=150, check=check) for seed in range(12)]
    objectives = [result.objective for result in results if result.solved]
    assert len(objectives) >= 10
    assert objectives == pytest.approx(np.ones(len(objectives)), rel=1e-3)


def test_nor_is_one_on_a_black_box():
    results = [rb.solve(bowl(seed, is_black_box=True), max_iterations=150) for seed in range(6)]
    objectives = [result.objective for result in results if result.solved]
    assert len(objectives) >= 3
    assert objectives == pytest.approx(np.ones(len(objectives)), rel=1e-3)


def test_a_faint_slope_that_an_inequality_really_holds_back_refutes_nothing():
    functions = lambda x: 1 - x[0] / 1e9 + (x[1] - 1) ** 2, lambda x: [-1e-9, 2 * (x[1] - 1)]
    problem = rb.Problem.from_functions(
        [0, 0], *functions, lambda x: x[1] - x[0], lambda x: [-1, 1], constraint_bounds=(0, np.inf)
    )
    assert rb.judge(problem, [1, 1]).solved


def test_an_unrelated_fall_excuses_no_gain_in_a_variable_that_rounding_hides():
    def simulate(x):
        f = 1e-8 * np.hypot(1, x[0] / 1e7 - 3) + 0.01 * (x[1] - 1) ** 2
        return float(f"{f:.6e}"), [x[0] / 1e7 - 9]

    problem = rb.Problem.from_black_box([0, 5], simulate, constraint_bounds=(-np.inf, 0))
    assert not rb.judge(problem, [-1, 1 + 2e-7]).solved


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_the_fall_of_a_priced_slack_does_not_settle_the_rest_of_its_part(weight):
    """If it did, the fall of the unrelated last variable would excuse what is left."""
    problem = rb.Problem.from_functions(
        [0.1, 2.6, 100, 1e6],
        lambda x: (
            1e-6 * (1 + np.log(np.cosh(x[0] - 2)) + 0.01 * (x[1] - 2) ** 2) + 1e3 * x[2] + weight * (x[3] - 1) ** 2
        ),
        lambda x: [1e-6 * np.tanh(x[0] - 2), 2e-8 * (x[1] - 2), 1e3, 2 * weight * (x[3] - 1)],
        lambda x: x[0] + x[1] - x[2],
        lambda x: [1, 1, -1, 0],
        bounds=([-20, -20, 0, -np.inf], [20, 20, np.inf, np.inf]),
        constraint_bounds=(-np.inf, 2),
    )
    assert not rb.judge(problem, [1.17, -1.8, 0, 1]).solved
