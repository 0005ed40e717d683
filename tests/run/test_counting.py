"""What a solver is charged for, and what the harness adds."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

import rsqp_bench as rb

START = [1.0, 2.0, 0.5]


def logged(calls, function):
    return lambda x, *rest: calls.append(x.copy()) or function(x, *rest)


def sphere(values, gradients, **options):
    functions = logged(values, np.sum), logged(gradients, np.ones_like), lambda x: x @ x - 3, lambda x: 2 * x
    problem = rb.Problem.from_functions(START, *functions, **options)
    values.clear()
    gradients.clear()
    return problem


@pytest.mark.parametrize("bounds", [None, (-5, 5)])
def test_every_call_is_the_solvers_or_the_judges_and_the_last_is_at_the_answer(bounds):
    values, gradients = [], []
    result = rb.solve(sphere(values, gradients, bounds=bounds))
    assert len(values) == result.value_evaluations + result.judge_value_evaluations
    assert len(gradients) == result.derivative_evaluations + result.judge_derivative_evaluations
    np.testing.assert_array_equal([values[-1], gradients[-1]], [result.x, result.x])


@pytest.mark.parametrize("has_gradient", [False, True])
def test_scipy_reports_every_call_and_ends_at_the_answer(has_gradient):
    values, gradients = [], []
    jac = logged(gradients, np.ones_like) if has_gradient else None
    constraint = {"type": "eq", "fun": lambda x: x @ x - 3}
    found = minimize(logged(values, np.sum), START, jac=jac, constraints=constraint, method=rb.scipy_method)
    assert found.nfev == len(values)
    assert found.njev == len(gradients) or not has_gradient
    np.testing.assert_array_equal(values[-1], found.x)


@pytest.mark.parametrize("solver", ["reversed-newton", "ipopt-exact"])
def test_no_solver_is_charged_for_the_first_call_of_a_hessian(solver, monkeypatch):
    clock, calls = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(
        "rsqp_bench.run.clock.time", SimpleNamespace(perf_counter=lambda: clock.now, process_time=lambda: clock.now)
    )

    def hessian(x, multipliers):
        clock.now += 1 if calls else 1000
        calls.append(x)
        return 2 * multipliers[0] * np.eye(3)

    result = rb.solve(sphere([], [], hessian=hessian), solver)
    assert result.solved
    assert result.seconds == result.hessian_evaluations == pytest.approx(result.cpu_seconds)
