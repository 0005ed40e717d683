"""Models that are ordinary to their owners: fixed variables, bounds that meet, slopes at 0, and bad Hessians."""

import casadi
import numpy as np
import pytest
from scipy.optimize import minimize

import rsqp_bench as rb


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
