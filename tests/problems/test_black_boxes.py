"""Black boxes, against the optima and the derivatives of the models behind them."""

import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy

import rsqp_bench as rb

OPTIMA = {"HS35": 1 / 9, "HS43": -44.0, "HS71": 17.0140173, "HS78": -2.9197004, "HS100": 680.6300573}


def opaque(name, level=0.0, share=0.0, **options):
    """The black box, the points at which it is simulated, and those that fail."""
    clean, calls, failed = rb.load_problem(name), [], []

    def simulate(x):
        calls.append(x.tobytes())
        draws, values = np.random.default_rng(zlib.crc32(x.tobytes())), np.append(*clean.values(x))
        assert clean.x_box.holds(x)
        if draws.random() < share:
            failed.append(x.tobytes())
            raise RuntimeError("the mesh is tangled")
        values += level * (1 + np.abs(values)) * draws.standard_normal(values.size)
        return values[0], values[1:]

    limits = {"bounds": clean.bounds, "constraint_bounds": clean.c_box, "failures": (RuntimeError,)}
    return rb.Problem.from_black_box(clean.x0, simulate, **limits | options), calls, failed


@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp", "cobyqa"])
@pytest.mark.parametrize("name", ["HS35", "HS71", "HS78"])
def test_noise_and_failures_are_gone_round_and_no_point_is_simulated_twice(name, solver):
    problem, calls, failed = opaque(name, 1e-7, 0.05)
    result = rb.solve(problem, solver)
    assert (result.solved, result.caveats) == (True, ("noisy",))
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-4, abs=1e-4)
    assert 1e-6 < result.accuracy < 2e-2
    assert len(calls) == len(set(calls)) == result.simulations + result.judge_value_evaluations
    assert result.failed_evaluations <= len(failed)
    assert result.x.tobytes() not in failed


def test_the_default_solver_is_frugal():
    counts = []
    for name in OPTIMA:
        problem, calls, _ = opaque(name, 1e-7, 0.03)
        assert rb.solve(problem).solved
        counts.append(len(calls))
    assert np.mean(counts) < 1500 / 8


@pytest.mark.parametrize("name", OPTIMA)
def test_without_noise_the_usual_test_is_met(name):
    result = rb.solve(opaque(name)[0])
    assert (result.solved, result.accuracy) == (True, None)
    assert rb.judge(rb.load_problem(name), result.x, 2e-6).solved


@pytest.mark.parametrize("level", [1e-9, 1e-6, 1e-4, 1e-2, 1.0])
@pytest.mark.parametrize("name", ["HS35", "HS43"])
def test_no_noise_lets_a_wrong_point_pass(name, level):
    clean, problem = rb.load_problem(name), opaque(name, level)[0]
    best = rb.solve(clean).x
    for share in (0.0, 0.5, 0.8):
        assert not rb.judge(problem, clean.x0 + share * (best - clean.x0)).solved
    result = rb.solve(problem, max_iterations=60)
    assert result.solved or level > 1e-6
    assert not result.solved or clean.values(result.x)[0] == pytest.approx(OPTIMA[name], rel=1e-2)


def test_a_noise_that_is_overstated_excuses_nothing():
    problem = opaque("HS43", noise=100.0)[0]
    assert not rb.judge(problem, problem.x0 + 0.1).solved


def test_a_solver_pays_for_a_gradient_that_the_judge_took_first():
    def paid(is_judge_first):
        problem = opaque("HS71")[0]
        box = problem.black_box.fresh(problem.x_box, problem.x0)
        views = [box.for_judge(), box] if is_judge_first else [box, box.for_judge()]
        first, second = (view.derivatives(problem.x0)[0] for view in views)
        assert np.array_equal(first, second)
        return len(box.seen)

    assert paid(is_judge_first=True) == paid(is_judge_first=False) > 8


def logarithmic(units):
    """A noisy fit near its minimum, where the truncation of a long step is large beside the slope."""
    slopes = np.array([[-1, -0.1, 0.8], [-0.9, -0.15, 0.4], [-0.7, -0.25, 0.02], [-0.6, -0.35, 0]])
    data = 0.05 * scipy.linalg.null_space(slopes.T)[:, 0] + slopes @ [0, 0.002, 0]

    def simulate(x):
        noise = 1e-7 * np.random.default_rng(zlib.crc32((x / units).tobytes())).standard_normal(4)
        return np.sum((slopes @ np.log(x / units) - data + noise) ** 2), []

    problem = rb.Problem.from_black_box(units, simulate)
    return problem.derivatives(problem.x0)[0] * units, -2 * slopes.T @ data


def test_under_noise_a_large_unit_excuses_no_poor_slope():
    plain, truth = logarithmic(np.ones(3))
    assert plain == pytest.approx(truth, abs=5e-5)
    assert logarithmic(2.0 ** np.array([44, 5, 39]))[0] == pytest.approx(plain, rel=1e-9)


def test_given_noise_is_not_measured():
    measured, given = (opaque("HS43", 1e-7, noise=noise) for noise in (None, 2e-6))
    for problem, _, _ in (measured, given):
        problem.derivatives(problem.x0)
    assert len(given[1]) == 1 + 2 * 4 == len(measured[1]) - 7


@pytest.mark.parametrize(("gradient", "jacobian"), [(None, None), (lambda x: 2 * x, None), (None, np.ones_like)])
def test_any_derivative_may_be_none(gradient, jacobian):
    problem = rb.Problem.from_functions([3.0, 0], lambda x: x @ x, gradient, np.sum, jacobian, constraint_bounds=(2, 2))
    assert rb.solve(problem).x == pytest.approx([1, 1], abs=1e-5)


def test_workers_get_a_gradient_at_once_and_change_nothing():
    batches = []

    def mapper(function, points):
        batches.append(len(points))
        return map(function, points)

    with ThreadPoolExecutor(2) as pool:
        alone, mapped, pooled = (rb.solve(opaque("HS71", 1e-7, 0.03, workers=w)[0]) for w in (None, mapper, pool))
    assert alone.x.tolist() == mapped.x.tolist() == pooled.x.tolist()
    assert max(batches) >= 8


def test_a_second_solve_sees_a_model_that_has_changed():
    centre = [1.0]
    problem = rb.Problem.from_black_box([0.0], lambda x: ((x[0] - centre[0]) ** 2, []))
    assert rb.solve(problem).x == pytest.approx(1, abs=1e-5)
    centre[0] = -2.0
    assert rb.solve(problem).x == pytest.approx(-2, abs=1e-5)


def test_a_start_that_fails_is_left():
    problem = rb.Problem.from_black_box([0.0], lambda x: (np.nan if x[0] == 0 else (x[0] - 1) ** 2, []))
    result = rb.solve(problem)
    assert (result.solved, result.failed_evaluations) == (True, 1)


def test_any_other_exception_ends_the_run():
    with pytest.raises(RuntimeError, match="tangled"):
        rb.solve(opaque("HS100", share=0.1, failures=(KeyError,))[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"noise": -1}, "noise"),
        ({"failures": ["x"]}, "failures"),
        ({"workers": 4}, "workers"),
        ({"share": 1}, "fails at x0"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(rb.InputError, match=words):
        opaque("HS71", **options)


def solved_with_exact_derivatives(name, level):
    clean, noisy = rb.load_problem(name), opaque(name, level)[0]
    functions = (lambda x, k=k, part=part: part(x)[k] for k in (0, 1) for part in (noisy.values, clean.derivatives))
    result = rb.solve(
        rb.Problem.from_functions(clean.x0, *functions, bounds=clean.bounds, constraint_bounds=clean.c_box)
    )
    assert result.solved
    assert clean.values(result.x)[0] == pytest.approx(OPTIMA[name], rel=1e-4)
    return result


@pytest.mark.parametrize("name", ["HS71", "HS78"])
def test_noisy_values_with_exact_derivatives(name):
    result = solved_with_exact_derivatives(name, 2e-5)
    assert "noisy" in result.caveats
    assert not any(row.restarted for row in result.trace)


@pytest.mark.parametrize("name", ["HS43", "HS78", "HS100"])
def test_noise_seldom_drives_exact_derivatives_to_a_restart(name):
    results = [solved_with_exact_derivatives(name, level) for level in np.linspace(1e-5, 3e-5, 10)]
    assert sum(any(row.restarted for row in result.trace) for result in results) <= 1


def test_a_study_of_black_boxes_is_judged_on_the_clean_problem_and_counts_simulations(project):
    project.write(
        "study.yaml",
        """
        problems: [HS35, HS71]
        variations: [no-derivatives, noisy, failing]
        solvers: [reversed-robust, {name: again, extends: reversed-robust, recovery: {attempts: 7}}, cobyqa]
        tolerance: 1e-3
        """,
    )
    assert ", in simulations:" in project.cli("run", "study.yaml", "--out", "out")
    summary = (project.out / "summary.md").read_text(encoding="utf-8")
    assert ("least simulations" in summary, "Identical problems" in summary) == (True, False)
    runs = project.runs()
    counts = [runs[f"{name}~noisy", "cobyqa"].simulations for name in ("HS35", "HS71")]
    table = (project.out / "tables/breakdown.csv").read_text(encoding="utf-8").splitlines()
    cost = next(line for line in table if line.startswith("variation noisy,cobyqa,")).split(",")[4]
    assert float(cost) == pytest.approx(np.sqrt((counts[0] + 10) * (counts[1] + 10)) - 10)
    details = rb.load_details(project.out, runs.values())
    for (problem, _), run in runs.items():
        assert run.solved
        assert run.objective == rb.load_problem(problem.partition("~")[0]).values(details[run.key]["x"])[0]
        assert runs[problem, "again"].simulations == runs[problem, "reversed-robust"].simulations > 0
    assert sum(run.failed_evaluations for run in runs.values() if run.variation == "failing") > 0
    project.cli("replay", "out", "HS71~noisy", "reversed-robust")


def test_workers_may_give_futures():
    with ThreadPoolExecutor(2) as pool:
        problem = opaque("HS35", workers=lambda function, points: [pool.submit(function, x) for x in points])[0]
        assert rb.solve(problem).solved


def test_nominal_sizes_cost_no_simulation_where_a_variable_starts_at_zero():
    def simulated(unit):
        points = []

        def simulate(x):
            points.append((x / unit).tolist())
            return np.sum((x / unit - [1, 2]) ** 2), []

        rb.solve(rb.Problem.from_black_box([0, unit], simulate, nominal=[unit, unit]))
        return points

    assert simulated(8.0) == simulated(1.0)
