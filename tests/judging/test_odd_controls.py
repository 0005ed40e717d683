"""Controls that have a huge unit or a distant origin, or that nearly repeat each other."""

from types import SimpleNamespace

import numpy as np
import pytest

import rsqp_bench as rb

COUNT = 45
FIRST = np.eye(COUNT)[0]


def copying(objective, gradient, start, **limits):
    """A simulator whose states equal its controls."""

    def linearize(y, u):
        solves = dict.fromkeys(["solve", "solve_transposed"], lambda b, rtol, guess: b.copy())
        return SimpleNamespace(
            f_y=gradient(y), f_u=0 * u, control=np.negative, control_transposed=np.negative, **solves
        )

    model = SimpleNamespace(values=lambda y, u: (objective(y), y - u), linearize=linearize)
    return rb.Problem.from_simulator(model, start, start, **limits)


@pytest.mark.parametrize("is_bounded", [False, True])
@pytest.mark.parametrize("unit", [1e7, 1e12])
def test_one_in_a_huge_unit_must_have_moved(unit, is_bounded):
    units = unit**FIRST
    functions = lambda y: 1 + np.sum((y / units - 1) ** 2), lambda y: 2 * (y / units - 1) / units
    problem = copying(*functions, np.zeros(COUNT), bounds=(0, 5 * units) if is_bounded else None)
    assert "a long move in u[0]" in rb.judge(problem, np.ones(2 * COUNT)).reason
    assert rb.judge(problem, np.tile(units, 2)).solved


def test_a_distant_origin_makes_no_saddle():
    centre = 1e5 * FIRST + 1
    result = rb.solve(copying(lambda y: 1 + np.sum((y - centre) ** 4), lambda y: 4 * (y - centre) ** 3, centre - 1))
    assert result.solved
    assert "saddle" not in result.caveats


@pytest.mark.parametrize("origin", [1e6, 1e7])
def test_bounds_that_cut_every_difference_confirm_no_curvature(origin):
    best = origin + 1.6
    functions = lambda y: np.sum(np.exp(y - best) - (y - best)), lambda y: np.exp(y - best) - 1
    problem = copying(*functions, np.array([origin]), bounds=(origin - 1, origin + 10))
    assert [rb.judge(problem, [best + error] * 2).solved for error in (0.1, 0.0)] == [False, True]


def test_a_valley_too_flat_to_measure_is_tried_by_a_long_move():
    years = np.arange(1990.0, 2021.0)
    powers = np.vander(years, 3)
    data = np.sin(years) + 0.02 * (years - 2005) ** 2

    def linearize(y, u):
        operations = {"solve": lambda b, rtol, guess: b, "control": lambda du: -powers @ du}
        return SimpleNamespace(f_y=2 * (y - data), f_u=0 * u, **operations)

    model = SimpleNamespace(values=lambda y, u: (np.sum((y - data) ** 2), y - powers @ u), linearize=linearize)
    problem = rb.Problem.from_simulator(model, 0 * years, np.zeros(3))
    best = np.polyfit(years, data, 2)
    verdicts = []
    for square in 0.9 * best[0], best[0]:
        u = np.append(square, np.polyfit(years, data - square * years**2, 1))
        verdicts.append(rb.judge(problem, np.append(powers @ u, u)).solved)
    assert verdicts == [False, True]


@pytest.mark.parametrize("unit", [1e-5, 3e-6])
def test_the_size_that_stands_in_for_a_control_at_zero_is_checked_too(unit):
    def objective(y):
        p = y[0] / unit + 3
        return np.exp(p) - 2 * p + (y[1] - 1) ** 2

    def gradient(y):
        return np.array([(np.exp(y[0] / unit + 3) - 2) / unit, 2 * (y[1] - 1)])

    problem = copying(objective, gradient, np.zeros(2))
    best = unit * (np.log(2) - 3)
    assert [rb.judge(problem, [first, 1] * 2).solved for first in (-1e-28, best)] == [False, True]


@pytest.mark.parametrize("origin", [101325.0, 1.7e9])
def test_an_outputs_origin_excuses_no_violation(origin):
    def linearize(y, u):
        operations = {"solve": lambda b, rtol, guess: b, "control": np.negative}
        return SimpleNamespace(f_y=0 * y, f_u=2 * u, h_y=np.ones((1, 1)), h_u=np.zeros((1, 1)), **operations)

    def is_solved(least):
        model = SimpleNamespace(values=lambda y, u: (1 + u @ u, y - origin - u, y), linearize=linearize)
        problem = rb.Problem.from_simulator(model, [origin], [0], bounds=(0, 1), output_bounds=(origin + least, np.inf))
        return rb.judge(problem, [origin + 1, 1]).solved

    assert [is_solved(1.05), is_solved(1.0)] == [False, True]
