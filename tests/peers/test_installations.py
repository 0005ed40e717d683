"""Which build is behind a peer, and what happens when it cannot start."""

import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from cases import needs

import rsqp_bench as rb
from rsqp_bench.peers.ipopt_library import IpoptProblem, _library_in
from rsqp_bench.registry import lookup

WITHOUT_CASADI = "import sys\nsys.modules['casadi'] = None\n"


def test_the_manifest_and_the_report_say_what_each_peer_ran_on(project):
    needs("ipopt"), needs("uno")
    solvers = "[ipopt, uno, slsqp, reversed-robust, {name: loop, extends: nested, outer: ipopt}]"
    project.write("study.yaml", f"problems: [HS6]\nsolvers: {solvers}")
    project.run("--report")
    peers = json.loads((project.out / "manifest.json").read_text())["peers"]
    assert list(peers) == ["ipopt", "uno", "slsqp", "loop"]
    ipopt = peers["ipopt"]
    assert (ipopt["version"][:4], ipopt["linear_solver"][:5], ipopt["blas"][:8]) == ("3.14", "MUMPS", "OpenBLAS")
    assert (peers["loop"], peers["uno"]["linear_solver"][:4]) == (ipopt, "BQPD")
    assert f"ran on IPOPT {ipopt['version']} with MUMPS" in (project.out / "summary.md").read_text(encoding="utf-8")


def test_the_earlier_extra_still_serves_and_the_report_warns_of_it(project):
    pytest.importorskip("ipyopt")
    project.write("hide/sitecustomize.py", WITHOUT_CASADI)
    project.write("study.yaml", "problems: [HS71]\nsolvers: [ipopt, ipopt-exact]")
    path = os.pathsep.join([str(project.folder / "hide"), os.environ.get("PYTHONPATH", "")])
    printed = " ".join(project.run("--report", env={"PYTHONPATH": path}).split())
    assert "ran on IPOPT 3.12.12 with MUMPS and the reference BLAS. A current IPOPT" in printed
    assert all(run.solved for run in project.runs().values())


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-exact"])
def test_both_builds_are_counted_and_stopped_alike(solver, monkeypatch):
    pytest.importorskip("ipyopt"), pytest.importorskip("casadi")
    current = rb.solve("HS71", solver)
    monkeypatch.setattr("rsqp_bench.peers.ipopt.best_library", lambda: _library_in("ipyopt"))
    earlier = rb.solve("HS71", solver)
    for key in "message", "iterations", "value_evaluations", "derivative_evaluations", "hessian_evaluations":
        assert getattr(current, key) == getattr(earlier, key)


@pytest.mark.parametrize(
    ("solver", "options", "cause"),
    [
        ("ipopt", {"linear_solver": "ma57"}, "cannot start.*(hsl|MA57)"),
        ("ipopt", {"max_iter": 2.5}, "no option 'max_iter' that takes"),
        ("ipopt", {"max_iter": 2**40}, "no option 'max_iter' that takes"),
        ("ipopt", {"tol": [1]}, "no option 'tol' that takes"),
        ("uno", {"QP_solver": "foo"}, "cannot start.*foo is unknown|no option 'QP_solver' that takes 'foo'"),
        ("uno", {"preset": "ipopt", "linear_solver": "MA57"}, "cannot start.*MA57"),
    ],
)
def test_an_option_with_which_a_peer_cannot_start_is_bad_input(solver, options, cause, capfd):
    needs(solver)
    with pytest.raises(rb.InputError, match=cause):
        rb.solve("HS71", {"extends": solver, "options": options})
    assert capfd.readouterr().out == ""


def test_an_option_file_with_which_ipopt_cannot_start_is_bad_input(tmp_path):
    needs("ipopt")
    (file := tmp_path / "my.opt").write_text("linear_solver ma57\n")
    with pytest.raises(rb.InputError, match="cannot start"):
        rb.solve("HS71", {"extends": "ipopt", "options": {"option_file_name": str(file)}})


def test_an_interrupt_that_arrives_within_ipopt_is_not_dropped():
    """Python raises it on entering the next callback, where no `try` can catch it."""
    needs("ipopt")
    problem = rb.load_problem("ORTHREGD[NPTS=500]")
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)

    def soon(x, row):
        if row.iteration == 1:
            signal.setitimer(signal.ITIMER_REAL, 0.002)

    try:
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                rb.solve(problem, "ipopt", callback=soon)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("callback", ["_objective", "_constraints", "_gradient", "_jacobian"])
def test_an_interrupt_in_any_callback_leaves_ipopt_in_good_order(callback, monkeypatch):
    needs("ipopt")
    usual = getattr(IpoptProblem, callback)
    calls = []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return usual(*arguments)

    monkeypatch.setattr(IpoptProblem, callback, interrupted)
    with pytest.raises(KeyboardInterrupt):
        rb.solve("HS71", "ipopt")


def test_an_interrupt_that_arrives_in_a_finalizer_is_not_dropped():
    needs("ipopt")

    class Garbage:
        def __del__(self):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rb.solve("HS71", "ipopt", callback=lambda x, row: Garbage() and None)


def test_ipopt_runs_in_any_thread():
    needs("ipopt")
    results = []
    threads = [threading.Thread(target=lambda: results.append(rb.solve("HS71", "ipopt"))) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [result.solved for result in results] == [True, True]


@pytest.mark.slow
def test_ipopts_own_blas_gets_one_thread():
    pytest.importorskip("casadi")
    script = """
import rsqp_bench as rb
from rsqp_bench.peers.ipopt_library import best_library
calls = best_library().calls
calls.openblas_set_num_threads(2)
rb.solve("HS6", "ipopt", callback=lambda *_: print(calls.openblas_get_num_threads()))
"""
    assert set(subprocess.check_output([sys.executable, "-c", script]).split()) == {b"1"}


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("width", [0.0, 1e-16, 0.0001])
def test_cobyqa_takes_fixed_variables_and_its_own_scaling(scale, width):
    problem = rb.Problem.from_black_box(
        [0, 0.3, 1],
        lambda x: ((x[0] - 1) ** 2 + 2 * (x[2] - 2) ** 2, [x.sum()]),
        bounds=([0, 0.3, 1], [0.7, 0.3 + width, 1.5]),
        constraint_bounds=(-np.inf, 2.3),
    )
    result = rb.solve(problem, {"extends": "cobyqa", "options": {"scale": scale}}, tolerance=1e-4)
    assert result.x == pytest.approx([0.5, 0.3, 1.5], abs=1e-3)
    assert result.solved or width == 1e-16  # No difference fits between those bounds.


def test_cobyqa_with_every_variable_fixed():
    problem = rb.Problem.from_black_box([1.0, 2.0], lambda x: (x @ x, [x[0] - 1]), bounds=([1, 2], [1, 2]))
    assert rb.solve(problem, "cobyqa").solved


def test_scipys_peers_name_their_blas():
    assert all(lookup("solver", name)().installation().blas for name in ("slsqp", "trust-constr", "cobyqa"))


def test_cobyqa_is_not_timed_for_points_that_it_asks_for_again():
    calls = []
    functions = (
        lambda x: calls.append(x) or (x - 1) @ (x - 1),
        lambda x: 2 * (x - 1),
        lambda x: x.sum() - 1,
        np.ones_like,
    )
    problem = rb.Problem.from_functions([3.0, 2.0], *functions)
    calls.clear()
    result = rb.solve(problem, "cobyqa")
    assert len(calls) - result.judge_value_evaluations <= result.value_evaluations + 1


@pytest.mark.parametrize("method", ["NormalEquation", "AugmentedSystem", "QRFactorization", "SVDFactorization"])
def test_trust_constr_gets_the_jacobian_that_its_factorization_takes(method):
    assert rb.solve("HS7", {"extends": "trust-constr", "options": {"factorization_method": method}}).solved
