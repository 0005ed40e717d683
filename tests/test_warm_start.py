"""The Hessian and the barrier `warm-start`, on a dispatch problem whose solution is known in closed form."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rsqp_bench as rb

WARM = {"extends": "reversed-robust", "hessian": "warm-start"}
WARM_BARRIER = WARM | {"barrier": "warm-start"}


def costs(n):
    return np.linspace(1, 9, n)


def solution(n):
    return 30 / costs(n) / np.sum(1 / costs(n))


def near_solution(n):
    return solution(n) * (1 + 0.01 * np.cos(np.arange(n)))


def dispatch(start, **limits):
    weights = costs(len(start))
    return rb.Problem.from_functions(
        start, lambda x: weights @ x**2, lambda x: 2 * weights * x, lambda x: x.sum() - 30, np.ones_like, **limits
    )


@pytest.mark.parametrize("n", [5, 8, 11])
def test_the_step_after_the_measurement_is_newtons(n):
    warm, plain = (rb.solve(dispatch(near_solution(n)), solver) for solver in (WARM, "reversed-robust"))
    assert warm.solved
    assert warm.x == pytest.approx(solution(n), rel=1e-5)
    assert warm.iterations == 2 < plain.iterations


@pytest.mark.parametrize("start", [np.zeros(6), near_solution(4), near_solution(12)], ids=["cold", "few", "many"])
def test_other_runs_keep_their_iterates_and_their_cost(start):
    warm, plain = (rb.solve(dispatch(start), solver) for solver in (WARM, "reversed-robust"))
    assert (warm.x.tolist(), warm.derivative_evaluations) == (plain.x.tolist(), plain.derivative_evaluations)


def boxed_dispatch(start):
    return dispatch(start, bounds=(0, 20), constraint_bounds=(0, np.inf))


def test_the_barrier_parameter_falls_at_once_after_a_short_step():
    warm, plain = (rb.solve(boxed_dispatch(near_solution(6)), solver) for solver in (WARM_BARRIER, WARM))
    assert warm.solved
    assert warm.x == pytest.approx(solution(6), rel=1e-5)
    assert warm.trace[1].barrier == pytest.approx(warm.trace[0].barrier / 1000)
    assert warm.iterations < plain.iterations


def test_a_cold_start_keeps_the_usual_barrier_parameters():
    warm, plain = (rb.solve(boxed_dispatch(np.ones(6)), solver) for solver in (WARM_BARRIER, WARM))
    assert warm.solved
    assert [row.barrier for row in warm.trace] == [row.barrier for row in plain.trace]


def test_scipy_finishes_a_warm_start_with_bounds_in_two_iterations():
    weights = costs(6)
    found = minimize(
        lambda x: weights @ x**2,
        near_solution(6),
        jac=lambda x: 2 * weights * x,
        bounds=[(0, 20)] * 6,
        constraints={"type": "ineq", "fun": lambda x: x.sum() - 30, "jac": np.ones_like},
        method=rb.scipy_method,
    )
    assert found.x == pytest.approx(solution(6), rel=1e-5)
    assert found.nit == 2


def test_scipy_measures_b_unless_a_solver_is_named():
    weights = costs(6)
    default, named = (
        minimize(
            lambda x: weights @ x**2,
            near_solution(6),
            jac=lambda x: 2 * weights * x,
            constraints={"type": "eq", "fun": lambda x: x.sum() - 30, "jac": np.ones_like},
            method=rb.scipy_method,
            options=options,
        )
        for options in ({}, {"solver": "reversed-robust"})
    )
    assert default.x == pytest.approx(solution(6), rel=1e-5)
    assert default.nit == 2 < named.nit
