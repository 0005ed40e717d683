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
from rsqp_bench.problems.black_box.differences import Differences
from rsqp_bench.problems.box import Box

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


def test_a_variable_with_a_narrow_range_gets_right_differences():
    t = np.linspace(0, 5e-9, 30)
    data = 3 * np.exp(-t / 1.2e-9)
    found = minimize(
        lambda p: np.sum((p[0] * np.exp(-t / p[1]) - data) ** 2),
        [1, 2e-9],
        bounds=[(0, 10), (1e-10, 1e-8)],
        method=rb.scipy_method,
    )
    assert found.success
    np.testing.assert_allclose(found.x, [3, 1.2e-9], rtol=1e-3)


@pytest.mark.parametrize("jac", [None, lambda x: [np.sign(x[0] - 1), 2 * (x[1] - 2)]])
def test_a_kink_is_named_soon(jac):
    found = minimize(lambda x: abs(x[0] - 1) + (x[1] - 2) ** 2, [3.3, 0], jac=jac, method=rb.scipy_method)
    assert found.success or "kink here in x[0]" in found.message
    assert (found.fun < 1e-4, found.nfev < 700) == (True, True)


def test_noise_is_named():
    found = solve(lambda x: distance(x) + 1e-5 * np.sin(1e9 * x @ [1, 1.37, 2.11]), tol=1e-9)
    assert not found.success
    assert "the objective is noisy" in found.message


def test_a_start_at_the_solution_is_cheap():
    weights = np.arange(1.0, 6)
    call = {"x0": 30 / weights / np.sum(1 / weights), "constraints": {"type": "ineq", "fun": lambda x: x.sum() - 30}}
    ours, slsqp = (minimize(lambda x: weights @ x**2, method=method, **call) for method in (rb.scipy_method, "SLSQP"))
    assert (ours.success, ours.nit, ours.nfev <= 10 * slsqp.nfev) == (True, 0, True)


def test_keep_feasible_is_not_dropped_in_silence():
    with pytest.warns(OptimizeWarning, match="keep_feasible") as seen:
        solve(constraints=LinearConstraint([[1, 1, 1]], 1, keep_feasible=True))
    assert seen[0].filename == __file__


def test_multipliers_in_slsqps_form():
    # The minimum of |x − 2|² is at (1, 0.5, 3): x₀ ≤ 1, x₁ = 0.5 and x₂ ≥ 3, whose multipliers are 2, 3 and −2.
    constraints = [LinearConstraint(np.eye(3)[:2], [-5, 0.5], [1, 0.5]), {"type": "ineq", "fun": lambda x: x[2] - 3}]
    found = solve(constraints=constraints)
    np.testing.assert_allclose(found.multipliers, [2, 3, -2], atol=1e-4)
    np.testing.assert_allclose(found.slsqp_multipliers, [-3, 2, 0, 2], atol=1e-4)
    assert found.constr_violation == found.maxcv


def test_differences_give_one_answer_at_a_point_after_their_step_has_changed():
    differences = Differences(np.exp, Box.of((None, None), 1, "bounds"), np.ones(1), is_frugal=False)
    differences(np.array([1.0]))
    first = differences(np.array([1.5]))
    differences(np.array([300.0]))
    assert differences(np.array([1.5])).tolist() == first.tolist()
    assert first[0, 0] == pytest.approx(np.exp(1.5), rel=1e-8)


@pytest.mark.parametrize("start", [0.3, 30.0])
@pytest.mark.parametrize("unit", [1e-4, 1e-6])
def test_differences_suit_a_tiny_variable_that_has_no_bounds(unit, start):
    """t⁴/4 − 8t is least at t = 2. At the smaller unit, differences cannot show a slope of 1e-6, and must say so."""
    found = minimize(lambda x: (x[0] / unit) ** 4 / 4 - 8 * x[0] / unit, [start * unit], method=rb.scipy_method)
    assert found.x / unit == pytest.approx([2], rel=1e-7)
    assert found.success or (unit == 1e-6 and "differences cannot resolve" in found.message)


def test_a_callback_that_stops_at_an_infeasible_point_starts_no_search_for_a_conflict():
    calls, seen = [], []

    def stop(x):
        seen.append(len(calls))
        raise StopIteration

    circle = {"type": "eq", "fun": lambda x: calls.append(1) or x @ x - 1, "jac": lambda x: 2 * x}
    found = minimize(np.sum, [-3.0, 4], jac=np.ones_like, constraints=circle, callback=stop, method=rb.scipy_method)
    assert found.status == 99
    assert len(calls) - seen[0] <= 5


def test_a_search_that_a_callback_stops_is_no_success():
    def stop(x):
        raise StopIteration

    found = minimize(lambda x: (x @ x - 1) ** 2, [2.0], callback=stop, method=rb.scipy_method, options={"starts": 9})
    assert (found.success, found.status) == (False, 99)
