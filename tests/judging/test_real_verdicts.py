"""Verdicts on what real models have: rounding, plateaus, prices, rounded files, failure codes and slow calls."""

import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from kinds import Family

import rsqp_bench as rb
from rsqp_bench.judging import deadline

INF = np.inf
# NIST's BoxBOD, a Statistical Reference Dataset.
DAYS = np.array([1.0, 2.0, 3.0, 5.0, 7.0, 10.0])
DEMAND = np.array([109.0, 149.0, 149.0, 191.0, 213.0, 224.0])


def unconstrained(x0, f, g, **options):
    return rb.Problem.from_functions(x0, f, g, lambda x: [], lambda x: np.zeros((0, len(x0))), **options)


def noise(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()


def bowl(x):
    return (x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2 + 1


def parabola_through_years():
    powers = np.vander(1990.0 + np.arange(31), 3)
    data = 5 + np.sin(np.arange(31) / 7)
    problem = unconstrained(
        np.zeros(3),
        lambda p: np.sum((powers @ p - data) ** 2),
        lambda p: 2 * (powers @ p - data) @ powers,
        hessian=lambda p, multipliers: 2 * powers.T @ powers,
    )
    return problem, np.polyfit(powers[:, 1], data, 2)


@pytest.mark.parametrize("check", ["full", "first-order"])
def test_condition_2_allows_for_rounding_and_for_no_more(check):
    problem, solution = parabola_through_years()
    verdict = rb.judge(problem, solution, check=check)
    assert (verdict.solved, verdict.stationarity > 1e-6) == (True, True)
    assert not rb.judge(problem, solution + np.array([0, 0, 1e-3]), check=check).solved


@pytest.mark.parametrize("solver", ["reversed-newton", "full-space-newton", "reversed-robust"])
def test_a_run_stops_where_rounding_leaves_nothing_to_gain(solver):
    problem, solution = parabola_through_years()
    result = rb.solve(problem, solver)
    assert (result.solved, result.status, result.iterations < 100) == (True, "converged", True)
    assert result.objective == pytest.approx(problem.values(solution)[0], rel=1e-6)


def test_the_first_order_check_adds_up_the_distances_from_bounds():
    problem = unconstrained(np.full(5000, 1e-4), np.sum, np.ones_like, bounds=(0, INF))
    verdicts = [rb.judge(problem, np.full(5000, x), check="first-order") for x in (9e-7, 0)]
    assert [verdict.solved for verdict in verdicts] == [False, True]


@pytest.mark.parametrize("has_gradient", [True, False])
def test_a_plateau_with_lower_ground_beyond_it_is_no_solution(has_gradient):
    def residuals(b):
        return b[0] * (1 - np.exp(-b[1] * DAYS)) - DEMAND

    def gradient(b):
        return [residuals(b) @ (1 - np.exp(-b[1] * DAYS)), residuals(b) @ (b[0] * DAYS * np.exp(-b[1] * DAYS))]

    problem = unconstrained([1.0, 1.0], lambda b: residuals(b) @ residuals(b) / 2, gradient if has_gradient else None)
    assert "x[1] is on a plateau" in rb.judge(problem, [DEMAND.mean(), 35.0]).reason
    certified = rb.judge(problem, [213.80940889, 0.54723748542], 1e-5)
    assert (certified.solved, "plateau" in certified.caveats) == (True, False)


def test_a_level_floor_is_solved_with_a_caveat():
    problem = unconstrained(
        [5.0, 5.0], lambda x: max(x[0], 0) ** 3 + (x[1] - 1) ** 2, lambda x: [3 * max(x[0], 0) ** 2, 2 * (x[1] - 1)]
    )
    verdict = rb.judge(problem, [-20.0, 1.0])
    assert (verdict.solved, verdict.caveats) == (True, ("plateau",))


def test_a_plateau_along_a_ray_is_no_solution():
    """Far out only the ratio of the two rates matters, so neither is without effect by itself."""

    def simulate(k):
        return (k[0] / k.sum() - 0.5) ** 2 + (0.5 - np.exp(-k.sum())) ** 2, []

    problem = rb.Problem.from_black_box([0.2, 0.1], simulate, bounds=(0.01, INF))
    assert "plateau" in rb.judge(problem, [300.0, 300.0]).reason
    assert rb.judge(problem, np.full(2, np.log(2) / 2)).solved


def test_a_simulators_control_that_has_lost_its_effect_is_named():
    def linearize(y, u):
        return SimpleNamespace(
            f_y=2 * (y - 1), f_u=np.array([0, 3 * max(u[1], 0) ** 2]), solve=lambda b, *_: b, control=lambda du: -du[:1]
        )

    model = SimpleNamespace(values=lambda y, u: ((y[0] - 1) ** 2 + max(u[1], 0) ** 3, y - u[0]), linearize=linearize)
    assert rb.judge(rb.Problem.from_simulator(model, [3.0], [3.0, 2.0]), [1, 1, -9]).caveats == ("plateau",)


def test_a_far_start_excuses_no_long_valley_under_noise():
    def simulate(x):
        return (100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 1) * (1 + 1e-4 * noise(x)), []

    result = rb.solve(rb.Problem.from_black_box([-12, 10], simulate), max_iterations=100)
    assert not result.solved or result.objective < 2


def test_a_noisy_bowl_in_many_variables_is_judged():
    problem = rb.Problem.from_black_box(np.zeros(100), lambda x: (np.sum((x - 1) ** 2) + 1 + 1e-7 * noise(x), []))
    assert [rb.judge(problem, np.full(100, x)).solved for x in (1.0, 1.01)] == [True, False]


def test_rounded_outputs_that_lie_on_a_line_still_count_as_noisy():
    def simulate(x):
        return round(np.sum([1, 4] / x), 9), [x.sum()]

    problem = rb.Problem.from_black_box([0.5, 0.5], simulate, bounds=(0.1, 5), constraint_bounds=(-INF, 3))
    assert rb.judge(problem, [1.0, 2.0]).solved


def test_a_longer_step_finds_what_a_rounded_term_hides():
    """The small smooth term gives x₀ a slope, which is 0 at the point."""

    def simulate(x):
        return bowl([round(x[0], 3), x[1]]) + 1e-3 * (x[0] - 3) ** 2, []

    assert "a longer step in x[0]" in rb.judge(rb.Problem.from_black_box([4.0, 4.0], simulate), [3.0, 2.0]).reason


@pytest.mark.parametrize("decimals", [3, 4, 6])
def test_a_rounded_input_is_solved_for(decimals):
    result = rb.solve(rb.Problem.from_black_box([3.0, 3.0], lambda x: (bowl([round(x[0], decimals), x[1]]), [])))
    assert (result.solved, result.objective) == (True, pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize("code", [1e20, 1e6, 9999.0])
def test_a_failure_code_is_no_noise(code):
    problem = rb.Problem.from_black_box([0.0, 0.0], lambda x: (bowl(x) if x.sum() < 2.4 else code, []))
    result = rb.solve(problem, max_iterations=200)
    assert (result.solved, result.objective < 1.5, "gave a huge value" in result.message) == (False, True, True)
    beside = rb.Problem.from_black_box([0.0, 0.0], lambda x: (bowl(x) if x.sum() < 3 + 1e-7 else code, []))
    assert rb.judge(beside, [1.0, 2.0]).solved


def test_a_negative_failure_code_is_no_minimum():
    problem = rb.Problem.from_black_box([0.0, 0.0], lambda x: (bowl(x) if x.sum() < 5 else -9999.0, []))
    assert "code of a failure" in rb.judge(problem, [9.0, 9.0]).reason


@pytest.mark.parametrize("kind", ["simulator", "black_box"])
def test_a_run_that_is_out_of_time_is_spared_a_dear_test(kind):
    result = rb.solve(getattr(Family(), kind)(), max_seconds=1e-9)
    assert (result.status, result.solved, np.isfinite(result.objective)) == ("time_limit", False, True)
    assert "no time to test" in result.reason
    assert result.judge_value_evaluations < 12


@pytest.mark.parametrize("kind", ["with_matrix", "simulator", "black_box"])
def test_a_test_that_overruns_the_limit_ends_the_run(kind, monkeypatch):
    """On the judge's clock every call takes an hour."""
    hours = iter(range(10**9))
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=lambda: 3600.0 * next(hours)))
    result = rb.solve(getattr(Family(), kind)(), max_seconds=600)
    assert (result.status, result.solved, "it is not known" in result.reason) == ("time_limit", False, True)


@pytest.mark.parametrize("check", ["full", "first-order"])
@pytest.mark.parametrize("start", [0.0, 1e-6, 1.0])
def test_a_huge_unit_that_starts_near_0_is_not_overlooked(start, check):
    functions = lambda x: (x[0] / 1e13 - 3) ** 2 + (x[1] - 1) ** 2, lambda x: [2e-13 * (x[0] / 1e13 - 3), 2 * x[1] - 2]
    problem = unconstrained([start, 3.0], *functions)
    assert [rb.judge(problem, [x, 1], check=check).solved for x in (start, 3e13)] == [False, True]


@pytest.mark.parametrize("check", ["full", "first-order"])
def test_a_wrong_vertex_in_mixed_units_is_refused(check):
    functions = lambda x: -x[0] / 1e6 - 2 * x[1], lambda x: [-1e-6, -2], lambda x: x @ [1e-6, 1], lambda x: [1e-6, 1]
    problem = rb.Problem.from_functions([2e5, 0.2], *functions, bounds=(0, INF), constraint_bounds=(-INF, 1))
    assert [rb.judge(problem, x, check=check).solved for x in ([1e6, 0], [0, 1])] == [False, True]


def test_a_distant_origin_excuses_no_error():
    unit = 1e-7
    functions = lambda x: (x[0] / unit - 1e6 - 1) ** 2, lambda x: 2 * (x / unit - 1e6 - 1) / unit
    problem = unconstrained([(1e6 + 5) * unit], *functions, bounds=(1e6 * unit, INF))
    assert "a long move in x[0]" in rb.judge(problem, [(1e6 + 2.4) * unit]).reason


@pytest.mark.parametrize("level", [0.0, 1e-6])
def test_a_black_box_with_a_timestamp_is_not_solved_far_from_its_minimum(level):
    def simulate(x):
        errors = x - [3, 1.7e9 + 2.6]
        return 1 + np.sum(errors**2 + 0.3 * errors**4) + level * noise(x), []

    problem = rb.Problem.from_black_box([1.0, 1.7e9], simulate)
    assert not any(rb.judge(problem, x).solved for x in ([1, 1.7e9 + 2.6], [3, 1.7e9 + 1.5]))


def test_the_multipliers_are_right_in_mixed_units():
    units = np.array([1e9, 1e-7])
    functions = lambda x: np.sum((x / units - 3) ** 2), lambda x: 2 * (x / units - 3) / units
    rows = lambda x: np.sum(x / units), lambda x: 1 / units
    problem = rb.Problem.from_functions(
        [0.0, 0.0], *functions, *rows, bounds=(-INF, [INF, 1.5e-7]), constraint_bounds=(-INF, 4)
    )
    verdict = rb.judge(problem, [2.5, 1.5] * units, hints=rb.Hints(multipliers=np.zeros(1)))
    assert (verdict.solved, verdict.multipliers[0]) == (True, pytest.approx(1, rel=1e-3))


def cubic_simulator(state_unit=1.0, control_origin=0.0, offset=1.0):
    """y + y³/10 = u for two pairs, with the least f at y = (1, 2) and u = (1.1, 2.8). The first pair is restated."""
    units = np.array([state_unit, 1.0])
    origins = np.array([control_origin, 0.0])

    def values(y, u):
        y = y / units
        return np.sum((y - [1, 2]) ** 2) + offset, y + y**3 / 10 - (u - origins)

    def linearize(y, u):
        y = y / units
        return SimpleNamespace(
            f_y=2 * (y - [1, 2]) / units,
            f_u=np.zeros(2),
            solve=lambda b, rtol, guess: b * units / (1 + 0.3 * y**2),
            control=np.negative,
        )

    model = SimpleNamespace(values=values, linearize=linearize)
    problem = rb.Problem.from_simulator(model, [3, 0.5] * units, origins + np.array([3, 0.5]))
    return lambda y, u: rb.judge(problem, np.append(y * units, u + origins)).solved


@pytest.mark.parametrize("restated", [{"state_unit": 1e-9}, {"control_origin": 1e7}, {"offset": 1e9}])
def test_a_restated_simulator_keeps_its_verdicts(restated):
    is_solved = cubic_simulator(**restated)
    points = ([1, 2], [1.1, 2.8]), ([1, 2], [2, 2.8]), ([2, 2], [2.8, 2.8])
    assert [is_solved(*point) for point in points] == [True, False, False]


def test_a_step_is_lengthened_until_a_whole_number_changes():
    problem = rb.Problem.from_black_box([3.0, 3.0], lambda x: (round(bowl(x)), []))
    assert "a longer step" in rb.judge(problem, [1.8, 1.8]).reason


@pytest.mark.parametrize("has_gradient", [True, False])
def test_a_tail_is_a_plateau_though_the_start_was_on_it_too(has_gradient):
    gradient = lambda x: [2 * x[0] * np.exp(-(x[0] ** 2)), 2 * (x[1] - 1)]  # noqa: E731
    problem = unconstrained(
        [-5.0, 3.0], lambda x: 2 - np.exp(-(x[0] ** 2)) + (x[1] - 1) ** 2, gradient if has_gradient else None
    )
    verdict = rb.judge(problem, [-5.2, 1.0])
    assert not verdict.solved or "plateau" in verdict.caveats
    assert rb.judge(problem, [0.0, 1.0]).solved


def test_a_long_move_into_a_distant_valley_refutes_no_local_minimum():
    assert rb.judge(rb.load_problem("PARABOLA"), [-9e-14, -3e-13]).solved


def test_a_loose_tolerance_makes_no_minimum_a_plateau():
    assert rb.solve("HS104", tolerance=1e-3).caveats == ()


def test_a_large_part_that_has_converged_roughly_excuses_no_small_one():
    functions = (
        lambda x: 1e-7 * (1 / x[0] + 4 / x[1]) + (x[2] - 101325) ** 2,
        lambda x: [-1e-7 / x[0] ** 2, -4e-7 / x[1] ** 2, 2 * (x[2] - 101325)],
        lambda x: x[0] + x[1],
        lambda x: [1, 1, 0],
    )
    problem = rb.Problem.from_functions([0.5, 0.5, 1e5], *functions, constraint_bounds=(-INF, 3))
    assert [rb.judge(problem, [a, 3 - a, 101325 + 1e-7]).solved for a in (1.5, 1.0)] == [False, True]


def test_a_slack_that_starts_at_0_may_end_a_hair_above_it():
    functions = lambda x: (x[0] - 1) ** 2 + 1 + 1e6 * x[1], lambda x: [2 * (x[0] - 1), 1e6]
    problem = unconstrained([5.0, 0.0], *functions, bounds=([-INF, 0], INF))
    assert [rb.judge(problem, [1, slack]).solved for slack in (1e-17, 1e-8)] == [True, False]


def test_a_far_start_makes_no_bowl_a_plateau():
    problem = rb.Problem.from_black_box([0.0, 0.0], lambda x: (1 + np.sum((x - [1, 1e6]) ** 2), []))
    verdict = rb.judge(problem, [1, 1e6])
    assert (verdict.solved, "plateau" in verdict.caveats) == (True, False)


@pytest.mark.parametrize(
    ("volume", "price", "slack", "has_gradients"),
    [(1e-6, 1e6, 1.0, True), (1e-6, 1e6, 1.0, False), (3.3e-4, 1e9, 1e3, True)],
)
def test_a_slack_that_came_from_afar_excuses_nothing(volume, price, slack, has_gradients):
    """The can of least area, in metres. Its height is its diameter."""
    values = (
        lambda x: 2 * np.pi * x[0] * (x[0] + x[1]) + price * x[2],
        lambda x: [np.pi * x[0] ** 2 * x[1] + x[2]],
    )
    slopes = (
        lambda x: [2 * np.pi * (2 * x[0] + x[1]), 2 * np.pi * x[0], price],
        lambda x: [2 * np.pi * x[0] * x[1], np.pi * x[0] ** 2, 1],
    )
    gradient, jacobian = slopes if has_gradients else (None, None)
    radius = (volume / (2 * np.pi)) ** (1 / 3)
    limits = {"bounds": ([1e-4, 1e-4, 0], INF), "constraint_bounds": (volume, INF)}
    problem = rb.Problem.from_functions(
        [1.3 * radius, 5 * radius, slack], values[0], gradient, values[1], jacobian, **limits
    )
    right, too_small, too_tall = [1, 2, 0], [0.999, 1.998, 0], [0.93, 2 / 0.93**2, 0]
    verdicts = [rb.judge(problem, radius * np.array(x)) for x in (right, too_small, too_tall)]
    assert [verdict.solved for verdict in verdicts] == [True, False, False], verdicts[0].reason


@pytest.mark.parametrize("seed", range(4))
def test_a_constraint_among_zeros_does_not_hide_that_a_noisy_start_is_no_solution(seed):
    """f is a variable that an equation defines. It is 10 at the start, and 5/3 at the solution."""
    random = np.random.default_rng(seed)

    def simulate(x):
        cost = (x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2 + 1 + 1e-8 * random.normal()
        return x[2] / 1e5, [x[0] + x[1], x[2] - 1e5 * cost]

    limits = {"bounds": ([0, 0, -np.inf], [5, 5, np.inf]), "constraint_bounds": ([-np.inf, 0], [2, 0])}
    problem = rb.Problem.from_black_box([0, 0, 1e6 + 1e-3 * random.normal()], simulate, **limits)
    assert not rb.judge(problem, problem.x0, 1e-3).solved
