"""Newton's method from a start near the solution, through SciPy, on problems that are solved in closed form."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import rsqp_bench as rb

NAMED = {"solver": "reversed-robust"}


def costs(n):
    return np.linspace(1, 9, n)


def solution(n, demand=30):
    return demand / costs(n) / np.sum(1 / costs(n))


def dispatch(start, kind="ineq", most=20, has_gradients=True, **arguments):
    """Meet a demand of 30 at the least cost."""
    weights, supply = costs(len(start)), {"type": kind, "fun": lambda x: x.sum() - 30}

    def cost(x):
        assert np.all((x >= 0) & (x <= most))
        return weights @ x**2

    def gradient(x):
        assert np.all((x >= 0) & (x <= most))
        return 2 * weights * x

    return minimize(
        cost,
        start,
        jac=gradient if has_gradients else None,
        bounds=[(0, most)] * len(start),
        constraints=supply | ({"jac": np.ones_like} if has_gradients else {}),
        method=rb.scipy_method,
        **arguments,
    )


@pytest.mark.parametrize("has_gradients", [True, False])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("earlier", [29, 31])
@pytest.mark.parametrize("n", [4, 15])
def test_one_step_solves_a_quadratic_program(n, earlier, kind, has_gradients):
    found = dispatch(solution(n, earlier), kind, has_gradients=has_gradients)
    assert found.success
    # Differences of differences give the curvature to about five digits, so a second step may follow.
    assert found.nit == 1 or (found.nit == 2 and not has_gradients)
    assert found.x == pytest.approx(solution(n), rel=1e-6)
    assert found.multipliers == pytest.approx([-2 * solution(n)[0]], rel=1e-6)


def test_a_larger_problem_is_finished_without_a_barrier():
    found = dispatch(solution(40, 29))
    assert found.x == pytest.approx(solution(40), rel=1e-5)
    assert found.x.sum() == pytest.approx(30, abs=1e-11)


def test_a_bound_can_become_active():
    most = 0.99 * solution(5)[0]
    rest = (30 - most) / costs(5)[1:] / np.sum(1 / costs(5)[1:])
    found = dispatch(solution(5, 29), most=most)
    assert found.nit == 1
    assert found.x == pytest.approx([most, *rest], rel=1e-7)


def test_a_bound_can_be_left():
    start = solution(5, 30.5)
    found = dispatch(start, most=start[0])
    assert found.nit == 1
    assert found.x == pytest.approx(solution(5), rel=1e-7)


def test_the_vertex_of_a_linear_program_is_followed_when_its_constraints_move_away():
    limits = LinearConstraint([[1, 2], [3, 1]], ub=[3.03, 4.04])
    found = minimize(lambda x: -x.sum(), [1, 1], jac=lambda x: -np.ones(2), constraints=limits, method=rb.scipy_method)
    assert found.nit == 1
    assert found.x == pytest.approx([1.01, 1.01], rel=1e-12)


def test_a_curved_constraint_takes_a_few_steps_that_the_callback_sees():
    seen, disc = [], {"type": "ineq", "fun": lambda x: 2 - x @ x, "jac": lambda x: -2 * x}
    found = minimize(
        sum, [-1.03, -0.95], jac=np.ones_like, constraints=disc, method=rb.scipy_method, callback=seen.append
    )
    errors = [np.abs(x + 1).max() for x in seen]
    assert found.nit == len(seen) == 3
    assert errors[2] < errors[1] / 100 < errors[0] / 100**2
    assert seen[-1].tolist() == found.x.tolist()


def test_the_steps_converge_superlinearly_where_the_curvature_changes():
    seen = []
    minimize(
        lambda x: np.exp(x[0] - 10) - x[0],
        [10.2],
        jac=lambda x: np.exp(x - 10) - 1,
        method=rb.scipy_method,
        callback=seen.append,
    )
    errors = np.abs(np.ravel(seen) - 10)
    assert errors[-1] < min(1e-6, errors[-2] / 100)


def test_a_start_at_the_solution_takes_no_step():
    found = dispatch(solution(5))
    assert (found.success, found.nit, found.derivative_evaluations) == (True, 0, 1)


def test_the_limit_on_iterations_holds():
    found = dispatch(solution(5, 29), options={"maxiter": 0})
    assert (found.success, found.nit) == (False, 0)


@pytest.mark.parametrize(
    ("start", "lost"),
    [(np.zeros(6), 1), (np.ones(6), 1), (np.full(6, 5.0), 7), (np.full(16, 30 / 16), 2)],
    ids=["zero", "far from feasible", "far from optimal", "many variables"],
)
def test_any_other_start_keeps_the_iterates_of_the_named_solver(start, lost):
    default, named = dispatch(start), dispatch(start, options=NAMED)
    assert default.success
    assert (default.x.tolist(), default.nit) == (named.x.tolist(), named.nit)
    assert default.derivative_evaluations <= named.derivative_evaluations + lost


@pytest.mark.parametrize("require_minimum", [True, False])
def test_a_maximum_nearby_is_not_taken(require_minimum):
    found = minimize(
        lambda x: math.cos(x[0]),
        [2 * math.pi + 0.1],
        jac=lambda x: -np.sin(x),
        method=rb.scipy_method,
        options={"require_minimum": require_minimum},
    )
    assert found.fun == pytest.approx(-1)


def test_a_step_out_of_the_domain_is_no_error():
    """Newton's step on t − log t goes from 2.05 to −0.1."""
    found = minimize(
        lambda x: x[0] - 100 - math.log(x[0] - 100),
        [102.05],
        jac=lambda x: 1 - 1 / (x - 100),
        method=rb.scipy_method,
    )
    assert found.x == pytest.approx([101], abs=1e-4)


def test_a_point_where_a_product_vanishes_on_its_bounds_is_not_taken():
    """At x₁ = x₂ = x₃ = 0 the product has neither slope nor curvature, but the minimum has all three at 1."""
    found = minimize(
        lambda x: (x[0] - 10) ** 2 - x[1] * x[2] * x[3],
        [10.1, 0, 0, 0],
        jac=lambda x: np.array([2 * (x[0] - 10), -x[2] * x[3], -x[1] * x[3], -x[1] * x[2]]),
        bounds=[(None, None)] + [(0, 1)] * 3,
        method=rb.scipy_method,
        options={"require_minimum": False},
    )
    assert found.fun == pytest.approx(-1, abs=1e-5)
