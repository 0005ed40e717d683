"""Second derivatives: in problems, in the exact step, in IPOPT and in the tables."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from cases import advice, verdicts
from helpers import CATALOGUE, record

import rsqp_bench as rb
from rsqp_bench.analysis.results import Results
from rsqp_bench.problems.collections.s2mpj import files
from rsqp_bench.registry import registered

EXACT = {"extends": "reversed-lagrangian", "hessian": "analytic", "correction": "analytic"}


def circle(**options):
    return rb.Problem.from_functions([2.0, 0.5], np.sum, np.ones_like, lambda x: x @ x - 2, lambda x: 2 * x, **options)


@pytest.mark.parametrize("name", [*list(CATALOGUE)[::8], "HS71", "HS87", "HS70", "CVXQP1", "HAGER4"])
def test_hessians_equal_those_of_s2mpj(name):
    problem, stock, random = rb.load_problem(name), files.problem_class(name)(), np.random.default_rng(0)
    x, multipliers = problem.moved(problem.x0, random.uniform(0, 0.01, problem.n)), random.normal(size=problem.m)
    whole, free = np.ravel(stock.xlower).copy(), np.ravel(stock.xlower != stock.xupper)
    whole[free] = x
    truth = stock.LgHxy(whole[:, np.newaxis], multipliers[:, np.newaxis])[2].toarray()[free][:, free]
    np.testing.assert_allclose(problem.hessian(x, multipliers).toarray(), truth, atol=1e-11 * np.abs(truth).max())


@pytest.mark.parametrize("name", ["PARABOLA", "BILINEAR", "BILINEARPAIRS", "REACTOR", "HEATER", "DECAY", "OSCILLATOR"])
def test_every_model_has_a_right_hessian(name):
    problem = rb.load_problem(name, {} if name == "PARABOLA" else {"N": 4})
    assert problem.has_hessian
    assert rb.check_derivatives(problem)


@pytest.mark.parametrize("name", registered("variation"))
def test_variations_restate_the_hessian(name):
    restated = registered("variation")[name]().apply(rb.load_problem("HS71"), np.random.default_rng(0))
    assert restated.has_hessian != bool(restated.black_box)
    assert restated.black_box or rb.check_derivatives(restated)


def test_a_copy_with_other_derivatives_has_no_hessian():
    problem = rb.load_problem("HS7")
    assert not replace(problem, _derivatives=lambda x: problem.derivatives(2 * x)).has_hessian


def test_a_wrong_hessian_and_a_triangle_are_named():
    assert "hessian" in str(rb.check_derivatives(circle(hessian=lambda x, y: y[0] * np.eye(2))))
    with pytest.raises(rb.InputError, match="whole symmetric"):
        circle(hessian=lambda x, y: [[1, 1], [0, 1]]).hessian([0, 0], [1])


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_a_casadi_models_hessian(kind):
    x = kind.sym("x", 2)
    problem = rb.Problem.from_casadi({"x": x, "f": x[0] ** 2 * x[1], "g": x[1] ** 3})
    assert problem.hessian([2, 3], [5]).toarray().tolist() == [[6, 4], [4, 90]]


@pytest.mark.parametrize("solver", ["reversed-newton", "ipopt-exact", EXACT | {"hessian": "bfgs"}], ids=str)
def test_a_solver_that_needs_a_hessian_skips_a_problem_without(solver):
    skipped, solved = (rb.solve(circle(hessian=given), solver) for given in (None, lambda x, y: 2 * y[0] * np.eye(2)))
    assert (skipped.status, "no Hessian" in skipped.message, skipped.hessian_evaluations) == ("skipped", True, 0)
    assert (solved.objective, solved.hessian_evaluations > 0) == (pytest.approx(-2, abs=1e-5), True)


@pytest.mark.parametrize("basis", ["orthonormal", "coordinate", "implicit"])
def test_the_exact_step_is_newtons_and_converges_quadratically(basis):
    solution = rb.solve("HS78", "reversed-newton", tolerance=1e-12).x
    problem, points = rb.load_problem("HS78"), [solution + 0.03 * np.cos(np.arange(5))]
    solver = EXACT | {"basis": basis, "line_search": "unit"}
    rb.solve(problem, solver, points[0], 1e-13, 3, callback=lambda x, row: points.append(x))
    errors = np.linalg.norm(np.array(points) - solution, axis=1)
    assert np.all(errors[1:] <= 20 * errors[:-1] ** 2 + 1e-13)
    assert errors[-1] < 1e-9


@pytest.mark.parametrize("basis", ["orthonormal", "implicit"])
@pytest.mark.parametrize("hessian", ["analytic", "lbfgs"])
@pytest.mark.parametrize("correction", ["none", "lagrangian-fd", "analytic"])
@pytest.mark.parametrize(("name", "optimum"), [("HS77", 0.24150513), ("HS71", 17.0140173)])
def test_each_part_works_without_the_other(name, optimum, correction, hessian, basis):
    result = rb.solve(name, EXACT | {"basis": basis, "hessian": hessian, "correction": correction})
    assert (result.solved, result.objective) == (True, pytest.approx(optimum, rel=1e-5))


@pytest.mark.parametrize("basis", ["orthonormal", "implicit"])
def test_inertia_correction_leads_away_from_a_maximum(basis):
    problem = circle(hessian=lambda x, y: 2 * y[0] * np.eye(2))
    assert rb.solve(problem, {"extends": "reversed-newton", "basis": basis}, [1.1, 0.9]).objective == pytest.approx(-2)


def test_a_hundred_thousand_variables_need_no_dense_array():
    result = rb.solve("BILINEARPAIRS[N=50000]", "reversed-newton")
    assert (result.solved, result.iterations < 8) == (True, True)


def test_no_solver_is_called_cheaper_on_a_count_that_omits_its_hessians():
    runs = [record(f"P{i}", "newton", 5 + i, hessian_evaluations=5) for i in range(12)]
    results = Results.of(runs + [record(f"P{i}", "bfgs", 50) for i in range(12)])
    assert "Only seconds can compare bfgs with newton" in advice(results)
    assert verdicts(results, focus="bfgs")["newton"][1] == "Cannot be compared by this count"
    assert "clearly" not in advice(results)
    assert advice(results, "seconds").startswith("Use newton,")


def test_nor_is_it_called_level_when_it_seems_a_little_dearer():
    runs = [record(f"P{i}", "newton", 50 + 9 * (i % 2) - 4, hessian_evaluations=5) for i in range(12)]
    results = Results.of(runs + [record(f"P{i}", "bfgs", 50) for i in range(12)])
    assert verdicts(results, focus="bfgs")["newton"][1] == "Cannot be compared by this count"


@pytest.mark.parametrize(("failures", "opening"), [(1, "Use cheap"), (10, "Use newton")])
def test_a_solver_that_the_count_flatters_leads_only_by_a_clear_gain(failures, opening):
    runs = [record(f"P{i}", "newton", 5, hessian_evaluations=5) for i in range(24)]
    for solver, cost in ("cheap", 20), ("dear", 90):
        runs += [record(f"P{i}", solver, cost + i if i >= failures else None) for i in range(24)]
    said = advice(Results.of(runs))
    assert said.startswith(opening)
    assert ("newton solved more, 24, though not clearly so" in said) == (failures == 1)


@pytest.mark.parametrize("price", [1e6, 1e9])
def test_a_price_that_a_bound_holds_back_damps_no_newton_step(price):
    units = np.array([1.0, 1e3, 1e-5])
    problem = rb.Problem.from_functions(
        units * [0.1, 0.1, 1],
        lambda x: 1 + np.sum((x[:2] / units[:2] - [1, 2]) ** 2) + price * x[2] / units[2],
        lambda x: np.append(2 * (x[:2] / units[:2] - [1, 2]), price) / units,
        lambda x: x / units @ [1, 1, -1],
        lambda x: [1, 1, -1] / units,
        hessian=lambda x, y: np.diag([2, 2, 0] / units**2),
        bounds=(0, np.inf),
        constraint_bounds=(-np.inf, 2),
    )
    result = rb.solve(problem, "full-space-newton", max_iterations=40)
    assert (result.solved, result.objective) == (True, pytest.approx(1.5, rel=1e-4))


def test_multipliers_do_not_feed_on_themselves_after_short_steps():
    result = rb.solve("HS15", "reversed-newton", max_iterations=100)
    assert result.solved
    assert result.objective == pytest.approx(306.5)
