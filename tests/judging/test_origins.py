"""A variable's origin may be far from where it varies, as a pressure's or a date's is."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import rsqp_bench as rb


def well(x):
    """Its least value is 1, at (1, 2), and it is level a few units away in x₀."""
    return 2 - np.exp(-((x[0] - 1) ** 2)) + (x[1] - 2) ** 2


def well_gradient(x):
    return np.array([2 * (x[0] - 1) * np.exp(-((x[0] - 1) ** 2)), 2 * (x[1] - 2)])


def valley(x):
    return 1 + 100 * (x[1] - 1 - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def valley_gradient(x):
    across = 200 * (x[1] - 1 - x[0] ** 2)
    return np.array([-2 * x[0] * across - 2 * (1 - x[0]), across])


@pytest.mark.parametrize("origin", [1e4, 1e5, 1e6])
def test_the_shape_of_a_well_is_not_taken_for_noise(origin):
    result = rb.solve(rb.Problem.from_black_box([origin + 0.2, 1.0], lambda x: (well(x - [origin, 0]), [])))
    assert (result.solved, result.objective) == (True, pytest.approx(1))


@pytest.mark.parametrize("origin", [1e3, 1e5, 1e7])
def test_a_step_that_spans_a_whole_well_is_no_evidence(origin):
    problem = rb.Problem.from_black_box([origin + 0.2, 1.0], lambda x: (well(x - [origin, 0]), []), noise=1e-6)
    assert not rb.judge(problem, [origin + 0.2, 2.0]).solved


def test_no_span_is_wider_than_its_bounds():
    origin = 1e6
    problem = rb.Problem.from_functions(
        [origin - 1.2, 1.3],
        lambda x: valley(x - [origin, 0]),
        lambda x: valley_gradient(x - [origin, 0]),
        lambda x: [],
        lambda x: np.zeros((0, 2)),
        bounds=([origin - 2, -9], [origin + 0.5, 9]),
        nominal=[origin, 1],
    )
    assert [rb.judge(problem, [origin + a, 1 + a**2]).solved for a in (0.55, 0.5)] == [False, True]


def simulator(f, g, shift, start, **options):
    """The states equal the controls, so they share the origin."""

    def linearize(y, u):
        return SimpleNamespace(f_y=g(y - shift), f_u=np.zeros(2), solve=lambda b, *_: b, control=np.negative)

    model = SimpleNamespace(values=lambda y, u: (f(y - shift), y - u), linearize=linearize)
    return rb.Problem.from_simulator(model, shift + start, shift + start, **options)


@pytest.mark.parametrize("origin", [1e5, 1e6])
@pytest.mark.parametrize(("f", "g"), [(well, well_gradient), (valley, valley_gradient)], ids=["well", "valley"])
def test_a_simulators_curvature_is_measured_near_the_point(f, g, origin):
    shift = np.array([origin, 0])
    problem = simulator(f, g, shift, [0.2, 1.0])
    wrong, right = (rb.judge(problem, np.tile(shift + x, 2)) for x in ([0.2, 1.04], [1.0, 2.0]))
    assert (wrong.solved, right.solved, right.caveats) == (False, True, ())


def test_nested_scales_f_by_moves_that_make_sense():
    result = rb.solve(simulator(valley, valley_gradient, np.array([1e4, 600]), [0, 1], bounds=(0, np.inf)), "nested")
    assert (result.solved, result.objective) == (True, pytest.approx(1))


def test_nested_never_ends_on_a_plateau_above_its_start():
    shift = np.array([1e4, 600])
    functions = lambda x: 2 - np.exp(-(x - 1) @ (x - 1)), lambda x: 2 * (x - 1) * np.exp(-(x - 1) @ (x - 1))
    problem = simulator(*functions, shift, [0, 0], bounds=(shift, np.inf))
    assert rb.solve(problem, "nested").objective <= 2 - np.exp(-2)
    assert rb.judge(problem, np.tile(shift + 30, 2)).caveats == ("plateau",)


def trough(row, units, origins, start):
    """1 + y₀ + ½(row·y)² with y₀ ≥ 0, in other units and origins. Its least value, 1, is taken on an unbounded set."""
    row, units, origins, start = np.array([row, units, origins, start], dtype=float)
    square = np.outer(row, row)
    price = np.eye(5)[0]
    limit = np.array([1, -2, -1, 0, -1])

    def plain(x):
        return x / units - origins

    return rb.Problem.from_functions(
        (start + origins) * units,
        lambda x: 1 + price @ plain(x) + 0.5 * plain(x) @ square @ plain(x),
        lambda x: (price + square @ plain(x)) / units,
        lambda x: [limit @ plain(x)],
        lambda x: [limit / units],
        bounds=((np.array([0, -np.inf, -np.inf, -2, -2]) + origins) * units, np.inf),
        constraint_bounds=(-1, np.inf),
    )


def test_an_f_that_is_low_by_rounding_alone_does_not_displace_a_solution():
    problem = trough([-2, 0, 3, -3, -2], [0.01, 0.1, 0.1, 1e-4, 1e-4], [1, 0, 1e4, 1e4, 1e3], [2, 3, 2, 3, 0])
    result = rb.solve(problem, "reversed-robust")
    assert (result.solved, result.objective) == (True, pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize("seed", range(5))
def test_no_point_passes_so_far_along_a_trough_that_f_has_three_digits_left(seed):
    problem = trough([-2, 0, 3, -3, -2], np.ones(5), np.zeros(5), [2, 3, 2, 3, 0])
    along = np.array([0, -1, 1, 0.6, 0.6]) * (1 + np.random.default_rng(seed).random())
    assert rb.judge(problem, along).solved
    assert not rb.judge(problem, 7e5 * along).solved


@pytest.mark.parametrize(("error", "is_solution"), [(0.0, True), (0.03, False)])
def test_distant_origins_among_many_controls_excuse_no_gain(error, is_solution):
    """Half the controls are measured from 1e7, and the other half are wrong by the error."""
    origins = np.resize([1e7, 0.0], 60)
    linearization = {
        "f_y": np.zeros(1),
        "solve": lambda b, rtol, guess: b.copy(),
        "solve_transposed": lambda b, rtol, guess: b.copy(),
        "control": lambda du: -du[:1],
        "control_transposed": lambda w: -w[0] * np.eye(60)[0],
    }
    simulator = SimpleNamespace(
        values=lambda y, u: (1 + np.sum((u - origins) ** 2), y - u[:1]),
        linearize=lambda y, u: SimpleNamespace(f_u=2 * (u - origins), **linearization),
    )
    problem = rb.Problem.from_simulator(simulator, [1e7], origins + 100)
    assert rb.judge(problem, np.append(1e7, origins + error * (origins == 0))).solved == is_solution


@pytest.mark.parametrize(("price", "bound", "x"), [(1e4, 1e6, [1.2244, 1.5005]), (1e6, 300, [1.12017, 1.2556])])
def test_the_price_of_a_variable_on_a_distant_bound_hides_no_valley_of_a_black_box(price, bound, x):
    def simulate(x):
        return 1 + rosen(x[:2]) + price * (x[2] - bound), []

    problem = rb.Problem.from_black_box([-1.2, 1, bound], simulate, bounds=([-np.inf, -np.inf, bound], np.inf))
    result = rb.solve(problem, max_iterations=200)
    assert not result.solved or result.objective < 1.01
    assert not rb.judge(problem, [*x, bound]).solved


def test_an_f_that_has_lost_its_digits_is_not_called_unbounded():
    row = np.array([1.0, -1, 3, -3, -1])
    square = np.outer(row, row)
    units = 2.0 ** np.array([-2, 3, -10, -4, -8])
    origins = np.array([0.25, 8, 0, 6250, 2**-8])

    def error(x):
        return (x - origins) / units - [-2, -1, -1, -2, 1]

    problem = rb.Problem.from_functions(
        origins + units * [-4, 3, -1, -6, 1],
        lambda x: 1 + 0.5 * error(x) @ square @ error(x),
        lambda x: square @ error(x) / units,
        lambda x: np.zeros(0),
        lambda x: np.zeros((0, 5)),
        hessian=lambda x, multipliers: square / np.outer(units, units),
        bounds=(origins + units * [-4, -3, -3, -np.inf, -np.inf], np.inf),
    )
    assert rb.solve(problem, "full-space-newton", max_iterations=100).status != "unbounded"


def test_the_nested_loop_ends_at_its_best_steady_state_however_far_f_has_fallen():
    simulator = SimpleNamespace(
        values=lambda y, u: (1 + rosen(y) + 1e9 * (u[2] - 1e6), y - u[:2]),
        linearize=lambda y, u: SimpleNamespace(
            f_y=rosen_der(y),
            f_u=np.array([0, 0, 1e9]),
            solve=lambda b, rtol, guess: b.copy(),
            control=lambda du: -du[:2],
        ),
    )
    problem = rb.Problem.from_simulator(
        simulator, [0, 0], [-1.2, 1, 1e6 + 1e3], bounds=([-np.inf, -np.inf, 1e6], np.inf)
    )
    result = rb.solve(problem, "nested")
    assert result.objective <= 1.001 * min(row.objective for row in result.trace)


def test_steps_that_a_distant_origin_makes_long_hide_no_valley():
    def simulate(x):
        return float(f"{1 + rosen(x - 1e4):.6g}"), []

    result = rb.solve(rb.Problem.from_black_box(1e4 + np.array([-1.2, 1]), simulate), max_iterations=200)
    assert not result.solved or result.objective < 1.02


@pytest.mark.parametrize(("scale", "best", "solver"), [(1e14, 1e8, "reversed-robust"), (1, 1e12, "full-space-newton")])
def test_a_very_deep_bowl_is_not_unbounded(scale, best, solver):
    bowl = lambda x: scale * x[0] * (x[0] / 2 - best), lambda x: scale * (x - best)
    free = lambda x: np.zeros(0), lambda x: np.zeros((0, 1))
    result = rb.solve(rb.Problem.from_functions([0.0], *bowl, *free, hessian=lambda x, weights: [[scale]]), solver)
    assert (result.status, result.x) == ("converged", pytest.approx([best], rel=1e-3))
