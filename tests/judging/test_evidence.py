"""A black box passes only on evidence. Each model's least f is known."""

import zlib

import numpy as np
import pytest

import rsqp_bench as rb


def bowl(x):
    return (x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2 + 1


def noise(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()


@pytest.mark.parametrize(
    ("objective", "wrong"),
    [
        (lambda x: bowl([round(x[0], 4), x[1]]), [1.05001, 2.0]),
        (lambda x: round(bowl(x)), [3.0, 3.0]),
        (lambda x: round(bowl(x), 4), [1e-6, 1e-6]),
    ],
)
def test_a_slope_of_0_that_comes_from_rounding_is_no_evidence(objective, wrong):
    problem = rb.Problem.from_black_box(wrong, lambda x: (objective(x), []))
    assert not rb.judge(problem, wrong).solved
    assert rb.judge(problem, [1.0, 2.0]).solved


def test_a_longer_step_follows_the_constraints():
    """On x₀ + x₁ = 6 the least f is at (3, 3), although f falls with x₀ there."""

    def simulate(x):
        x = np.array([round(x[0], 2), x[1]])
        return bowl(x), [x.sum() - 6]

    problem = rb.Problem.from_black_box([5.0, 1.0], simulate)
    assert not rb.judge(problem, [4.0, 2.0]).solved
    assert rb.judge(problem, [3.0, 3.0]).solved


def test_a_variable_that_is_really_unused_changes_no_verdict():
    assert rb.judge(rb.Problem.from_black_box([0.0, 0.0, 7.0], lambda x: (bowl(x), [])), [1.0, 2.0, 7.0]).solved


def test_a_solver_without_differences_is_not_stopped_where_they_see_nothing():
    problem = rb.Problem.from_black_box([30.0, 30.0], lambda x: (bowl(np.round(x) / 10), []))
    assert rb.solve(problem, "cobyqa").objective < 1.05


def test_noise_in_f_excuses_no_constraint_in_small_units():
    def simulate(x):
        return bowl(x) + 1e-6 * noise(x), [1e-7 * x[0]]

    problem = rb.Problem.from_black_box([1.0, 2.0], simulate, constraint_bounds=(-np.inf, 0))
    assert "condition 4" in rb.judge(problem, [1.0, 2.0]).reason


def test_many_failures_are_named():
    problem = rb.Problem.from_black_box([0.0, 0.0], lambda x: (bowl(x) if x.sum() < 2.4 else np.nan, []))
    result = rb.solve(problem, max_iterations=100)
    assert not result.solved
    assert f"{result.failed_evaluations} of {result.simulations} simulations failed" in result.message


@pytest.mark.parametrize("level", [0.0, 1e-8])
@pytest.mark.parametrize("limits", [(0, 0), ([0, -np.inf], [np.inf, 0])], ids=["equalities", "inequalities"])
def test_a_constraint_that_is_stated_twice_makes_no_point_stationary(limits, level):
    """On the circle x·x = 5, the least f is 1 at (1, 2)."""

    def simulate(x):
        return bowl(x) + level * noise(x), [x @ x - 5, (3 + x[0]) * (x @ x - 5)]

    problem = rb.Problem.from_black_box([2.0, 2.0], simulate, constraint_bounds=limits)
    for angle in np.linspace(-1, 0.8, 10):
        assert not rb.judge(problem, 5**0.5 * np.array([np.cos(angle), np.sin(angle)])).solved
    assert rb.judge(problem, [1.0, 2.0]).solved


def test_a_constraint_whose_terms_are_0_is_allowed_its_own_noise():
    problem = rb.Problem.from_black_box([0.0, 0.0], lambda x: (bowl(x) + 1e-8 * noise(x), [x[1] + 1e-8 * noise(-x)]))
    result = rb.solve(problem, max_iterations=10)
    assert (result.solved, result.objective) == (True, pytest.approx(9))


def test_constraints_that_differences_can_tell_apart_are_both_kept():
    def simulate(x):
        return x @ x + 1e-11 * noise(x), [x[0] + x[1] - 1, x[0] + x[1] + 1e-4 * (x[2] - 1) - 1]

    assert rb.judge(rb.Problem.from_black_box([2.0, 1.0, 3.0], simulate, noise=1e-11), [0.5, 0.5, 1.0]).solved


@pytest.mark.parametrize("code", [-999.0, -1.0, 0.0, 12.34])
def test_a_value_that_only_one_point_has_is_no_minimum(code):
    """The price of the slack makes the jump look like noise beside the change in f."""
    failing = np.array([1.0, 2.0, 0.0])

    def simulate(x):
        return (code, [-1]) if np.array_equal(x, failing) else (7000 * bowl(x) + 7e8 * x[2], [x[0] - 5 - x[2]])

    bounds = [-np.inf, -np.inf, 0], np.inf
    problem = rb.Problem.from_black_box([3.0, 3.0, 1.0], simulate, bounds, constraint_bounds=(-np.inf, 0))
    assert [rb.judge(problem, x).solved for x in (failing, failing + np.array([1e-9, 0, 0]))] == [False, True]


@pytest.mark.parametrize("code", [-1.0, 0.0])
def test_a_region_in_which_every_output_has_one_value_is_no_minimum(code):
    def simulate(x):
        return (code, [code]) if x.sum() > 9 else (bowl(x), [x[0] - 5])

    problem = rb.Problem.from_black_box([3.0, 3.0], simulate, constraint_bounds=(-np.inf, 0))
    assert "code of a failure" in rb.judge(problem, [20.0, 20.0]).reason


def test_noise_does_not_pass_for_curvature_where_f_is_tiny():
    """A diode's current in amperes. The least f is 2.45e-9, along a valley from this point."""
    volts = np.linspace(0.4, 0.7, 7)
    amperes = 1e-12 * np.exp(volts / 0.03) * (1 + 0.05 * np.sin(40 * volts))

    def simulate(x):
        return float(f"{np.sum((x[0] * np.exp(volts / x[1]) - amperes) ** 2):.5e}"), []

    problem = rb.Problem.from_black_box([2e-12, 0.031], simulate, ([0, 0.01], [np.inf, 0.1]), nominal=[1e-12, 0.01])
    result = rb.solve(problem, "slsqp")
    assert not result.solved or result.objective < 2.6e-9
