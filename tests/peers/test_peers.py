"""Peers at their edges."""

import json
import os
import re
import signal
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from cases import PEERS, nearest, needs

import rsqp_bench as rb
from rsqp_bench.registry import lookup


def test_far_more_equalities_than_variables_do_not_abort_slsqp(project):
    assert "singular" in project.cli("solve", "OSBORNE1", "--solver", "slsqp")


@pytest.mark.parametrize("solver", PEERS)
def test_a_nan_gradient_is_no_error_of_the_harness(solver):
    needs(solver)
    problem = rb.Problem.from_functions(
        [3.0, 0], lambda x: x @ x, lambda x: 2 * x if x[0] > 2.9 else np.nan * x, lambda x: x[1] - 1, lambda x: [0, 1]
    )
    assert not rb.solve(problem, solver, max_iterations=50).solved


@pytest.mark.parametrize("solver", PEERS)
def test_a_huge_limit_and_a_last_step_that_is_exact(solver):
    needs(solver)
    result = rb.solve(nearest(lambda x: x - [1, 5], lambda x: np.eye(2)), solver, max_iterations=2**40)
    assert result.solved
    assert result.trace[-1].objective == result.objective
    assert rb.solve("HS77", solver, max_iterations=2**31).solved


@pytest.mark.parametrize("solver", PEERS)
def test_ctrl_c_gets_through(solver):
    needs(solver)
    inner = rb.load_problem("HS77")
    calls = iter(range(10**6))

    def objective(x):
        if next(calls) == 8:
            os.kill(os.getpid(), signal.SIGINT)
        return inner.values(x)[0]

    parts = lambda x: inner.derivatives(x)[0], lambda x: inner.values(x)[1], lambda x: inner.derivatives(x)[1]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            rb.solve(rb.Problem.from_functions(inner.x0, objective, *parts), solver)
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("name", ["HS14", "HS44", "EXTRASIM"])
def test_trust_constr_does_not_stop_while_its_barrier_is_large(name):
    assert rb.solve(name, "trust-constr").solved


def test_ipopt_takes_no_acceptable_exit():
    needs("ipopt")
    assert "acceptable" not in rb.solve("LUKVLE17", "ipopt").message
    # Redundant rows inflate the multipliers, and IPOPT's scaled error is then small far from a solution.
    for name, seed in product(["HS49", "BT3"], range(4)):
        problem = lookup("variation", "redundant")().apply(rb.load_problem(name), np.random.default_rng(seed))
        assert "acceptable" not in rb.solve(problem, "ipopt", max_iterations=100).message


@pytest.mark.parametrize(
    ("solver", "limit"),
    [("slsqp", "maxiter"), ("trust-constr", "maxiter"), ("ipopt", "max_iter"), ("uno", "max_iterations")],
)
def test_any_option_reaches_a_peer(solver, limit):
    needs(solver)
    assert rb.solve("HS77", {"extends": solver, "options": {limit: 2}}).iterations <= 2
    with pytest.raises(rb.InputError, match="no_such"):
        rb.solve("HS77", {"extends": solver, "options": {"no_such": 1}})


def test_the_manifest_has_the_peers_own_versions(project):
    needs("ipopt"), needs("uno")
    project.write(
        "study.yaml",
        "problems: [HS6]\nsolvers: [uno, {extends: ipopt, options: {mu_init: 1, expect_infeasible_problem: true}}]",
    )
    project.run()
    versions = json.loads((project.out / "manifest.json").read_text())["versions"]
    assert re.fullmatch(r"3\.\d+\.\d+", versions["ipopt"])
    assert versions["uno"] == str(pytest.importorskip("unopy").current_uno_version())


def test_a_library_loaded_after_the_first_solve_gets_one_thread():
    needs("uno")
    script = """
import rsqp_bench as rb, threadpoolctl
rb.solve("HS6")
rb.solve("HS6", "uno", callback=lambda *_: print(*(pool["num_threads"] for pool in threadpoolctl.threadpool_info())))
"""
    env = os.environ | {"OMP_NUM_THREADS": "2"}
    assert set(subprocess.check_output([sys.executable, "-c", script], env=env).split()) == {b"1"}


@pytest.mark.parametrize(("peer", "option"), [("ipopt", "hessian_approximation"), ("uno", "hessian_model")])
def test_an_option_that_asks_for_exact_hessians_gets_them(peer, option):
    needs(peer)
    solver = {"extends": peer, "options": {option: "exact"}}
    result = rb.solve("HS71", solver)
    assert (result.solved, result.iterations < 10, result.hessian_evaluations > 0) == (True, True, True)
    assert rb.solve(rb.load_problem("HS71").with_hessian(None), solver).status == "skipped"


def test_cobyqa_is_stopped_on_a_black_box_soon_after_it_could_pass():
    def simulate(x):
        return x[0] * x[3] * x[:3].sum() + x[2], [x.prod(), x @ x]

    limits = {"bounds": (1, [1, np.inf, np.inf, np.inf]), "constraint_bounds": ([25, 40], [np.inf, 40])}
    result = rb.solve(rb.Problem.from_black_box([1, 5, 5, 1], simulate, **limits), "cobyqa")
    assert (result.solved, result.status) == (True, "converged")
    assert result.simulations < 60


@pytest.mark.parametrize(
    "options",
    [
        dict.fromkeys(("gradient_approximation", "jacobian_approximation"), "finite-difference-values"),
        {"start_with_resto": "yes"},
    ],
)
def test_ipopt_is_followed_under_options_that_change_its_calls(options):
    pytest.importorskip("casadi")
    result = rb.solve("HS71", {"extends": "ipopt", "options": options}, tolerance=1e-5, max_iterations=50)
    assert (result.status, result.objective) == ("converged", pytest.approx(17.0140173, abs=1e-4))


@pytest.mark.parametrize("nominal", [None, 2.0])
def test_ipopt_keeps_its_approximation_to_the_nonlinear_variables_of_a_pyomo_model(nominal):
    pytest.importorskip("casadi")
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize={0: -1.2, 1: 1})
    model.s = pyo.Var(range(40), bounds=(0, 50), initialize=1)
    model.rows = pyo.Constraint(range(40), rule=lambda m, i: m.s[i] == (i + 1) * (m.x[0] + 2) / 4)
    model.f = pyo.Objective(expr=100 * (model.x[1] - model.x[0] ** 2) ** 2 + (1 - model.x[0]) ** 2)
    problem = rb.Problem.from_pyomo(model, nominal=nominal)
    told = rb.solve(problem, "ipopt")
    untold = rb.solve(problem, {"extends": "ipopt", "options": {"num_linear_variables": 0}})
    assert (told.solved, told.x[:2], told.x[-1]) == (True, pytest.approx([1, 1], abs=1e-4), pytest.approx(30, abs=1e-2))
    assert told.iterations < untold.iterations


def test_ipopt_is_told_the_linear_variables_of_a_built_in_problem():
    told = rb.solve("ROSENMMX", "ipopt")
    untold = rb.solve("ROSENMMX", {"extends": "ipopt", "options": {"num_linear_variables": 0}})
    assert (told.solved, told.objective) == (True, pytest.approx(-44))
    assert 2 * told.iterations < untold.iterations
