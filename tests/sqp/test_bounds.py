"""Bounds and inequalities: known optima and multipliers, hard cases, and the general test of a solution."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PUBLISHED
from hypothesis import given
from hypothesis import strategies as st

import rsqp_bench as rb
from rsqp_bench.sqp.safeguards.hessian import DampedBfgs
from rsqp_bench.study.config import Starts
from rsqp_bench.study.scripts import Script, temporary_scripts
from rsqp_bench.study.starts import starting_point

INF = np.inf
PEERS = ["slsqp", "trust-constr", "ipopt", "uno"]
IMPLICIT = [{"extends": name, "basis": "implicit", "hessian": "lbfgs"} for name in [*PUBLISHED, "reversed-robust"]]
EVERY_SOLVER = [*PUBLISHED, "reversed-robust", *IMPLICIT, *PEERS]
# Hock and Schittkowski's optima.
OPTIMA = {"HS21": -99.96, "HS35": 1 / 9, "HS43": -44, "HS65": 0.9535288567, "HS76": -4.681818181, "HS113": 24.3062091}


def linear(x0, g, rows, **bounds):
    g, rows = np.array(g, dtype=float), np.reshape(rows, (-1, len(g)))
    return rb.Problem.from_functions(x0, g.dot, lambda x: g, rows.dot, lambda x: rows, **bounds)


def hs71(seen=lambda x: None):
    def objective(x):
        seen(x)
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(x):
        seen(x)
        return [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]

    constraints = lambda x: [x.prod(), x @ x], lambda x: [x.prod() / x, 2 * x]
    limits = {"bounds": (1, 5), "constraint_bounds": ([25, 40], [INF, 40])}
    return rb.Problem.from_functions([1, 5, 5, 1], objective, gradient, *constraints, **limits)


@pytest.mark.parametrize("solver", EVERY_SOLVER, ids=str)
def test_hs71_with_its_multipliers(solver):
    points = []
    result = rb.solve(hs71(points.append), solver)
    assert (result.solved, result.caveats) == (True, ())
    np.testing.assert_allclose(result.x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-4)
    np.testing.assert_allclose(result.multipliers, [-0.5522937, 0.1614686], atol=1e-4)
    np.testing.assert_allclose(result.bound_multipliers, [-1.0878712, 0, 0, 0], atol=1e-4)
    assert solver in PEERS or 1 <= np.min(points) <= np.max(points) <= 5


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-lagrangian", IMPLICIT[-1]], ids=str)
def test_known_optima(name, solver):
    result = rb.solve(name, solver)
    assert (result.solved, result.objective) == (True, pytest.approx(OPTIMA[name], abs=1e-4))


@pytest.mark.parametrize("solver", ["reversed-robust", {"extends": "reversed-robust", "recovery": "none"}], ids=str)
def test_waechter_and_bieglers_example(solver):
    problem = rb.Problem.from_functions(
        [-2, 1, 1],
        lambda x: x[0],
        lambda x: [1, 0, 0],
        lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5],
        lambda x: [[2 * x[0], -1, 0], [1, 0, -1]],
        bounds=([-INF, 0, 0], INF),
    )
    np.testing.assert_allclose(rb.solve(problem, solver).x, [1, 0, 0.5], atol=1e-5)


@pytest.mark.parametrize(
    ("limits", "solution"),
    [
        ({"bounds": ([0, 0, -1], INF), "constraint_bounds": ([0, -INF], [0, INF])}, [0, 0, -1]),
        ({"bounds": ([2, -9, -1], 9), "constraint_bounds": ([-INF, 1], [1, INF])}, [2, -1, -1]),
        ({"bounds": ([3, 0, 4], [3, 9, 4]), "constraint_bounds": (5, INF)}, [3, 2, 4]),
    ],
    ids=["pinned by an equality", "opposed inequalities", "fixed variables"],
)
def test_problems_with_no_interior(limits, solution):
    result = rb.solve(linear([3, 3, 3], [2, 1, 1], [[1, 1, 0]] * 2, **limits))
    assert result.solved
    np.testing.assert_allclose(result.x, solution, atol=1e-5)


def test_infeasible_and_unbounded_problems():
    assert rb.solve(linear([0, 0], [1, 1], [1, 1], bounds=(0, 1), constraint_bounds=(3, INF))).status == "infeasible"
    assert rb.solve(linear([1, 1], [-1, 0], [1, -1], bounds=(0, INF))).status == "unbounded"


@pytest.mark.parametrize("solver", EVERY_SOLVER, ids=str)
def test_bounds_alone(solver):
    centre = np.array([-2, 0.5, 3])
    functions = (
        lambda x: (x - centre) @ (x - centre),
        lambda x: 2 * (x - centre),
        lambda x: [],
        lambda x: np.zeros((0, 3)),
    )
    result = rb.solve(rb.Problem.from_functions([7, -7, 0.5], *functions, bounds=(0, 1)), solver)
    assert result.solved
    np.testing.assert_allclose([result.x, result.bound_multipliers], [[0, 0.5, 1], [-4, 0, 4]], atol=1e-4)


@pytest.mark.parametrize("name", ["HS62", "HS112", "HS107", "HS104"])
@pytest.mark.parametrize(
    "solver", ["reversed-robust", "coleman-conn", {"extends": "reversed-gradient", "hessian": "exact"}], ids=str
)
def test_the_model_is_never_evaluated_outside_its_bounds(name, solver):
    inner, outside = rb.load_problem(name), []

    def watched(function):
        return lambda x: (outside.append(not inner.bounds.holds(x)), function(x))[1]

    problem = replace(inner, _values=watched(inner.values), _derivatives=watched(inner.derivatives))
    rb.solve(problem, solver, max_iterations=40, require_minimum=True)
    assert len(outside) > 10
    assert not any(outside)


def test_the_trace_shows_the_barrier_parameter_only_where_there_is_one():
    parameters = [row.barrier for row in rb.solve("HS71").trace]
    assert parameters == sorted(parameters, reverse=True)
    assert parameters[-1] < 1e-3 * parameters[0]
    assert {row.barrier for row in rb.solve("HS40").trace} == {None}


@given(st.integers(0, 10**6), st.integers(0, 4))
def test_the_judge_fails_a_multiplier_of_the_wrong_sign(seed, flipped):
    """Three rows and two bounds are active at x, each on a random side, and g is made from the multipliers."""
    random = np.random.default_rng(seed)
    x, rows, sides = random.normal(size=7), random.normal(size=(3, 7)), random.choice([-1, 1], 5)
    normals, multipliers = np.vstack([rows, np.eye(7)[:2]]), sides * random.uniform(0.1, 2, 5)
    lower, upper = (np.where(sides == side, normals @ x, side * INF) for side in (-1, 1))
    limits = {
        "constraint_bounds": (lower[:3], upper[:3]),
        "bounds": (np.r_[lower[3:], [-INF] * 5], np.r_[upper[3:], [INF] * 5]),
    }
    right = rb.judge(linear(x, -multipliers @ normals, rows, **limits), x)
    assert right.solved
    np.testing.assert_allclose(np.r_[right.multipliers, right.bound_multipliers[:2]], multipliers, atol=1e-6)
    multipliers[flipped] *= -1
    assert not rb.judge(linear(x, -multipliers @ normals, rows, **limits), x).solved


def test_the_judge_fails_a_point_short_of_its_bound_or_beyond_it():
    problem = linear([1], [1], [], bounds=(0, INF))
    assert [rb.judge(problem, [x]).solved for x in (-1e-3, 0, 1e-8, 1e-3)] == [False, True, True, False]


def test_caveats_respect_active_bounds():
    def concave(slope):
        functions = lambda x: slope * x[0] - x[0] ** 2 + x[1] ** 2, lambda x: [slope - 2 * x[0], 2 * x[1]]
        return rb.Problem.from_functions(
            [0.1, 1], *functions, lambda x: [], lambda x: np.zeros((0, 2)), bounds=([0, -1], 1)
        )

    assert rb.judge(concave(1), [0, 0]).caveats == ()
    assert rb.judge(concave(1), [0.5, 0]).caveats == ("saddle",)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"bounds": ([0, 2], 1)}, "bounds are crossed at index 1"),
        ({"bounds": (np.nan, 1)}, "bounds are NaN at index 0"),
        ({"bounds": ([0, 0, 0], 1)}, "each a number or 2 numbers"),
        ({"constraint_bounds": (1, 0)}, "constraint_bounds are crossed"),
    ],
)
def test_bad_bounds(limits, message):
    with pytest.raises(rb.InputError, match=message):
        linear([0, 0], [1, 1], [1, 1], **limits)


def test_starts_are_inside_the_bounds():
    problem = linear([-5, 9], [1, 1], [1, 1], bounds=(0, 1))
    starts = np.array([starting_point(problem, Starts(spread=3), start) for start in range(20)])
    assert 0 <= starts.min() < starts.max() <= 1
    assert len(np.unique(starts, axis=0)) > 5


PLUGINS = """
    import rsqp_bench as rb

    @rb.register("update", "old")
    class Old:
        def allows(self, subproblem, step): return True

    @rb.register("update", "new")
    class New(Old):
        supports_bounds = True

    @rb.register("solver", "blind")
    class Blind:
        def solve(self, run): return rb.Outcome(run.x0, "converged", iterations=0)

    @rb.register("penalty", "boastful")
    class Boastful:
        rho, supports_bounds = 0.1, True
        def weight(self, subproblem, step):
            assert subproblem.here.point.barrier is None
            return 2 * abs(subproblem.here.multipliers).max() + 1

    @rb.register("barrier", "halving")
    class Halving(rb.InteriorPoint):
        def parameter(self, current, error): return current / 2
"""


def test_plugins_see_bounds_only_once_they_declare_support(project):
    with temporary_scripts() as scripts:
        scripts.append(Script.read(project.write("mine.py", PLUGINS)))
        rb.load_plugin(scripts[0])
        for solver in ("blind", {"extends": "reversed-robust", "update": "old"}):
            result = rb.solve("HS71", solver)
            assert (result.status, "supports_bounds" in result.message) == ("skipped", True)
        assert rb.solve("HS71", {"extends": "reversed-robust", "update": "new"}).solved
        assert rb.check_plugin("update", "new") == rb.check_plugin("barrier", "halving") == []
        faults = rb.check_plugin("penalty", "boastful")
        assert [fault.partition(":")[0] for fault in faults] == ["HS21", "HS35", "HS43", "HS71"]
        assert faults[0].endswith("mine.py:19)")
        trace = rb.solve("HS71", {"extends": "reversed-robust", "barrier": "halving"}).trace
    assert trace[4].barrier == pytest.approx(trace[1].barrier / 8)


@pytest.mark.parametrize("name", ["BOXEDREACTOR[N=400]", "BOXEDOSCILLATOR[N=300]"])
def test_sparse_bounded_models_agree_with_ipopt(name):
    ours, ipopt = (rb.solve(name, solver) for solver in ("reversed-robust", "ipopt"))
    assert (ours.solved, ours.objective) == (True, pytest.approx(ipopt.objective, rel=1e-4))
    assert np.abs(ours.bound_multipliers).max() > 1e-3


def test_a_narrow_feasible_region_takes_no_more_iterations_on_a_finer_mesh():
    coarse, fine = (rb.solve(f"BOXEDOSCILLATOR[N={steps}]") for steps in (300, 3000))
    assert fine.solved
    assert fine.iterations <= 2 * coarse.iterations


@pytest.mark.parametrize("hessian", ["automatic", "lbfgs"])
def test_a_linear_program_takes_no_step_for_each_direction(hessian):
    """A unit mass goes furthest in unit time, and stops, by full thrust and then full braking."""
    count = 100
    time_left = 1 - (np.arange(count) + 0.5) / count
    problem = linear(np.zeros(count), -time_left / count / 100, np.ones(count), bounds=(-100, 100))
    result = rb.solve(problem, {"extends": "reversed-design", "hessian": hessian, "basis": "orthogonal"})
    assert (result.solved, result.objective) == (True, pytest.approx(-0.25, rel=1e-4))
    assert result.iterations < count / 3


@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-newton", "full-space-newton"])
def test_a_priced_bound_with_a_distant_origin_is_reached(solver):
    """The optimum is the origin, with the multipliers (0.1, 0.9)."""
    origin = 101325.0
    rows = np.array([[0.5, -0.9, -1.8, -1.9], [1.3, 1.7, 0.4, 0.9]])
    prices = [0, 0, 0, 1e6] - rows.T @ [0.1, 0.9]
    curvatures = np.array([2.0, 2, 2, 0])
    problem = rb.Problem.from_functions(
        origin + np.array([-2, 1, -1, 1]),
        lambda x: 1 + (prices + curvatures * (x - origin) / 2) @ (x - origin),
        lambda x: prices + curvatures * (x - origin),
        lambda x: rows @ (x - origin),
        lambda x: rows,
        hessian=lambda x, _: np.diag(curvatures),
        bounds=([-INF, -INF, -INF, origin], INF),
        constraint_bounds=(-INF, 0),
    )
    result = rb.solve(problem, solver)
    assert (result.solved, result.objective) == (True, pytest.approx(1, rel=1e-4))


@pytest.mark.parametrize("solver", PEERS)
def test_constraints_without_any_slope_are_taken(solver):
    problem = linear([1.0], [1.0], [0.0], bounds=(0, 2), constraint_bounds=(-1, 1))
    assert rb.solve(problem, solver).objective == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("scale", "best"), [(1.0, 1e16), (1e21, 1.0)])
def test_a_deep_minimum_is_not_called_unbounded(scale, best):
    functions = lambda x: scale * (x[0] ** 2 / (2 * best) - x[0]), lambda x: scale * (x / best - 1)
    problem = rb.Problem.from_functions([0.5], *functions, lambda x: [], lambda x: np.zeros((0, 1)), bounds=(0, INF))
    assert rb.solve(problem).status != "unbounded"


@pytest.mark.parametrize("solver", ["reversed-robust", "reversed-newton", "full-space-newton"])
def test_the_push_from_a_distant_bound_does_not_leave_the_domain(solver):
    """The gauge pressure p minimises p/400 − log(500 − p) − 2 log p, where p² − 1700p + 400000 = 0."""
    casadi = pytest.importorskip("casadi")
    pressure = casadi.SX.sym("pressure")
    gauge = pressure - 101325
    nlp = {"x": pressure, "f": gauge / 400 - casadi.log(500 - gauge) - 2 * casadi.log(gauge)}
    result = rb.solve(rb.Problem.from_casadi(nlp, [101400], lbx=101325), solver)
    assert (result.solved, result.x - 101325) == (True, pytest.approx([min(np.roots([1, -1700, 4e5]))], rel=1e-3))


def test_a_step_along_which_rounding_has_left_b_no_curvature_changes_nothing():
    hessian = DampedBfgs(shrink=0.1)
    hessian.matrix = np.diag([1.0, -1.0])
    assert not hessian.update(np.ones(2), np.zeros(2))
