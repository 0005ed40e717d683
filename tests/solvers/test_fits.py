"""Fits: stating one, solving it, its verdict and its error bars."""

import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.collections.sets import set_sizes
from rsqp_bench.solvers.cookbook import default_solver

TIMES = np.linspace(0, 4, 25)
DATA = 3 * np.exp(-0.7 * TIMES) + 0.5 + 0.02 * np.sin(11 * TIMES)
START = [1.0, 1.0, 0.0]
CERTIFIED = {
    "MISRA1AFIT": ([2.3894212918e2, 5.5015643181e-4], [2.7070075241, 7.2668688436e-6]),
    "BOXBODFIT": ([2.1380940889e2, 5.4723748542e-1], [1.2354515176e1, 1.0455993237e-1]),
    "MGH10FIT": ([5.6096364710e-3, 6.1813463463e3, 3.4522363462e2], [1.5687892471e-4, 2.3309021107e1, 7.8486103508e-1]),
}
"""The parameters and their standard errors, from NIST's Statistical Reference Datasets."""


def residuals(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - DATA


def jacobian(x):
    fall = np.exp(-x[1] * TIMES)
    return np.column_stack([fall, -x[0] * TIMES * fall, np.ones(TIMES.size)])


def by_scipy():
    return scipy.optimize.curve_fit(lambda _, *x: residuals(x), TIMES, 0 * TIMES, START, xtol=1e-14, ftol=1e-14)


def as_casadi():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 3)
    f = casadi.sumsqr(x[0] * casadi.exp(-x[1] * TIMES) + x[2] - DATA)
    return rb.Problem.from_casadi({"x": x, "f": f}, START).with_residuals()


def as_simulator():
    def linearize(y, u):
        by_controls = -jacobian(u)
        return SimpleNamespace(
            f_y=y - DATA, f_u=np.zeros(3), solve=lambda b, rtol, guess: b, control=lambda du: by_controls @ du
        )

    def values(y, u):
        return (y - DATA) @ (y - DATA) / 2, y - DATA - residuals(u), []

    problem = rb.Problem.from_simulator(SimpleNamespace(values=values, linearize=linearize), DATA, START)
    return problem.with_residuals(lambda x: x[:-3] - DATA, lambda x: sparse.eye_array(TIMES.size, x.size))


def with_states():
    return rb.Problem.from_residuals(
        np.append(DATA, START),
        lambda x: x[:-3] - DATA,
        lambda x: sparse.eye_array(TIMES.size, x.size),
        constraints=lambda x: x[:-3] - DATA - residuals(x[-3:]),
        constraint_jacobian=lambda x: np.hstack([np.eye(TIMES.size), -jacobian(x[-3:])]),
    )


FORMS = {
    "dense": lambda: rb.Problem.from_residuals(START, residuals, jacobian),
    "sparse": lambda: rb.Problem.from_residuals(START, residuals, lambda x: sparse.csr_array(jacobian(x))),
    "bounds": lambda: rb.Problem.from_residuals(START, residuals, jacobian, bounds=(-1, 10)),
    "nominal": lambda: rb.Problem.from_residuals(START, residuals, jacobian, nominal=[4, 0.5, 0.125]),
    "no jacobian": lambda: rb.Problem.from_residuals(START, residuals),
    "black box": lambda: rb.Problem.from_black_box(START, lambda x: (residuals(x), []), residuals=True),
    "states": with_states,
    "casadi": as_casadi,
    "simulator": as_simulator,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_scipys_answer_and_covariance(form):
    problem = FORMS[form]()
    result = rb.solve(problem)
    x, covariance = by_scipy()
    assert result.solved
    assert default_solver(problem).endswith("-fit")
    assert result.x[-3:] == pytest.approx(x, rel=1e-4)
    assert rb.sensitivity(problem, result).covariance([-3, -2, -1]) == pytest.approx(covariance, rel=1e-3)


@pytest.mark.parametrize("solver", ["reversed-fit", "least-squares"])
@pytest.mark.parametrize("name", CERTIFIED)
def test_certified_values_and_standard_errors(name, solver):
    problem = rb.load_problem(name)
    result = rb.solve(problem, solver)
    x, errors = CERTIFIED[name]
    assert result.x == pytest.approx(x, rel=1e-4)
    assert rb.sensitivity(problem, result).standard_errors() == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-lagrangian", "slsqp"])
def test_other_solvers_see_an_ordinary_problem(solver):
    result = rb.solve(FORMS["dense"](), solver)
    assert result.objective == pytest.approx(np.sum(residuals(by_scipy()[0]) ** 2) / 2, rel=1e-5)


@pytest.mark.parametrize("solver", ["reversed-fit", "least-squares"])
def test_a_solver_for_fits_declines_another_problem(solver):
    result = rb.solve(rb.load_problem("HS7"), solver)
    assert (result.status, result.message) == ("skipped", "the solver is for fits, and the problem has no residuals")


def test_the_secant_part_pays_on_large_residuals():
    """Brown and Dennis's function, whose least sum of squares is 85822.2."""
    t = np.arange(1, 21) / 5

    def parts(x):
        return x[0] + t * x[1] - np.exp(t), x[2] + np.sin(t) * x[3] - np.cos(t)

    def slopes(x):
        a, b = parts(x)
        return 2 * np.column_stack([a, t * a, b, np.sin(t) * b])

    problem = rb.Problem.from_residuals([25, 5, -5, -1], lambda x: np.sum(np.square(parts(x)), axis=0), slopes)
    result = rb.solve(problem)
    plain = rb.solve(problem, {"extends": "reversed-fit", "hessian": {"secant": False}})
    assert (result.solved, 2 * result.objective) == (True, pytest.approx(85822.2))
    assert result.iterations < plain.iterations / 2


def test_a_point_that_is_far_beside_its_standard_errors_is_refused():
    """It is on the floor of a curved valley, which falls all the way to x[1] = −∞."""
    problem = rb.load_problem("MGH09FIT")
    valley = replace(
        problem, x0=np.array([-1e-4, -2e4, 7.5, 5]), bounds=Box(*np.array([[-9, -2e4, 0, 0], [9, -2e4, 9, 9]]))
    )
    verdict = rb.judge(problem, rb.solve(valley, tolerance=1e-9).x)
    assert not verdict.solved
    assert "standard errors from its optimum" in verdict.reason


@pytest.mark.parametrize("name", ["ENSOFIT", "THURBERFIT"])
def test_the_rival_is_solved_where_rounding_hides_any_gain(name):
    assert rb.solve(rb.load_problem(name), "least-squares").solved


def test_exact_data_are_solved_promptly():
    exact = residuals([3.0, 0.7, 0.5])
    result = rb.solve(
        rb.Problem.from_residuals(START, lambda x: 1e9 * (residuals(x) - exact), lambda x: 1e9 * jacobian(x))
    )
    assert result.solved
    assert result.iterations <= 12
    assert result.x == pytest.approx([3.0, 0.7, 0.5])


def test_differences_are_measured_again_when_the_judge_keeps_refusing():
    a, b, c = np.array([[1, 4, 9, 16, 25], [9, 5, 2, 1, 0.2], [0.1, 2, 0.3, 4, 0]])

    def printed(z):
        return np.array([float(f"{w:.7g}") for w in np.sqrt((a * z[0] + b * z[2]) / (z[1] + c))])

    data = printed([0.9, 1.1, 1.4])
    problem = rb.Problem.from_black_box(np.ones(3), lambda x: (np.sum((printed(x) / data - 1) ** 2), []), (0.5, 2))
    result = rb.solve(problem, max_iterations=40)
    assert (result.solved, result.x) == (True, pytest.approx([0.9, 1.1, 1.4], rel=1e-3))


def test_a_parameter_on_its_bound_is_named():
    problem = rb.Problem.from_residuals(START, residuals, jacobian, bounds=(-np.inf, [9, 9, 0.25]))
    found = rb.sensitivity(problem, rb.solve(problem))
    with pytest.warns(UserWarning, match=r"a bound holds these.*x\[2\]"):
        assert found.standard_errors()[2] == 0


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    design = np.column_stack([TIMES, np.ones(TIMES.size), 3 * TIMES])
    problem = rb.Problem.from_residuals(START, lambda x: design @ x - DATA, lambda x: design)
    with pytest.warns(UserWarning, match=r"cannot tell these apart: x\[0\], x\[2\]"):
        errors = rb.sensitivity(problem, rb.solve(problem)).standard_errors()
    line = np.polyfit(TIMES, DATA, 1, cov=True)[1]
    assert errors == pytest.approx([np.inf, line[1, 1] ** 0.5, np.inf])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((START, residuals, lambda x: jacobian(x).T), "the jacobian of the residuals"),
        ((START, lambda x: [], jacobian), "at least one residual"),
        ((START, DATA, jacobian), "residuals must be a function"),
    ],
)
def test_bad_residuals_are_explained(arguments, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.solve(rb.Problem.from_residuals(*arguments))


def test_residuals_that_do_not_give_the_objective_are_refused():
    with pytest.raises(rb.InputError, match="the objective must be ½‖r‖²"):
        rb.load_problem("HS7").with_residuals(lambda x: x, lambda x: np.eye(2))


@pytest.mark.parametrize("solver", ["reversed-tailored-fit", {"extends": "nested", "outer": "least-squares"}])
@pytest.mark.parametrize(
    "name", ["AQUIFERFIT", "ELASTICAFIT", "EPIDEMICFIT", "FISHERYFIT", "RADIATORFIT", "TUBULARFIT"]
)
def test_the_planted_optimum_of_a_simulators_fit_is_found(name, solver):
    problem = rb.load_problem(name, {"N": 200})
    result = rb.solve(problem, solver)
    assert (result.solved, result.x) == (True, pytest.approx(problem.solution, abs=1e-3))


def test_the_set_lists_each_fit_with_its_size():
    problems = {name: rb.load_problem(name) for name in rb.problem_set("fits")}
    assert set_sizes("fits") == {name: (problem.n, problem.m) for name, problem in problems.items()}


@pytest.mark.slow
def test_error_bars_take_memory_in_proportion_to_the_states():
    def peak(steps):
        problem = rb.load_problem("REACTORFIT", {"N": steps})
        result = rb.solve(problem)
        tracemalloc.start()
        rb.sensitivity(problem, result).standard_errors()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4000) < 5 * peak(1000)


def direct_errors(residuals, jacobian):
    lengths = np.linalg.norm(jacobian, axis=0)
    variance = residuals @ residuals / (residuals.size - lengths.size)
    return np.sqrt(variance * np.linalg.inv((jacobian / lengths).T @ (jacobian / lengths)).diagonal()) / lengths


@pytest.mark.parametrize("height", [1e-12, 1e-9, 1e7])
@pytest.mark.parametrize("rate", [1e-6, 1, 1e9])
def test_a_fit_in_physical_units_is_not_held_back_by_bounds_that_are_far_away(height, rate):
    units = np.array([height, rate, height])
    problem = rb.Problem.from_residuals(
        units * [2.5, 0.9, 0.4],
        lambda x: height * residuals(x / units),
        lambda x: height * jacobian(x / units) / units,
        bounds=(0, np.inf),
    )
    result = rb.solve(problem, max_iterations=30)
    x, covariance = by_scipy()
    assert (result.solved, result.x / units) == (True, pytest.approx(x, rel=1e-4))
    errors = rb.sensitivity(problem, result).standard_errors()
    assert errors / units == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-3)


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_narrow_line_at_a_distant_centre_keeps_its_width(seed):
    wavelengths = 656.28e-9 + np.linspace(-1e-10, 1e-10, 80)

    def slopes(x):
        z = (wavelengths - x[1]) / x[2]
        bell = np.exp(-z * z / 2)
        return np.column_stack([bell, x[0] * bell * z / x[2], x[0] * bell * z * z / x[2], np.ones(80)])

    def misfit(x):
        noise = 10 * np.random.default_rng(seed).standard_normal(80)
        return x[0] * slopes(x)[:, 0] + x[3] - 1e3 * slopes([0, 656.28e-9, 2e-11])[:, 0] - 50 - noise

    problem = rb.Problem.from_residuals([800, 656.285e-9, 3e-11, 30], misfit, slopes, bounds=(0, np.inf))
    result = rb.solve(problem, max_iterations=50)
    truth = direct_errors(misfit(result.x), slopes(result.x))
    assert rb.sensitivity(problem, result).standard_errors() / truth == pytest.approx(1, rel=1e-3)


FREQUENCIES = np.column_stack([np.array([5.19, 5.49, 6.88, 7.41, 8.20]) * 1e14, np.ones(5)])


@pytest.mark.parametrize("solver", ["reversed-fit", "reversed-robust", "least-squares"])
@pytest.mark.parametrize("unit", [1, 1.6e-19])
def test_a_start_of_1_excuses_no_error_in_a_tiny_parameter(solver, unit):
    energies = unit * np.array([0.29, 0.38, 0.98, 1.21, 1.51])
    problem = rb.Problem.from_residuals([unit * 1e-15, 1], lambda x: FREQUENCIES @ x - energies, lambda x: FREQUENCIES)
    result = rb.solve(problem, solver)
    assert result.x / unit / [4.134664e-15, -1.868936] == pytest.approx(1, rel=1e-3)


def test_a_start_of_1_makes_no_parameter_undetermined():
    volts = np.array([0.29, 0.38, 0.98, 1.21, 1.51])
    problem = rb.Problem.from_residuals([1, 1], lambda x: FREQUENCIES @ x - volts, lambda x: FREQUENCIES)
    result = rb.solve(problem)
    truth = direct_errors(FREQUENCIES @ result.x - volts, FREQUENCIES)
    assert rb.sensitivity(problem, result).standard_errors() / truth == pytest.approx(1)


def test_an_exact_fit_whose_parameters_are_all_0_is_solved():
    problem = rb.Problem.from_residuals([1, 2], lambda x: np.sin([*x, x.sum()]) / 2 + [*x, x.sum()])
    assert rb.solve(problem, max_iterations=20).solved


def test_equal_readings_in_a_pyomo_model_each_count():
    pyomo = pytest.importorskip("pyomo.environ")
    times = np.repeat([1.0, 2, 3, 4], 2)
    readings = np.repeat([2.1, 3.9, 6.2, 7.9], 2)
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(range(2), initialize=1)
    terms = [(model.x[0] * t ** model.x[1] - y) ** 2 for t, y in zip(times, readings, strict=True)]
    model.misfit = pyomo.Objective(expr=sum(terms))
    problem = rb.Problem.from_pyomo(model).with_residuals()
    truth = scipy.optimize.curve_fit(lambda t, a, b: a * t**b, times, readings)[1]
    assert rb.sensitivity(problem, rb.solve(problem)).covariance(["x[0]", "x[1]"]) == pytest.approx(truth, rel=1e-3)


def test_random_noise_does_not_make_a_result_that_of_another_problem():
    draws = np.random.default_rng(0)
    problem = rb.Problem.from_residuals(START, lambda x: residuals(x) + 3e-5 * draws.standard_normal(25), noise=3e-5)
    result = rb.solve(problem)
    unlucky = replace(result, objective=result.objective + 6e-6)
    assert rb.sensitivity(problem, unlucky).covariance() == pytest.approx(by_scipy()[1], rel=0.1)


def test_a_parameter_that_an_inequality_holds_is_named():
    limit = {"constraints": lambda x: x[2], "constraint_jacobian": lambda x: [0, 0, 1], "constraint_bounds": (-9, 0.25)}
    problem = rb.Problem.from_residuals(START, residuals, jacobian, **limit)
    with pytest.warns(UserWarning, match=r"a bound holds these.*x\[2\]"):
        rb.sensitivity(problem, rb.solve(problem)).standard_errors()


def test_masked_data_are_refused():
    with pytest.raises(rb.InputError, match="masked entries"):
        rb.solve(rb.Problem.from_residuals(START, lambda x: np.ma.masked_where(TIMES > 3, residuals(x)), jacobian))


def test_the_command_prints_the_parameters_with_digits_to_match_their_errors(project):
    assert "x[402] = " in project.cli("solve", "REACTORFIT[N=200]")
    model = "rb.Problem.from_residuals([5e9], lambda x: x - 5000000119 + [1, -1], lambda x: [[1], [1]])"
    project.write("m.py", f"import rsqp_bench as rb\ndef build(): return {model}")
    assert "x[0] = 5000000119 ± 1" in project.cli("solve", "m.py")


@pytest.mark.parametrize("factor", [1.0, 1.01])
def test_the_jacobian_of_a_narrow_resonance_is_checked_rightly(factor):
    hertz = 5e9 + np.linspace(-4900, 4900, 30)

    def height(x):
        return 1 / (1 + ((hertz - x[0]) / 700) ** 2)

    def slope(x):
        return factor * 2 * height(x) ** 2 * (hertz - x[0]) / 700**2

    problem = rb.Problem.from_residuals([5e9 + 210], lambda x: height(x) - height([5e9]), slope)
    assert bool(rb.check_derivatives(problem)) == (factor == 1)


def peak(centre, width):
    """Its residuals, and the same fit with the origin at the peak."""
    places = width * np.linspace(-6, 6, 60)
    data = 1 - 0.01 * np.exp(-0.5 * (places / width - 0.3) ** 2) + 5e-4 * np.sin(1e3 * np.arange(60) ** 2)

    def shifted_by(origin):
        def gaps(x):
            return x[0] * np.exp(-0.5 * ((places + origin - x[1]) / x[2]) ** 2) + x[3] - data

        return rb.Problem.from_residuals([-0.02, origin, 1.5 * width, 1], gaps)

    return shifted_by(centre), shifted_by(0.0)


@pytest.mark.parametrize(("centre", "width"), [(6e4, 0.03), (7e5, 1.0)])
def test_differences_do_not_straddle_a_narrow_peak_far_from_the_origin(centre, width):
    far, near = (rb.sensitivity(fit, rb.solve(fit)).standard_errors() for fit in peak(centre, width))
    assert far == pytest.approx(near, rel=0.01)


def test_a_very_narrow_peak_is_not_solved_away_from_its_centre():
    far, near = map(rb.solve, peak(2459000.5, 0.1))
    assert far.objective == pytest.approx(near.objective, rel=1e-3)


@pytest.mark.parametrize("start", [[1.2, 0.3, 5.6, 5.5, 6.5, 7.6], [0.5, 0.7, 3.6, 4.2, 4.0, 6.3]])
def test_the_errors_of_data_that_are_exact_to_13_digits_are_not_those_of_the_solver(start):
    """NIST's Lanczos1, made again from its formula, and its certified standard errors."""
    times = np.linspace(0, 1.15, 24)
    exact = 0.0951 * np.exp(-times) + 0.8607 * np.exp(-3 * times) + 1.5576 * np.exp(-5 * times)
    data = np.array([float(f"{value:.12e}") for value in exact])

    def slopes(x):
        falls = np.exp(-np.outer(times, x[1::2]))
        return np.stack([falls, -x[::2] * times[:, np.newaxis] * falls], axis=2).reshape(times.size, -1)

    fit = rb.Problem.from_residuals(start, lambda x: np.exp(-np.outer(times, x[1::2])) @ x[::2] - data, slopes)
    with pytest.warns(UserWarning, match="fit exactly"):
        errors = np.sqrt(np.diag(rb.sensitivity(fit, rb.solve(fit)).covariance()))
    assert errors == pytest.approx(
        [5.3347e-11, 2.7473e-10, 1.3576e-10, 3.3308e-10, 1.8816e-10, 1.1058e-10], rel=1e-2, abs=0
    )


def decay(data, **options):
    """With the model of `residuals`, from a start of ones."""
    return rb.Problem.from_residuals(np.ones(3), lambda x: residuals(x) + DATA - data, jacobian, **options)


def precise_data(offset, scatter):
    """And their optimum, with its standard errors."""
    data = 3 * np.exp(-0.7 * TIMES) + offset + scatter * np.sin(11 * TIMES)
    slopes = jacobian([3, 0.7, offset])
    shift, (least,), *_ = np.linalg.lstsq(slopes, scatter * np.sin(11 * TIMES))
    errors = np.sqrt(np.linalg.inv(slopes.T @ slopes).diagonal() * least / (TIMES.size - 3))
    return data, np.add([3, 0.7, offset], shift), errors


@pytest.mark.parametrize(("offset", "scatter"), [(1e-6, 1e-7), (1e-7, 1e-9), (0.5, 1e-8)])
def test_a_bound_that_does_not_hold_biases_no_precise_fit_and_excuses_no_bias(offset, scatter):
    data, best, errors = precise_data(offset, scatter)
    fit = decay(data, bounds=(0, np.inf))
    result = rb.solve(fit)
    assert result.solved
    assert (result.x - best) / errors == pytest.approx(0, abs=0.01)
    assert rb.sensitivity(fit, result).standard_errors() == pytest.approx(errors, rel=0.01)
    held = best[2] + 5 * errors[2]
    others = np.linalg.lstsq(jacobian(best)[:, :2], np.full(TIMES.size, best[2] - held))[0]
    assert not rb.judge(fit, np.append(best[:2] + others, held)).solved


def test_bounds_do_not_outweigh_tiny_data():
    result = rb.solve(decay(1e-9 * DATA, bounds=(0, np.inf)))
    assert (result.solved, result.x / [1e-9, 1, 1e-9]) == (True, pytest.approx(by_scipy()[0], rel=1e-4))


def test_an_offset_of_zero_in_exact_data_is_not_undetermined():
    fit = decay(3 * np.exp(-0.7 * TIMES), bounds=(0, np.inf))
    with pytest.warns(UserWarning, match="fit exactly|weakly active"):
        found = rb.sensitivity(fit, rb.solve(fit))
    assert not found.undetermined
    assert any("fit exactly" in caveat for caveat in found.caveats)


def test_a_date_is_not_taken_to_be_on_a_bound_that_is_hundreds_of_standard_errors_away():
    day = 2_460_000.0
    data = 2 - TIMES + 0.02 * np.sin(11 * TIMES)
    limits = (day, day + 10)
    fit = rb.Problem.from_residuals([day + 1], lambda x: x - day - TIMES - data, lambda x: np.ones((25, 1)), limits)
    expected = np.std(TIMES + data, ddof=1) / 5
    assert rb.sensitivity(fit, rb.solve(fit)).standard_errors() == pytest.approx([expected], rel=1e-3)


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_parameter_that_cancels_is_named_and_spoils_no_other(has_jacobian):
    def cancelling(x):
        return residuals([x[0] * x[3] / x[3], x[1], x[2]])

    def by_complex_steps(x):
        return np.column_stack([cancelling(x + 1e-40j * unit).imag / 1e-40 for unit in np.eye(4)])

    fit = rb.Problem.from_residuals([*START, 0.7], cancelling, by_complex_steps if has_jacobian else None)
    result = rb.solve(fit)
    with pytest.warns(UserWarning, match=r"cannot tell these apart: x\[3\]"):
        found = rb.sensitivity(fit, result)
    assert found.standard_errors() == pytest.approx([*np.sqrt(by_scipy()[1].diagonal()), np.inf], rel=1e-3)
    assert abs(result.x[3]) < (0.8 if has_jacobian else 1e6)


@pytest.mark.parametrize(("factor", "is_right"), [(1.0, True), (1.001, False), (1e12, False)])
def test_the_far_tail_of_a_peak_is_no_wrong_slope(factor, is_right):
    places = np.linspace(0, 20, 201)

    def slopes(x):
        shape = np.exp(-((places - x[1]) ** 2))
        return np.column_stack([factor * shape, 2 * x[0] * (places - x[1]) * shape, np.ones(places.size)])

    fit = rb.Problem.from_residuals([2, 9, 5], lambda x: x[0] * np.exp(-((places - x[1]) ** 2)) + x[2] - 4.99, slopes)
    assert rb.check_derivatives(fit).passed == is_right


def test_a_blank_measurement_is_a_residual():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x")
    fit = rb.Problem.from_casadi({"x": x, "f": casadi.sumsqr(x * TIMES - DATA)}, [1.0]).with_residuals()
    covariance = scipy.optimize.curve_fit(lambda t, slope: slope * t, TIMES, DATA)[1]
    assert rb.sensitivity(fit, rb.solve(fit)).covariance() == pytest.approx(covariance, rel=1e-5)


@pytest.mark.parametrize("kind", ["trace", "kink", "flat", "root", "jump"])
def test_a_sensitivity_that_does_not_exist_or_is_not_known_has_a_caveat(kind):
    casadi = pytest.importorskip("casadi")
    x, p = casadi.SX.sym("x"), casadi.SX.sym("p")
    f, value, lower = {
        "trace": (x * casadi.log(x) + p * x, 17, 0),
        "kink": ((x - p) ** 2 + casadi.fmax(x - 1, 0) ** 2, 1, -np.inf),
        "flat": (x**4 - p * x, 0, -np.inf),
        "root": ((x - casadi.sqrt(p)) ** 2, 0, -np.inf),
        "jump": ((x - casadi.floor(p)) ** 2, 2, -np.inf),
    }[kind]
    problem = rb.Problem.from_casadi({"x": x, "p": p, "f": f}, [0.5], p=[value], lbx=lower)
    with pytest.warns(UserWarning, match={"root": "not finite.*: p", "jump": "jumps"}.get(kind, ": x")):
        assert rb.sensitivity(problem, rb.solve(problem)).dx_dp.shape == (1, 1)


def test_an_exact_fit_without_a_jacobian_is_solved_though_its_own_start_is_undefined():
    data = 2 * np.sin(3 * TIMES) + 0.01 * np.cos(17 * TIMES)

    def wave(x):
        return x[0] * np.sin(np.sqrt(x[1]) * TIMES) - data

    best = scipy.optimize.least_squares(wave, [2, 9], "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    with np.errstate(invalid="ignore"):
        fit = rb.Problem.from_residuals([1, -1], wave, bounds=(-20, 20))
    assert [rb.judge(fit, best + error).solved for error in (1e-9, 1e-3)] == [True, False]


def test_a_datum_that_is_pinned_by_a_huge_weight_excuses_no_other():
    weights = np.append(1e10, np.ones(TIMES.size - 1))
    fit = rb.Problem.from_residuals(np.ones(3), lambda x: weights * residuals(x), lambda x: (weights * jacobian(x).T).T)
    best = scipy.optimize.least_squares(
        lambda x: residuals([*x, DATA[0] - x[0]]), [2, 1], "cs", xtol=1e-15, ftol=1e-15
    ).x
    verdicts = [rb.judge(fit, [a, rate, DATA[0] - a]).solved for a, rate in (best, (1.8, 2.9))]
    assert verdicts == [True, False]


def test_a_very_precise_datum_spoils_no_other_error():
    frequency, readings = 9192631770.0, np.array([0.5, -1, 0.8])
    sigma = 1e-13 * frequency
    fit = rb.Problem.from_residuals(
        [*START, frequency],
        lambda x: np.append(residuals(x[:3]) / 0.02, (x[3] - frequency) / sigma - readings),
        lambda x: scipy.linalg.block_diag(jacobian(x[:3]) / 0.02, np.ones((3, 1)) / sigma),
    )
    result = rb.solve(fit)
    slopes = jacobian(result.x[:3]) / 0.02
    variances = np.append(np.linalg.inv(slopes.T @ slopes).diagonal(), sigma**2 / 3) * 2 * result.objective / 24
    found = rb.sensitivity(fit, result)
    assert (found.standard_errors(), found.caveats) == (pytest.approx(np.sqrt(variances), rel=0.01), ())


def test_a_slope_that_is_tiny_beside_its_start_is_not_taken_to_be_on_its_bound():
    casadi = pytest.importorskip("casadi")
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p", TIMES.size)
    nlp = {"x": x, "p": p, "f": casadi.sumsqr(x[0] * 1e6 * TIMES + x[1] - p)}
    problem = rb.Problem.from_casadi(nlp, [1, 1], p=DATA[::-1], lbx=[0, -np.inf])
    expected = np.linalg.pinv(np.column_stack([1e6 * TIMES, np.ones(TIMES.size)]))
    assert rb.sensitivity(problem, rb.solve(problem)).dx_dp == pytest.approx(expected, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (lambda x: x[0] + x[1] * np.exp(-x[2] * TIMES) - 1e7, [1e7, 2, 2]),
        (lambda x: 1 - x[0] * np.exp(-(((2459000 + TIMES / 10 - x[1]) / x[2]) ** 2)), [0.02, 2459000.21, 0.05]),
    ],
)
def test_a_large_offset_makes_no_right_slope_wrong(model, start):
    def slopes(x):
        return np.column_stack([model(x + 1e-100j * unit).imag / 1e-100 for unit in np.eye(3)])

    assert rb.check_derivatives(rb.Problem.from_residuals(start, model, slopes))
    assert not rb.check_derivatives(rb.Problem.from_residuals(start, model, lambda x: slopes(x) * [1, 1.1, 1]))


def test_the_check_says_which_slope_rounding_has_hidden():
    fit = rb.Problem.from_residuals([1e15, 1, 0], lambda x: residuals(x) - 1e15 * DATA, jacobian)
    assert "hides the slopes by variable 2" in str(rb.check_derivatives(fit))


@pytest.mark.parametrize("origin", [1.7e9, 4.3e13])
def test_a_pulse_at_a_distant_origin_is_no_exact_fit(origin):
    times = origin + np.arange(-12, 13) / 4

    def pulse(x):
        return (
            x[0] * np.exp(-(((times - x[1]) / x[2]) ** 2))
            - np.exp(-((times - origin) ** 2))
            - 0.02 * np.cos(11 * (times - origin))
        )

    def slopes(x):
        return np.column_stack([pulse(x + 1e-100j * unit).imag / 1e-100 for unit in np.eye(3)])

    best = scipy.optimize.least_squares(lambda x: pulse([x[0], origin, x[1]]), [1, 1], "cs", xtol=1e-15, ftol=1e-15).x
    fit = rb.Problem.from_residuals([best[0], origin, best[1]], pulse, slopes)
    assert not rb.judge(fit, fit.x0 * [1.01, 1, 1]).solved
    assert rb.sensitivity(fit, rb.solve(fit)).caveats == ()


def test_a_constant_that_swamps_the_residuals_has_a_caveat():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x")
    fit = rb.Problem.from_casadi({"x": x, "f": casadi.sumsqr(x - DATA) + 100}, [1.0]).with_residuals()
    with pytest.warns(UserWarning, match="is a constant"):
        rb.sensitivity(fit, rb.solve(fit))


def test_an_offset_that_starts_on_its_bound_is_pushed_by_the_size_of_the_data():
    tiny = 1e-9
    fit = rb.Problem.from_residuals(
        [tiny, 1 / tiny, 0],
        lambda x: tiny * residuals(x / [tiny, 1 / tiny, tiny]),
        lambda x: tiny * jacobian(x / [tiny, 1 / tiny, tiny]) / [tiny, 1 / tiny, tiny],
        bounds=(0, np.inf),
    )
    result = rb.solve(fit)
    assert (result.solved, result.x / [tiny, 1 / tiny, tiny]) == (True, pytest.approx(by_scipy()[0], rel=1e-4))
    assert result.iterations < 10


def test_a_narrow_peak_without_a_jacobian_is_not_taken_for_noisy():
    places = np.linspace(400, 500, 35)
    data = np.round(0.4 * np.exp(-(((places - 451) / 6) ** 2)) + 0.005 * np.sin(places), 5)

    def peak(x):
        return x[0] * np.exp(-(((places - x[1]) / x[2]) ** 2)) - data

    best = scipy.optimize.least_squares(peak, [0.4, 451, 6], "cs", xtol=1e-15, ftol=1e-15).x
    result = rb.solve(rb.Problem.from_residuals([0.3, 450, 5], peak))
    assert (result.solved, result.x) == (True, pytest.approx(best, rel=1e-5))


def test_a_weight_may_stand_before_both_factors_of_a_square():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x")
    f = sum(weight * (x - datum) * (x - datum) for weight in (2, 3) for datum in (1, 2))
    fit = rb.Problem.from_casadi({"x": x, "f": f}, [0.0]).with_residuals()
    assert rb.sensitivity(fit, rb.solve(fit)).covariance() == pytest.approx(0.25 / 3)


@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-newton"])
def test_a_weak_bound_on_a_coupled_variable_has_its_caveat(solver):
    casadi = pytest.importorskip("casadi")
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    nlp = {"x": x, "p": p, "f": (x[0] - p) ** 2 + (x[1] - x[0]) ** 2}
    problem = rb.Problem.from_casadi(nlp, [1, 1], p=0, lbx=[0, -np.inf])
    with pytest.warns(UserWarning, match="weakly active.*: x_0"):
        rb.sensitivity(problem, rb.solve(problem, solver))


@pytest.mark.parametrize("unit", [1.0, 1e-6])
@pytest.mark.parametrize("has_jacobian", [False, True])
def test_an_intercept_whose_optimum_is_its_bound_has_a_caveat(unit, has_jacobian):
    slopes = np.column_stack([TIMES, np.ones(TIMES.size)])
    data = unit * (2 * TIMES + DATA - slopes @ np.linalg.lstsq(slopes, DATA)[0])
    line = lambda x: slopes @ x - data, (lambda x: slopes) if has_jacobian else None
    fit = rb.Problem.from_residuals([unit, unit], *line, bounds=(0, np.inf))
    with pytest.warns(UserWarning, match=r"x\[1\]"):
        rb.sensitivity(fit, rb.solve(fit)).standard_errors()


def spectral_line(centre, width):
    """Its residuals, their Jacobian, and a start."""
    places = centre + width * np.linspace(-10, 10, 60)

    def line(x):
        return x[0] * np.exp(-(((places - x[1]) / x[2]) ** 2) / 2) + x[3]

    data = line([10, centre, width, 1]) + 0.1 * np.sin(7 * np.arange(60))
    slopes = lambda x: np.column_stack([line(x + 1e-100j * unit).imag / 1e-100 for unit in np.eye(4)])  # noqa: E731
    return lambda x: line(x) - data, slopes, [8, centre + width / 5, 1.2 * width, 0.8]


@pytest.mark.parametrize(("centre", "width"), [(532, 0.3), (532, 0.5), (632.8, 1), (1064, 1), (1550, 2), (6563, 0.5)])
def test_a_narrow_line_far_from_zero_has_the_same_errors_without_a_jacobian(centre, width):
    line, slopes, start = spectral_line(centre, width)
    fits = [rb.Problem.from_residuals(start, line, given) for given in (slopes, None)]
    assert rb.check_derivatives(fits[0])
    exact, differenced = (rb.sensitivity(fit, rb.solve(fit)).standard_errors() for fit in fits)
    assert differenced == pytest.approx(exact, rel=1e-5)


def test_a_parameter_whose_slope_vanishes_at_its_optimum_has_a_caveat():
    fit = rb.Problem.from_residuals(
        [1.0, 1.0], lambda x: x[0] + x[1] ** 2 * TIMES - DATA, lambda x: np.column_stack([TIMES**0, 2 * x[1] * TIMES])
    )
    with pytest.warns(UserWarning, match=r"x\[1\]"):
        rb.sensitivity(fit, rb.solve(fit))


def test_a_peak_without_a_background_has_its_errors_without_a_jacobian():
    places = 532 + np.linspace(-5, 5, 80)

    def peak(places, height, centre, width):
        return height * np.exp(-(((places - centre) / width) ** 2) / 2)

    data = peak(places, 1, 532, 0.5) + 0.01 * np.random.default_rng(0).normal(size=80)
    covariance = scipy.optimize.curve_fit(peak, places, data, [1, 532, 1])[1]
    fit = rb.Problem.from_residuals([1, 531.5, 1], lambda x: peak(places, *x) - data)
    assert rb.sensitivity(fit, rb.solve(fit)).standard_errors() == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-3)


def parametric_fit(residuals, x0, q):
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 2)
    p = casadi.SX.sym("q")
    f = casadi.sumsqr(casadi.vertcat(*residuals(x, p)))
    problem = rb.Problem.from_casadi({"x": x, "p": p, "f": f}, x0=x0, p=q).with_residuals()
    return rb.sensitivity(problem, rb.solve(problem))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("bend", [lambda z: z, np.sin])
def test_an_exact_fit_that_ends_at_0_follows_its_data(bend):
    times = np.linspace(-1, 1, 5)
    found = parametric_fit(lambda x, q: [bend(x[0] * t) + x[1] - bend(q * t) for t in times], [0.5, 0.3], 0)
    assert found.dx_dp.ravel() == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_kink_in_a_residual_is_named_with_the_derivatives():
    found = parametric_fit(lambda x, q: [x[0] - q, x[1] - np.fabs(x[0] - 1)], [2, 1e-3], 1)
    assert found.dx_dp[0] == pytest.approx([1])
    assert any("curvature jumps" in caveat and "x_1" in caveat for caveat in found.caveats)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_steep_but_smooth_effect_of_a_parameter_is_no_jump():
    def decay(x, delay):
        return [x[0] * np.exp(-x[1] * (t - 1e9 * delay)) - 3 * np.exp(-t / 2) for t in range(10)]

    found = parametric_fit(decay, [2, 0.3], 0)
    assert found.dx_dp[0] == pytest.approx([-1.5e9], rel=1e-4)
    assert not any("jumps" in caveat for caveat in found.caveats)


def test_an_offset_that_starts_at_0_among_huge_data_is_not_taken_to_be_unused():
    t = np.linspace(0, 1, 20)
    data = 1e12 * (2 * np.exp(-3 * t) + 1 + 0.02 * np.random.default_rng(0).normal(size=20))
    result = rb.solve(rb.Problem.from_residuals([1e12, 1, 0], lambda x: x[0] * np.exp(-x[1] * t) + x[2] - data))
    assert not result.solved or result.x[1] == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_firm_bound_holds_its_parameter_in_any_unit(seed, has_jacobian):
    random = np.random.default_rng(seed)
    plain = random.normal(size=(12, 4)) + 5 * random.normal(size=(12, 1))
    data = plain @ [2, -1, 3, -2] + 0.1 * random.normal(size=12)
    exact = scipy.optimize.lsq_linear(plain, data, (0, np.inf), method="bvls", tol=1e-15)
    free = plain[:, exact.x > 0]
    errors = np.zeros(4)
    errors[exact.x > 0] = np.sqrt(np.diag(np.linalg.inv(free.T @ free)) * 2 * exact.cost / (12 - free.shape[1]))

    units = np.array([1.0, 1e6, 1e-3, 1e6])
    slopes = plain / units
    line = lambda x: slopes @ x - data, (lambda x: slopes) if has_jacobian else None
    fit = rb.Problem.from_residuals(units * [1, 0, 1, 0], *line, bounds=(0, np.inf))
    found = rb.sensitivity(fit, rb.solve(fit))
    assert not found.caveats
    with pytest.warns(UserWarning, match="a bound holds"):
        assert found.standard_errors() / units == pytest.approx(errors, rel=1e-3)


def test_a_parameter_is_undetermined_however_large_it_is_beside_its_twin():
    casadi = pytest.importorskip("casadi")
    x, p = casadi.SX.sym("x", 3), casadi.SX.sym("p")
    nlp = {"x": x, "p": p, "f": casadi.sumsqr(x[0] + x[1] + x[2] * TIMES - p - DATA)}
    fit = rb.Problem.from_casadi(nlp, [101325, 1, 1], p=101325).with_residuals()
    with pytest.warns(UserWarning, match="apart: x_0, x_1$"):
        found = rb.sensitivity(fit, rb.solve(fit))
    assert list(np.isinf(found.standard_errors())) == list(np.isnan(found.dx_dp[:, 0])) == [True, True, False]


@pytest.mark.parametrize("start", [[2, 1, 0.5], [3, 5, 1]])
@pytest.mark.parametrize("share", [1e-5, 1e-6])
def test_the_errors_of_differences_do_not_tell_a_faint_twin_apart(share, start):
    data = 2 * np.exp(-TIMES / 2) + 0.05 * np.sin(7 * np.arange(TIMES.size))
    _, covariance = scipy.optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, data)
    fit = rb.Problem.from_residuals(start, lambda x: (x[0] + share * x[1]) * np.exp(-x[2] * TIMES) - data)
    with pytest.warns(UserWarning, match=r"apart: x\[0\], x\[1\]$"):
        errors = rb.sensitivity(fit, rb.solve(fit)).standard_errors()
    assert errors == pytest.approx([np.inf, np.inf, covariance[1, 1] ** 0.5], rel=0.01)


@pytest.mark.parametrize("form", ["whole", "groups", "hypot"])
def test_the_square_of_a_scaled_norm_has_a_residual_for_each_entry(form):
    casadi = pytest.importorskip("casadi")
    slopes = np.column_stack([np.ones(8), np.arange(8)])
    data = np.sin(np.arange(8))
    x = casadi.SX.sym("x", 2)
    r = slopes @ x - data
    norms = {
        "whole": casadi.norm_2(r) / 0.05,
        "groups": casadi.vertcat(3 * casadi.norm_2(r[:4]), -casadi.norm_2(r[4:]) * 3),
        "hypot": casadi.hypot(r[:4], r[4:]),
    }
    fit = rb.Problem.from_casadi({"x": x, "f": casadi.sumsqr(norms[form])}, [1, 1]).with_residuals()
    expected = np.linalg.lstsq(slopes, data)[1][0] / 6 * np.linalg.inv(slopes.T @ slopes)
    assert rb.sensitivity(fit, rb.solve(fit)).covariance() == pytest.approx(expected)


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_a_cubic_in_calendar_years_is_solved_by_differences_only_at_its_optimum(seed):
    years = np.arange(1990, 2021.0)
    data = 1 + years + 1e-3 * years**2 + 1e-7 * years**3 + 0.5 * np.random.default_rng(seed).normal(size=31)
    least = np.sum((np.polynomial.Polynomial.fit(years, data, 3)(years) - data) ** 2) / 2
    cubic = lambda x: x[0] + x[1] * years + x[2] * years**2 + x[3] * years**3 - data  # noqa: E731
    result = rb.solve(rb.Problem.from_residuals(np.zeros(4), cubic))
    assert not result.solved or result.objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("is_fit", [False, True])
@pytest.mark.parametrize("seed", [0, 26, 46, 78, 132, 173])
def test_signs_that_are_written_as_rows_hold_in_any_units(seed, is_fit):
    casadi = pytest.importorskip("casadi")
    random = np.random.default_rng(seed)
    n = random.integers(2, 6)
    powers = np.vander(np.linspace(0, 1, 10), n)
    data = powers @ random.normal(size=n) + random.normal(size=10) * 10.0 ** random.integers(-6, 0)
    units = 10.0 ** random.integers(-6, 7, n)
    weight = 10.0 ** random.integers(-7, 6)
    is_free = scipy.optimize.lsq_linear(powers, data, (0, np.inf), method="bvls", tol=1e-15).x > 1e-13
    expected = np.zeros((n, 10))
    expected[is_free] = np.linalg.pinv(powers[:, is_free])

    x, p = casadi.SX.sym("x", n), casadi.SX.sym("p", 10)
    nlp = {"x": x, "p": p, "f": casadi.sumsqr(weight * (powers @ (x * units) - p)), "g": x * units}
    problem = rb.Problem.from_casadi(nlp, 1 / units, p=data, lbg=0, ubg=np.inf)
    problem = problem.with_residuals() if is_fit else problem
    found = rb.sensitivity(problem, rb.solve(problem, "reversed-fit" if is_fit else "reversed-newton"))
    assert found.dx_dp * units[:, np.newaxis] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("factor", [1.0, 1.05])
def test_the_jacobian_of_picoamperes_over_nanoseconds_is_checked_rightly(factor):
    t = np.linspace(0, 5e-9, 30)
    data = 1e-12 * (np.exp(-t / 1e-9) + 0.01)

    def slopes(x):
        return np.column_stack([np.exp(-t / x[1]), factor * x[0] * t / x[1] ** 2 * np.exp(-t / x[1]), np.ones(30)])

    fit = rb.Problem.from_residuals([2e-12, 2e-9, 1e-14], lambda x: x[0] * np.exp(-t / x[1]) + x[2] - data, slopes)
    assert rb.check_derivatives(fit).passed == (factor == 1)


def explicit_simulator(model, slopes, data, start):
    """Its states are the model's predictions."""
    simulator = SimpleNamespace(
        values=lambda y, u: (np.sum((y - data) ** 2) / 2, 3 * y - 3 * model(u)),
        linearize=lambda y, u: SimpleNamespace(
            f_y=y - data, f_u=0 * u, solve=lambda b, rtol, guess: b / 3, control=lambda du: -3 * slopes(u) @ du
        ),
    )
    problem = rb.Problem.from_simulator(simulator, data.copy(), start)
    return problem.with_residuals(lambda x: x[: data.size] - data, lambda x: np.eye(data.size, problem.n))


def test_a_simulators_equations_are_not_weakly_active():
    slopes = np.vander(TIMES, 3)
    fit = explicit_simulator(lambda u: slopes @ u, lambda u: slopes, DATA, np.ones(3))
    result = rb.solve(fit)
    nudged = replace(result, x=result.x * (1 + 1e-15 * np.cos(np.arange(fit.n))))
    assert rb.sensitivity(fit, nudged).caveats == ()


@pytest.mark.parametrize("start", [[3, 0.5, 1], [1, 0.5, 3]])
def test_polishing_carries_no_twin_to_a_distant_bound(start):
    t = np.repeat(np.arange(1.0, 6), 2)
    data = np.array([3.4, 3.4, 2.3, 2.1, 1.6, 1.6, 1, 1.1, 0.7, 0.7])

    def slopes(x):
        return np.exp(-x[1] * t)[:, np.newaxis] * np.column_stack([t**0, -(x[0] + x[2]) * t, t**0])

    fit = rb.Problem.from_residuals(start, lambda x: (x[0] + x[2]) * np.exp(-x[1] * t) - data, slopes, bounds=(0, 10))
    with pytest.warns(UserWarning, match="singular"):
        assert rb.sensitivity(fit, rb.solve(fit)).undetermined == ("x[0]", "x[2]")


def test_error_bars_say_when_further_steps_find_a_better_fit():
    slopes = np.vander(TIMES, 2)
    data = slopes @ [2, 1] + 1e-8 * np.sin(7 * np.arange(TIMES.size))
    fit = rb.Problem.from_residuals([1, 0], lambda x: slopes @ x - data, lambda x: slopes)
    result = rb.solve(fit)
    assert rb.sensitivity(fit, result).caveats == ()
    with pytest.warns(UserWarning, match="from a better fit"):
        rb.sensitivity(fit, replace(result, x=result.x + 1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_a_simulators_cubic_in_calendar_years_is_solved_only_at_its_optimum(seed):
    years = np.linspace(2010, 2020, 31)
    powers = np.vander(years, 4)
    data = np.sin(0.3 * (years - 2010)) + 0.05 * np.random.default_rng(seed).normal(size=31)
    best = np.polynomial.Polynomial.fit(years, data, 3).convert().coef[::-1]
    fit = explicit_simulator(lambda u: powers @ u, lambda u: powers, data, np.zeros(4))
    result = rb.solve(fit, max_iterations=100)
    assert not result.solved or result.objective == pytest.approx(np.sum((powers @ best - data) ** 2) / 2, rel=1e-3)


@pytest.mark.parametrize("limit", [3.0001, 2.99999])
@pytest.mark.parametrize("scatter", [1e-5, 1e-7])
def test_an_inequality_biases_no_precise_fit(scatter, limit):
    powers = np.vander(np.linspace(0, 1, 20), 3, increasing=True)
    data = powers @ [1, 2, 3] + scatter * np.random.default_rng(0).normal(size=20)
    row = np.array([1.0, 1, 0])
    best = np.linalg.lstsq(powers, data)[0]
    back = np.linalg.solve(powers.T @ powers, row)
    best -= max(row @ best - limit, 0) / (row @ back) * back
    sum_of_two = {"constraints": lambda x: [row @ x], "constraint_jacobian": lambda x: [row]}
    line = lambda x: powers @ x - data, lambda x: powers
    result = rb.solve(rb.Problem.from_residuals(np.zeros(3), *line, **sum_of_two, constraint_bounds=(-np.inf, limit)))
    assert result.solved
    assert result.objective == pytest.approx(np.sum((powers @ best - data) ** 2) / 2, rel=1e-3)


def rounded_power_law(digits):
    """As ill-conditioned as NIST's Bennett5. Its residuals, their exact Jacobian, and its planted parameters."""
    t = np.linspace(7.4, 12.3, 154)
    planted = np.array([-2500, 47, 0.93])

    def model(x):
        return x[0] * (x[1] + t) ** (-1 / x[2])

    data = model(planted) + 0.002 * np.sin(7 * np.arange(t.size))
    return (
        lambda x: np.array([float(f"{value:.{digits}g}") for value in model(x)]) - data,
        lambda x: np.column_stack([model(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(3)]),
        planted,
    )


@pytest.mark.parametrize("digits", [6, 7, 8])
def test_rounded_output_hides_no_gain_in_a_faint_direction(digits):
    residuals, _, planted = rounded_power_law(digits)
    result = rb.solve(rb.Problem.from_residuals([-1500, 45, 0.85], residuals), max_iterations=60)
    assert not result.solved or result.objective <= 1.01 * np.sum(residuals(planted) ** 2) / 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("digits", [7, 8, 17])
def test_errors_from_rounded_output_are_right_or_named(digits):
    residuals, slopes, planted = rounded_power_law(digits)
    result = rb.solve(rb.Problem.from_residuals(planted, rounded_power_law(17)[0], slopes))
    fit = rb.Problem.from_residuals([-1500, 45, 0.85], residuals)
    found = rb.sensitivity(fit, replace(result, objective=fit.values(result.x)[0]))
    exact = np.linalg.norm(np.linalg.pinv(slopes(result.x)), axis=1) * np.sqrt(2 * result.objective / 151)
    assert bool(found.caveats) != (found.standard_errors() == pytest.approx(exact, rel=0.15))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_distant_bound_holds_neither_of_two_rates_that_have_merged(seed):
    t = np.linspace(0, 5, 40)
    data = 3 * np.exp(-0.7 * t) + 0.02 * np.random.default_rng(seed).normal(size=40)

    def residuals(x):
        return x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t) - data

    def slopes(x):
        return np.column_stack([residuals(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(4)])

    fit = rb.Problem.from_residuals([1, 0.5, 2, 1], residuals, slopes, bounds=(0, 100))
    result = rb.solve(fit)
    errors = rb.sensitivity(fit, result).standard_errors()
    assert np.all((errors > 0) | (result.x < 1e-3) | (result.x > 90))


def test_a_start_that_is_very_steep_makes_no_plateau_of_the_optimum():
    t = np.linspace(0, 5, 20)
    data = 2 * np.exp(-t / 2) + 0.01 * np.sin(7 * t)
    best = scipy.optimize.least_squares(lambda x: x[0] * np.exp(-x[1] * t) - data, [2, 0.5], gtol=1e-15, ftol=1e-15).x
    decay = lambda x: x[0] * np.exp(-x[1] * t) - data, lambda x: (np.exp(-x[1] * t) * [t**0, -x[0] * t]).T
    verdict = rb.judge(rb.Problem.from_residuals([1, -10], *decay), best)
    assert (verdict.solved, verdict.caveats) == (True, ())


def test_residuals_that_are_0_at_the_start_must_still_make_the_objective():
    fit = explicit_simulator(lambda u: u * TIMES, lambda u: TIMES[:, np.newaxis], DATA, np.ones(1))
    with pytest.raises(rb.InputError, match="near the start"):
        fit.with_residuals(lambda x: x[:2] - DATA[:2], lambda x: np.eye(2, fit.n))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_term_that_has_died_out_is_undetermined_and_not_held_by_a_distant_bound():
    t = np.linspace(0.5, 10, 30)
    random = np.random.default_rng(20)

    def model(x):
        return x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t)

    def slopes(x):
        return np.column_stack([model(x + 1e-40j * unit).imag / 1e-40 for unit in np.eye(4)])

    planted = np.array([2, 0.3, 0.1, 2])
    data = model(planted) + 0.03 * random.normal(size=30)
    start = planted * 10 ** random.uniform(-0.8, 0.8, 4)
    fit = rb.Problem.from_residuals(start, lambda x: model(x) - data, slopes, bounds=(0, np.inf))
    assert rb.sensitivity(fit, rb.solve(fit)).undetermined == ("x[2]", "x[3]")


@pytest.mark.parametrize("lower", [656.0, 656.29])
def test_a_bound_at_a_wavelength_does_not_push_the_line_out_of_its_data(lower):
    residuals, slopes, start = spectral_line(656.3, 0.01)
    start[1] = 656.29
    result = rb.solve(rb.Problem.from_residuals(start, residuals, slopes, bounds=([0, lower, 0, 0], np.inf)))
    assert (result.solved, result.x[1]) == (True, pytest.approx(656.3, abs=1e-3))


def test_a_simulators_bounded_fit_may_start_where_two_controls_have_the_same_effect():
    """A tank at rest, y' = q − ky, by implicit Euler. Its controls are the first level, k and q."""
    steps = 60
    h = 0.05
    levels = 0.375 + 1.625 / (1 + 0.8 * h) ** np.arange(1, steps + 1)
    data = (levels + 0.02 * np.random.default_rng(3).normal(size=steps))[::3]
    picks = np.eye(steps)[::3]

    def values(y, u):
        return np.sum((y[::3] - data) ** 2) / 2, y * (1 + h * u[1]) - np.append(u[0], y[:-1]) - h * u[2]

    def linearize(y, u):
        by_states = np.eye(steps) * (1 + h * u[1]) - np.eye(steps, k=-1)
        by_controls = np.column_stack([-np.eye(steps)[0], h * y, np.full(steps, -h)])
        return SimpleNamespace(
            f_y=(y[::3] - data) @ picks,
            f_u=np.zeros(3),
            solve=lambda b, rtol, guess: np.linalg.solve(by_states, b),
            control=lambda du: by_controls @ du,
        )

    tank = SimpleNamespace(values=values, linearize=linearize)
    problem = rb.Problem.from_simulator(tank, np.zeros(steps), np.ones(3), bounds=(-100, 100))
    fit = problem.with_residuals(lambda x: x[:steps:3] - data, lambda x: np.eye(steps + 3)[:steps:3])
    assert rb.solve(fit).controls == pytest.approx([2, 0.8, 0.3], abs=0.05)


@pytest.mark.parametrize(("shift", "caveat"), [(-3, "bound holds.*u"), (0, "weakly active"), (0.01, "weakly active")])
def test_the_limit_on_a_simulators_output_has_the_caveats_of_a_bound(shift, caveat):
    slopes = np.vander(TIMES, 2, increasing=True)
    best, (squares,), *_ = np.linalg.lstsq(slopes, DATA)
    error = np.sqrt(squares / (TIMES.size - 2) * np.linalg.inv(slopes.T @ slopes)[0, 0])
    simulator = SimpleNamespace(
        values=lambda y, u: (np.sum((y - DATA) ** 2) / 2, y - slopes @ u, u[:1]),
        linearize=lambda y, u: SimpleNamespace(
            f_y=y - DATA,
            f_u=0 * u,
            h_y=np.zeros((1, y.size)),
            h_u=np.eye(1, 2),
            solve=lambda b, rtol, guess: b.copy(),
            control=lambda du: -slopes @ du,
        ),
    )
    problem = rb.Problem.from_simulator(simulator, 0 * DATA, [0, 0], output_bounds=(-np.inf, best[0] + shift * error))
    fit = problem.with_residuals(lambda x: x[:-2] - DATA, lambda x: np.eye(TIMES.size, problem.n))
    result = rb.solve(fit)
    with pytest.warns(UserWarning, match=caveat):
        rb.sensitivity(fit, result).standard_errors()


def test_no_derivative_exists_by_a_parameter_that_makes_dependent_balances_conflict():
    casadi = pytest.importorskip("casadi")
    x, p = casadi.SX.sym("x", 3), casadi.SX.sym("p", 2)
    balances = casadi.vertcat(x[0] + x[1] - p[0], x[2] - x[1] - p[1], x[0] + x[2] - 3 - p[1])
    problem = rb.Problem.from_casadi({"x": x, "p": p, "f": casadi.sumsqr(x), "g": balances}, [1, 1, 1], p=[3, 1])
    found = rb.sensitivity(problem, rb.solve(problem))
    with pytest.warns(UserWarning, match="conflict.*: p_0$"):
        moves = found.dx_dp
    assert np.isnan(moves[:, 0]).all()
    assert moves[:, 1] == pytest.approx([1 / 3, -1 / 3, 2 / 3])


def test_a_fit_with_over_300_parameters_passes_only_near_its_optimum():
    n = 310
    blur = np.exp(-(((np.linspace(0, n, 2 * n)[:, np.newaxis] - np.arange(n)) / 2) ** 2))
    data = blur @ np.sin(np.arange(n) / 20) + 1e-6 * np.random.default_rng(0).normal(size=2 * n)
    best = np.linalg.lstsq(blur, data)[0]
    fit = rb.Problem.from_residuals(np.zeros(n), lambda x: blur @ x - data, lambda x: blur)
    assert rb.judge(fit, best).solved
    assert not rb.judge(fit, best + 1e-3 * np.linalg.svd(blur)[2][-1]).solved
