"""Narrow valleys in black boxes whose outputs are rounded, alone and beside a priced slack or an unused variable."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import rsqp_bench as rb

START = np.array([-1.2, 1.0])


def rounded(value, digits):
    return float(f"{value:.{digits}g}")


def valley(digits, least=1.0, scale=1.0, origin=0.0, price=0.0, slack=0.0, start=START):
    """Rosenbrock's function, whose least value is scale·least. The third variable is a slack, or has no use."""

    def simulate(x):
        y = x[:2] - origin
        return rounded(scale * (least + rosen(y) + price * x[2]), digits), [rounded(y @ y - x[2], digits)]

    bounds = [-np.inf, -np.inf, 0], np.inf
    return rb.Problem.from_black_box([*(origin + start), slack], simulate, bounds, (-np.inf, 4))


def on_the_floor(x):
    return [x, x**2, 0.0]


@pytest.mark.parametrize("price", [1e3, 1e6])
def test_a_price_that_a_bound_holds_back_does_not_blur_the_other_slopes(price):
    x = np.array(on_the_floor(0.8))
    verdict = rb.judge(valley(5, price=price), x)
    assert not verdict.solved
    assert verdict.gradient[:2] == pytest.approx(rosen_der(x[:2]), abs=0.05)


@pytest.mark.parametrize("origin", [0.0, 300.0, 1e4])
def test_a_distant_origin_does_not_hide_the_truncation_of_a_slope(origin):
    x = np.array(on_the_floor(0.8))
    slopes = valley(7, origin=origin, slack=1.0).derivatives(np.add(x, [origin, origin, 1.0]))[0]
    assert slopes[:2] == pytest.approx(rosen_der(x[:2]), abs=0.005)


@pytest.mark.parametrize(("price", "slack"), [(0.0, 0.0), (1e6, 1.0), (1e8, 10.0)])
@pytest.mark.parametrize(("least", "scale"), [(1.0, 1e-3), (0.01, 1.0)])
@pytest.mark.parametrize("start", [START, 10 * START], ids=["near", "far"])
@pytest.mark.parametrize("digits", [5, 6, 7])
def test_no_point_of_the_floor_passes_that_is_some_thousandths_too_high(digits, start, least, scale, price, slack):
    problem = valley(digits, least, scale, price=price, slack=slack, start=start)
    for distance in -0.09, -0.065, 0.065, 0.1:
        assert not rb.judge(problem, on_the_floor(1 + distance * least**0.5)).solved


def beale(x):
    return sum((level - x[0] * (1 - x[1] ** power)) ** 2 for power, level in enumerate([1.5, 2.25, 2.625], 1))


@pytest.mark.parametrize("digits", [5, 7, 9])
@pytest.mark.parametrize(("function", "start"), [(rosen, START), (beale, [1, 0.8])])
def test_the_bottom_of_a_valley_is_no_saddle(function, start, digits):
    def simulate(x):
        return rounded(function(x), digits), [rounded(x.sum(), digits)]

    result = rb.solve(rb.Problem.from_black_box(start, simulate, constraint_bounds=(-np.inf, 10)))
    assert result.objective < 1e-3
    assert "saddle" not in result.caveats


def test_a_noisy_saddle_keeps_its_caveat():
    def simulate(x):
        u, v = x - 1
        return rounded(10 + u**2 + v**2 + 3 * u * v + 100 * (u**2 + v**2) ** 2, 8), []

    verdict = rb.judge(rb.Problem.from_black_box([1.3, 1.2], simulate), [1, 1])
    assert verdict.caveats == ("saddle", "noisy")


@pytest.mark.parametrize("unused", [0, 1])
def test_an_unused_variable_makes_no_point_too_noisy(unused):
    def simulate(x):
        return rounded(100 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2, 5), []

    problem = rb.Problem.from_black_box([3, 4, *[1] * unused], simulate)
    assert rb.judge(problem, [1, 2, *[1] * unused]).solved


def test_a_distant_origin_spares_no_newton_step():
    origin = 1e5
    plain = rb.load_problem("HS35")

    def simulate(x):
        f, c = plain.values(x - origin)
        return 1e-3 * f, c

    problem = rb.Problem.from_black_box(origin + plain.x0, simulate, (origin, np.inf), plain.c_box)
    result = rb.solve(problem.with_nominal(np.ones(3)))
    assert result.solved
    assert result.objective == pytest.approx(1e-3 / 9, rel=1e-4)


@pytest.mark.parametrize("price", [0.01, 1.0])
def test_nor_does_the_fall_of_a_priced_slack(price):
    def simulate(x):
        return 1e-8 * (3 + x[0] + x[1]) + price * x[2], [x[:2] @ x[:2] - x[2]]

    result = rb.solve(rb.Problem.from_black_box([0.5, 0.2, 1], simulate, ([-np.inf, -np.inf, 0], np.inf), (-np.inf, 2)))
    assert (result.solved, result.objective) == (True, pytest.approx(1e-8, rel=1e-3, abs=0))
