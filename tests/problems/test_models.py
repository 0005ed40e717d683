"""Pyomo, CasADi and AMPL models on the way in, and `rsqp` on the way out."""

import shutil
import subprocess
import sys

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import BEST, DISC, disc
from helpers import ROOT, record, store

import rsqp_bench as rb
from rsqp_bench.problems.formats.compiled import Compiled


@pytest.fixture
def rsqp():
    return pyo.SolverFactory("asl:rsqp")


def test_a_maximisation_is_reported_in_its_own_sense():
    result = rb.solve(disc())
    assert (result.solved, result.objective, result.trace[-1].objective) == (True, *[pytest.approx(BEST, abs=1e-5)] * 2)


def test_the_gate_follows_the_sense(tmp_path):
    low, high = (store(tmp_path / str(f), [record("P", "A", objective=f, maximise=True)]) for f in (1.0, 2.0))
    assert (rb.compare_results(low, high).passed, rb.compare_results(high, low).passed) == (True, False)


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_an_nlp_dict(kind):
    x, p = kind.sym("x", 2), kind.sym("p")
    nlp = {"x": x, "p": p, "f": -x[0] - x[1], "g": casadi.sumsqr(x) - p}
    problem = rb.Problem.from_casadi(nlp, [0.5, 0.5], p=4, ubx=[np.inf, 1], lbg=-np.inf, ubg=0)
    np.testing.assert_allclose(rb.solve(problem).x, [3**0.5, 1], atol=1e-5)
    with pytest.raises(rb.InputError, match="give their values"):
        rb.Problem.from_casadi(nlp)


def test_an_opti_keeps_its_parameters_and_start_and_its_bounds_become_bounds():
    opti = casadi.Opti()
    x, radius = opti.variable(2), opti.parameter()
    opti.minimize(-x[0] - x[1])
    opti.subject_to([casadi.sumsqr(x) <= radius**2, -2 * x[1] >= -2, casadi.fabs(x[0]) <= 9])
    opti.set_value(radius, 2)
    opti.set_initial(x, [0.5, 0.25])
    problem = rb.Problem.from_casadi(opti)
    assert (problem.m, problem.x0.tolist(), problem.bounds.upper.tolist()) == (2, [0.5, 0.25], [np.inf, 1])
    assert rb.solve(opti).objective == pytest.approx(-BEST, abs=1e-5)


def test_a_model_with_a_root_finder_gets_its_exact_derivative():
    z, x = casadi.MX.sym("z"), casadi.MX.sym("x")
    root = casadi.rootfinder("root", "newton", {"x": z, "p": x, "g": z**3 + z - x})
    problem = rb.Problem.from_casadi({"x": x, "f": root(0, x)})
    assert (problem.values([10])[0], problem.derivatives([10])[0][0]) == pytest.approx((2, 1 / 13))


def test_a_large_model_loads_without_warnings(capfd):
    x = casadi.MX.sym("x", 10_001)
    assert rb.Problem.from_casadi({"x": x, "f": casadi.sumsqr(x)}).n == 10_001
    assert capfd.readouterr() == ("", "")


def test_built_functions_come_from_the_cache(monkeypatch):
    first = rb.Problem.from_pyomo(disc(radius=7))
    monkeypatch.setattr(Compiled, "of", None)
    assert rb.Problem.from_pyomo(disc(radius=7)).values([1, 2])[0] == first.values([1, 2])[0] == -3
    with pytest.raises(TypeError):
        rb.Problem.from_pyomo(disc(radius=8))


def test_a_study_of_model_files_resumes_and_notices_a_change(project):
    project.write("model.py", DISC)
    project.write("study.yaml", "problems: [{file: plant.nl}, {file: model.py}]\nsolvers: [reversed-robust]")
    for radius, best, stored in ((2, BEST, ""), (3, 1 + 8**0.5, "1 of 2 runs are already stored")):
        disc(radius=radius).write(str(project.folder / "plant.nl"), io_options={"symbolic_solver_labels": True})
        assert stored in project.run()
        found = {problem: run.objective for (problem, _), run in project.runs().items()}
        assert found == pytest.approx({"plant": best, "disc": BEST}, abs=1e-5)
    printed = project.cli("solve", "plant.nl")
    assert "width = 2.828" in printed
    assert "derivatives agree" in project.cli("check-model", "model.py")


def test_a_missing_extra_gives_the_install_command(project):
    project.write("hidden/casadi.py", "raise ModuleNotFoundError('no casadi', name='casadi')")
    project.write("model.py", "import casadi\ndef build(): ...")
    disc().write(str(project.folder / "plant.nl"))
    for model in ("plant.nl", "model.py"):
        assert "[models]" in project.cli("solve", model, status=2, env={"PYTHONPATH": str(project.folder / "hidden")})


@pytest.mark.slow
def test_the_examples(project):
    fit = project.cli("solve", ROOT / "examples/fermenter.py")
    found = {name: float(fit.partition(f"  {name} = ")[2].split()[0]) for name in ("mu_max", "K", "Y")}
    assert found == pytest.approx({"mu_max": 0.4, "K": 2, "Y": 0.5}, rel=0.02)
    assert "\nsolved: " in project.cli("solve", ROOT / "examples/crane.py")


def test_pyomo_gets_primals_and_duals_back(rsqp, tmp_path):
    (variant := tmp_path / "mine.yaml").write_text("extends: reversed-gradient")
    model = disc()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = rsqp.solve(model, options={"variant": str(variant)})
    assert (results.solver.termination_condition, "(mine)" in results.solver.message) == ("optimal", True)
    # The best profit is 1 + √(r² − 1), whose rate in r² is the dual.
    found = model.width.value, model.height.value, model.dual[model.inside]
    assert found == pytest.approx((3**0.5, 1, 0.5 / 3**0.5), abs=1e-5)


@pytest.mark.parametrize("condition", ["maxIterations", "infeasible", "unbounded"])
@pytest.mark.slow
def test_pyomo_gets_the_termination_condition(rsqp, condition):
    model = disc()
    if condition == "infeasible":
        model.width.setlb(3)
    if condition == "unbounded":
        model.inside.deactivate()
    options = {"max_iterations": 1} if condition == "maxIterations" else {}
    assert rsqp.solve(model, options=options, load_solutions=False).solver.termination_condition == condition


def test_rsqp_loads_no_harness_and_names_a_bad_option(tmp_path):
    disc().write(str(tmp_path / "stub.nl"))
    script = "from rsqp_bench.frontends.ampl import main; main()"

    def run(option):
        command = [sys.executable, "-X", "importtime", "-c", script, "stub", "-AMPL", option]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    done = run("solver=coleman-conn")
    assert "objno 0 0" in (tmp_path / "stub.sol").read_text().splitlines()
    assert [name for name in ("casadi", "matplotlib", "joblib") if name in done.stderr] == ["casadi"]
    refused = run("tolerence=1")
    assert (refused.returncode, "nearest is 'tolerance'" in refused.stderr) == (2, True)


def test_pyomos_newer_interface_runs_it_with_options_from_a_file():
    interface = pytest.importorskip("pyomo.contrib.solver.solvers.ipopt")
    solver, model = interface.Ipopt(executable=shutil.which("rsqp")), pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    model.cost = pyo.Objective(expr=(model.x - 1) ** 2)
    assert "reversed-newton" in solver.solve(model, solver_options={"variant": "reversed-newton"}).solver_log
    assert pyo.value(model.x) == pytest.approx(1)
