"""Models that are ordinary to their owners: fixed variables, bounds that meet, slopes at 0, and bad Hessians."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import BFGS, LinearConstraint, NonlinearConstraint, minimize

import rsqp_bench as rb
from rsqp_bench.study.scripts import describe


@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-lagrangian", "slsqp", "trust-constr", "ipopt"])
@pytest.mark.parametrize(("total", "status"), [(6, "converged"), (7, "infeasible")])
def test_a_model_with_every_variable_fixed_is_only_checked(solver, total, status):
    x = np.array([1.0, 2.0, 3.0])
    functions = lambda x: x @ x, lambda x: 2 * x, lambda x: x.sum() - total, np.ones_like
    result = rb.solve(rb.Problem.from_functions(x, *functions, bounds=(x, x)), solver)
    assert (result.status, result.solved, result.infeasibility) == (status, total == 6, total - 6)


@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-newton", "slsqp", "ipopt-exact"])
def test_an_infinite_slope_by_a_fixed_variable_stops_nothing(solver):
    x = casadi.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0] ** 0.6 + (x[1] - 2) ** 2 + (x[2] - 3) ** 2, "g": casadi.sqrt(x[0]) + x[1] + x[2] - 3}
    result = rb.solve(rb.Problem.from_casadi(nlp, [0, 1, 1], lbx=0, ubx=[0, 9, 9]), solver)
    assert (result.solved, result.objective) == (True, pytest.approx(2, abs=1e-5))
    assert np.isnan(result.bound_multipliers).tolist() == [True, False, False]


def test_differences_do_not_invent_the_slope_of_a_fixed_variable():
    found = minimize(lambda x: 5 * x[0] + (x[1] - 1) ** 2, [2, 0], bounds=[(2, 2), (-5, 5)], method=rb.scipy_method)
    assert found.success
    assert np.isnan([found.jac, found.bound_multipliers]).tolist() == [[True, False]] * 2


@pytest.mark.parametrize("offset", [0, 1000.1])
def test_bounds_that_meet_up_to_rounding_fix_the_variable(offset):
    opti = casadi.Opti()
    x = opti.variable(2)
    opti.minimize(casadi.sumsqr(x))
    opti.subject_to([0.7 * x[0] + offset >= 2.1 + offset, x[0] <= 3, x[0] + x[1] == 1])
    np.testing.assert_allclose(rb.solve(opti).x, [3, -2], atol=1e-5)


def test_crossed_bounds_are_named_with_numbers_that_differ():
    model = pyo.ConcreteModel()
    model.share = pyo.Var(bounds=(0.3 + 1e-9, 0.3))
    model.cost = pyo.Objective(expr=model.share**2)
    with pytest.raises(rb.InputError, match=r"which is share: lower = 0.300000001, upper = 0.3$"):
        rb.solve(model)


def test_an_opti_constraint_keeps_its_row_number():
    opti = casadi.Opti()
    x = opti.variable(2)
    opti.minimize(casadi.sumsqr(x))
    opti.subject_to([x >= 0, x[0] - x[1] <= 5, x[0] + x[1] <= -1])
    assert rb.solve(opti).conflict[0] == "g[3]"


@pytest.mark.parametrize(("loss", "power"), [(lambda q: abs(q) ** 0.852, 1.852), (lambda q: pyo.sqrt(abs(q)), 1.5)])
def test_parallel_pipes_solve_from_rest(loss, power):
    resistances, model = np.array([1.0, 2.0, 4.0]), pyo.ConcreteModel()
    model.q, model.head = pyo.Var(range(3)), pyo.Var()
    model.loss = pyo.Constraint(range(3), rule=lambda m, i: float(resistances[i]) * m.q[i] * loss(m.q[i]) == m.head)
    model.balance = pyo.Constraint(expr=sum(model.q.values()) == 3)
    result, shares = rb.solve(model), resistances ** (-1 / power)
    np.testing.assert_allclose(result.x[:3], 3 * shares / shares.sum(), atol=1e-4)


def sphere(hessian):
    functions = np.sum, np.ones_like, lambda x: x @ x - 1, lambda x: 2 * x
    return rb.Problem.from_functions([1.0, 2.0], *functions, hessian=hessian)


def test_a_hessian_that_is_no_function_is_refused():
    with pytest.raises(rb.InputError, match="hessian must be a function"):
        sphere(BFGS())


@pytest.mark.parametrize("solver", ["reversed-newton", "ipopt-exact"])
def test_a_hessian_that_is_not_finite_is_named(solver):
    result = rb.solve(sphere(lambda x, y: np.diag([1, np.nan])), solver, max_iterations=2)
    assert result.message.endswith("second derivative by x[1] and x[1] is not finite")


def test_an_error_is_not_placed_in_pythons_own_library():
    with pytest.raises(rb.InputError) as caught:
        rb.solve(sphere(lambda x, y: np.tri(2)), "reversed-newton")
    assert "(test_ordinary_models.py, line" in describe(caught.value)


@pytest.mark.parametrize("solver", [None, "reversed-newton"])
@pytest.mark.parametrize("form", ["hess", "hessp"])
def test_scipys_hessians_are_used(form, solver):
    target, calls = np.array([3.0, -1.0, 0.0]), []
    given = {"hess": lambda x, k: k * np.eye(3), "hessp": lambda x, p, k: k * p}[form]
    ball = NonlinearConstraint(
        lambda x: x @ x, 1, 1, lambda x: 2 * x, lambda x, v: calls.append(v) or 2 * v * np.eye(3)
    )
    found = minimize(
        lambda x, k: k * (x - target) @ (x - target) / 2,
        np.ones(3),
        args=(2,),
        jac=lambda x, k: k * (x - target),
        constraints=[LinearConstraint([0, 0, 1], 0, 0), ball],
        method=rb.scipy_method,
        options={"solver": solver},
        **{form: given},
    )
    np.testing.assert_allclose(found.x, target / 10**0.5, atol=1e-5)
    assert calls[-1] == pytest.approx(10**0.5 - 1, rel=0.05)


@pytest.mark.parametrize("noise", [0, 1e-11])
@pytest.mark.parametrize("unit_of_x", [1e-6, 1, 1e6])
@pytest.mark.parametrize("unit_of_f", [1e-10, 1, 1e10])
@pytest.mark.parametrize("factor", [1, -1, 0, 1.01])
def test_the_derivative_check_is_blind_to_units_and_rounding(factor, unit_of_f, unit_of_x, noise):
    weights, random = np.array([1.0, 1e-4]), np.random.default_rng(0)

    def objective(x):
        return unit_of_f * (weights @ np.log(x / unit_of_x) ** 2) * (1 + noise * random.normal())

    def gradient(x):
        return unit_of_f * 2 * weights * np.log(x / unit_of_x) / x * [factor, 1]

    problem = rb.Problem.from_functions(unit_of_x * np.array([3, 2]), objective, gradient, np.sum, np.ones_like)
    assert rb.check_derivatives(problem).passed == (factor == 1)


def test_a_root_of_0_does_not_swallow_the_slope_of_another_term():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x")
    f = casadi.sqrt((casadi.fabs(x) + x) / 2) + (x + 3) ** 2
    problem = rb.Problem.from_casadi({"x": x, "f": f}, x0=-1)
    assert problem.derivatives([-1.0])[0] == pytest.approx([4])
    assert rb.solve(problem).x == pytest.approx([-3], abs=1e-4)
