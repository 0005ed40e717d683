"""Models as their users really write them, and what is said when they cannot be solved."""

import signal
import subprocess

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import disc

import rsqp_bench as rb


def test_an_opti_with_an_implicit_integrator():
    x, u = casadi.MX.sym("x"), casadi.MX.sym("u")
    step, opti = casadi.integrator("step", "collocation", {"x": x, "p": u, "ode": u * x**2}, 0, 1), casadi.Opti()
    end, rate = opti.variable(), opti.variable()
    opti.subject_to([end == step(x0=1, p=rate)["xf"], opti.bounded(-1, rate, 0.2)])
    opti.minimize(-end)
    problem = rb.Problem.from_casadi(opti)
    assert (problem.m, rb.solve(problem).objective) == (1, pytest.approx(-1 / 0.8, rel=1e-4))


def test_a_callback_is_never_taken_from_the_cache():
    class Square(casadi.Callback):
        def __init__(self, centre):
            super().__init__()
            self.centre = centre
            self.construct("square", {"enable_fd": True})

        def eval(self, arguments):
            return [(arguments[0] - self.centre) ** 2]

    for centre in (2, 2, 5):
        square, x = Square(centre), casadi.MX.sym("x")
        assert rb.solve({"x": x, "f": square(x)}).x == pytest.approx([centre], abs=1e-4)


def test_terms_that_do_not_count_leave_the_derivatives_finite():
    x = casadi.SX.sym("x", 3)
    root, t = casadi.sqrt(x[2]), casadi.DM([0, 2])
    f = (
        casadi.sum1(x[0] * t ** x[1])
        + casadi.if_else(x[2] > 0.01, root, 0)
        + casadi.if_else(x[2] > 1, root * x[0], x[2] ** 2)
    )
    problem, log = rb.Problem.from_casadi({"x": x, "f": f}), np.log(2)
    np.testing.assert_allclose(problem.derivatives([3, 1, -1])[0], [2, 6 * log, -2])
    truth = [[0, 2 * log, 0], [2 * log, 6 * log**2, 0], [0, 0, 2]]
    np.testing.assert_allclose(problem.hessian([3, 1, -1], []).toarray(), truth)


def test_nlpsols_other_arguments():
    x = casadi.SX.sym("x", 3)
    problem = rb.Problem.from_casadi({"x": x, "f": casadi.sumsqr(x), "g": x[0]}, lbx=[0, casadi.DM([1, 2])], lam_g0=0)
    assert problem.bounds.lower.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("expression", "value", "slope"),
    [("o79\nv0", 1 / (1 + np.e**2), np.e**2 / (1 + np.e**2) ** 2), ("o80\nv0\nn3", -8, 12)],
)
def test_the_logistic_and_the_signed_power(tmp_path, expression, value, slope):
    model, path = pyo.ConcreteModel(), tmp_path / "a.nl"
    model.x = pyo.Var(initialize=-2)
    model.cost = pyo.Objective(expr=pyo.sin(model.x))
    model.write(str(path))
    path.write_text(path.read_text().replace("o41\nv0", expression))
    problem = rb.Problem.from_nl(path)
    assert (problem.values(problem.x0)[0], *problem.derivatives(problem.x0)[0]) == pytest.approx((value, slope))


@pytest.mark.parametrize(
    ("function", "words"), [(pyo.log, "value of the constraint floor is -inf"), (pyo.sqrt, "constraint floor by feed")]
)
def test_what_is_not_finite_is_named(function, words):
    model = pyo.ConcreteModel()
    model.feed = pyo.Var()
    model.cost, model.floor = pyo.Objective(expr=model.feed), pyo.Constraint(expr=function(model.feed) >= 1)
    assert words in rb.solve(model).message


def test_a_conflict_is_named_whatever_its_units():
    model = pyo.ConcreteModel()
    model.a, model.b, model.c = (pyo.Var(bounds=(0, limit), initialize=1) for limit in (2, 100, 100))
    model.demand = pyo.Constraint(expr=1e6 * (model.a + model.b) >= 1e7)
    model.budget, model.harmless = (
        pyo.Constraint(expr=1e-3 * model.b <= 5e-3),
        pyo.Constraint(expr=model.c + model.a <= 50),
    )
    model.cost = pyo.Objective(expr=model.c)
    result = rb.solve(model)
    assert (result.status, set(result.conflict)) == ("infeasible", {"demand", "budget", "the upper bound of a"})
    assert rb.solve(model, max_iterations=5).status == "iteration_limit"


def rsqp(stub, *words, **options):
    return subprocess.Popen(["rsqp", stub, "-AMPL", *words], stdout=subprocess.PIPE, text=True, **options)


def test_rsqp_answers_as_ampls_library_does(tmp_path):
    model, path = disc(), tmp_path / "a.nl"
    model.other = pyo.Objective(expr=(model.width - 1) ** 2 + model.height**2)
    model.write(str(path))
    path.write_text("g5 2 1 0 12 7\n" + path.read_text().partition("\n")[2])
    for words, last in (
        ((), "objno 0 0"),
        (("objno 2 print_level=0", "max_wall_time=60"), "objno 1 0"),
        (("objno=0",), "objno 0 0"),
    ):
        rsqp(path, *words).communicate()
        lines = path.with_suffix(".sol").read_text().splitlines()
        assert (lines[2:9], last in lines) == (["Options", "5", "2", "1", "0", "12", "7"], True)


def test_pyomo_reads_the_bounds_multipliers():
    model = disc()
    model.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    options = {"hessian_approximation": "exact", "mu_init": 0.1, "linear_solver": "ma27"}
    message = pyo.SolverFactory("asl:rsqp").solve(model, options=options).solver.message
    # The profit is √(4 − b²) + b for the bound b = 1.
    assert model.ipopt_zU_out[model.height] == pytest.approx(1 - 3**-0.5, abs=1e-4)
    assert all(words in message for words in ("full-space-newton", "ignored IPOPT's linear_solver"))


def test_rsqp_writes_its_iterate_when_interrupted(tmp_path):
    model, path = pyo.ConcreteModel(), tmp_path / "a.nl"
    x = model.x = pyo.Var(range(400), initialize=-1.2)
    model.cost = pyo.Objective(expr=sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(399)))
    model.write(str(path))
    process = rsqp(path, "outlev=1", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    assert path.with_suffix(".sol").read_text().endswith("objno 0 403\n")


def test_a_pattern_makes_a_folder_a_set(project):
    for radius in (2, 3):
        disc(radius=radius).write(str(project.write(f"models/r{radius}.nl", "")))
    study = project.write("study.yaml", "problems: [{file: models/*.nl}]\nsolvers: [slsqp]")
    assert [run.problem for run in rb.run_study(study, project.out, jobs=1, report=False)] == ["r2", "r3"]
    project.write("study.yaml", "problems: [{file: none/*.nl}]\nsolvers: [slsqp]")
    assert "no .nl or .py file matches" in project.run(status=2)
