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
        ({"bounds": [(1, 0)] * 3}, "bounds are crossed"),
        ({"constraints": {"type": "less", "fun": sum}}, "'eq' or 'ineq'"),
        ({"options": {"eps": 0}}, "eps must be a positive number"),
        ({"constraints": [sum]}, "must be a dict"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**arguments)


def test_an_unknown_option_warns():
    with pytest.warns(OptimizeWarning, match="nearest is 'maxiter'"):
        solve(options={"max_iter": 5})


@pytest.mark.parametrize(
    ("arguments", "solution"),
    [
        ({"bounds": [(None, 0.5), (-1, None), (None, None)]}, [0.5, 2, 2]),
        ({"bounds": Bounds(-np.inf, 1)}, [1, 1, 1]),
        ({"bounds": np.array([[0, 9], [4, 4], [3, 9]])}, [2, 4, 3]),
        ({"constraints": {"type": "ineq", "fun": lambda x: 3 - x @ x}}, [1, 1, 1]),
        ({"constraints": NonlinearConstraint(lambda x: x[:2], [3, -1], [4, 1])}, [3, 1, 2]),
        ({"constraints": [LinearConstraint([1, 1, 1], 9, 12), {"type": "ineq", "fun": min}]}, [3, 3, 3]),
    ],
)
def test_bounds_and_inequalities(arguments, solution):
    result = solve(**{"constraints": ()} | arguments)
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=1e-4)


def test_what_scipys_own_methods_take():
    states = []
    flat = {"type": "eq", "fun": lambda x: np.array([x @ x - 3]), "jac": lambda x: (2 * x).reshape(3, 1)}
    result = solve(constraints=flat, callback=lambda x, state: states.append(state), options={"maxiter": 1e3})
    assert (result.success, [state.nit for state in states]) == (True, list(range(1, result.nit + 1)))


@pytest.mark.parametrize(
    "blur",
    [
        lambda f, x: f + 1e6,
        lambda f, x: f + 1e13,
        lambda f, x: np.float32(f),
        lambda f, x: round(f, 6),
        lambda f, x: round(f, 1),
        lambda f, x: f + 1e-7 * np.sin(1e9 * x).sum(),
    ],
    ids=["offset", "huge offset", "float32", "rounded", "coarse", "noisy"],
)
def test_differences_succeed_at_the_solution_or_say_that_they_cannot(blur, request):
    result = solve(lambda x: blur(distance(x), x))
    if "huge" in request.node.name or "coarse" in request.node.name:
        assert (result.success, "differences cannot resolve" in result.message) == (False, True)
    else:
        assert result.success
        np.testing.assert_allclose(result.x, 1, atol=2e-3)


@pytest.mark.parametrize(("option", "step"), [("eps", 0.01), ("finite_diff_rel_step", 0.03)])
def test_a_given_step_is_used(option, step):
    points = []
    assert solve(lambda x: points.append(x) or distance(x), options={option: 0.01}).success
    assert any(np.allclose(point, [3 + step, 0.5, -1], rtol=0, atol=1e-12) for point in points)


@pytest.mark.parametrize("bounds", [None, [(0, 1)] * 3])
def test_differences_suit_a_trace_species(bounds):
    energies, lowest = np.array([0, 1, 14]), []

    def gibbs(x):
        lowest.append(x.min())
        return x @ (energies + np.log(x))

    result = minimize(
        gibbs, [0.3, 0.3, 0.4], method=rb.scipy_method, bounds=bounds, constraints=LinearConstraint([1, 1, 1], 1, 1)
    )
    assert result.success
    assert result.fun == pytest.approx(-np.log(np.exp(-energies).sum()), abs=1e-5)
    assert bounds is None or min(lowest) >= 0


def test_a_wrong_derivative_is_named():
    result = solve(constraints=[SPHERE | {"jac": lambda x, r: x * [2, -2, 2]}], options={"maxiter": 50})
    assert not result.success
    assert "Jacobian (jac) of constraint 0 disagrees with differences" in result.message
