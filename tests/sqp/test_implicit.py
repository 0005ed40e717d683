"""Many degrees of freedom: the projector, the limited-memory Hessian, and the promises to plugins."""

from itertools import product

import numpy as np
import pytest
from cases import iterates, linear_problem, recurrence, seeds
from helpers import PUBLISHED, random_problem
from hypothesis import given
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.sqp.large.limited_memory import LimitedMemory

IMPLICIT = {"basis": "implicit", "hessian": "lbfgs"}
RANDOM = np.random.default_rng(0)
THIN = recurrence(400, [1, -0.5, 0.3])[::2]
JACOBIANS = {
    "band": THIN,
    "scattered": sparse.random_array((300, 700), density=0.01, rng=0) + sparse.eye_array(300, 700),
    "dense row and column": sparse.block_array([[THIN, RANDOM.normal(size=(199, 2))], [np.ones((1, 400)), None]]),
    "row of parameters alone": sparse.block_array([[THIN, RANDOM.normal(size=(199, 2))], [None, np.ones((1, 2))]]),
    "ill-conditioned": recurrence(1500, [1, -2, 1]),
    "deficient": sparse.vstack([THIN, THIN[[3]] + THIN[[4]], 0 * THIN[[1]]]),
}


@pytest.mark.parametrize("name", JACOBIANS)
def test_projections_and_steps_equal_those_of_the_pseudoinverse(name):
    matrix = sparse.csr_array(JACOBIANS[name])
    system, vector = LeastNorm(matrix), np.cos(np.arange(matrix.shape[1]) / 50)
    normal = np.linalg.lstsq(matrix.toarray(), matrix @ vector)[0]
    projection, combination = system.split(vector)
    np.testing.assert_allclose(projection, vector - normal, atol=1e-7)
    np.testing.assert_allclose(combination @ matrix, normal, atol=1e-7)
    np.testing.assert_allclose(system.step(matrix @ vector), -normal, atol=1e-7)


@given(seeds)
def test_limited_memory_is_bfgs_on_the_last_pairs(seed):
    random, hessian = np.random.default_rng(seed), LimitedMemory(pairs=3)
    hessian.solve(None, np.ones(6))
    pairs = [(s, s * random.uniform(1, 5, 6)) for s in random.normal(size=(5, 6))]
    assert all(hessian.update(s, y) for s, y in pairs)
    s, y = pairs[-1]
    matrix = np.eye(6) * (y @ y) / (s @ y)
    for s, y in pairs[-3:]:
        matrix += np.outer(y, y) / (s @ y) - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s)
    np.testing.assert_allclose(hessian.solve(None, matrix @ np.ones(6)), 1)
    scale, rows, middle = hessian.compact_form()
    np.testing.assert_allclose(scale * np.eye(6) - rows.T @ np.linalg.solve(middle, rows), matrix, atol=1e-9)


@pytest.mark.parametrize("variant", PUBLISHED)
def test_the_first_step_is_that_of_the_orthonormal_basis(variant):
    problem = random_problem(3)
    explicit, implicit = (iterates(problem, {"extends": variant, **change}, 1) for change in ({}, IMPLICIT))
    np.testing.assert_allclose(implicit, explicit, atol=1e-3 * np.abs(explicit - problem.x0).max())


@pytest.mark.parametrize(
    ("correction", "update", "penalty"),
    list(
        product(
            ["none", "coleman-conn", "lagrangian-fd", "gradient-fd"],
            ["regions", "criterion-1", "tangential", "curvature"],
            ["multiplier", "multiplier-free", "relaxed"],
        )
    ),
)
def test_every_combination_reaches_the_known_optimum(correction, update, penalty):
    solver = {"extends": "reversed-lagrangian", "correction": correction, "update": update, "penalty": penalty}
    result = rb.solve("DTOC5[N=100]", solver | IMPLICIT)
    assert (result.solved, result.objective) == (True, pytest.approx(1.532586, rel=1e-5))


def test_many_degrees_of_freedom_need_no_dense_array():
    # Z would take 21 GB, and the dense row and columns would fill an LU.
    assert rb.solve("OSCILLATOR[N=30000]").solved
    rows = sparse.vstack([recurrence(60_000, [1, -0.5])[::2], np.ones((1, 60_000))])
    matrix = sparse.hstack([rows, RANDOM.normal(size=(30_001, 2))], format="csr")
    assert rb.solve(linear_problem(sparse.vstack([matrix, matrix[[7]]], format="csr"), 0.0)).solved


PLUGIN = """
    import numpy as np
    import rsqp_bench as rb

    @rb.register("hessian", "automatic")
    @rb.register("hessian", "lbfgs")
    class Mine:
        def solve(self, here, vector): raise RuntimeError(f"mine, {here.frame.null_space.shape}")

    @rb.register("update", "reader")
    class Reader:
        def allows(self, subproblem, step):
            z = subproblem.here.frame.null_space
            assert type(z) is np.ndarray and z.shape[1] == step.null_step.size
            return True

    @rb.register("source", "shelf")
    class Shelf:
        def names(self): return ["DECAY"]
        def parameters(self, name): return {}
        def load(self, name, params): return rb.load_problem("OSCILLATOR[N=60]")
"""


def test_a_plugin_keeps_its_names_and_its_arrays(project):
    project.cli("init")
    project.write("mine.py", PLUGIN)
    study = """
        plugins: [mine.py]
        problems: [DECAY]
        solvers:
          - reversed-robust
          - {name: options, extends: reversed-robust, hessian: {shrink: 0.5}}
          - {name: named, extends: reversed-robust, hessian: lbfgs}
          - {name: reader, extends: reversed-robust, update: reader}
          - {name: forced, extends: reader, basis: implicit}
    """
    runs = rb.run_study(project.write("study.yaml", study), project.out, jobs=1, report=False)
    assert [(run.n, run.solved) for run in runs] == [(180, run.solver != "named") for run in runs]
    assert "mine, (180, 60)" in runs[2].message


def test_the_large_set_has_its_stated_sizes():
    names = rb.problem_set("cutest-equality-large")
    problem = rb.load_problem(names[9])
    assert (len(names), problem.name, problem.n, problem.m) == (47, "DTOC5[N=500]", 998, 499)
