"""Parameters, warm starts and sensitivities, against cold solves and closed forms."""

import dataclasses
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT

import rsqp_bench as rb
from rsqp_bench.problems.cache import cached
from rsqp_bench.problems.fit import fit_of

casadi, pyo = pytest.importorskip("casadi"), pytest.importorskip("pyomo.environ")
OSCILLATOR = runpy.run_path(ROOT / "examples/oscillator.py")


def in_opti(a=1.0, b=2.0):
    """min (x − a)² + (y − 3)² + z² with y ≤ b and z = a·b. For b < 3 the solution is (a, b, a·b)."""
    opti = casadi.Opti()
    v, p, q = opti.variable(3), opti.parameter(), opti.parameter()
    opti.minimize((v[0] - p) ** 2 + (v[1] - 3) ** 2 + v[2] ** 2)
    opti.subject_to([v[1] <= q, v[2] == p * q])
    opti.set_value(p, a)
    opti.set_value(q, b)
    return rb.Problem.from_casadi(opti), p, [0, 1, 2]


def in_pyomo(a=1.0, b=2.0):
    model = pyo.ConcreteModel()
    model.p = pyo.Param(["a", "b"], initialize={"a": a, "b": b}, mutable=True)
    model.x, model.y, model.z = pyo.Var(), pyo.Var(bounds=(None, model.p["b"])), pyo.Var()
    model.miss = pyo.Expression(expr=model.x - model.p["a"])
    model.cost = pyo.Objective(expr=model.miss**2 + (model.y - 3) ** 2 + model.z**2)
    model.product = pyo.Constraint(expr=model.z + 1 == model.p["a"] * model.p["b"] + 1)
    problem = rb.Problem.from_pyomo(model)
    return problem, model.p, [problem.variable_names.index(name) for name in "xyz"]


@pytest.mark.parametrize("build", [in_opti, in_pyomo])
def test_parameters_move_functions_and_bounds_and_compile_nothing(build, tmp_path, monkeypatch):
    monkeypatch.setenv("RSQP_BENCH_CACHE", str(tmp_path))
    (problem, a, order), _ = build(), build(0.3, 0.7)
    assert len(list(tmp_path.glob("*.pickle"))) == 1
    problem.hessian_function()
    fit_of(problem)
    monkeypatch.setattr(casadi, "Function", None)
    for p, solution in (
        ([-2, 0.5], [-2, 0.5, -1]),
        ({a: [4, 2][: 1 + (build is in_pyomo)]}, [4, 2, 8]),
        ([1, 5], [1, 3, 5]),
        ([1, 2], [1, 2, 2]),
    ):
        assert rb.solve(problem.with_parameters(p), "reversed-newton").x[order] == pytest.approx(solution, abs=1e-5)


@pytest.mark.parametrize("p", [[1], [1, np.nan], {"nothing": 1}, {3: 1}, "ab"])
def test_wrong_parameters_are_refused(p):
    for build in (in_opti, in_pyomo):
        with pytest.raises(rb.InputError, match="parameter"):
            build()[0].with_parameters(p)


def test_the_cache_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("RSQP_BENCH_CACHE", str(tmp_path))
    monkeypatch.setenv("RSQP_BENCH_CACHE_MB", "1")
    for k in range(8):
        cached(f"entry {k}", lambda: bytes(300_000))
    assert len(list(tmp_path.glob("*.pickle"))) == 3
    assert cached("entry 7", list) == bytes(300_000)


@pytest.mark.parametrize("solver", ["reversed-newton", "reversed-robust", "ipopt-exact", "uno"])
@pytest.mark.parametrize("horizon", [5, 30])
def test_a_warm_step_reaches_the_cold_solution_in_fewer_iterations(solver, horizon):
    pytest.importorskip({"ipopt-exact": "casadi", "uno": "unopy"}.get(solver, "numpy"))
    problem, last, counts = OSCILLATOR["build"](horizon), None, []
    for state in OSCILLATOR["states"](8):
        step = problem.with_parameters(state)
        last, cold = (
            rb.solve(step, solver, start=last and pickle.loads(pickle.dumps(last.start))),
            rb.solve(step, solver),
        )
        assert (last.solved, last.objective) == (True, pytest.approx(cold.objective, rel=1e-4))
        counts.append([last.iterations, cold.iterations])
    warm, cold = np.sum(counts[3:], axis=0)
    assert warm < {"uno": 1.2, "reversed-robust": 0.9}.get(solver, 0.7) * cold


def test_the_remembered_matrix_saves_gradients_and_is_not_changed_by_its_use():
    problem, states = OSCILLATOR["build"](30), OSCILLATOR["states"](6)
    last = None
    for state in states[:-1]:
        last = rb.solve(problem.with_parameters(state), start=last)
    starts = last.start, last.start, dataclasses.replace(last.start, memory=None)
    first, again, forgetful = (rb.solve(problem.with_parameters(states[-1]), start=each) for each in starts)
    assert first.x.tolist() == again.x.tolist()
    assert first.derivative_evaluations < forgetful.derivative_evaluations


def test_the_warm_solve_can_be_switched_off():
    problem = OSCILLATOR["build"](10)
    first, step = rb.solve(problem), problem.with_parameters([0.01, 0.98])
    warm, cold = (
        rb.solve(step, {"extends": "reversed-newton", "warm_start": w}, start=first) for w in ("newton", "none")
    )
    assert (warm.trace[0].barrier, cold.trace[0].barrier > 0, cold.solved) == (None, True, True)


@pytest.mark.parametrize("solver", ["reversed-newton", "reversed-robust"])
@pytest.mark.parametrize("name", ["HS6", "HS28", "HS35", "HS71"])
def test_a_start_at_a_solution_is_solved_at_once(name, solver):
    problem = rb.load_problem(name)
    first = rb.solve(problem, solver)
    moved = dataclasses.replace(problem, x0=first.x.copy()).with_hessian(problem.hessian_function)
    assert (rb.solve(moved, solver, start=first).iterations, rb.solve(moved, solver).iterations <= 2) == (0, True)


def test_a_minimum_of_zero_on_its_bounds_is_solved_again_and_again():
    x = np.array([1.0, 2, 3])
    for most in (50, 1, 1):
        result = rb.solve(
            rb.Problem.from_functions(x, lambda x: x @ x, lambda x: 2 * x, lambda x: [], None, bounds=(0, 5))
        )
        assert (result.solved, result.iterations <= most) == (True, True)
        x = result.x


def test_an_infeasible_step_is_reported_promptly():
    problem = OSCILLATOR["build"](20)
    result = rb.solve(problem.with_parameters([-1, 1]), "reversed-newton", start=rb.solve(problem))
    assert (result.status, result.iterations <= 20) == ("infeasible", True)


def test_a_start_is_frozen_and_checked():
    start = rb.Start([1.0, 2.0])
    with pytest.raises(ValueError, match="read-only"):
        start.x[0] = 3
    for arguments in ({"start": rb.Start([1.0])}, {"start": rb.Start([1, 2], [1, 2])}, {"start": start, "x0": [1, 2]}):
        with pytest.raises(rb.InputError, match="start"):
            rb.solve("HS6", **arguments)


@pytest.mark.parametrize("has_hessian", [True, False])
@pytest.mark.parametrize("build", [in_opti, in_pyomo])
def test_sensitivities_match_the_closed_form(build, has_hessian):
    problem, _, order = build(1.5, 2.0)
    problem = problem if has_hessian else problem.with_hessian(None)
    assert rb.sensitivity(problem, rb.solve(problem)).dx_dp[order] == pytest.approx(
        np.array([[1, 0], [0, 1], [2, 1.5]]), abs=1e-6
    )


def test_sensitivities_match_solving_again():
    problem, p = OSCILLATOR["build"](20), np.array([0.0, 1.0])
    result = rb.solve(problem, "reversed-newton", tolerance=1e-10)
    for column, move in zip(rb.sensitivity(problem, result).dx_dp.T, 1e-5 * np.eye(2), strict=True):
        ahead, behind = (
            rb.solve(problem.with_parameters(p + s * move), "reversed-newton", tolerance=1e-11, start=result).x
            for s in (1, -1)
        )
        assert column == pytest.approx((ahead - behind) / 2e-5, abs=1e-4)


def fit(design, has_hessian=True):
    """Linear least squares, with the residuals as further variables."""
    (m, n), data = design.shape, np.cos(np.arange(len(design)))
    return rb.Problem.from_functions(
        np.ones(n + m),
        lambda x: x[n:] @ x[n:] / 2,
        lambda x: np.append(np.zeros(n), x[n:]),
        lambda x: design @ x[:n] - data - x[n:],
        lambda x: np.hstack([design, -np.eye(m)]),
        hessian=(lambda x, multipliers: np.diag(np.arange(n + m) >= n)) if has_hessian else None,
    )


@pytest.mark.parametrize("has_hessian", [True, False])
def test_the_covariance_of_a_linear_fit(has_hessian):
    design = np.vander(np.linspace(0, 1, 12), 3) * [1e2, 1, 1e-2]
    problem = fit(design, has_hessian)
    found = rb.sensitivity(problem, rb.solve(problem))
    assert found.inverse_reduced_hessian([0, "x[1]", 2]) == pytest.approx(np.linalg.inv(design.T @ design), rel=1e-5)
    assert found.caveats == ()


@pytest.mark.parametrize("has_hessian", [True, False])
def test_parameters_that_the_data_cannot_tell_apart_are_named(has_hessian):
    times = np.linspace(0, 1, 12)
    problem = fit(np.column_stack([times, np.ones(12), 3 * times]), has_hessian)
    with pytest.warns(UserWarning, match=r"apart: x\[0\], x\[2\]$"):
        variances = rb.sensitivity(problem, rb.solve(problem)).inverse_reduced_hessian([0, 1]).diagonal()
    assert variances == pytest.approx([np.inf, times @ times / (12 * times @ times - times.sum() ** 2)], rel=1e-5)


def test_a_weakly_active_bound_is_named():
    problem = in_pyomo(1.0, 3.0)[0]
    with pytest.warns(UserWarning, match="weakly active.*: y$"):
        rb.sensitivity(problem, rb.solve(problem))


def test_a_small_variable_that_a_constraint_holds_above_its_bound_moves_with_it():
    """The solution is (p, 1)."""
    x = casadi.SX.sym("x", 2)
    p = casadi.SX.sym("p")
    nlp = {"x": x, "p": p, "f": (x[1] - 1) ** 2, "g": x[0] - p * x[1] ** 2}
    problem = rb.Problem.from_casadi(nlp, x0=[1, 2], p=1e-8, lbx=0, lbg=0, ubg=0)
    assert rb.sensitivity(problem, rb.solve(problem)).dx_dp.ravel() == pytest.approx([1, 0], abs=1e-6)


def following(target, value):
    """The solution is (target(p), 1)."""
    x = casadi.SX.sym("x", 2)
    p = casadi.SX.sym("p")
    problem = rb.Problem.from_casadi(
        {"x": x, "p": p, "f": (x[1] - 1) ** 2 + (x[0] - target(p)) ** 2}, x0=[3, 2], p=value
    )
    return rb.sensitivity(problem, rb.solve(problem))


@pytest.mark.parametrize(("target", "value"), [(lambda p: casadi.fmax(p, 1), 1.0), (casadi.fabs, 0.0)])
def test_a_kink_in_a_parameter_is_named(target, value):
    with pytest.warns(UserWarning, match="the model has a kink.*: p$"):
        assert following(target, value).dx_dp.shape == (2, 1)


@pytest.mark.parametrize(
    ("target", "value", "slope"),
    [(casadi.fabs, 0.5, 1), (lambda p: p**2, 0.0, 0), (lambda p: casadi.exp(1e3 * (p - 1)), 1.0, 1e3)],
)
def test_a_smooth_bend_is_no_kink(target, value, slope):
    sensitivity = following(target, value)
    assert sensitivity.dx_dp.ravel() == pytest.approx([slope, 0], rel=1e-5, abs=1e-8)
    assert not sensitivity.caveats


def test_pyomo_sends_its_duals_to_rsqp():
    model = runpy.run_path(ROOT / "examples/tracker.py")["build"]()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    solver, options = pyo.SolverFactory("asl:rsqp"), {"hessian_approximation": "exact", "warm_start_bound_push": 1e-9}
    pyo.assert_optimal_termination(solver.solve(model, options=options))
    model.measured[7] = model.measured[7].value + 0.01
    results = solver.solve(model, options=options | {"warm_start_init_point": "yes", "max_iter": 3})
    pyo.assert_optimal_termination(results)
    assert results.solver.message.endswith("ignored IPOPT's warm_start_bound_push")


def test_a_study_of_a_sequence_resumes_gates_replays_and_reports(project):
    project.write("mpc.py", (ROOT / "examples/oscillator.py").read_text(), "\ndef few():\n    return states(3)\n")
    solvers = "solvers: [reversed-newton, {name: cold, extends: reversed-newton, warm_start: none}]\n"
    study = "problems: [{file: mpc.py, params: {horizon: 10}, sequence: %s}]\n"
    project.write("study.yaml", solvers, study % "few")
    project.run()
    before = rb.load_results(project.out)
    project.write("study.yaml", solvers, study % [*OSCILLATOR["states"](3), [-2, 1], [0, 0.9]])
    assert "median" in project.cli("run", "study.yaml", "--out", "out")
    runs = {(run.solver, run.step): run for run in rb.load_results(project.out)}
    assert all(runs[run.solver, run.step] == run for run in before)
    assert [runs["reversed-newton", step].solved for step in range(5)] == [True, True, True, False, True]
    assert runs["reversed-newton", 2].iterations < runs["cold", 2].iterations
    assert (project.out / "profiles/sequences.svg").is_file()
    project.cli("compare", "out", "out")
    project.cli("replay", "out", "oscillator[horizon=10]#4", "reversed-newton")
