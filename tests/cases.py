"""Small models, and short ways to run them, that tests in several folders use."""

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.analysis import selection
from rsqp_bench.analysis.paired import Tests as Paired
from rsqp_bench.report import advice as sentences
from rsqp_bench.report.comparison_tables import rival_table
from rsqp_bench.solvers.cookbook import Cookbook

DISC = """
import pyomo.environ as pyo

def build(radius=2.0):
    model = pyo.ConcreteModel("disc")
    model.width, model.height = pyo.Var(initialize=0.5), pyo.Var(bounds=(None, 1), initialize=0.5)
    model.inside = pyo.Constraint(expr=model.width**2 + model.height**2 <= radius**2)
    model.profit = pyo.Objective(expr=model.width + model.height, sense=pyo.maximize)
    return model
"""
BEST = 1 + 3**0.5


def disc(**options):
    exec(DISC, names := {})
    return names["build"](**options)


BASES = ["orthonormal", "orthogonal", "coordinate"]
seeds = st.integers(0, 10_000)


def begin(problem, **changes):
    method = Cookbook().resolve({"extends": "reversed-lagrangian", **changes}).method()
    return method, method.first_iterate(rb.Point(rb.Run(problem, problem.x0, 1e-6, 100), problem.x0))


def iterates(problem, solver, count, **options):
    points = []
    rb.solve(problem, solver, max_iterations=count, callback=lambda x, _: points.append(x), **options)
    return np.array(points)


def linear_problem(matrix, b):
    n = matrix.shape[1]
    target = np.cos(np.arange(n))
    return rb.Problem.from_functions(
        np.zeros(n),
        lambda x: (x - target) @ (x - target) / 2,
        lambda x: x - target,
        lambda x: matrix @ x - b,
        lambda x: matrix,
    )


def recurrence(n, coefficients):
    k = len(coefficients)
    return sparse.diags_array(np.array(coefficients, dtype=float), offsets=range(k), shape=(n - k + 1, n), format="csr")


PEERS = ["slsqp", "trust-constr", "ipopt", "uno"]


def needs(solver):
    if package := {"ipopt": "casadi", "uno": "unopy"}.get(solver):
        pytest.importorskip(package)


def nearest(constraints, jacobian, x0=(3.0, -1.0)):
    """The point closest to (2, 2)."""
    return rb.Problem.from_functions(x0, lambda x: (x - 2) @ (x - 2), lambda x: 2 * (x - 2), constraints, jacobian)


def advice(found, metric="derivative_evaluations"):
    tests = Paired(found, metric)
    return sentences.advice(tests, selection.recommend(tests))


def verdicts(found, metric="derivative_evaluations", focus=None):
    """By rival: its ratio and its verdict."""
    tests = Paired(found, metric, focus=focus)
    return {row[0]: (row[2], row[4]) for row in rival_table(tests, selection.recommend(tests)).rows}
