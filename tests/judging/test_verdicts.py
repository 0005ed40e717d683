"""What counts as solved, and the caveats."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import PUBLISHED
from scipy import sparse
from scipy.optimize import minimize

import rsqp_bench as rb


def times(name, factor):
    inner = rb.load_problem(name)
    return rb.Problem.from_functions(
        inner.x0,
        lambda x: factor * inner.values(x)[0],
        lambda x: factor * inner.derivatives(x)[0],
        lambda x: inner.values(x)[1],
        lambda x: inner.derivatives(x)[1],
    )


@pytest.mark.parametrize("factor", [1e-7, 1e-12])
def test_a_small_objective_is_not_solved_at_its_start(factor):
    problem = times("HS28", factor)
    assert not rb.judge(problem, problem.x0).solved
    result = rb.solve(problem)
    assert result.solved
    np.testing.assert_allclose(result.x, [0.5, -0.5, 0.5], atol=1e-2)


@pytest.mark.parametrize("solver", [*PUBLISHED, "slsqp"])
def test_no_solver_is_credited_with_a_wrong_point(solver):
    result = rb.solve(times("HS28", 1e-7), solver)
    assert result.iterations > 0
    assert result.solved == (result.objective < 1e-11)


def test_a_term_that_is_constant_where_feasible_does_not_loosen_the_test():
    problem = rb.Problem.from_functions(
        [0, 1.0], lambda x: x @ x + 1e7 * x.sum(), lambda x: 2 * x + 1e7, lambda x: x.sum() - 1, np.ones_like
    )
    assert [rb.judge(problem, x).solved for x in ([0, 1], [0.5, 0.5])] == [False, True]


def test_the_typical_size_survives_a_model_that_raises_nearby():
    def gradient(x):
        if abs(x[0]) > 1e-3:
            raise ValueError("outside the domain")
        return 1e-6 * x

    problem = rb.Problem.from_functions([0, 0.0], lambda x: 5e-7 * x @ x, gradient, lambda x: x[1], lambda x: [0, 1])
    far, near = (rb.judge(problem, [x, 0]) for x in (1e-4, 1e-9))
    assert near.stationarity <= near.stationarity_limit == far.stationarity_limit < far.stationarity


@pytest.mark.parametrize(
    ("name", "saddle", "minimum"), [("EIGENB2", 2, 0), ("EIGENBCO", 1, 0), ("ORTHREGA", 95.944, 80)]
)
def test_saddles_are_flagged_and_left_on_request(name, saddle, minimum):
    stopped, strict = (rb.solve(name, "reversed-lagrangian", require_minimum=flag) for flag in (False, True))
    assert (stopped.solved, stopped.caveats, stopped.objective) == (True, ("saddle",), pytest.approx(saddle, rel=1e-4))
    assert not rb.judge(rb.load_problem(name), stopped.x, require_minimum=True).solved
    assert strict.iterations > stopped.iterations
    assert strict.solved == (strict.objective < minimum + 1e-3)
    onwards = rb.solve(name, require_minimum=True)
    assert (onwards.solved, onwards.caveats) == (True, ())
    assert onwards.objective < minimum + 1e-6


@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp"])
@pytest.mark.parametrize("name", ["HS26", "HS46", "HS49", "ELEC", "HS28"])
def test_singular_minima_have_no_caveat(name, solver):
    assert rb.solve(name, solver).caveats == ()


@pytest.mark.parametrize("name", ["GPP", "PDE2"])
def test_requiring_a_minimum_does_not_delay_a_run_that_ends_at_one(name):
    free, strict = (rb.solve(name, require_minimum=flag) for flag in (False, True))
    assert strict.solved
    assert strict.iterations == free.iterations


def test_the_recommended_variant_pays_for_its_probes_only_where_it_must_leave_a_saddle():
    free, strict = (rb.solve("HS77", require_minimum=flag) for flag in (False, True))
    assert strict.derivative_evaluations == free.derivative_evaluations
    trace = rb.solve("EIGENB2", require_minimum=True).trace
    (before, after), *_ = [pair for pair in pairwise(trace) if pair[1].restarted]
    assert after.derivative_evaluations > before.derivative_evaluations + 1


def test_a_saddle_among_many_variables_takes_few_evaluations():
    n, calls = 100_000, []
    curvature = np.linspace(1, 2, n)
    curvature[777] = -1
    rows = sparse.eye_array(10, n, format="csr")
    problem = rb.Problem.from_functions(
        np.ones(n), lambda x: curvature @ x**2, lambda x: calls.append(1) or 2 * curvature * x, rows.dot, lambda x: rows
    )
    assert rb.judge(problem, np.zeros(n)).caveats == ("saddle",)
    assert len(calls) < 20


def test_touching_circles_are_degenerate():
    problem = rb.Problem.from_functions(
        [1.0, 1.0],
        lambda x: x[1],
        lambda x: [0, 1],
        lambda x: [x @ x - 2 * x[0], x @ x + 2 * x[0]],
        lambda x: [2 * x - [2, 0], 2 * x + [2, 0]],
    )
    assert rb.judge(problem, [0, 1e-9]).caveats == ("degenerate",)
    assert "condition 5" in rb.judge(problem, [0, 1e-4]).reason


def test_multipliers_and_leaving_a_maximum_through_scipy():
    circle = {"type": "eq", "fun": lambda x: x @ x - 2}
    found = minimize(np.sum, [3.0, 3.0], constraints=circle, method=rb.scipy_method)
    np.testing.assert_allclose([*found.x, *found.multipliers], [-1, -1, 0.5], atol=1e-5)
    top = minimize(np.sum, [3.0, 3.0], constraints=circle, method=rb.scipy_method, options={"require_minimum": False})
    assert (top.fun, top.caveats) == (pytest.approx(2), ("saddle",))
