"""The solver `multistart`, on models whose minima are all known."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from helpers import program
from kinds import KINDS, Family

import rsqp_bench as rb
from rsqp_bench.run.run import Run
from rsqp_bench.solvers.conflict import find_conflict
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.solvers.multistart.minima import Found, Minima
from rsqp_bench.solvers.multistart.search import Search

NO_CONSTRAINTS = lambda x: [], lambda x: np.zeros((0, len(x)))
CAMEL_MINIMA = [-1.0316285, -1.0316285, -0.2154638, -0.2154638, 2.1042503, 2.1042503]


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2


def camel_slope(x):
    return np.array([8 * x[0] - 8.4 * x[0] ** 3 + 2 * x[0] ** 5 + x[1], x[0] - 8 * x[1] + 16 * x[1] ** 3])


def six_humps(f=camel, slope=camel_slope, **options):
    """Its own start leads to one of its two worst minima."""
    return rb.Problem.from_functions([1.6, 0.6], f, slope, *NO_CONSTRAINTS, **options)


def search(**options):
    return {"extends": "multistart", **options}


@pytest.mark.parametrize("bounds", [None, ([-2, -1], [2, 1])])
def test_the_minima_are_listed_from_the_best_and_every_start_is_counted(bounds):
    result = rb.solve(six_humps(bounds=bounds), search(starts=60))
    values = [each.objective for each in result.minima]
    assert (result.solved, result.objective) == (True, pytest.approx(CAMEL_MINIMA[0]))
    assert values[:4] == pytest.approx(CAMEL_MINIMA[:4])
    assert len(values) <= len(CAMEL_MINIMA)
    assert [camel(each.x) for each in result.minima] == pytest.approx(values)
    assert 55 <= sum(each.count for each in result.minima) <= 60 == len(result.trace)
    assert "a better one may exist" in result.message


def test_one_start_is_the_local_solver_alone():
    alone = rb.solve(six_humps(), "reversed-robust")
    one = rb.solve(six_humps(), search(starts=1, local="reversed-robust"))
    assert (list(one.x), one.iterations) == (list(alone.x), alone.iterations)
    assert (one.value_evaluations, one.derivative_evaluations) == (
        alone.value_evaluations,
        alone.derivative_evaluations,
    )


def test_every_local_solve_is_charged():
    points = set()

    def slope(x):
        points.add(x.tobytes())
        return camel_slope(x)

    result = rb.solve(six_humps(slope=slope), search(starts=20))
    assert len(points) - result.judge_derivative_evaluations <= result.derivative_evaluations
    assert result.derivative_evaluations > 5 * 20


def test_a_seed_fixes_the_search():
    def found(seed):
        return [row.notes["found"] for row in rb.solve(six_humps(), search(starts=12, seed=seed)).trace]

    assert found(1) == found(1) != found(2)


@pytest.mark.parametrize("local", ["slsqp", "ipopt", "reversed-lagrangian"])
def test_it_drives_a_peer_or_a_published_variant(local):
    if local == "ipopt":
        pytest.importorskip("casadi")
    result = rb.solve(six_humps(), search(local=local, starts=15))
    assert (result.solved, result.objective) == (True, pytest.approx(CAMEL_MINIMA[0]))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_shows_both_wells(kind):
    problem = getattr(Family(bend=-1.0, bounds=(-2, 2)), kind)()
    result = rb.solve(problem, search(starts=8), tolerance=1e-5)
    assert sorted(each.x[2] for each in result.minima) == pytest.approx([-(0.5**0.5), 0.5**0.5], abs=0.01)


def test_a_valley_is_one_minimum():
    def slope(x):
        return 2 * (x[0] + x[1] - 1) * np.ones(2)

    result = rb.solve(six_humps(lambda x: (x[0] + x[1] - 1) ** 2, slope), search(starts=10))
    assert [each.count for each in result.minima] == [10]


def test_a_start_where_the_model_is_not_finite_is_gone_round():
    problem = rb.Problem.from_functions([0.0], lambda x: x[0] - np.log(x[0]), lambda x: 1 - 1 / x, *NO_CONSTRAINTS)
    assert rb.solve(problem).status == "evaluation_error"
    result = rb.solve(problem, search(until="solved"))
    assert (result.solved, result.objective, len(result.minima)) == (True, pytest.approx(1), 1)
    assert len(result.trace) < 10


def test_a_maximum_is_listed_in_its_own_sense():
    values = [each.objective for each in rb.solve(replace(six_humps(), maximise=True), search(starts=20)).minima]
    assert values[:3] == pytest.approx([-value for value in CAMEL_MINIMA[:3]])


def test_minima_are_in_the_models_own_units():
    result = rb.solve(six_humps().with_nominal([4.0, 0.25]), search(starts=20))
    assert [camel(each.x) for each in result.minima] == pytest.approx([each.objective for each in result.minima])


def test_a_budget_that_is_used_up_is_no_failure():
    assert rb.solve(six_humps(), search(seconds=0.3)).status == "converged"
    assert rb.solve(six_humps(), search(starts=10**6), max_seconds=0.5).solved


def test_a_search_that_solves_nothing_says_so():
    result = rb.solve(Family(has_steady_state=False).with_matrix(), search(starts=3))
    assert (result.solved, result.minima) == (False, ())
    assert "no solution was found from 3 starts" in result.message


def test_a_wrong_local_solver_is_bad_input():
    with pytest.raises(rb.InputError, match="slsqp"):
        rb.solve(six_humps(), search(local="slsq"))


def test_scipy_takes_the_number_of_starts_and_shows_progress(capsys):
    options = {"starts": 20, "disp": True}
    result = scipy.optimize.minimize(camel, [1.6, 0.6], jac=camel_slope, method=rb.scipy_method, options=options)
    assert (result.success, result.fun, result.minima[0].objective) == (
        True,
        pytest.approx(CAMEL_MINIMA[0]),
        result.fun,
    )
    assert "start 20," in capsys.readouterr().err


def test_the_command_lists_the_minima():
    command = [sys.executable, "-m", "rsqp_bench", "solve", "HS2", "--starts", "12", "--solver", "slsqp"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    listed = printed.partition("how many starts led to each:\n")[2].splitlines()
    assert [float(line.split()[2]) for line in listed[:2]] == pytest.approx([0.0504262, 4.9412293], rel=1e-5)


def test_pyomo_passes_the_number_of_starts():
    pyomo = pytest.importorskip("pyomo.environ")
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var([0, 1], initialize={0: 1.6, 1: 0.6})
    model.f = pyomo.Objective(expr=camel(model.x))
    pyomo.SolverFactory("asl:rsqp").solve(model, options={"starts": 20})
    assert pyomo.value(model.f) == pytest.approx(CAMEL_MINIMA[0])


@pytest.mark.parametrize(("centre", "constant", "tilt"), [(0, 1e4, 0.3), (0, 1e7, 0.3), (1e4, 0, 0)])
def test_a_hill_parts_two_minima_whatever_the_constant_or_the_origin(centre, constant, tilt):
    def wells(x):
        return ((x[0] - centre) ** 2 - 1) ** 2 + tilt * (x[0] - centre) + constant

    def slope(x):
        return 4 * (x - centre) * ((x - centre) ** 2 - 1) + tilt

    problem = rb.Problem.from_functions([centre + 1.5], wells, slope, *NO_CONSTRAINTS, bounds=(centre - 2, centre + 2))
    result = rb.solve(problem, search(starts=15))
    assert sorted(round(each.x[0] - centre) for each in result.minima) == [-1, 1]
    assert result.objective <= constant - tilt + 1e-3


def test_a_gradient_that_has_underflowed_does_not_overflow_the_barrier():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 2)
    easom = -casadi.cos(x[0]) * casadi.cos(x[1]) * casadi.exp(-casadi.sumsqr(x - np.pi))
    problem = rb.Problem.from_casadi({"x": x, "f": easom}, x0=[26, 3], lbx=-100, ubx=100)
    assert rb.solve(problem, "full-space-newton", max_iterations=20).message


def test_a_search_names_a_conflict_and_a_flat_tail_is_none():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 2)
    twice = {"x": x, "f": casadi.sumsqr(x), "g": casadi.vertcat(x[0] + x[1] - 1, x[0] + x[1] - 2)}
    assert rb.solve(rb.Problem.from_casadi(twice, x0=[0, 0]), search(starts=2)).conflict == ("c[0]", "c[1]")
    tail = {"x": x, "f": x[1] ** 2, "g": casadi.exp(-x[0])}
    problem = rb.Problem.from_casadi(tail, x0=[100, 1], lbx=0, ubx=1000, lbg=0.5, ubg=np.inf)
    assert rb.solve(problem, "full-space-newton").status != "infeasible"


def test_the_local_solver_is_found_resumed_and_archived_as_any_other(project):
    project.write("w", f'#!/bin/sh\nexec {shutil.which("pounce")} "$@"\n').chmod(0o755)
    project.write("variants/mine.yaml", "extends: reversed-robust")
    entries = [f"{{name: over-{each}, extends: multistart, starts: 2, local: {each}}}" for each in ("mine", "own")]
    project.write("study.yaml", f"problems: [HS71]\nsolvers: [{{name: own, executable: ./w}}, {', '.join(entries)}]")
    project.run()
    assert all(run.solved for run in project.runs().values())
    project.cli("archive", "out", "--out", "kept")
    project.write("w", f'#!/bin/sh\nexec {shutil.which("pounce")} "$@" mu_init=1e3\n')
    assert "1 of 3 runs are already stored" in project.run()


def test_the_first_start_may_take_the_whole_budget(monkeypatch):
    deadlines = []
    original = Search.solve_from_own_start
    monkeypatch.setattr(
        Search, "solve_from_own_start", lambda own, until: original(own, deadlines.append(until) or until)
    )
    assert rb.solve(six_humps(), search(seconds=500, starts=2)).solved
    assert deadlines[0][0] == 500


def test_one_point_is_one_minimum_where_f_is_0_throughout():
    problem = rb.Problem.from_functions([1.0, 0], lambda x: x[1], lambda x: [0, 1], *NO_CONSTRAINTS)
    minima = Minima(rb.Run(problem, problem.x0, 1e-6, 10))
    minima.add(known := Found(np.array([2.0, 1e-10]), 1e-10, ()))
    assert minima.at(np.array([2.0, 3e-10]), 3e-10) is known


def test_only_the_own_start_shows_the_sizes():
    run = rb.Run(six_humps(), np.array([1.0, 1.0]), 1e-6, 10)
    branch = run.branch(np.array([1.0, 1e-11]))
    with run.working_in(branch, (np.inf, np.inf)):
        branch.typical_sizes = branch.x0
    assert run.typical_sizes.tolist() == [1, 1]


def test_an_idle_variable_does_not_split_a_minimum():
    """Himmelblau's function has four minima, all at 0."""

    def residuals(x):
        return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])

    def gradient(x):
        return 2 * residuals(x) @ [[2 * x[0], 1, 0], [1, 2 * x[1], 0]]

    box = [-5, -5, 0], [5, 5, 100]
    problem = rb.Problem.from_functions(
        [0, 0, 2], lambda x: residuals(x) @ residuals(x), gradient, lambda x: [], None, bounds=box
    )
    assert len(rb.solve(problem, {"extends": "multistart", "local": "slsqp"}).minima) == 4


def test_a_program_that_crashes_at_the_first_start_gets_the_others(project):
    solution = "mine\n\nOptions\n3\n1\n1\n0\n1\n0\n2\n2\n1\n1\nobjno 0 0\n"
    body = f"""
        if "-v" in sys.argv: sys.exit()
        if not (seen := Path({str(project.folder / "seen")!r})).exists(): seen.touch(); sys.exit(1)
        Path("model.sol").write_text({solution!r})
    """
    assert rb.solve("HS6", {"extends": "multistart", "starts": 2, "local": program(project, body)}).solved


@pytest.mark.parametrize("solver", ["full-space-newton", "reversed-robust"])
def test_a_start_that_is_solved_takes_0_factorizations(solver):
    assert rb.solve("HS21", solver, x0=[2.0, 0.0]).factorizations == 0


def two_wells(origin, tilt):
    """In u = x − origin, f = (u² − 1)² + tilt·u³. It starts on the hill between them."""

    def f(x):
        return np.sum(((x - origin) ** 2 - 1) ** 2 + tilt * (x - origin) ** 3)

    def g(x):
        return 4 * (x - origin) * ((x - origin) ** 2 - 1) + 3 * tilt * (x - origin) ** 2

    return rb.Problem.from_functions([origin], f, g, lambda x: [], None, bounds=(origin - 3, origin + 3))


@pytest.mark.parametrize("tilt", [0.0, 0.3])
def test_a_distant_origin_neither_joins_two_minima_nor_hides_the_maximum_between_them(tilt):
    problem = two_wells(3e6, tilt)
    assert rb.judge(problem, problem.x0).caveats == ("saddle",)
    minima = rb.solve(problem, {"extends": "multistart", "starts": 12}).minima
    assert sorted(round(each.x[0] - 3e6) for each in minima) == [-1, 1]


def test_noise_does_not_split_a_minimum():
    random = np.random.default_rng(0)
    problem = rb.Problem.from_black_box(
        [1.0, 1.0], lambda x: (1 + 10 * x @ x + 1e-4 * random.normal(), []), bounds=(-5, 5), noise=1e-4
    )
    assert len(rb.solve(problem, {"extends": "multistart", "starts": 10}).minima) == 1


def test_mirror_images_on_a_small_circle_are_two_minima():
    functions = lambda x: 100 * x[1], lambda x: [0, 100], lambda x: [x @ x - 1e-4], lambda x: [2 * x]
    problem = rb.Problem.from_functions([0.005, 0.008], *functions, bounds=([-0.01, 0.006], 0.01))
    minima = rb.solve(problem, {"extends": "multistart", "starts": 12}).minima
    assert sorted(each.x[0] for each in minima) == pytest.approx([-0.008, 0.008], abs=1e-5)


def test_a_maximum_is_no_answer_when_another_start_has_fallen_for_ever():
    problem = rb.Problem.from_functions([0.0], lambda x: -x @ x, lambda x: -2 * x, lambda x: [], None)
    assert rb.solve(problem, {"extends": "multistart", "starts": 4}).status == "unbounded"


def test_the_trace_counts_the_minima_that_are_listed():
    wells = lambda x: (x[0] ** 2 - 1) ** 2, lambda x: 4 * x * (x**2 - 1)
    result = rb.solve(rb.Problem.from_functions([0.0], *wells, *NO_CONSTRAINTS), search(starts=20, local="slsqp"))
    assert result.trace[-1].notes["minima"] == len(result.minima) == 2


def test_no_conflict_is_named_where_another_start_violates_it_far_less():
    def ripples(x):
        return [20 + x @ x - 10 * np.cos(2 * np.pi * x).sum()]

    functions = np.sum, np.ones_like, ripples, lambda x: [2 * x + 20 * np.pi * np.sin(2 * np.pi * x)]
    problem = rb.Problem.from_functions([5, 5], *functions, bounds=(-5.12, 5.12), constraint_bounds=(-np.inf, 0.5))
    assert find_conflict(problem, np.array([4.97, 4.97]), 5.0) == ()


def bell(start):
    """Its only minimum is −1, at (e, 1). It is NaN where x < 0, and underflows where y is large."""

    def height(x):
        return -np.exp(-((np.log(x[0]) - 1) ** 2) - (x[1] - 1) ** 2)

    def slope(x):
        return -2 * height(x) * np.array([(np.log(x[0]) - 1) / x[0], x[1] - 1])

    return rb.Problem.from_functions(start, height, slope, *NO_CONSTRAINTS, bounds=([-1, -30], 30))


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_search_from_an_undefined_start_has_sizes_all_the_same():
    bowl = lambda x: np.log(x[0]) ** 2 + (x[1] - 1) ** 2, lambda x: [2 * np.log(x[0]) / x[0], 2 * (x[1] - 1)]
    problem = rb.Problem.from_functions([-1, 0], *bowl, *NO_CONSTRAINTS)
    result = rb.solve(problem, search(starts=8))
    assert (result.x, result.caveats) == (pytest.approx([1, 1], abs=1e-4), ())
    assert rb.judge(problem, result.x, hints=result.hints).caveats == ()
    assert [each.objective for each in rb.solve(bell([-1, 0]), search(starts=30)).minima] == [pytest.approx(-1)]


def test_a_point_that_creeps_does_not_take_every_start(monkeypatch):
    ends = iter(np.linspace(15, 14, 100))
    starts = []

    def creep(self, run):
        starts.append(run.x0)
        return rb.Outcome(np.array([2.0, next(ends) / 4]), "stalled")

    monkeypatch.setattr("rsqp_bench.solvers.recipes.Recipe.outcome", creep)
    problem = bell([2, 25])
    found = Search(Run(problem, problem.x0, 1e-6, 10), Cookbook().resolve("slsqp"), 0, None)
    for _ in range(10):
        found.solve_from_new_start(False, (np.inf, np.inf))
    assert sum(start[0] == 2 for start in starts) == 5


def test_two_minima_with_a_narrow_infeasible_gap_between_them_count_as_two():
    square = lambda x: (x[0] - 5) ** 2, lambda x: 2 * (x - 5)
    gap = lambda x: (x - 5) ** 2, lambda x: [2 * (x - 5)]
    problem = rb.Problem.from_functions([1.0], *square, *gap, bounds=(0, 10), constraint_bounds=(1e-4, np.inf))
    found = rb.solve(problem, {"extends": "multistart", "starts": 25}).minima
    assert sorted(each.x[0] for each in found) == pytest.approx([4.99, 5.01], abs=1e-4)


def test_mirror_images_with_a_deeper_minimum_between_them_count_as_two():
    slope = np.polynomial.Polynomial.fromroots([-1, -0.7, 0, 0.7, 1])
    problem = rb.Problem.from_functions([1.2], lambda x: slope.integ()(x[0]), slope, *NO_CONSTRAINTS, bounds=(-2, 2))
    found = rb.solve(problem, {"extends": "multistart", "starts": 40}).minima
    assert sorted(each.x[0] for each in found) == pytest.approx([-1, 0, 1], abs=1e-3)


def test_a_convex_problem_has_one_minimum_however_near_its_limit_each_solve_ends():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 2)
    nlp = {"x": x, "f": casadi.sumsqr(x), "g": x[0] + x[1]}
    problem = rb.Problem.from_casadi(nlp, x0=[0.2, 0.1], lbx=-0.3, ubx=0.3, lbg=0.1, ubg=np.inf)
    assert [each.count for each in rb.solve(problem, "multistart").minima] == [50]


def test_a_search_inside_a_search_is_refused():
    with pytest.raises(rb.InputError, match="must not be a search"):
        rb.solve(rb.load_problem("HS6"), {"extends": "multistart", "local": "multistart"})
