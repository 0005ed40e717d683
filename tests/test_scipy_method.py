import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
)

import rsqp_bench as rb

SPHERE = {"type": "eq", "fun": lambda x, r: x @ x - r, "jac": lambda x, r: 2 * x, "args": (3,)}


def distance(x, centre=2.0):
    return (x - centre) @ (x - centre)


def solve(function=distance, **arguments):
    return minimize(function, [3.0, 0.5, -1.0], method=rb.scipy_method, **{"constraints": SPHERE} | arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"jac": lambda x, centre: 2 * (x - centre), "args": (5.0,)},
        {"function": lambda x: (distance(x), 2 * (x - 2)), "jac": True},
        {"constraints": [{"type": "eq", "fun": lambda x: x @ x - 3}], "jac": "2-point"},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 3, 3)},
        {"constraints": LinearConstraint([1, 1, 1], 3, 3), "bounds": [(None, np.inf)] * 3},
        {"constraints": [SPHERE, LinearConstraint(sparse.csr_array([[1.0, -1, 0]]), 0, 0)]},
        {"constraints": (), "args": (1.0,)},
        {"options": {"solver": {"extends": "multiplier-free", "basis": "orthogonal"}}},
    ],
)
def test_every_form_of_a_problem(arguments):
    result = solve(**arguments)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_tolerance_and_iteration_limit():
    assert solve(tol=1e-1).nit < solve(tol=1e-9).nit
    result = solve(options={"maxiter": 1})
    assert (result.success, result.nit, result.status) == (False, 1, 1)


def test_both_callbacks():
    points = []
    assert solve(callback=points.append).nit == len(points)

    def stop(intermediate_result):
        assert intermediate_result.fun == distance(intermediate_result.x)
        raise StopIteration

    result = solve(callback=stop)
    assert (result.nit, result.status, result.success) == (1, 99, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, None)] * 3}, "bounds"),
        ({"bounds": Bounds(-np.inf, 4)}, "bounds"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "inequality"),
        ({"constraints": NonlinearConstraint(sum, 0, 1)}, "inequality"),
        ({"constraints": [sum]}, "must be a dict"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**arguments)


def test_an_unknown_option_warns():
    with pytest.warns(OptimizeWarning, match="nearest is 'maxiter'"):
        solve(options={"max_iter": 5})
