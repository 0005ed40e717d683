"""`nlpsol` and Pyomo's `rsqp`, beside the IPOPT whose place they take."""

import numpy as np
import pytest

import rsqp_bench as rb

casadi = pytest.importorskip("casadi")
pyo = pytest.importorskip("pyomo.environ")
in_place_of_ipopt = pytest.importorskip("rsqp_bench.pyomo").in_place_of_ipopt
QUIET = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9}, "print_time": False}


def hs71():
    x = casadi.SX.sym("x", 4)
    p = casadi.SX.sym("p")
    f = p * x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    return {"x": x, "p": p, "f": f, "g": casadi.vertcat(x[0] * x[1] * x[2] * x[3], casadi.sumsqr(x))}


@pytest.mark.parametrize("solver", ["full-space-newton", "reversed-newton"])
def test_each_call_takes_new_bounds_and_answers_as_casadi_does(solver):
    nlp = hs71()
    ours = rb.nlpsol("S", solver, nlp, QUIET)
    theirs = casadi.nlpsol("S", "ipopt", nlp, QUIET)
    iterations = []
    for p, top in (1.0, 5.0), (1.01, 5.0), (1.01, 4.5):
        given = {"x0": [1, 5, 5, 1], "p": p, "lbx": 1, "ubx": top, "lbg": [25, 40], "ubg": [np.inf, 40]}
        found = ours(**given)
        for key, expected in theirs(**given).items():
            assert found[key].full() == pytest.approx(expected.full(), abs=1e-5), key
        iterations.append(ours.stats()["iter_count"])
        assert (ours.stats()["success"], ours.result.abandoned_warm_start) == (True, False)
    assert iterations[1] <= iterations[0] / 2


def test_a_warm_start_that_is_given_up_is_reported():
    problem = rb.load_problem("HS71")
    impatient = {"extends": "reversed-newton", "warm_start": {"steps": 1}}
    result = rb.solve(problem, impatient, start=rb.Start(problem.x0))
    assert (result.solved, result.abandoned_warm_start) == (True, True)


def test_an_opti_gets_its_solution_and_the_multiplier_of_a_bound():
    opti = casadi.Opti()
    x = opti.variable(2)
    limits = x[0] >= 3, x[1] == 1
    opti.minimize(casadi.sumsqr(x))
    opti.subject_to(list(limits))
    solver = rb.nlpsol("S", "full-space-newton", opti)
    solver()
    assert solver.value(x) == pytest.approx([3, 1], abs=1e-5)
    assert [abs(solver.value(opti.dual(each))) for each in limits] == pytest.approx([6, 2], abs=1e-4)


def test_only_a_name_that_ipopt_lacks_is_a_typo():
    solver = rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt.ma57_automatic_scaling": "yes", "ipopt.max_iter": 1})
    solver(x0=[1, 5, 5, 1], p=1, lbx=1, ubx=5)
    assert solver.stats()["ignored"] == ["ma57_automatic_scaling"]
    assert solver.stats()["return_status"] == "Maximum_Iterations_Exceeded"
    with pytest.raises(rb.InputError, match="ma57_automatic_scaling"):
        rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt.ma57_automatic_scalling": "yes"})


def bowl():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=5)
    model.f = pyo.Objective(expr=model.x**2)
    model.least = pyo.Constraint(expr=model.x >= 3)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_pyomo_solves_in_this_process(monkeypatch):
    monkeypatch.setattr("subprocess.Popen", None)
    model = bowl()
    assert pyo.check_optimal_termination(pyo.SolverFactory("rsqp").solve(model, options={"OF_mu_strategy": "adaptive"}))
    assert [model.x.value, model.dual[model.least]] == pytest.approx([3, 6], abs=1e-10)


def test_ipopt_gets_its_name_back():
    with in_place_of_ipopt():
        assert pyo.SolverFactory("ipopt").name == "rsqp"
    assert pyo.SolverFactory("ipopt").name == "ipopt"


def test_the_fractions_in_a_phase_with_only_trace_flows_are_found():
    flows = casadi.SX.sym("flows", 2)
    fractions = casadi.SX.sym("fractions", 2)
    heat = casadi.SX.sym("heat")
    balances = flows - [8e-9, 2e-9], fractions * casadi.sum1(flows) - flows
    bubble_point = fractions[0] * casadi.exp(heat) + fractions[1] * casadi.exp(2 * heat) - 3
    nlp = {"x": casadi.vertcat(flows, fractions, heat), "g": casadi.vertcat(*balances, bubble_point)}
    problem = rb.Problem.from_casadi(nlp, x0=[0.5, 0.5, 0.5, 0.5, 0], lbx=[0, 0, 0, 0, -np.inf])
    result = rb.solve(problem, {"extends": "full-space-newton", "restarts": 0}, tolerance=1e-8)
    assert (result.solved, result.x[2:4]) == (True, pytest.approx([0.8, 0.2], abs=1e-5))


def test_the_last_solution_gives_way_to_the_guess_where_it_is_a_maximum_or_not_defined():
    x = casadi.SX.sym("x")
    p = casadi.SX.sym("p")
    for f, values, best in (x**4 + p * x**2, (1, -2), 1), (x - casadi.log(x - p), (0, 5), 6):
        solver = rb.nlpsol("S", "full-space-newton", {"x": x, "p": p, "f": f})
        found = [float(solver(x0=10, p=each)["x"]) for each in values]
        assert (solver.stats()["success"], found[1]) == (True, pytest.approx(best, abs=1e-4))


def test_an_opti_is_solved_as_it_now_is():
    opti = casadi.Opti()
    x = opti.variable()
    opti.minimize((x - 3) ** 2)
    solver = rb.nlpsol("S", "full-space-newton", opti)
    solver()
    opti.subject_to(x <= 2)
    solver()
    assert solver.value(x) == pytest.approx(2, abs=1e-5)
    pair = casadi.vertcat(x, x**2) <= 2
    for limits, best in ([], 3), ([x <= 1, x >= 0], 1), ([], 3), ([pair], 2**0.5), ([pair], 2**0.5):
        opti.subject_to()
        for limit in limits:
            opti.subject_to(limit)
        solver()
        assert solver.value(x) == pytest.approx(best, abs=1e-5)
    assert rb.solve(rb.Problem.from_casadi(opti)).x == pytest.approx(2**0.5, abs=1e-5)


def test_a_removed_constraint_does_not_get_the_multiplier_of_another():
    opti = casadi.Opti()
    x = opti.variable()
    opti.minimize((x - 3) ** 2)
    solver = None
    duals = []
    for limit in x <= 2, x >= 5:
        opti.subject_to()
        opti.subject_to(limit)
        duals.append(opti.dual(limit))
        solver = solver or rb.nlpsol("solver", "full-space-newton", opti)
        solver()
    assert solver.value(duals[1]) == pytest.approx(4, abs=1e-4)
    with pytest.raises(rb.InputError, match="removed"):
        solver.value(duals[0])


def test_ipopts_way_to_maximise_is_refused():
    with pytest.raises(rb.InputError, match="would maximise"):
        rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt.obj_scaling_factor": -1})


def test_an_option_file_is_missed_only_if_it_was_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "", "ipopt.opt":
        solver = rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt.option_file_name": name})
        solver(x0=2, p=1, lbx=1, ubx=5)
        assert solver.stats()["success"]
    with pytest.raises(rb.InputError, match="no such file"):
        rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt.option_file_name": "mine.opt"})


@pytest.mark.parametrize("flattens", [False, True])
def test_a_matrix_of_another_shape_is_refused_however_it_is_given(flattens):
    matrix, x = casadi.MX.sym("P", 2, 3), casadi.MX.sym("x", 6)
    nlp = {"x": x, "p": casadi.vec(matrix) if flattens else matrix, "f": casadi.sumsqr(x - casadi.vec(matrix))}
    problem = rb.Problem.from_casadi(nlp, p=np.zeros(6))
    right = np.arange(6.0).reshape(2, 3)
    for solve in (
        lambda value: rb.solve(problem.with_parameters({"P": value})).x,
        lambda value: rb.solve(problem.with_parameters(value)).x,
        lambda value: rb.solve(rb.Problem.from_casadi(nlp, p=value)).x,
        lambda value: rb.nlpsol("S", "full-space-newton", nlp)(p=value)["x"].full().ravel(),
    ):
        assert solve(right) == pytest.approx(right.ravel("F"), abs=1e-6)
        with pytest.raises(rb.InputError, match=r"has the shape \(2, 3\)"):
            solve(right.T)


def test_the_options_of_ipopts_own_warm_start_are_listed_as_ignored():
    solver = rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt.warm_start_bound_push": 1e-9})
    solver(x0=[1, 5, 5, 1], p=1, lbx=1, ubx=5, lbg=[25, 40], ubg=[np.inf, 40])
    assert solver.stats()["ignored"] == ["warm_start_bound_push"]


def test_an_opti_is_solved_for_the_parameter_of_the_call_and_keeps_that_solution():
    opti = casadi.Opti()
    x, p = opti.variable(), opti.parameter()
    opti.minimize((x - 3) ** 2)
    opti.subject_to(x <= p)
    opti.set_value(p, 1)
    solver = rb.nlpsol("S", "full-space-newton", opti)
    solver(p=2)
    assert opti.value(p) == 1
    opti.set_value(p, 5)
    opti.set_initial(x, 77)
    assert solver.value(casadi.vertcat(x, p)) == pytest.approx([2, 2], abs=1e-5)
    with pytest.raises(rb.InputError, match="finite"):
        solver(x0=np.nan)
    with pytest.raises(rb.InputError, match="no stats"):
        solver.stats()


@pytest.mark.parametrize("form", ["row", "column", "series", "tuple"])
def test_labels_say_which_parameter_is_meant_however_they_are_given(form):
    row = pytest.importorskip("pandas").DataFrame({"b": [2.0], "a": [1.0]})
    value = {"row": row, "column": row.T, "series": row.iloc[0], "tuple": next(row.itertuples(index=False))}[form]
    x, p = casadi.SX.sym("x", 2), casadi.vertcat(casadi.SX.sym("a"), casadi.SX.sym("b"))
    nlp = {"x": x, "p": p, "f": casadi.sumsqr(x - p)}
    assert list(rb.Problem.from_casadi(nlp, p=0).with_parameters(value).parameters.values) == [1, 2]
    assert list(rb.Problem.from_casadi(nlp, p=value).parameters.values) == [1, 2]
    assert rb.nlpsol("S", "full-space-newton", nlp)(p=value)["x"].full().ravel() == pytest.approx([1, 2])


def test_a_search_in_process_says_that_a_better_minimum_may_exist():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 2), initialize=0.3)
    model.f = pyo.Objective(expr=-(model.x**2))
    assert "a better one may exist" in pyo.SolverFactory("rsqp").solve(model, options={"starts": 5}).solver.message


def test_a_last_solution_that_a_new_bound_cuts_off_does_not_end_on_a_maximum():
    x = casadi.SX.sym("x")
    solver = rb.nlpsol("S", "full-space-newton", {"x": x, "f": (x**2 - 1) ** 2})
    assert [float(solver(x0=1, ubx=top)["x"]) for top in (np.inf, 0)] == pytest.approx([1, -1], abs=1e-4)


def test_parmest_reads_the_iterations_from_the_output_file():
    solve_with_stats = pytest.importorskip("pyomo.contrib.parmest.utils.ipopt_solver_wrapper").ipopt_solve_with_stats
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    model.f = pyo.Objective(expr=pyo.cosh(model.x))
    solver = pyo.SolverFactory("rsqp")
    with pytest.warns(UserWarning, match="no time"):
        _, solved, iterations, *_ = solve_with_stats(model, solver)
    assert (solved, iterations) == (True, solver.result.iterations)


def test_a_table_with_only_some_of_a_params_labels_is_refused():
    model = pyo.ConcreteModel()
    model.p = pyo.Param([1, 2], ["a", "b"], initialize=1.0, mutable=True)
    model.x = pyo.Var(initialize=0)
    model.f = pyo.Objective(expr=sum((model.x - each) ** 2 for each in model.p.values()))
    problem = rb.Problem.from_pyomo(model)
    table = pytest.importorskip("pandas").DataFrame
    rows = [[5, 6], [7, 8]]
    for labels in {"columns": ["b", "a"]}, {"index": [2, 1]}, {"columns": [1, 2]}:
        with pytest.raises(rb.InputError, match="labels"):
            problem.with_parameters({"p": table(rows, **labels)})
    for labels in {}, {"index": [1, 2]}:
        assert problem.with_parameters({"p": table(rows, **labels)}).parameters.values.tolist() == [5, 6, 7, 8]


@pytest.mark.filterwarnings("ignore:output_file")
def test_the_lesser_limit_on_time_holds_and_a_log_can_be_kept(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    options = {"max_wall_time": 1e-9, "max_cpu_time": 100, "output_file": str(log), "file_append": "yes"}
    solver = rb.nlpsol("S", "full-space-newton", hs71(), {"ipopt": options})
    solver(x0=[1, 5, 5, 1], p=1, lbx=1, ubx=5, lbg=[25, 40], ubg=[np.inf, 40])
    assert solver.result.status == "time_limit"
    assert log.read_text().startswith("earlier\niter")


@pytest.mark.parametrize("has_labels", [False, True])
def test_a_message_says_when_its_names_are_only_places_in_the_file(has_labels):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([3], bounds=(1, None), initialize=2)
    model.c = pyo.Constraint([7], rule=lambda m, _: m.x[3] ** 2 <= 0.5)
    model.f = pyo.Objective(expr=model.x[3])
    found = pyo.SolverFactory("rsqp").solve(model, load_solutions=False, symbolic_solver_labels=has_labels)
    assert ("c[7]" in found.solver.message, "numbered as in" in found.solver.message) == (has_labels, not has_labels)
