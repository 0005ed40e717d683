"""Parameters mean what they mean in the user's modelling language."""

import numpy as np
import pytest

import rsqp_bench as rb
from rsqp_bench.study.sequences import plain_parameters

casadi = pytest.importorskip("casadi")
pyo = pytest.importorskip("pyomo.environ")
TARGETS = np.arange(6.0).reshape(2, 3)


def test_a_matrix_for_pyomo_has_its_rows_first():
    model = pyo.ConcreteModel()
    model.A = pyo.Param(range(2), range(3), initialize=0.5, mutable=True)
    model.x = pyo.Var(range(2), range(3), initialize=0)
    model.f = pyo.Objective(expr=sum((model.x[k] - model.A[k]) ** 2 for k in model.A))
    problem = rb.Problem.from_pyomo(model)
    for given in lambda a: {"A": a}, lambda a: {model.A: a}, lambda a: a:
        found = dict(zip(problem.variable_names, rb.solve(problem.with_parameters(given(TARGETS))).x, strict=True))
        assert [found["x[0,2]"], found["x[1,0]"]] == pytest.approx([2, 3], abs=1e-5)
        with pytest.raises(rb.InputError, match="has the shape"):
            problem.with_parameters(given(TARGETS.T))


def test_a_name_that_two_symbols_share_is_refused():
    x = casadi.SX.sym("x")
    a = casadi.SX.sym("ref")
    b = casadi.SX.sym("ref")
    problem = rb.Problem.from_casadi({"x": x, "p": casadi.vertcat(a, b), "f": (x - a) ** 2 + b}, p=[1, 2])
    for key in a, "ref":
        with pytest.raises(rb.InputError, match="several parameters are called ref"):
            problem.with_parameters({key: 7})


def test_a_name_serves_every_copy_of_an_opti_and_a_symbol_only_its_own():
    def build():
        opti = casadi.Opti()
        target = opti.parameter()
        opti.set_value(target, 1)
        opti.minimize((opti.variable() - target) ** 2)
        return rb.Problem.from_casadi(opti), target

    (_, foreign), (problem, _) = build(), build()
    assert problem.with_parameters({foreign.name(): 2}).parameters.values == [2]
    with pytest.raises(rb.InputError, match="not one of the model's parameters"):
        problem.with_parameters({foreign: 2})


@pytest.mark.parametrize(("least", "best"), [(2.0, 2.0), (-3.0, 0.0)])
def test_a_bound_and_a_domain_both_hold(least, best):
    model = pyo.ConcreteModel()
    model.least = pyo.Param(initialize=1.0, mutable=True)
    model.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(model.least, None), initialize=5)
    model.f = pyo.Objective(expr=(model.x + 5) ** 2)
    assert rb.solve(rb.Problem.from_pyomo(model).with_parameters({"least": least})).x == pytest.approx([best], abs=1e-5)


@pytest.mark.parametrize(
    ("term", "switched_on"),
    [(lambda on, x: -on * pyo.log(x), (3**0.5 - 1) / 2), (lambda on, x: on / x, 0.565198)],
)
def test_a_parameter_of_zero_switches_off_a_term_that_is_not_defined(term, switched_on):
    model = pyo.ConcreteModel()
    model.on = pyo.Param(initialize=0, mutable=True)
    model.x = pyo.Var(initialize=0)
    model.f = pyo.Objective(expr=(model.x + 1) ** 2 + term(model.on, model.x))
    problem = rb.Problem.from_pyomo(model)
    assert rb.solve(problem, "reversed-newton").x == pytest.approx([-1], abs=1e-5)
    assert rb.solve(problem.with_parameters([1]), x0=[0.4]).x == pytest.approx([switched_on], abs=1e-4)


def test_a_label_matches_an_index_whether_it_is_whole_or_a_float():
    series = pytest.importorskip("pandas").Series
    model = pyo.ConcreteModel()
    model.p = pyo.Param([0, 0.5, 1], initialize=1.0, mutable=True)
    model.x = pyo.Var(initialize=0)
    model.f = pyo.Objective(expr=sum((model.x - each) ** 2 for each in model.p.values()))
    problem = rb.Problem.from_pyomo(model)
    assert problem.with_parameters({"p": series({1: 30, 0: 10, 0.5: 20})}).parameters.values.tolist() == [10, 20, 30]
    with pytest.raises(rb.InputError, match="are not those of the parameters"):
        problem.with_parameters({"p": series({0: 10, 0.5: 20, 7: 30})})


def test_labels_say_which_number_is_which():
    pandas = pytest.importorskip("pandas")
    model = pyo.ConcreteModel()
    model.price = pyo.Param(["steam", "feed"], initialize=1.0, mutable=True)
    model.x = pyo.Var(initialize=0)
    model.f = pyo.Objective(expr=(model.x - model.price["steam"]) ** 2 + model.price["feed"])
    problem = rb.Problem.from_pyomo(model)
    prices = pandas.Series({"feed": 10.0, "steam": 99.0})
    in_a_list = {"price": [prices]}
    for given in {model.price: prices}, {"price": prices}, plain_parameters({"price": prices}, 0), in_a_list:
        assert problem.with_parameters(given).parameters.values.tolist() == [99, 10]
    with pytest.raises(rb.InputError, match="are not those of the parameters"):
        problem.with_parameters({"price": prices.rename({"steam": "stem"})})
