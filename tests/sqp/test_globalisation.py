"""The filter, the trust region and the full space; and the models on which Newton's steps came out short."""

import numpy as np
import pytest
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.ldl import DenseLdl, SymmetricPattern
from rsqp_bench.sqp.mechanisms import within_radius
from rsqp_bench.sqp.newton.inertia import typical_curvatures
from rsqp_bench.study.scripts import Script, temporary_scripts

FILTER = {"extends": "reversed-lagrangian", "line_search": "filter"}
SOLVERS = [FILTER, "byrd-omojokun", {"extends": "byrd-omojokun", "line_search": "filter"}, "full-space-newton"]
EQUALITIES = {"HS6": 0.0, "HS7": -(3**0.5), "HS39": -1.0, "HS42": 13.857864, "MARATOS": -1.0, "BT1": -1.0}
GENERAL = {"HS21": -99.96, "HS43": -44.0, "HS71": 17.0140173, "HS100": 680.6300573}


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("name", EQUALITIES)
def test_known_optima(solver, name):
    result = rb.solve(name, solver)
    assert (result.solved, result.objective) == (True, pytest.approx(EQUALITIES[name], abs=2e-4))


@pytest.mark.parametrize("solver", [FILTER, "full-space-newton"], ids=str)
@pytest.mark.parametrize("name", GENERAL)
def test_known_optima_under_the_barrier(solver, name):
    result = rb.solve(name, solver)
    assert (result.solved, result.objective) == (True, pytest.approx(GENERAL[name], rel=1e-5))


def test_the_trust_region_skips_bounds():
    assert rb.solve("HS71", "byrd-omojokun").status == "skipped"


def test_the_filter_ignores_the_penalty():
    first, second = (rb.solve("HS77", FILTER | {"penalty": penalty}) for penalty in ("multiplier", "relaxed"))
    assert [row.objective for row in first.trace] == [row.objective for row in second.trace]


def test_restoration_solves_the_example_of_waechter_and_biegler():
    """Newton steps that are cut short at the bounds converge to an infeasible point. The solution is (2, 3, 0)."""
    problem = rb.Problem.from_functions(
        [-2.0, 1, 1],
        lambda x: x[0],
        lambda x: np.array([1.0, 0, 0]),
        lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 2],
        lambda x: [[2 * x[0], -1, 0], [1, 0, -1]],
        hessian=lambda x, multipliers: np.diag([2 * multipliers[0], 0, 0]),
        bounds=([-np.inf, 0, 0], np.inf),
    )
    result = rb.solve(problem, "full-space-newton")
    assert result.x == pytest.approx([2, 3, 0], abs=1e-5)
    assert any(row.notes.get("phase") == "restoration" for row in result.trace)


def washer(load):
    """The least water that carries off a load at a concentration of at most 400, from a start where both are 0."""
    return rb.Problem.from_functions(
        [0.0, 0, 0],
        lambda x: x[0],
        lambda x: np.array([1.0, 0, 0]),
        lambda x: [x[0] * (x[1] - x[2]) - load],
        lambda x: [[x[1] - x[2], x[0], -x[0]]],
        hessian=lambda x, multipliers: multipliers[0] * np.array([[0, 1.0, -1], [1, 0, 0], [-1, 0, 0]]),
        bounds=(0, [np.inf, 400, 100]),
    )


@pytest.mark.parametrize("load", [1e4, 1e6, 1e8])
def test_restoration_leaves_a_start_at_which_products_are_flat(load):
    result = rb.solve(washer(load), "full-space-newton")
    assert (result.solved, result.objective) == (True, pytest.approx(load / 400, rel=1e-5))


def test_its_own_barrier_does_not_hold_restoration_back():
    result = rb.solve("HS93", "full-space-newton", x0=np.zeros(6))
    assert (result.solved, result.objective) == (True, pytest.approx(135.075961, rel=1e-6))


def test_a_convex_program_takes_one_factorization_an_iteration_in_the_full_space():
    result = rb.solve("HS35", "full-space-newton")
    assert (result.solved, result.factorizations) == (True, result.iterations + 1)


@pytest.mark.parametrize("seed", range(10))
def test_no_point_of_the_region_is_better_than_its_step(seed):
    random = np.random.default_rng(seed)
    matrix, z = random.standard_normal((2, 3, 3))
    matrix, metric, gradient = matrix + matrix.T, z.T @ z + np.eye(3), random.standard_normal(3) * (seed > 0)
    samples = random.standard_normal((5000, 3))
    samples *= (random.random(5000) ** 0.1 / np.sqrt(np.sum(samples @ metric * samples, axis=1)))[:, np.newaxis]
    p = within_radius(matrix, metric, gradient, 1.0)
    assert p @ metric @ p <= 1.003
    assert gradient @ p + p @ matrix @ p / 2 <= np.min(samples @ gradient + np.sum(samples @ matrix * samples, 1) / 2)


MECHANISMS = """
    import rsqp_bench as rb

    @rb.register("mechanism", "cauchy")
    class Cauchy:
        share = 1.0
        def restrict(self, subproblem):
            r = subproblem.here.reduced_gradient
            p = -r * (r @ r) / (r @ subproblem.times(r)) if r.any() else r
            return subproblem.with_steps(self.share * subproblem.range_step, self.share * p)
        def move(self, merit, line_search):
            is_good = merit.decreases(point := merit.trial(1.0), 1.0, 1e-4)
            self.share = 1.0 if is_good else self.share / 2
            return rb.Move(point, 1.0) if is_good else None

    @rb.register("mechanism", "stubborn")
    class Stubborn(Cauchy):
        def move(self, merit, line_search): return None
"""


def test_a_plugin_can_reject_steps_and_is_checked(project):
    with temporary_scripts() as scripts:
        scripts.append(Script.read(project.write("mine.py", MECHANISMS)))
        rb.load_plugin(scripts[0])
        assert rb.check_plugin("mechanism", "cauchy") == []
        assert "200 steps in a row were rejected" in rb.check_plugin("mechanism", "stubborn")[0]


@pytest.mark.parametrize(("kind", "name"), [("mechanism", "trust-region"), ("line_search", "filter")])
def test_the_built_in_ones_conform(kind, name):
    assert rb.check_plugin(kind, name) == []


def test_a_quadratic_program_with_many_small_costs_does_not_creep():
    result = rb.solve("BLOWEYA[N=200]", "reversed-newton", max_iterations=20)
    assert result.solved


@pytest.mark.parametrize("solver", ["reversed-newton", "reversed-robust", "full-space-newton"])
@pytest.mark.parametrize(("name", "most"), [("CHEMRCTA[N=500]", 9), ("SEMICON2[N=1000,LN=900]", 41)])
def test_square_models_take_whole_steps(solver, name, most):
    assert rb.solve(name, solver, max_iterations=most).solved


@pytest.mark.parametrize("solver", ["reversed-newton", "reversed-robust", "full-space-newton"])
def test_a_feasible_set_with_no_interior(solver):
    """|x| = p + q with pq ≤ 0, so the minimum is soft thresholding."""
    casadi = pytest.importorskip("casadi")
    data, (x, p, q) = np.array([-1, 0.15, 3, 2]), (casadi.SX.sym(name, 4) for name in "xpq")
    nlp = {"x": casadi.vertcat(x, p, q), "f": casadi.sumsqr(x - data) + casadi.sum1(p + q)}
    nlp["g"] = casadi.vertcat(x - p + q, p * q)
    limits = {"lbx": [-np.inf] * 4 + [0] * 8, "lbg": [0] * 4 + [-np.inf] * 4, "ubg": 0}
    result = rb.solve(rb.Problem.from_casadi(nlp, x0=[0] * 4 + [1] * 8, **limits), solver)
    assert (result.solved, result.x[:4]) == (True, pytest.approx([-0.5, 0, 2.5, 1.5], abs=1e-3))


def test_one_huge_curvature_does_not_damp_the_other_variables():
    hessian = sparse.csr_array(np.diag([1e20, 1, 1, 1, 1]))
    assert typical_curvatures(hessian, np.ones(5), np.ones(5)).max() == 1


def test_a_wrong_inertia_from_rounding_raises_the_regularisation():
    """W is definite, so the inertia is right. Beside J's rows, though, its diagonal is lost to rounding."""
    random = np.random.default_rng(0)
    hessian = random.standard_normal((20, 20))
    hessian = sparse.csr_array(1e-7 * (hessian @ hessian.T / 20 + np.eye(20)))
    jacobian = sparse.csr_array(np.eye(10, 20) + 0.7 * np.eye(10, 20, 10))
    matrix = KktPatterns().matrix(jacobian, hessian)
    is_convex = [bool(matrix.convex_factor(np.zeros(20), np.ones(20))) for _ in range(6)]
    assert (is_convex[0], is_convex[-3:]) == (False, [True] * 3)


def test_a_nearly_dense_factor_goes_to_lapack_with_its_inertia():
    random = np.random.default_rng(0)
    matrix = random.standard_normal((120, 120))
    matrix, (rows, columns), b = matrix + matrix.T, np.triu_indices(120), random.standard_normal(120)
    factors = SymmetricPattern(rows, columns, 120, may_pivot=True).factor(matrix[rows, columns])
    assert isinstance(factors, DenseLdl)
    assert matrix @ factors(b) == pytest.approx(b)
    assert np.sum(factors.pivots() > 0) == np.sum(np.linalg.eigvalsh(matrix) > 0)


def test_the_trust_radius_grows_while_the_model_is_good():
    """The solution is 141 first radii away, and the quadratic model is exact."""
    problem = rb.Problem.from_functions(
        [0.0, 0.0], lambda x: (x - 100) @ (x - 100) / 2, lambda x: x - 100, lambda x: x[0] - x[1], lambda x: [1, -1]
    )
    result = rb.solve(problem, "byrd-omojokun")
    assert result.solved
    assert [row.notes["radius"] for row in result.trace[:4]] == pytest.approx([3, 9, 27, 81], rel=0.01)
