"""Statuses, hard cases, counting, and the peers."""

import sys
import time

import numpy as np
import pytest
from cases import PEERS, nearest, needs
from helpers import CATALOGUE, PUBLISHED

import rsqp_bench as rb

SOLVABLE = {
    "square": (nearest(lambda x: [x @ x - 2, x[0] - x[1]], lambda x: [2 * x, [1, -1]]), [1, 1]),
    "duplicated": (nearest(lambda x: [x @ x - 2] * 2, lambda x: [2 * x] * 2), [1, 1]),
    "identically zero": (nearest(lambda x: [0, x @ x - 2], lambda x: [[0, 0], 2 * x]), [1, 1]),
    "only zero": (nearest(lambda x: [0], lambda x: [[0, 0]]), [2, 2]),
    "m > n": (
        nearest(lambda x: [x[0] - 1, x[1] - 1, x[0] * x[1] - 1], lambda x: [[1, 0], [0, 1], x[::-1]]),
        [1, 1],
    ),
    "unconstrained": (nearest(lambda x: [], lambda x: np.zeros((0, 2))), [2, 2]),
    "J = 0 at the start": (nearest(lambda x: x @ x - 2, lambda x: 2 * x, (0.0, 0.0)), [1, 1]),
    "badly scaled": (
        nearest(lambda x: [1e8 * (x[0] - 1), 1e-3 * (x[1] ** 3 - 1)], lambda x: [[1e8, 0], [0, 3e-3 * x[1] ** 2]]),
        [1, 1],
    ),
    "far away": (nearest(lambda x: x[0] - 1e7, lambda x: [1, 0], (0.0, 2.0)), [1e7, 2]),
}
INFEASIBLE = {
    "parallel lines": nearest(lambda x: [x[0] - 1, x[0] - 2], lambda x: [[1, 0], [1, 0]]),
    "no real root": nearest(lambda x: x @ x + 1, lambda x: 2 * x),
    "constant": nearest(lambda x: 1.0, lambda x: [0, 0]),
    "disjoint circles": nearest(lambda x: [x @ x - 1, (x - 3) @ (x - 3) - 1], lambda x: [2 * x, 2 * (x - 3)]),
    "m > n": nearest(lambda x: [x[0], x[1], x[0] + x[1] - 1], lambda x: [[1, 0], [0, 1], [1, 1]]),
}
UNBOUNDED = {
    "line": rb.Problem.from_functions(
        [0, 1], lambda x: -x[0], lambda x: [-1, 0], lambda x: x[0] - x[1], lambda x: [1, -1]
    ),
    "concave": rb.Problem.from_functions(
        [1, 1], lambda x: -(x[0] ** 2), lambda x: [-2 * x[0], 0], lambda x: x[1], lambda x: [0, 1]
    ),
    "parabola": rb.Problem.from_functions(
        [0, 1], lambda x: -x[0], lambda x: [-1, 0], lambda x: x[1] - x[0] ** 2, lambda x: [-2 * x[0], 1]
    ),
    "up a parabola": rb.Problem.from_functions(
        [1, 1], lambda x: -x[1], lambda x: [0, -1], lambda x: x[1] - x[0] ** 2, lambda x: [-2 * x[0], 1]
    ),
}


@pytest.mark.parametrize("case", SOLVABLE)
def test_robust_solves_degenerate_problems(case):
    problem, solution = SOLVABLE[case]
    result = rb.solve(problem, "reversed-robust")
    assert (result.status, result.solved) == ("converged", True)
    np.testing.assert_allclose(result.x, solution, atol=1e-3)


@pytest.mark.parametrize(
    ("status", "problem"),
    [
        pytest.param(s, p, id=f"{s}: {name}")
        for s, cases in (("infeasible", INFEASIBLE), ("unbounded", UNBOUNDED))
        for name, p in cases.items()
    ],
)
def test_robust_says_why_there_is_no_solution(status, problem):
    result = rb.solve(problem, "reversed-robust")
    assert (result.status, result.solved) == (status, False)


@pytest.mark.parametrize("solver", PUBLISHED)
@pytest.mark.parametrize("case", ["parallel lines", "constant"])
def test_published_variants_tell_infeasibility_from_a_stall(solver, case):
    assert rb.solve(INFEASIBLE[case], solver).status == "infeasible"
    assert rb.solve("HS78", solver, tolerance=1e-20).status == "stalled"


@pytest.mark.parametrize("solver", [*PUBLISHED, "reversed-robust", *PEERS])
@pytest.mark.parametrize("error", [np.linalg.LinAlgError, RuntimeError, ValueError])
def test_an_exception_in_a_model_is_not_taken_for_the_solvers_own(solver, error):
    needs(solver)

    def constraint(x):
        if x[0] < 2.9:
            raise error("inside the model")
        return x[0] - 1

    with pytest.raises(error, match="inside the model"):
        rb.solve(nearest(constraint, lambda x: [1, 0]), solver)


@pytest.mark.slow
def test_robust_solves_at_least_91_of_the_96():
    assert sum(rb.solve(name, "reversed-robust").solved for name in CATALOGUE) >= 91


def test_a_tolerance_beyond_rounding_stalls_at_the_solution():
    result = rb.solve("HS78", tolerance=1e-20)
    assert result.status == "stalled"
    assert result.objective == pytest.approx(-2.9197004)


@pytest.mark.parametrize("solver", [*PUBLISHED, "reversed-robust"])
def test_a_nan_at_a_trial_point_shortens_the_step(solver):
    problem = rb.Problem.from_functions(
        [0.3, 0.0],
        lambda x: 20 * x[0] - np.log(x[0]),
        lambda x: [20 - 1 / x[0], 0],
        lambda x: x[1],
        lambda x: [0, 1],
    )
    result = rb.solve(problem, solver)
    assert result.trace[0].alpha < 1
    assert result.x[0] == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize("solver", ["reversed-lagrangian", *PEERS])
def test_limits_and_bad_starts_end_every_solver_alike(solver):
    needs(solver)
    short = rb.solve("HS77", solver, max_iterations=3)
    assert (short.status, short.iterations, short.solved) == ("iteration_limit", 3, False)
    assert rb.solve(nearest(lambda x: np.nan, lambda x: x), solver).status == "evaluation_error"
    slow = nearest(lambda x: time.sleep(0.02) or x @ x - 2, lambda x: 2 * x)
    late = rb.solve(slow, solver, max_seconds=0.03)
    assert (late.status, late.solved) == ("time_limit", False)


def test_a_singular_fixed_partition_has_its_status():
    problem = nearest(lambda x: x[0] - 1, lambda x: [1, 0])
    fixed = [
        {"extends": "reversed-lagrangian", "basis": {"use": "coordinate", "independent": i}} for i in ([0], [0, 1])
    ]
    assert [rb.solve(problem, solver).status for solver in fixed] == ["singular", "skipped"]


@pytest.mark.parametrize("solver", [*PUBLISHED, "reversed-robust", *PEERS])
def test_counts_are_the_distinct_points_that_the_model_saw(solver):
    needs(solver)
    inner, valued, differentiated = rb.load_problem("HS77"), set(), set()
    problem = rb.Problem.from_functions(
        inner.x0,
        lambda x: valued.add(x.tobytes()) or inner.values(x)[0],
        lambda x: differentiated.add(x.tobytes()) or inner.derivatives(x)[0],
        lambda x: inner.values(x)[1],
        lambda x: inner.derivatives(x)[1],
    )
    seen = []
    result = rb.solve(problem, solver, callback=lambda x, row: seen.append((len(valued), len(differentiated))))
    free = solver in ("ipopt", "uno")  # The harness finds their sparsity pattern at one more point.
    typical = solver in ("ipopt", "uno")  # They ask for the constraints' typical sizes, which takes a point too.
    assert (result.value_evaluations, result.derivative_evaluations) == (
        seen[-1][0] - typical,
        seen[-1][1] - typical - free,
    )
    assert result.objective == pytest.approx(0.24150513, abs=1e-6)
    # The common test stopped it at the first iterate that passed.
    assert [max(row.infeasibility, row.stationarity) <= 1e-6 for row in result.trace].index(
        True
    ) == result.iterations - 1


@pytest.mark.parametrize("solver", PEERS)
def test_peers_cope_with_a_pattern_that_grows(solver):
    needs(solver)
    kinked = nearest(lambda x: x[0] + max(x[1], 0) ** 2 - 1, lambda x: [1, 2 * max(x[1], 0)], (1.0, -1.0))
    assert rb.solve(kinked, solver).solved


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipyopt", None)
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(rb.InputError, match=r'pip install "\.\[ipopt\]"'):
        rb.solve("HS6", "ipopt")


def test_the_judge_uses_the_whole_null_space_of_a_deficient_jacobian():
    problem = nearest(lambda x: [x[0], x[0]], lambda x: [[1, 0], [1, 0]])
    assert rb.judge(problem, [0, 2]).solved
    assert rb.judge(problem, [0, 1]).stationarity == pytest.approx(1.0)
    assert not rb.judge(problem, [np.nan, 2]).solved


@pytest.mark.parametrize(
    "arguments",
    [{"x0": [1]}, {"x0": [np.inf, 0]}, {"tolerance": 0}, {"max_iterations": 1.5}, {"solver": "sqp"}],
)
def test_bad_arguments(arguments):
    with pytest.raises(rb.InputError):
        rb.solve("HS6", **arguments)
