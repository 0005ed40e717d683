"""Restating a problem never turns a wrong point into a solved one."""

from dataclasses import replace

import numpy as np
import pytest

import rsqp_bench as rb
from rsqp_bench.registry import lookup

INF = np.inf
# Hock and Schittkowski's optima, of problems that have no other stationary point.
OPTIMA = {"HS12": -30, "HS14": 1.3934649, "HS22": 1, "HS28": 0, "HS35": 1 / 9, "HS43": -44, "HS48": 0, "HS53": 176 / 43}
RESTATEMENTS = [
    ("scaled-variables", {"spread": 1e5}),
    ("scaled-objective", {"spread": 1e8}),
    ("scaled-constraints", {"spread": 1e6}),
    ("small-constraints", {}),
    ("shifted-variables", {}),
    ("shifted-objective", {}),
    ("priced-slack", {}),
    ("defined-objective", {}),
    ("idle-constraint", {}),
    ("implied", {}),
    ("redundant", {}),
]


def model(x0, f, g, c=lambda x: [], jacobian=None, **options):
    return rb.Problem.from_functions(x0, f, g, c, jacobian or (lambda x: np.zeros((0, len(x0)))), **options)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_no_solver_is_solved_at_a_wrong_point_of_a_restated_problem(seed):
    random, solved = np.random.default_rng(seed), 0
    for name, optimum in OPTIMA.items():
        original, seen = rb.load_problem(name), []
        problem = replace(original, _values=lambda x, p=original, seen=seen: seen.append(x) or p.values(x))
        for chosen in random.choice(len(RESTATEMENTS), random.integers(1, 4), replace=False):
            kind, options = RESTATEMENTS[chosen]
            problem = lookup("variation", kind)(**options).apply(problem, random)
        for solver in ("reversed-robust", "reversed-lagrangian", "slsqp"):
            result = rb.solve(problem, solver, max_iterations=60)
            if result.solved:
                problem.values(result.x)  # This shows the point in the original variables.
                assert original.values(seen[-1])[0] == pytest.approx(optimum, rel=1e-3, abs=1e-3), (name, solver)
                solved += 1
    assert solved >= len(OPTIMA)


@pytest.mark.parametrize(("kind", "options"), RESTATEMENTS)
def test_a_restatement_has_right_derivatives(kind, options):
    assert rb.check_plugin("variation", kind) == []


def test_a_steep_variable_on_its_bound_does_not_excuse_another():
    functions = lambda x: 1e7 * x[0] + (x[1] - 1) ** 2, lambda x: [1e7, 2 * (x[1] - 1)]
    problem = replace(model([1.0, 5.0], *functions, bounds=([0, -INF], INF)), variable_names=["slack", "speed"])
    assert rb.judge(problem, [0, 1]).solved
    assert rb.judge(problem, [0, 5]).reason.startswith("condition 2 fails: stationarity is 1 at speed")


def test_a_large_variable_that_starts_at_zero_is_not_overlooked():
    functions = lambda x: (x[0] / 1e8 - 1) ** 2 + (x[1] - 1) ** 2, lambda x: [2e-8 * (x[0] / 1e8 - 1), 2 * (x[1] - 1)]
    problem = model([0.0, 5.0], *functions)
    assert [rb.judge(problem, [x, 1]).solved for x in (0, 1e-7, 1e8)] == [False, False, True]


def test_many_small_distances_from_bounds_add_up():
    problem = model(np.full(5000, 1e-4), np.sum, np.ones_like, bounds=(0, INF))
    assert [rb.judge(problem, np.full(5000, x)).solved for x in (9e-7, 0)] == [False, True]


def test_a_small_constraint_must_hold_in_its_own_unit():
    problem = model([0.0], lambda x: 0.0, np.zeros_like, lambda x: 1e-9 * (x - 3), lambda x: [1e-9])
    problem = replace(problem, constraint_names=["acid"])
    assert "condition 4 fails: acid is violated by 1e-09" in rb.judge(problem, [2]).reason
    assert rb.judge(problem, [3 + 1e-7]).solved


def test_a_large_constraint_need_not_hold_beyond_rounding():
    problem = model([1.0], lambda x: 0.0, np.zeros_like, lambda x: 1e12 * x**2 - 2e12, lambda x: 2e12 * x)
    at_root, beside = (rb.judge(problem, [x]) for x in (2**0.5, 2**0.5 + 1e-12))
    assert at_root.infeasibility > 1e-6
    assert (at_root.solved, beside.reason[:11]) == (True, "condition 1")


@pytest.mark.parametrize("offset", [0, 1e-9, -1e-12])
def test_a_saddle_is_found_beside_its_stationary_point(offset):
    functions = lambda x: x[0] - x[0] ** 2 + x[1] ** 2, lambda x: [1 - 2 * x[0], 2 * x[1]]
    assert rb.judge(model([0.1, 1], *functions, bounds=([0, -1], 1)), [0.5 + offset, 0]).caveats == ("saddle",)


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize(("sign", "caveats"), [(-1, ("saddle",)), (1, ())])
def test_a_bound_without_a_multiplier_is_left_inwards_only(sign, caveats, as_rows):
    functions = lambda x: sign * x[0] * x[1], lambda x: sign * x[::-1]
    rows = {"c": lambda x: x, "jacobian": lambda x: np.eye(2), "constraint_bounds": (0, INF)}
    assert (
        rb.judge(model([0.0, 0.0], *functions, **rows if as_rows else {"bounds": (0, INF)}), [0, 0]).caveats == caveats
    )


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("solver", ["reversed-robust", "ipopt"])
def test_a_product_is_not_maximised_at_its_zero_start(solver, n):
    functions = lambda x: -x.prod(), lambda x: [-np.delete(x, i).prod() for i in range(n)], np.sum, np.ones_like
    result = rb.solve(model(np.zeros(n), *functions, bounds=(0, INF), constraint_bounds=(-INF, 2 * n)), solver)
    assert (result.solved, result.objective) == (True, pytest.approx(-(2**n), rel=1e-4))


@pytest.mark.parametrize("solver", ["reversed-lagrangian", "slsqp", "ipopt"])
def test_every_solver_may_go_on_past_a_saddle(solver):
    functions = lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, lambda x: [2 * x[0], 4 * x[1] ** 3 - 2 * x[1], 0]
    problem = model([1, 1e-8, 0], *functions, lambda x: x[2], lambda x: [0, 0, 1])
    result = rb.solve(problem, solver, require_minimum=True)
    assert (result.solved, result.objective) == (True, pytest.approx(-0.25))


def test_the_verdict_ignores_what_a_solver_did_to_its_arrays(monkeypatch):
    def scribble(self, run):
        run.derivatives(run.x0)[0][:] = 0
        return rb.Outcome(run.x0, "converged", iterations=0)

    monkeypatch.setattr(lookup("solver", "slsqp"), "solve", scribble)
    assert rb.solve("HS28", "slsqp").reason.startswith("condition 2 fails")


def test_ipopt_survives_an_infinite_derivative():
    constraint = lambda x: np.sqrt(abs(x[0])) - x[1], lambda x: [0.5 / np.sqrt(abs(x[0])), -1]
    problem = model([0.0, 0.0], np.sum, np.ones_like, *constraint, bounds=([-INF, 0], INF))
    assert rb.solve(problem, "ipopt").status == "evaluation_error"


@pytest.mark.parametrize("height", [0, 1e-7])
def test_an_implied_constraint_whose_gradient_vanishes_balances_nothing(height):
    # The circle, and its equation times y. At (√2, 0) the second has a gradient as small as the first's violation.
    constraints = lambda x: [x @ x - 2, x[1] * (x @ x - 2)], lambda x: [2 * x, 2 * x[1] * x + [0, x @ x - 2]]
    problem = model([2.0, 0.5], np.sum, np.ones_like, *constraints)
    assert not rb.judge(problem, [2**0.5 + 1e-8, height]).solved
    assert rb.judge(problem, [-1, -1]).solved


@pytest.mark.parametrize("corner", [[5e-12, 6.5e-9], [1e-6, 1e-6], [1e-7, 0]])
@pytest.mark.parametrize("x0", [[1.0, 1.0], [0.0, 0.0]])
@pytest.mark.parametrize("centre", [[1, 1], [-1, 1]])
def test_where_both_factors_of_a_product_are_0_each_branch_is_tried(corner, x0, centre):
    def nearest_to(centre):
        objective = lambda x: np.sum((x - centre) ** 2), lambda x: 2 * (x - centre)
        return model(x0, *objective, lambda x: [x[0] * x[1]], lambda x: [x[::-1]], bounds=(0, INF))

    # Only the two half axes are feasible, and f falls along each one that points towards the centre.
    assert not rb.judge(nearest_to(centre), corner).solved
    assert rb.judge(nearest_to([-1, -1]), np.multiply(corner, 1e-3)).solved
