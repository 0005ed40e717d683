"""OpenMDAO's own models, against their published optima and against its own driver."""

import numpy as np
import pytest

import rsqp_bench as rb

om = pytest.importorskip("openmdao.api")
sellar = pytest.importorskip("openmdao.test_suite.components.sellar")
beam = pytest.importorskip("openmdao.test_suite.test_examples.beam_optimization.beam_group")
RsqpDriver = pytest.importorskip("rsqp_bench.openmdao").RsqpDriver
SELLAR = 3.18339395


@pytest.fixture(autouse=True)
def no_reports(monkeypatch, tmp_path):
    monkeypatch.setenv("OPENMDAO_REPORTS", "0")
    monkeypatch.chdir(tmp_path)


def sellar_problem(driver=None, mode="auto", **scaling):
    prob = om.Problem(sellar.SellarDerivatives(), driver)
    prob.model.nonlinear_solver = om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=50, iprint=-1)
    prob.model.linear_solver = om.DirectSolver()
    prob.model.add_design_var("z", lower=[-10, 0], upper=10, **scaling)
    prob.model.add_design_var("x", lower=0, upper=10)
    prob.model.add_objective("obj")
    prob.model.add_constraint("con1", upper=0, **scaling)
    prob.model.add_constraint("con2", upper=0)
    prob.setup(mode=mode)
    return prob


@pytest.mark.parametrize("mode", ["auto", "fwd", "rev"])
@pytest.mark.parametrize("scaling", [{}, {"ref0": 1.0, "ref": -4.0}])
@pytest.mark.parametrize(("simultaneous", "solver"), [(False, None), (True, None), (True, "nested")])
def test_sellar_in_both_forms(simultaneous, solver, scaling, mode):
    prob = sellar_problem(mode=mode, **scaling)
    problem = rb.Problem.from_openmdao(prob, simultaneous=simultaneous)
    assert list(problem.variable_names[-3:]) == ["z[0]", "z[1]", "x"]
    assert rb.check_derivatives(problem)
    result = rb.solve(problem, solver)
    assert (result.solved, result.objective) == (True, pytest.approx(SELLAR, abs=1e-4))
    assert prob.get_val("z") == pytest.approx([1.977639, 0], abs=1e-4)


@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp"])
def test_the_driver_records_and_leaves_the_model_at_the_solution(solver, tmp_path):
    prob = sellar_problem(RsqpDriver(solver=solver))
    prob.driver.add_recorder(om.SqliteRecorder(str(tmp_path / "cases.sql")))
    assert prob.run_driver().success
    prob.cleanup()
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert prob.get_val("obj") == cases[-1]["obj"] == pytest.approx(SELLAR, abs=1e-4)
    assert len(cases) > prob.driver.solution.iterations


@pytest.mark.slow
def test_the_beam_is_solved_without_a_restart():
    prob = om.Problem(beam.BeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, num_elements=50), RsqpDriver())
    prob.setup()
    assert prob.run_driver().success
    ends = np.linspace(1, 0, 51)
    shape = (-np.diff(ends**3)) ** 0.25
    assert prob.get_val("h") == pytest.approx(0.1 * shape / shape.mean(), rel=2e-3)
    assert not any(row.restarted for row in prob.driver.solution.trace)


class Fragile(om.ExplicitComponent):
    """The squared distance from (1, 2, 3) m, which fails beyond 2.5 m in the second entry."""

    def setup(self):
        self.add_input("x", np.zeros(3), units="m")
        self.add_output("f", ref=50.0)
        self.declare_partials("f", "x")

    def compute(self, inputs, outputs):
        if inputs["x"][1] > 2.5:
            raise om.AnalysisError("too far")
        outputs["f"] = 1e4 * np.sum((inputs["x"] - [1, 2, 3]) ** 2)

    def compute_partials(self, inputs, partials):
        partials["f", "x"] = 2e4 * (inputs["x"] - [1, 2, 3])


@pytest.mark.parametrize("simultaneous", [False, True])
def test_indices_units_and_analysis_errors(simultaneous):
    prob = om.Problem()
    prob.model.add_subsystem("part", Fragile(), promotes=["*"])
    prob.model.add_design_var("x", indices=[1, -1], units="cm", upper=[1000, 280])
    prob.model.add_objective("f")
    prob.setup()
    problem = rb.Problem.from_openmdao(prob, simultaneous=simultaneous)
    assert rb.check_derivatives(problem)
    result = rb.solve(problem, None if simultaneous else "slsqp")
    assert result.solved
    assert result.x[-2:] == pytest.approx([200, 280], abs=0.05)
    assert prob.get_val("x") == pytest.approx([0, 2, 2.8], abs=1e-3)
    assert simultaneous or np.isnan(problem.values([300, 0])[0])


def test_a_model_that_is_not_ready_is_refused():
    with pytest.raises(rb.InputError, match="setup"):
        rb.Problem.from_openmdao(om.Problem())
    with pytest.raises(rb.InputError, match="one objective"):
        rb.Problem.from_openmdao(om.Problem(sellar.SellarDerivatives()).setup())


def test_a_name_that_openmdao_made_up_seeds_and_labels_nothing(project):
    model = """
        import openmdao.api as om

        def build(name=None):
            prob = om.Problem(name=name, reports=False)
            prob.model.add_subsystem("c", om.ExecComp("f = (x**2 - 1)**2 + x / 4", x=0.1), promotes=["*"])
            prob.model.add_design_var("x")
            prob.model.add_objective("f")
            prob.setup()
            return prob

        def named():
            return build("wing2")
    """
    project.write("m.py", model)
    solvers = "[reversed-robust, {name: twin, extends: reversed-robust}]"
    project.write(
        "study.yaml",
        f"{{problems: [{{file: m.py}}, {{file: m.py, function: named}}], solvers: {solvers}, starts: {{count: 2}}}}",
    )
    project.run()
    starts = {(run.problem, run.start, run.signature[-1]) for run in rb.load_results(project.out)}
    assert sorted(problem for problem, _, _ in starts) == ["m.build", "m.build", "wing2", "wing2"]
