"""Small models in physical units, whose truth is known by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

import rsqp_bench as rb

ca = pytest.importorskip("casadi")
INF = np.inf
X = ca.SX.sym("x", 2)


def model(f, x0, g=None, **limits):
    return rb.Problem.from_casadi({"x": X, "f": f} | ({} if g is None else {"g": g}), x0=x0, **limits)


@pytest.mark.parametrize("code", [-999.0, -999.9, -1e20])
def test_a_failure_code_in_a_constraint_is_no_feasible_value(code):
    def beam(x):
        stress = 0.12 / (x[0] * x[1] ** 2)
        return 15700 * x[0] * x[1], [code if stress > 400 else stress, x[1] / x[0]]

    problem = rb.Problem.from_black_box([0.1, 0.2], beam, bounds=(0.005, 0.5), constraint_bounds=(-INF, [200, 4]))
    verdict = rb.judge(problem, [0.005, 0.005])
    assert not verdict.solved
    assert "c[0] has jumped" in verdict.reason
    height = (0.12 * 4 / 200) ** (1 / 3)
    assert rb.judge(problem, [height / 4, height]).solved


def test_inputs_with_four_digits_excuse_no_violation():
    def simulate(x):
        x = np.array([float(f"{each:.4g}") for each in x])
        return x[0] * x[3] * x[:3].sum() + x[2], [x.prod(), x @ x]

    problem = rb.Problem.from_black_box([1, 5, 5, 1], simulate, bounds=(1, 5), constraint_bounds=([25, 40], [INF, 40]))
    result = rb.solve(problem, max_iterations=100)
    assert result.infeasibility <= 1e-6 or not result.solved


@pytest.mark.parametrize("time_constant", [1e-5, 2e-5])
def test_a_decay_that_has_died_beside_its_bound_is_a_plateau(time_constant):
    times = np.linspace(0, 5e-3, 8)
    misfit = ca.sumsqr(X[0] * ca.exp(-ca.DM(times) / X[1]) - 5 * np.exp(-times / 1.2e-3))
    verdict = rb.judge(model(misfit, [3, 2e-3], lbx=[0, 1e-5]), [5, time_constant])
    assert not verdict.solved
    assert "plateau" in verdict.reason


def test_a_flat_minimum_at_0_is_no_narrow_plateau():
    assert rb.judge(model(X[0] ** 4 + (X[1] - 1) ** 2, [1, 0]), [1e-4, 1]).solved


def test_a_far_start_does_not_excuse_a_product_that_is_far_too_small():
    lc = model(X[0] * 1e6 + X[1] * 1e9, [1e-3, 1e-6], X[0] * X[1], lbx=0, lbg=1e-15)
    assert not rb.judge(lc, [4.5e-9, 4.5e-12]).solved
    assert rb.judge(lc, [1e-6, 1e-9]).solved


def test_a_product_of_variables_that_stay_at_0_is_0():
    complementary = model(X[0] + X[1], [0, 0], X[0] * X[1], lbx=0, lbg=0, ubg=0)
    assert "condition 4" not in rb.judge(complementary, [1e-11, 1e-11]).reason


def test_slopes_that_cancel_show_no_size():
    gap = model(-X[1], [0.3, 0], X[1] - (X[0] - 0.1 - 0.2) ** 2 - 1e-17 * X[0], ubg=0)
    assert rb.Evidence.at(gap, gap.x0).typical_sizes[1] == 1


@pytest.mark.parametrize("budget", [1e9, 5e10, 1e12])
def test_a_large_budget_is_not_unbounded(budget):
    difference = X[0] - X[1]
    for problem, least in [
        (model(-X[0] - 2 * X[1], [0, 0], X[0] + X[1], lbx=0, ubg=budget), -2 * budget),
        (model(-X[0] - 2 * X[1], [1, 1], lbx=0, ubx=budget), -3 * budget),
        (model(-difference + difference**2 / (4 * budget), [1, 1], lbx=0), -budget),
    ]:
        result = rb.solve(problem)
        assert result.objective == pytest.approx(least)
        assert result.solved or (problem.m == 1 and result.status != "unbounded")


@pytest.mark.parametrize("solver", ["reversed-robust", "full-space-newton"])
def test_a_reaction_that_is_frozen_at_the_start_is_not_infeasible(solver):
    rate = 1e13 * ca.exp(-2e4 / X[0])
    result = rb.solve(model(X[0] + X[1] ** 2, [300, 1], rate, lbx=[250, -1], ubx=[2000, 2], lbg=1), solver)
    assert (result.status != "infeasible", result.conflict) == (True, ())


def test_an_unrelated_pressure_in_pascals_does_not_stop_the_default_solver():
    pressure = ca.SX.sym("p")
    nlp = {"x": ca.vertcat(X, pressure), "f": 100 * (X[1] - X[0] ** 2) ** 2 + (1 - X[0]) ** 2, "g": pressure**2}
    result = rb.solve(rb.Problem.from_casadi(nlp, x0=[-1.2, 1, 1e5], lbg=4e10, ubg=4e10))
    assert (result.solved, list(result.x)) == (True, pytest.approx([1, 1, 2e5], rel=1e-4))


def test_an_unrelated_wall_temperature_does_not_stop_a_simulator():
    class Plant:
        def values(self, y, u):
            return (y[0] - 3) ** 2 + u[0] ** 2, np.array([y[0] - u[0], 5.67e-8 * (y[1] ** 4 - 400.0**4)])

        def linearize(self, y, u):
            return Linear(y, u)

    class Linear:
        def __init__(self, y, u):
            self.f_y = np.array([2 * (y[0] - 3), 0])
            self.f_u = 2 * u
            self._diagonal = np.array([1, 4 * 5.67e-8 * y[1] ** 3])

        def solve(self, b, rtol, guess):
            return b / self._diagonal

        def control(self, du):
            return np.array([-du[0], 0])

    result = rb.solve(rb.Problem.from_simulator(Plant(), [1.0, 300.0], [1.0]))
    assert (result.solved, result.objective) == (True, pytest.approx(4.5))


def test_a_cart_at_rest_leaves_the_saddle_of_its_violation():
    states = ca.SX.sym("states", 3, 10)
    controls = ca.SX.sym("controls", 2, 10)
    before = ca.horzcat(ca.DM.zeros(3), states[:, :-1])
    speed = controls[0, :]
    rates = ca.vertcat(speed * ca.cos(before[2, :]), speed * ca.sin(before[2, :]), controls[1, :])
    g = ca.vertcat(ca.vec(states - before - 0.3 * rates), states[:, -1] - ca.DM([0, 1, 0]))
    nlp = {"x": ca.vertcat(ca.vec(states), ca.vec(controls)), "f": ca.sumsqr(controls), "g": g}
    problem = rb.Problem.from_casadi(nlp, x0=np.zeros(50), lbg=0, ubg=0)
    result = rb.solve(problem, "full-space-newton")
    assert (result.solved, result.restarts) == (True, 1)
    assert rb.solve(problem, {"extends": "full-space-newton", "restarts": 0}).status == "stalled"


def test_a_start_that_is_the_solution_on_its_bounds_is_kept():
    concave = model(X[0] - X[0] ** 2 / 100, [0, 0], X[0] + X[1], lbx=0, ubg=4)
    result = rb.solve(concave, "full-space-newton")
    assert (result.status, result.objective, result.iterations < 20) == ("converged", 0, True)


@pytest.mark.parametrize("solver", ["slsqp", "reversed-robust"])
def test_bounds_that_differ_by_rounding_fix_their_variable(solver):
    bounds = [-5, 0.3], [5, 0.1 + 0.2]
    result = rb.solve(rb.Problem.from_black_box([0.5, 0.3], lambda x: (sum((x - 1) ** 2), []), bounds=bounds), solver)
    assert (result.solved, result.objective) == (True, pytest.approx(0.49))


def test_multipliers_that_swell_between_two_inequalities_are_renewed(monkeypatch):
    # Newton's steps on the active set would rescue this model too.
    monkeypatch.setattr("rsqp_bench.sqp.full_space.solver.try_whole_steps", lambda *arguments, **options: None)
    v = ca.SX.sym("v", 5)
    curve = v[0] + v[1] ** 2 + v[2] ** 3
    other = v[1] - v[2] ** 2 + v[3]
    g = ca.vertcat(curve, -curve, other, -other, v[0] * v[4])
    f = (v[0] - 1) ** 2 + (v[0] - v[1]) ** 2 + (v[1] - v[2]) ** 3 + (v[2] - v[3]) ** 4 + (v[3] - v[4]) ** 4
    limits = [2 + 3 * 2**0.5, -2 - 3 * 2**0.5, 2 * 2**0.5 - 2, 2 - 2 * 2**0.5, 2]
    nlp = {"x": v, "f": f, "g": g}
    problem = rb.Problem.from_casadi(nlp, x0=np.zeros(5), lbx=-5, ubx=5, lbg=[-INF] * 4 + [2], ubg=limits)
    result = rb.solve(problem, "full-space-newton", max_iterations=150)
    assert (result.solved, result.objective) == (True, pytest.approx(0.0293108, rel=1e-4))
    assert not rb.solve(problem, {"extends": "full-space-newton", "restarts": 0}, max_iterations=150).solved


@pytest.mark.parametrize("code", [-1.0, 0.0, -99.99, -12.34])
@pytest.mark.parametrize("place", [0, 1])
def test_a_small_code_is_known_by_its_jump(code, place):
    def simulate(x):
        values = [x[0] ** 2 + 3, 2 - x[0]]
        values[place] = code if x[0] < 1.3 else values[place]
        return values[0], values[1:]

    problem = rb.Problem.from_black_box([4.0], simulate, bounds=(0.5, 9), constraint_bounds=(-INF, 0 if place else 9))
    assert "has jumped" in rb.judge(problem, [0.5]).reason


def test_an_output_that_is_clipped_at_0_is_no_code():
    problem = rb.Problem.from_black_box(
        [4.0, 1], lambda x: (x @ x + 1, [max(x[0] - 2.3, 0)]), constraint_bounds=(-INF, 1)
    )
    assert rb.judge(problem, [0, 0]).solved


def test_a_peak_that_is_out_of_sight_at_the_start_gets_a_caveat_and_an_unused_variable_none():
    waves = np.linspace(500, 600, 21)
    misfit = ca.sumsqr(ca.exp(-(((ca.DM(waves) - X[0]) / 10) ** 2)) - np.exp(-(((waves - 550) / 10) ** 2)))
    assert "plateau" in rb.judge(model(misfit + (X[1] - 2) ** 2, [5.5, 1]), [5.5, 2]).caveats
    assert rb.judge(model((X[1] - 2) ** 2, [5.5, 1]), [5.5, 2]).caveats == ()


def test_a_black_box_that_is_saturated_at_its_start_gets_a_caveat():
    times = np.linspace(50, 600, 12)

    def misfit(x):
        return np.sum((x[0] * (1 - np.exp(-x[1] * times)) - 80 * (1 - np.exp(-0.005 * times))) ** 2), []

    result = rb.solve(rb.Problem.from_black_box([1, 1], misfit, bounds=(0, INF)))
    assert not result.solved or result.objective < 1e-3 or "plateau" in result.caveats


def test_a_valve_that_is_saturated_at_its_start_gets_a_caveat():
    class Valve:
        def values(self, y, u):
            return (y[0] - 30) ** 2, y - 50 * np.tanh(u / 2)

        def linearize(self, y, u):
            slope = -25 * (1 - np.tanh(u / 2) ** 2)
            return SimpleNamespace(f_y=2 * (y - 30), f_u=0 * u, solve=lambda b, *_: b, control=lambda du: slope * du)

    assert rb.solve(rb.Problem.from_simulator(Valve(), [0.0], [80.0], bounds=(0, 100))).caveats == ("plateau",)


def test_an_exact_fit_from_a_level_start_is_solved():
    w = ca.SX.sym("w", 3)
    times = np.linspace(0, 600, 12)
    misfit = ca.sumsqr(w[0] * ca.exp(-ca.DM(times) / w[1]) + w[2] - 70 * np.exp(-times / 180) - 293.15)
    problem = rb.Problem.from_casadi({"x": w, "f": misfit}, x0=[1, 1, 1], lbx=[0, 1, 200], ubx=[200, 2000, 400])
    result = rb.solve(problem, "full-space-newton")
    assert (result.solved, list(result.x)) == (True, pytest.approx([70, 180, 293.15]))


def test_a_box_or_a_flat_limit_is_not_unbounded():
    assert rb.solve(model(-ca.exp(X[0]) + X[1] ** 2, [1, 1], lbx=-1, ubx=100)).status != "unbounded"
    assert rb.solve(model(-X[0] + X[1] ** 2, [1, 1], 1e-12 * X[0], lbx=0, ubg=1)).status != "unbounded"


class SolarCell:
    """Its state is the voltage and its control the load. The greatest power is 4.64262 W, at 0.08 Ω."""

    def values(self, y, u):
        return -(y[0] ** 2) / u[0], 8 - 1e-9 * np.expm1(y / 0.03084) - y / u

    def linearize(self, y, u):
        slope = -1e-9 / 0.03084 * np.exp(y / 0.03084) - 1 / u
        return SimpleNamespace(
            f_y=-2 * y / u, f_u=(y / u) ** 2, solve=lambda b, rtol, guess: b / slope, control=lambda du: y / u**2 * du
        )


@pytest.mark.parametrize("load", [1e4, 1e6])
def test_a_simulator_from_a_far_start_is_solved_only_at_its_optimum(load):
    cell = rb.Problem.from_simulator(SolarCell(), [0.6], [load], bounds=(1e-3, INF))
    result = rb.solve(cell, "nested")
    assert (result.solved, result.objective) == (True, pytest.approx(-4.64262, rel=1e-3))
    assert "changes the objective" in rb.judge(cell, [0.68875601, 0.22977695]).reason


@pytest.mark.parametrize(("start", "solver"), [(1e-3, "reversed-newton"), (1.0, "reversed-robust")])
def test_a_violation_that_is_small_but_dear_is_not_passed(start, solver):
    ions = model(X[0] + X[1], [start, start], X[0] * X[1], lbx=0, lbg=1e-14, ubg=1e-14)
    result = rb.solve(ions, solver)
    assert result.solved
    assert result.objective == pytest.approx(2e-7, abs=4e-6 * start)


def test_nested_copes_with_an_objective_that_overflows_beside_its_start():
    def values(y, u):
        return y[0] ** 2 - 1 if y[0] < 1.0015 else INF, y - u

    def linearize(y, u):
        return SimpleNamespace(f_y=2 * y, f_u=np.zeros(1), solve=lambda b, rtol, guess: b, control=np.negative)

    problem = rb.Problem.from_simulator(
        SimpleNamespace(values=values, linearize=linearize), [1.0], [1.0], bounds=(0.5, 9)
    )
    assert rb.solve(problem, "nested").x == pytest.approx([0.5, 0.5], rel=1e-3)


@pytest.mark.parametrize("start", [0.01, 0.1])
@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp"])
def test_the_ion_product_of_water_holds_though_the_start_is_a_million_times_too_large(solver, start):
    problem = rb.Problem.from_functions(
        [start, start],
        lambda x: 1e7 * (x[0] + 4 * x[1]),
        lambda x: np.array([1e7, 4e7]),
        lambda x: [x[0] * x[1] - 1e-14],
        lambda x: [x[::-1]],
        bounds=(0, np.inf),
        constraint_bounds=(0, np.inf),
    )
    result = rb.solve(problem, solver, max_iterations=200)
    assert not result.solved or result.objective == pytest.approx(4, rel=0.011)
    assert result.solved or (solver, start) != ("reversed-robust", 0.01)


@pytest.mark.parametrize(("growth", "n", "cap"), [(10, 12, 1), (10, 8, 1e4)])
def test_a_chain_of_limits_from_one_bound_is_not_called_unbounded(growth, n, cap):
    rows = np.eye(n)[1:] - growth * np.eye(n)[:-1]
    slope = -np.eye(n)[-1]
    functions = lambda x: slope @ x, lambda x: slope, lambda x: rows @ x, lambda x: rows
    bounds = 0, np.append(cap, np.full(n - 1, np.inf))
    problem = rb.Problem.from_functions(np.zeros(n), *functions, bounds=bounds, constraint_bounds=(-np.inf, 0))
    result = rb.solve(problem, "reversed-robust", max_iterations=200)
    assert result.status != "unbounded"
    assert result.objective == pytest.approx(-1e11)


@pytest.mark.parametrize(("unit", "price", "slack"), [(1e7, 1e4, 100), (1e6, 1e6, 10)])
def test_a_priced_slack_that_has_come_far_hides_no_variable_in_a_huge_unit(unit, price, slack):
    problem = rb.Problem.from_functions(
        [0, 0, slack],
        lambda x: x[0] / unit + x[1] + price * x[2],
        lambda x: np.array([1 / unit, 1, price]),
        lambda x: [(x[0] / unit) ** 2 + x[1] ** 2 - x[2]],
        lambda x: [[2 * x[0] / unit**2, 2 * x[1], -1]],
        bounds=([-np.inf, -np.inf, 0], np.inf),
        constraint_bounds=(-np.inf, 2),
    )
    result = rb.solve(problem, max_iterations=200)
    assert not result.solved or result.objective == pytest.approx(-2, abs=1e-3)
    assert rb.judge(problem, [-unit, -1, 0]).solved
