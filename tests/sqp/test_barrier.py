"""The barrier's parts: one contract for every form of the Newton system, and points that are values."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.registry import lookup
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.sqp.barrier.model import Model
from rsqp_bench.sqp.barrier.primal_dual import PrimalDual
from rsqp_bench.sqp.loop import iteration, minimise
from rsqp_bench.sqp.newton.choice import newton_system

FORMS = {
    "ExplicitSystem": [("orthonormal", "bfgs"), ("coordinate", "lbfgs"), ("orthonormal", "analytic")],
    "LimitedMemorySystem": [("implicit", "lbfgs")],
    "AnalyticSystem": [("implicit", "analytic")],
}


@np.errstate(invalid="ignore")  # As in a solve: a trial point beyond a bound has no logarithm.
def after_two_iterations(name, **changes):
    problem, method = rb.load_problem(name), Cookbook().resolve({"extends": "reversed-robust", **changes}).method()
    method = method.barrier.wrap(method)
    here = method.first_iterate(rb.Point(rb.Run(problem, problem.x0, 1e-6, 9), problem.x0))
    for k in (1, 2):
        here = iteration(method, k, here)[0]
    return method, here


@pytest.mark.parametrize("name", ["HS71", "HS114", "HS43"])
@pytest.mark.parametrize(("form", "basis", "hessian"), [(form, *pair) for form in FORMS for pair in FORMS[form]])
def test_every_newton_system_solves_the_same_equation(form, basis, hessian, name):
    method, here = after_two_iterations(name, basis=basis, hessian=hessian)
    system, frame, random = newton_system(method.hessian, here), here.frame, np.random.default_rng(0)
    curvature, full = random.uniform(0.5, 2, here.point.x.size), random.normal(size=here.point.x.size)
    reduced = frame.restricted(random.normal(size=system.size))
    solve, shift = system.factor(curvature, 0.1)
    system.factor(2 * curvature, 5.0)  # An earlier solve stays valid.
    (p, step), right_side = solve(full, reduced), frame.to_reduced(full) + reduced
    np.testing.assert_allclose(step, frame.from_reduced(p), atol=1e-7 * np.abs(step).max())
    left_side = frame.restricted(system.times(p)) + shift * p + frame.to_reduced(curvature * step)
    assert (type(system).__name__, shift >= 0.1, p @ right_side > 0) == (form, True, True)
    np.testing.assert_allclose(here.point.jacobian @ step, 0, atol=1e-7 * np.abs(step).max())
    error = np.linalg.norm(left_side - right_side) / np.linalg.norm(right_side)
    assert error < (0.05 if form == "LimitedMemorySystem" else 1e-5)


def test_a_curvature_for_each_variable_solves_a_separable_problem_of_any_condition():
    """With Σx = 1, the least Σwx² has x proportional to 1/w."""
    w = np.geomspace(1, 1e6, 600)
    functions = lambda x: w @ x**2, lambda x: 2 * w * x, lambda x: [x.sum() - 1], lambda x: [np.ones(x.size)]
    problem = rb.Problem.from_functions(np.full(w.size, 1 / w.size), *functions, bounds=(-1, 1))
    result = rb.solve(problem, max_iterations=30)
    assert result.solved
    assert result.objective == pytest.approx(1 / np.sum(1 / w), rel=1e-5)
    assert not rb.solve(problem, {"extends": "reversed-robust", "hessian": {"diagonal": False}}, None, 1e-6, 30).solved


def test_a_point_does_not_depend_on_what_is_read_first():
    method, here = after_two_iterations("HS43")
    step = method.subproblem(3, here).step().direction / 2
    first, second = here.point.moved(step), here.point.moved(step)
    in_order = [first.x, first.g, first.f]
    in_reverse = [second.f, second.g, second.x][::-1]
    assert all(map(np.array_equal, in_order, in_reverse))


@pytest.mark.parametrize("name", ["HS71", "HS43"])
def test_a_point_with_slacks_can_be_scaled(name):
    _, here = after_two_iterations(name, scaling="none")
    point, factors = here.point, np.arange(2.0, 2 + here.point.c.size)
    scaled = point.with_scales(factors)
    np.testing.assert_allclose(scaled.c, factors * point.c)
    np.testing.assert_allclose(scaled.jacobian.toarray(), factors[:, np.newaxis] * point.jacobian.toarray())
    np.testing.assert_allclose(scaled.moved(0 * point.x).c, scaled.c)
    assert scaled.f == point.f


def test_a_variant_changes_a_constant_for_itself_alone():
    timid = {"extends": "reversed-robust", "barrier": {"constants": {"steepest_decrease": 0.5}}}
    for solver, is_timid in ((timid, True), ("reversed-robust", False)):
        result = rb.solve("HS71", solver)
        parameters = np.array([row.barrier for row in result.trace])
        assert result.solved
        assert ((parameters[1:] / parameters[:-1]).min() >= 0.5) == is_timid


@pytest.mark.parametrize(
    ("constants", "said"),
    [
        ({"centrallity": 1}, "centrality"),
        ({"fraction_to_boundary": 2}, "between 0 and 1"),
        ({"most_shifts": 1.5}, "whole"),
    ],
)
def test_a_bad_constant_is_named(constants, said):
    with pytest.raises(rb.InputError, match=said):
        rb.solve("HS71", {"extends": "reversed-robust", "barrier": {"constants": constants}})


def test_a_solve_is_accurate_where_refinement_alone_is_not():
    # Second differences have singular values near 1e-6, far below the root of the regularisation.
    n = 3000
    jacobian = sparse.csr_array(sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)))
    t = np.linspace(-1, 1, n)
    projection = KktPatterns().matrix(jacobian).factor(np.ones(n)).solve(t**2 + t)[0]
    np.testing.assert_allclose(projection, np.mean(t**2) + t, atol=1e-4)


def test_a_square_model_takes_its_newton_step_however_long():
    matrix = np.eye(200) - 0.999 * np.eye(200, k=-1)
    problem = rb.Problem.from_functions(
        np.zeros(200), lambda x: 0, np.zeros_like, lambda x: matrix @ x - 5e3, lambda x: matrix
    )
    result = rb.solve(problem)
    assert (result.solved, result.iterations) == (True, 1)


def test_the_large_general_set_has_its_stated_sizes():
    names = rb.problem_set("cutest-general-large")
    problem = rb.load_problem(names[names.index("HAGER4[N=500]")])
    assert (len(names), problem.n, problem.m, problem.is_general) == (64, 1000, 500, True)


def test_the_judge_finds_the_multipliers_of_nearly_dependent_constraints_unaided():
    # A peer gives no multipliers. Of the convex sequences, a line is nearest to a concave one, so every row is active.
    n = 3000
    t = np.linspace(-1, 1, n)
    differences = sparse.csr_array(sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)))
    problem = rb.Problem.from_functions(
        np.zeros(n),
        lambda x: np.sum((x + t**2) ** 2) / 2,
        lambda x: x + t**2,
        lambda x: differences @ x,
        lambda x: differences,
        constraint_bounds=(0, np.inf),
    )
    line = np.full(n, -np.mean(t**2))
    assert rb.judge(problem, line).solved
    assert not rb.judge(problem, line + 0.01 * t).solved


def test_the_watchdog_compares_merits_of_one_barrier_problem(monkeypatch):
    compared, call = [], rb.Merit.__call__

    def recording(merit, point):
        compared.append(point.barrier == merit.origin.barrier)
        return call(merit, point)

    monkeypatch.setattr(rb.Merit, "__call__", recording)
    for name in ("HS43", "HS65", "HS71", "HS100", "HS113"):
        rb.solve(name, {"extends": "reversed-robust", "line_search": "watchdog", "barrier": {"accuracy": 1e6}})
    assert compared
    assert all(compared)


WITHOUT_RESTARTS = {"extends": "reversed-robust", "recovery": "none"}


def test_solving_the_model_from_outside_frees_a_blocked_range_step(monkeypatch):
    with_it = rb.solve("BATCH", WITHOUT_RESTARTS)
    monkeypatch.setattr(Model, "minimise_from_outside", lambda self, v: None)
    assert with_it.solved
    assert 1.5 * with_it.iterations < rb.solve("BATCH", WITHOUT_RESTARTS).iterations


def test_gondzios_correction_saves_factorizations(monkeypatch):
    solver = {"extends": "reversed-newton", "basis": "implicit"}
    with_it = rb.solve("HS118", solver)
    monkeypatch.setattr(PrimalDual, "centrality_correction", lambda self, rates, *_: 0 * rates)
    assert with_it.solved
    assert 1.5 * with_it.factorizations < rb.solve("HS118", solver).factorizations


def test_a_stall_at_a_feasible_point_lowers_the_barrier_parameter():
    class StallsOnce:
        """A line search that finds nothing at the third iteration."""

        def __init__(self):
            self.inner, self.barriers = lookup("line_search", "armijo")(), []

        def search(self, merit):
            self.barriers.append(merit.origin.barrier)
            if len(self.barriers) == 3:
                raise rb.Stall("no decrease")
            return self.inner.search(merit)

    problem, search = rb.load_problem("HS35"), StallsOnce()
    method = replace(Cookbook().resolve(WITHOUT_RESTARTS).method(), line_search=search)
    with pytest.raises(rb.Stop) as stop, np.errstate(all="ignore"):
        minimise(rb.Run(problem, problem.x0.copy(), 1e-6, 100), lambda: method)
    assert stop.value.status == "converged"
    assert search.barriers[3] < search.barriers[2]


def test_units_that_overflow_end_the_run_without_an_exception():
    plain = rb.load_problem("HS71")
    unit = 1e-200
    problem = rb.Problem.from_functions(
        unit * plain.x0,
        lambda x: plain.values(x / unit)[0],
        lambda x: plain.derivatives(x / unit)[0] / unit,
        lambda x: plain.values(x / unit)[1],
        lambda x: plain.derivatives(x / unit)[1] / unit,
        bounds=[unit * side for side in plain.x_box],
        constraint_bounds=plain.c_box,
    )
    assert not rb.solve(problem, max_iterations=30).solved
