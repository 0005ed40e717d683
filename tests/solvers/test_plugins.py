"""One small file adds any kind of component, and the conformance check finds its faults."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

import rsqp_bench as rb
import rsqp_bench.api  # Registers the built-in components.
from rsqp_bench.registry import SLOTS, registered
from rsqp_bench.study.scripts import Script, temporary_scripts

EVERY_KIND = """
    from dataclasses import dataclass
    import numpy as np
    import scipy.linalg
    import rsqp_bench as rb

    class Svd(rb.Frame):
        def __init__(self, jacobian, previous):
            self.inverse, self.null_space = np.linalg.pinv(jacobian), scipy.linalg.null_space(jacobian)
            if previous is not None:
                self.transition = previous.null_space.T @ self.null_space
        def range_step(self, c): return -self.inverse @ c
        def multipliers(self, g): return -g @ self.inverse

    @rb.register("basis", "svd")
    class SvdBasis:
        def frame(self, jacobian, previous): return Svd(jacobian.toarray(), previous)

    @rb.register("penalty", "double")
    @dataclass
    class Double:
        rho: rb.Positive = 0.25
        def weight(self, subproblem, step): return 2 * abs(subproblem.here.multipliers).max() + 3 * self.rho

    @rb.register("line_search", "halving")
    class Halving:
        def search(self, merit):
            for alpha in 0.5 ** np.arange(50):
                if merit.decreases(point := merit.trial(alpha), alpha, 1e-4):
                    return rb.Move(point, alpha)
            raise rb.Stall("no decrease")

    @rb.register("hessian", "secant")
    class Scalar:
        curvature = 1.0
        def solve(self, here, vector): return vector / self.curvature
        def update(self, s, y):
            self.curvature = s @ y / (s @ s) if s @ y > 0 else self.curvature
            return s @ y > 0
        def carry_over(self, transition): pass

    @rb.register("solver", "liar")
    class Liar:
        def solve(self, run): return rb.Outcome(run.x0, "converged", iterations=0)

    @rb.register("source", "shelf")
    class Shelf:
        def names(self): return ["PLANE"]
        def parameters(self, name): return {"N": 3}
        def load(self, name, params):
            x0 = np.arange(params.get("N", 3))
            return rb.Problem.from_functions(x0, lambda x: x @ x, lambda x: 2 * x, sum, np.ones_like)
"""


def test_a_study_of_plugins_alone(project):
    project.write("mine.py", EVERY_KIND)
    study = f"""
        plugins: [mine.py, {ROOT / "variants/broyden.py"}]
        problems: [HS42, {{name: plane, params: {{N: 5}}}}]
        solvers:
          - liar
          - {{name: mine, basis: svd, correction: broyden, update: curvature,
             penalty: double, line_search: halving, hessian: secant}}
    """
    runs = rb.run_study(project.write("study.yaml", study), project.out, jobs=1, report=False)
    assert [(run.problem, run.status, run.solved) for run in runs] == [
        (problem, "converged", solved) for problem in ("HS42", "PLANE[N=5]") for solved in (False, True)
    ]
    assert "liar" not in registered("solver")
    printed = project.cli("check-plugin", "mine.py", status=1)
    assert printed.count(": conforms") == 5
    assert "solver liar: does not conform" in printed


@pytest.mark.parametrize(
    ("right", "wrong", "kind", "name", "fault"),
    [
        (
            "scipy.linalg.null_space(jacobian)",
            "scipy.linalg.null_space(jacobian + 1)",
            "basis",
            "svd",
            "JZ is not 0",
        ),
        ("-self.inverse @ c", "self.inverse @ c", "basis", "svd", "Jv = −c"),
        ("-g @ self.inverse", "g @ self.inverse", "basis", "svd", "multipliers do not match"),
        ("return 2 * abs", "return -9 * abs", "penalty", "double", "not a direction of descent"),
        ("return vector /", "return -vector /", "hessian", "secant", "not positive definite"),
        ("def search", "def seek", "line_search", "halving", "AttributeError"),
        ("lambda x: 2 * x", "lambda x: x", "source", "shelf", "derivatives are wrong"),
    ],
)
def test_the_conformance_check_finds_faults(project, right, wrong, kind, name, fault):
    with temporary_scripts() as scripts:
        scripts.append(Script.read(project.write("mine.py", EVERY_KIND.replace(right, wrong))))
        rb.load_plugin(scripts[0])
        assert fault in "\n".join(rb.check_plugin(kind, name))


BUILT_IN = [(kind, name) for kind in SLOTS for name in registered(kind) if name != "unit"]


@pytest.mark.parametrize(("kind", "name"), [*BUILT_IN, ("solver", "slsqp"), ("source", "models")])
@pytest.mark.slow
def test_built_in_components_conform(kind, name):
    assert rb.check_plugin(kind, name) == []


def test_broyden_corrects_without_extra_evaluations_and_keeps_no_state_between_runs():
    with temporary_scripts() as scripts:
        scripts.append(Script.read(ROOT / "variants/broyden.py"))
        rb.load_plugin(scripts[0])
        assert rb.check_plugin("correction", "broyden") == []
        basis = {"extends": "reversed-lagrangian", "basis": {"use": "coordinate", "independent": [1]}}
        broyden, plain = (rb.solve("BILINEAR", basis | {"correction": name}) for name in ("broyden", "none"))
    assert broyden.solved
    assert broyden.derivative_evaluations == broyden.iterations + 1
    assert not np.isclose(broyden.trace[2].objective, plain.trace[2].objective)


def test_components_that_a_script_defines_or_loads_reach_the_workers(project):
    script = f"""
        import rsqp_bench as rb

        @rb.register("update", "always")
        class Always:
            def allows(self, subproblem, step):
                return True

        rb.load_plugin({str(ROOT / "variants/broyden.py")!r})
        rb.run_study("study.yaml", "out", report=False)
    """
    solver = "{name: a, extends: coleman-conn, update: always, correction: broyden}"
    project.write("study.yaml", f"problems: [HS7]\nsolvers: [{solver}]")
    subprocess.run([sys.executable, project.write("script.py", script)], cwd=project.folder, check=True)
    assert project.runs()["HS7", "a"].solved


def test_a_plugin_cannot_take_a_built_in_name():
    with pytest.raises(rb.InputError, match="already taken"):
        rb.register("basis", "coordinate")(type("Impostor", (), {}))


def test_an_installed_package_is_found_by_its_entry_point(project):
    project.write("package/lab_plugin.py", EVERY_KIND)
    metadata = """
        [build-system]
        requires = ["hatchling"]
        build-backend = "hatchling.build"
        [project]
        name = "lab-plugin"
        version = "1"
        entry-points = {"rsqp_bench.plugins" = {lab = "lab_plugin"}}
        [tool.hatch.build.targets.wheel]
        include = ["lab_plugin.py"]
    """
    project.write("package/pyproject.toml", metadata)
    site = project.folder / "site"
    install = [
        "install",
        "-q",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        project.folder / "package",
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    env = {"PYTHONPATH": str(site)}
    assert "rho=0.25" in project.cli("list", "components", env=env)
    project.write("study.yaml", "problems: [PLANE]\nsolvers: [{name: a, extends: coleman-conn, penalty: double}]")
    project.run(env=env)
    assert project.runs()["PLANE", "a"].solved
    with (site / "lab_plugin.py").open("a") as file:
        file.write("# edited\n")
    assert "already stored" not in project.run(env=env)
