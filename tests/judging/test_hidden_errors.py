"""Failure codes, priced bounds and long runs, each of which can hide an error from the test."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import fsolve, rosen, rosen_der

import rsqp_bench as rb
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.safeguards.fall_back import with_fall_back
from rsqp_bench.sqp.safeguards.hessian import powell_damped
from rsqp_bench.status import Status, Stop

INF = np.inf
UNCONSTRAINED = lambda x: np.zeros(0), lambda x: np.zeros((0, x.size))


def rounded(value, digits):
    return float(f"{value:.{digits}g}")


@pytest.mark.parametrize("code", [1e20, 9999.0])
def test_a_failure_code_beside_the_point_is_no_curvature(code):
    def simulate(x):
        is_failed = (x[0] - 3) - (x[1] + 4) / 4 > 2
        return code if is_failed else rounded((x[0] - 3) ** 2 + x[0] * x[1] + (x[1] + 4) ** 2 - 3, 7), []

    problem = rb.Problem.from_black_box([3.0, -4.0], simulate, bounds=(-50, 50))
    assert not rb.judge(problem, [4.67400071, -5.30182567]).solved


@pytest.mark.parametrize("units", [(1, 1, 1), (1e5, 10, 1)])
def test_a_variable_that_stays_at_zero_does_not_hold_back_the_noisy_step(units):
    def simulate(scaled):
        x, y, slack = scaled / units
        values = 1e-5 * (rosen([x, y]) + 1e6 * slack), x + 2 * y - 1 - slack, 2 * x + y - 1
        f, *c = (rounded(value, 5) for value in values)
        return f, c

    units = np.array(units)
    limits = {"bounds": ([0, -0.5, 0] * units, [1, 2, INF] * units), "constraint_bounds": ([-INF, 0], 0)}
    problem = rb.Problem.from_black_box([0.5, 0, 1] * units, simulate, **limits)
    assert not rb.judge(problem, [0.5, 0, 0] * units).solved


def test_a_model_with_a_feasible_start_is_not_called_infeasible():
    def simulate(point):
        x, y = point - [0, 300]
        if y > 2.5:
            return -999.0, [-999.0] * 3
        return (x - 1) ** 2 + (y - 2.5) ** 2, [x - 2 * y + 2, -x - 2 * y + 6, -x + 2 * y + 2]

    result = rb.solve(
        rb.Problem.from_black_box([2, 300.5], simulate, bounds=([0, 300], INF), constraint_bounds=(0, INF))
    )
    assert result.status != "infeasible"
    assert not result.conflict


@pytest.mark.parametrize("check", ["full", "first-order"])
@pytest.mark.parametrize(("distance", "is_solution"), [(1e3, True), (1e8, False)])
def test_a_point_so_far_along_a_valley_that_f_has_no_digits_is_not_solved(distance, is_solution, check):
    slopes = np.array([2.0, 1.0])
    hessian = np.outer(slopes, slopes)
    problem = rb.Problem.from_functions(
        np.zeros(2),
        lambda x: 2 + (x[:, None] * hessian * x).sum() - 2 * slopes @ x,
        lambda x: 2 * (slopes @ x - 1) * slopes,
        *UNCONSTRAINED,
    )
    assert rb.judge(problem, [distance, 1 - 2 * distance], check=check).solved == is_solution


@pytest.mark.parametrize(("gap", "is_solution"), [(0.0, True), (2e-3, False)])
def test_a_priced_bound_with_a_distant_origin_excuses_no_open_gap(gap, is_solution):
    """The two inequalities leave a narrow cone, in which no variable can move alone."""
    origin = np.array([0, 0, 1e5])
    prices = np.array([0.005, 0.005, 1e4])
    rows = np.array([[1.01, -1, 1], [-1, 1.01, 1]])
    problem = rb.Problem.from_functions(
        origin + 1,
        lambda x: 0.01 + prices @ (x - origin),
        lambda x: prices,
        lambda x: rows @ (x - origin),
        lambda x: rows,
        bounds=([-INF, -INF, 1e5], INF),
        constraint_bounds=(0, INF),
    )
    assert rb.judge(problem, [gap, gap, 1e5]).solved == is_solution


class Coded:
    """y = u, with a code for f where u is beyond an edge."""

    def __init__(self, edge=1.5):
        self.edge = edge

    def values(self, y, u):
        return -999.0 if u[0] > self.edge else 1 + (y[0] - 2) ** 2, y - u

    def linearize(self, y, u):
        self.f_y, self.f_u = 2 * (y - 2), np.zeros(1)
        return self

    def solve(self, b, rtol, guess):
        return b

    def control(self, du):
        return -du


@pytest.mark.parametrize(("u", "is_solution"), [(2.0, True), (1.0, False)])
def test_a_far_start_excuses_no_error_in_a_simulator(u, is_solution):
    problem = rb.Problem.from_simulator(Coded(edge=INF), [1e5], [1e5])
    assert rb.judge(problem, [u, u]).solved == is_solution


def test_a_solve_that_is_far_too_short_proves_no_steady_state():
    model = Coded(edge=INF)
    model.solve = lambda b, rtol, guess: 1e-9 * b
    assert "does not lower its residual" in rb.judge(rb.Problem.from_simulator(model, [0.0], [0.0]), [2.0, 0.0]).reason


@pytest.mark.parametrize("factor", [1.0, 1.05])
def test_factors_from_another_point_prove_no_solution(factor):
    """With f = (y − 2)² + u² and y = u, the solution is 1. These factors make another point stationary."""
    model = SimpleNamespace(values=lambda y, u: ((y[0] - 2) ** 2 + u[0] ** 2, y - u))
    operations = {"solve": lambda b, rtol, guess: factor * b, "control": np.negative}
    model.linearize = lambda y, u: SimpleNamespace(f_y=2 * (y - 2), f_u=2 * u, **operations)
    u = 2 * factor / (1 + factor)
    assert rb.judge(rb.Problem.from_simulator(model, [0.0], [0.0]), [u, u]).solved == (factor == 1)


def test_a_simulator_is_not_solved_on_a_failure_code():
    verdict = rb.judge(rb.Problem.from_simulator(Coded(), [0.0], [0.0]), [2.0, 2.0])
    assert (verdict.solved, "code of a failure" in verdict.reason) == (False, True)


def test_a_high_first_f_excuses_no_unsolved_run_for_ending_above_its_best_point():
    """The start has a priced slack at 1. The solver passes the minimum, and stops beside it."""

    def wander(_):
        run.values([0.0, 0.0])
        raise Stop(Status.STALLED, "lost", np.array([0.1, 0.0]))

    problem = rb.Problem.from_functions(
        [1.0, 1.0], lambda x: 1 + x[0] ** 2 + 1e6 * x[1], lambda x: [2 * x[0], 1e6], *UNCONSTRAINED, bounds=(0, INF)
    )
    run = Run(problem, problem.x0, 1e-6, 10)
    with pytest.raises(Stop, match="the best feasible point") as stop:
        with_fall_back(run, wander)
    assert not stop.value.x.any()


@pytest.mark.parametrize("origin", [1e9, 1.7e12])
@pytest.mark.parametrize("least", [0.0, 1.0])
def test_a_distant_origin_hides_no_valley(origin, least):
    def objective(t):
        return 1e-6 * (least + rosen((t - origin) / 1000))

    start = origin + np.array([-1200, 1000])
    problem = rb.Problem.from_functions(
        start, objective, lambda t: 1e-9 * rosen_der((t - origin) / 1000), *UNCONSTRAINED
    )
    verdicts = [rb.judge(problem, origin + 1000 * np.array([z, z * z])).solved for z in (-1.2, 0.5, 1.0)]
    assert verdicts == [False, False, True]


@pytest.mark.parametrize("bounds", [None, (0, [5e5, 5])])
@pytest.mark.parametrize("price", [0.0, 1.0])
def test_a_duty_that_a_rounded_output_has_never_shown_is_tried_further_out(bounds, price):
    def simulate(x):
        return rounded(5 + price * ((x[0] / 1e5 - 2) ** 2 - 4) + (x[1] - 1) ** 2, 5), []

    assert rb.judge(rb.Problem.from_black_box([0, 3], simulate, bounds=bounds), [0, 1]).solved == (not price)


@pytest.mark.parametrize("start", [2.0, 100.0])
def test_a_strict_minimum_is_no_plateau_from_a_far_start(start):
    functions = lambda x: 3 + np.sum(x**2 + x**10), lambda x: 2 * x + 10 * x**9
    verdict = rb.judge(rb.Problem.from_functions([start, start], *functions, *UNCONSTRAINED), [0, 0])
    assert (verdict.solved, verdict.caveats) == (True, ())


@pytest.mark.parametrize("code", [-1.0, -99.9])
@pytest.mark.parametrize("distance", [30.0, 3e4])
def test_a_small_code_is_refused_however_far_beyond_its_edge(code, distance):
    problem = rb.Problem.from_black_box([0.0], lambda x: (code if x[0] > 2 else 1e7 * ((x[0] - 3) ** 2 + 5), []))
    assert "code of a failure" in rb.judge(problem, [distance]).reason


def test_a_round_value_far_from_the_start_is_no_rounding_error():
    functions = lambda x: 1 + (x[0] - 1e5) ** 2, lambda x: 2 * (x - 1e5)
    assert rb.judge(rb.Problem.from_functions([1.0], *functions, *UNCONSTRAINED), [1e5]).solved


def test_a_distant_origin_does_not_make_loud_noise_look_small():
    def simulate(x):
        return 1 + rosen([rounded(x[0], 6) - 1e5, rounded(x[1], 6) * 1000]), []

    result = rb.solve(rb.Problem.from_black_box([99998.8, 1e-3, 101325], simulate), "slsqp", max_iterations=120)
    assert not result.solved or result.objective < 1.05


def test_a_curvature_at_the_level_of_the_noise_hides_no_slope():
    def simulate(x):
        return rounded(x[0] + x[1] / 1e5, 8), [rounded(x[0] ** 2 + (x[1] / 1e5) ** 2, 8)]

    result = rb.solve(rb.Problem.from_black_box([0.5, 0], simulate, constraint_bounds=(-INF, 2)))
    assert not result.solved or result.objective == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize("least", [1.0, -1.0])
@pytest.mark.parametrize(("error", "is_solution"), [(1e-4, True), (0.5, False), (2.0, False)])
def test_a_far_start_does_not_make_a_small_f_look_like_zero(least, error, is_solution):
    functions = lambda x: 1e-8 * (least + np.sum((x - 3) ** 2)), lambda x: 2e-8 * (x - 3)
    problem = rb.Problem.from_functions(np.full(3, 1e4), *functions, *UNCONSTRAINED)
    assert rb.judge(problem, np.full(3, 3 + error)).solved == is_solution


def test_an_unseen_variable_is_tried_along_an_active_constraint():
    def simulate(x):
        return rounded(x[0] + x[1] / 1e6, 6), [rounded(x[0] ** 2 + (x[1] / 1e6) ** 2, 6)]

    result = rb.solve(rb.Problem.from_black_box([1, 0], simulate, constraint_bounds=(-INF, 2)))
    assert not result.solved or result.objective == pytest.approx(-2, abs=0.01)


def test_a_code_of_zero_is_found_past_a_true_zero():
    def simulate(x):
        return 1 + np.sum((x - 3) ** 2), [0.0 if x[0] > 2.2 else x.sum() - 4]

    problem = rb.Problem.from_black_box([1, 1], simulate, constraint_bounds=(-INF, 0))
    assert "code of a failure" in rb.judge(problem, [3, 3]).reason


@pytest.mark.parametrize("start", [20.0, 50.0])
@pytest.mark.parametrize("guess", [[-1.7036, 0.7961], [-1.6071, -0.5687]])
def test_a_poor_minimum_is_no_plateau_though_a_better_one_lies_on_the_way_back(start, guess):
    def camel(x):
        return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2

    def slopes(x):
        return np.array([8 * x[0] - 8.4 * x[0] ** 3 + 2 * x[0] ** 5 + x[1], x[0] + 16 * x[1] ** 3 - 8 * x[1]])

    problem = rb.Problem.from_functions([start, start], camel, slopes, *UNCONSTRAINED)
    assert rb.judge(problem, fsolve(slopes, guess, xtol=1e-13)).solved


@pytest.mark.parametrize("limit", [INF, -1.0])
@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp"])
@pytest.mark.parametrize(("n", "scale"), [(10, 1e-8), (30, 1e-8), (30, 1e-10)])
def test_a_far_start_and_a_small_f_stop_no_run_on_a_quadratic_early(n, scale, solver, limit):
    centre = np.linspace(1, 3, n)
    weights = np.logspace(0, 2, n)
    objective = lambda x: scale * (1 + weights @ (x - centre) ** 2), lambda x: 2 * scale * weights * (x - centre)
    total = lambda x: [np.sum(x - centre)], lambda x: np.ones((1, n))
    problem = rb.Problem.from_functions(np.full(n, 1e3), *objective, *total, constraint_bounds=(-INF, limit))
    result = rb.solve(problem, solver)
    assert result.solved
    assert result.objective / scale == pytest.approx(1 + min(limit, 0) ** 2 / np.sum(1 / weights), rel=0.01)


class Hourglass:
    """A clock that each call of the model moves on by one second."""

    def __init__(self, monkeypatch):
        self.calls = 0
        monkeypatch.setattr("time.perf_counter", lambda: float(self.calls))

    def pass_on(self, *values):
        self.calls += 1
        return values


def test_a_black_box_overruns_its_time_by_one_gradient_at_most(monkeypatch):
    glass = Hourglass(monkeypatch)
    problem = rb.Problem.from_black_box(np.ones(40), lambda x: glass.pass_on(rosen(x), []))
    assert rb.solve(problem, max_seconds=60).status == "time_limit"
    assert glass.calls <= 60 + 2 * 40 + 7


def test_a_simulators_probes_of_curvature_keep_to_the_time_limit(monkeypatch):
    glass = Hourglass(monkeypatch)
    simulator = SimpleNamespace(
        values=lambda y, u: glass.pass_on(1 + (y - 1) @ (y - 1), y - u),
        linearize=lambda y, u: SimpleNamespace(
            f_y=2 * (y - 1), f_u=0 * u, solve=lambda b, rtol, guess: b.copy(), control=lambda d: -d
        ),
    )
    problem = rb.Problem.from_simulator(simulator, np.zeros(30), np.zeros(30))
    assert rb.solve(problem, max_seconds=50).status == "time_limit"
    assert glass.calls <= 60


def test_the_search_for_a_saddle_keeps_to_the_time_limit(monkeypatch):
    glass = Hourglass(monkeypatch)
    weights = np.arange(1.0, 21)
    objective = lambda x: weights @ (x - 1) ** 2, lambda x: glass.pass_on(2 * weights * (x - 1))[0]
    result = rb.solve(rb.Problem.from_functions(np.ones(20), *objective, *UNCONSTRAINED), max_seconds=8)
    assert (result.status, result.solved) == ("time_limit", False)
    assert glass.calls <= 2 * 8 + 4


@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp"])
@pytest.mark.parametrize(("digits", "stiffness"), [(8, 1e8), (8, 1e6), (6, 1e4), (6, 1e8), (17, 1e12)])
def test_steep_walls_do_not_hide_the_slope_of_a_black_boxs_valley(digits, stiffness, solver):
    def simulate(x):
        return rounded(1 + (x[0] - 1) ** 2 + (x[1] - 1) ** 2 + stiffness * (x[2] - x[0]) ** 2, digits), []

    problem = rb.Problem.from_black_box([0, 0, 1], simulate)
    result = rb.solve(problem, solver, max_iterations=60)
    assert not result.solved or result.objective < 1.02
    assert not rb.judge(problem, [2, 1, 2]).solved


@pytest.mark.parametrize(
    ("digits", "x", "best", "width"), [(0, 3.85, 15, 39), (0, 5.5, 14, 2.7), (2, 2.03, 2.13, 0.1), (1, 1.82, 1.7, 0.03)]
)
def test_no_stair_of_a_coarsely_rounded_input_passes_above_a_lower_one(digits, x, best, width):
    def simulate(x):
        return 1 + ((round(x[0], digits) - best) / width) ** 2 + (x[1] - 2) ** 2, []

    assert not rb.judge(rb.Problem.from_black_box([0.95 * x, 1], simulate), [x, 2]).solved


@pytest.mark.parametrize(("gain", "is_solution"), [(0.6e-6, True), (1.6e-6, False)])
def test_a_simulators_slack_counts_for_all_that_it_could_gain(gain, is_solution):
    simulator = SimpleNamespace(
        values=lambda y, u: (1e-3 + (y[0] - 2) ** 2 + 1e4 * u[1], y - u[:1]),
        linearize=lambda y, u: SimpleNamespace(
            f_y=2 * (y - 2), f_u=np.array([0, 1e4]), solve=lambda b, rtol, guess: b.copy(), control=lambda du: -du[:1]
        ),
    )
    problem = rb.Problem.from_simulator(simulator, [0.0], [0.0, 1.0], bounds=([-INF, 0], INF))
    assert rb.judge(problem, [2, 2, gain / 1e4]).solved == is_solution


def test_powells_damping_survives_a_matrix_that_rounding_has_left_indefinite():
    s, y = np.array([[1.0, 0.0], [-2.0, 1.0]])
    assert list(powell_damped(s, y, y, 0.2)) == list(y)


def test_four_digits_of_f_are_not_lost_in_the_noise_because_a_slack_has_fallen_far():
    units = np.array([1e-3, 1, 1e-3])
    origins = np.array([273.15, 0, 0])
    square = np.array([[2, 1, 1], [1, 2, 0], [1, 0, 1]])

    def simulate(y):
        x = y[:3] / units - origins
        f = 9 - x @ [8, 6, 4] + x @ square @ x + 100 * y[3]
        return rounded(1e-5 * f, 4), [rounded(x @ [1, 1, 2] - y[3], 4)]

    bounds = np.append(origins * units, 0), INF
    start = np.append((0.5 + origins) * units, 50)
    problem = rb.Problem.from_black_box(start, simulate, bounds=bounds, constraint_bounds=(-INF, 3))
    assert not rb.judge(problem, [0.274490064, 0.76702014, 4.42926152e-4, 1.6518904e-5]).solved


@pytest.mark.parametrize("digits", [6, 8, 10])
def test_a_constraint_near_0_does_not_vouch_for_steps_that_f_cannot_see(digits):
    def simulate(x):
        return rounded(3 - x[:2].sum() / 100 + x[2], digits), [rounded(x[:2] @ x[:2] / 1e4, digits)]

    problem = rb.Problem.from_black_box([0, 0, 1], simulate, bounds=([-INF, -INF, 0], INF), constraint_bounds=(-INF, 1))
    assert not rb.judge(problem, [1e-23, 1e-23, 1e-11]).solved


def test_a_settled_variable_with_a_bound_nearby_counts_only_for_its_own_gain():
    units = np.array([1e-4, 1e2])
    problem = rb.Problem.from_functions(
        [0, 0, 1e6],
        lambda x: 1e-7 * (1 + rosen(x[:2] / units) + 1e5 * (x[2] - 3) ** 2),
        lambda x: 1e-7 * np.append(rosen_der(x[:2] / units) / units, 2e5 * (x[2] - 3)),
        lambda x: [0.1 * np.sum((x[:2] / units) ** 2)],
        lambda x: [np.append(0.2 * x[:2] / units**2, 0)],
        bounds=([-INF, -INF, 0], INF),
        constraint_bounds=(-INF, 0.1),
    )
    assert not rb.judge(problem, [6.1128278e-05, 37.229641, 3.00000076]).solved
