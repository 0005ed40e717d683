"""The sparse path: the same mathematics, in linear memory."""

import numpy as np
import pytest
from cases import BASES, begin, iterates, linear_problem, recurrence
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.judging.stationarity import least_squares_multipliers, relative_residual
from rsqp_bench.linalg.elimination import eliminate
from rsqp_bench.linalg.ldl import SymmetricPattern
from rsqp_bench.linalg.least_squares import bounded_step
from rsqp_bench.linalg.regularised import NormalEquations
from rsqp_bench.linalg.scaling import row_sizes


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize(
    ("name", "size", "independent"), [("REACTOR", 30, [60, 61, 62]), ("HEATER", 22, [484, 485, 486, 487])]
)
def test_dense_and_sparse_paths_give_the_same_iterates(basis, name, size, independent):
    problem = rb.load_problem(name, {"N": size})
    fixed = {} if basis == "orthonormal" else {"independent": independent}
    dense, thin = (
        iterates(problem, {"extends": "reversed-gradient", "basis": {"use": basis, "storage": storage, **fixed}}, 4)
        for storage in ("dense", "sparse")
    )
    np.testing.assert_allclose(dense, thin, atol=1e-8)


@pytest.mark.parametrize("coefficients", [[1, -2, 1], [1, -1.05], [-1.05, 1], [1, 0.95, -0.02], [0.7, -1, -0.9, 0.6]])
def test_the_partition_never_marches_an_unstable_recurrence(coefficients):
    matrix = recurrence(20_000, coefficients)
    elimination, _ = eliminate(matrix)
    assert elimination.null_space.shape == (20_000, len(coefficients) - 1)
    assert elimination.growth <= 1e3
    np.testing.assert_allclose(matrix @ elimination.orthonormal, 0, atol=1e-10)


@pytest.mark.parametrize("basis", BASES)
def test_redundant_rows_in_a_large_problem(basis):
    matrix = recurrence(400, [1, -0.5, 0.1])
    extra = sparse.vstack([matrix, matrix[[5]], 0.3 * matrix[[7]] + 0.7 * matrix[[8]], 0 * matrix[[1]]], format="csr")
    results = [
        rb.solve(linear_problem(a, a @ np.ones(400)), {"extends": "reversed-robust", "basis": basis})
        for a in (matrix, extra)
    ]
    assert all(result.solved for result in results)
    assert results[0].objective == pytest.approx(results[1].objective)


@pytest.mark.parametrize("basis", BASES)
def test_a_jacobian_is_factored_again_only_when_it_changes(basis):
    solver = {"extends": "reversed-lagrangian", "basis": basis}
    linear, curved = rb.solve("HS49", solver), rb.solve("HS77", solver)
    assert linear.solved
    assert linear.iterations > 5
    assert linear.factorizations == 1
    assert curved.factorizations > curved.iterations


@pytest.mark.parametrize("offsets", [[0], [-2, 0], [-1, 0, 1], [-1, 0, 3], [-90, 0, 1, 70]])
def test_every_kind_of_lu_solves_with_c_and_its_transpose(offsets):
    random = np.random.default_rng(0)
    diagonals = [random.uniform(-1, 1, 200 - abs(offset)) + 5 * (offset == 0) for offset in offsets]
    basic = sparse.diags_array(diagonals, offsets=offsets)
    matrix = sparse.hstack([basic, sparse.csr_array(random.normal(size=(200, 1)))], format="csr")
    (elimination, _), b = eliminate(matrix), random.normal(size=201)
    np.testing.assert_allclose(matrix @ elimination.basic_step(b[1:]), -b[1:], atol=1e-12)
    np.testing.assert_allclose((b + elimination.multipliers(b) @ matrix)[:200], 0, atol=1e-12)


@pytest.mark.parametrize("parameters", [0, 2])
def test_a_constraint_on_every_variable_does_not_fill_the_factors(parameters):
    n, random = 60_000, np.random.default_rng(0)
    rows = sparse.vstack([np.ones((1, n)), recurrence(n, [1, -2.5, 1, 0.1])])
    matrix = sparse.hstack([rows, random.normal(size=(n - 2, parameters))], format="csr")
    # Complete fill would take 20 GB.
    assert rb.solve(linear_problem(matrix, matrix @ np.ones(n + parameters))).solved


def test_b_is_carried_over_when_the_partition_changes():
    circle = rb.Problem.from_functions([1.0, 0.1, 0.2], sum, np.ones_like, lambda x: x @ x - 1, lambda x: 2 * x)
    method, here = begin(circle, basis="coordinate")
    method.hessian.solve(here, np.ones(2))
    method.hessian.update(np.array([1.0, 0.5]), np.array([3.0, 1.0]))
    before = method.hessian.matrix
    there = here.continued(here.point.moved(np.array([-0.99, 0.9, 0.0])))
    method.hessian.carry_over(there.frame.transition)
    # B is the same quadratic form in the old independent variables.
    p = np.array([0.3, -0.7])
    old = (there.frame.null_space @ p)[1:]
    assert p @ method.hessian.matrix @ p == pytest.approx(old @ before @ old)


@pytest.mark.parametrize(
    "matrix",
    [
        recurrence(10_000, [1, -2, 1]),
        recurrence(3_000, [1, -2, 1])[::2],
        sparse.vstack([recurrence(900, [1, -1])[::2]] * 2, format="csr"),
    ],
    ids=["ill-conditioned", "many-degrees-of-freedom", "rank-deficient"],
)
def test_the_judge_scales_without_squaring_the_condition(matrix):
    m, n = matrix.shape
    g = np.sin(np.pi * np.arange(1, m + 1) / (m + 1)) @ matrix
    g /= np.abs(g).max()

    def stationarity(g):
        return relative_residual(g + least_squares_multipliers(g, matrix) @ matrix, g)

    assert stationarity(g) < 1e-7
    # Constants are in the null space of all three.
    assert stationarity(g + 1e-3 * np.ones(n)) == pytest.approx(1e-3, rel=1e-2)


@pytest.mark.parametrize("n", [20, 400])
def test_a_bounded_step_reduces_the_residual_within_its_radius(n):
    matrix, c = recurrence(n, [1, -2, 1]), np.ones(n - 2)
    step, _ = bounded_step(matrix, c, 5.0)
    assert 2.5 < np.linalg.norm(step) <= 5.5
    assert np.linalg.norm(c + matrix @ step) < np.linalg.norm(c)


def test_a_large_problem_never_needs_a_dense_jacobian():
    # A dense m × n array here would take 80 GB.
    result = rb.solve(rb.load_problem("BILINEAR", {"N": 100_000}))
    assert result.solved
    assert np.abs(result.x).max() < 1e-6


@pytest.mark.parametrize("solver", ["reversed-lagrangian", "slsqp"])
def test_too_many_degrees_of_freedom_are_refused_at_once(solver):
    result = rb.solve(linear_problem(sparse.csr_array(np.ones((1, 2_000_000))), 1.0), solver)
    assert (result.status, result.value_evaluations) == ("skipped", 0)
    assert "GiB of memory" in result.message


def test_row_sizes_are_the_largest_magnitudes_with_empty_rows_and_nan():
    rows = [[0, 0], [-3, 2], [5e-324, 0], [1, -np.inf], [-np.nan, np.inf], [0, 0]]
    np.testing.assert_array_equal(row_sizes(sparse.csr_array(rows)), [0, 3, 5e-324, np.inf, np.nan, 0])


@pytest.mark.parametrize("repeated", [[], [5]])
def test_the_least_eigenvalue_tells_a_redundant_row(repeated):
    matrix = recurrence(200, [1, -0.5, 0.1])
    matrix = matrix[[*range(198), *repeated]]
    least = np.linalg.eigvalsh((matrix @ matrix.T).toarray())[0] + 1e-10
    assert 0.99 * least < NormalEquations(matrix, 1e-10).least_eigenvalue() < 2 * least


@pytest.mark.parametrize("extra", [0, 1])
def test_an_unstable_recurrence_keeps_its_rank_with_a_row_that_is_a_sum_of_others(extra):
    matrix = recurrence(5_000, [1, -2.5, 1])
    matrix = sparse.vstack([matrix, *[matrix[[7]] + matrix[[8]]] * extra], format="csr")
    elimination, _ = eliminate(matrix)
    assert (elimination.partition.dropped.size, elimination.null_space.shape[1]) == (extra, 2)
    np.testing.assert_allclose(matrix @ elimination.orthonormal, 0, atol=1e-10)


@pytest.mark.parametrize("dense", [0, 3, 100])
def test_a_pivoted_factorization_solves_with_any_number_of_dense_lines(dense):
    random, size = np.random.default_rng(0), 100
    lower = np.diag(random.normal(size=size)) + np.diag(random.normal(size=size - 1), -1)
    lower[size - dense :] = np.tril(random.normal(size=(size, size)))[size - dense :]
    rows, columns = lower.nonzero()
    solve = SymmetricPattern(rows, columns, size).factor_with_pivoting(lower[rows, columns])
    for right_side in (random.normal(size=size), random.normal(size=(size, 2))):
        np.testing.assert_allclose((lower + np.tril(lower, -1).T) @ solve(right_side), right_side, atol=1e-8)
