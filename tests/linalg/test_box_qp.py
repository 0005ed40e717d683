"""The quadratic program with many bounds, against its own conditions of optimality and against the dense solver."""

import numpy as np
import pytest

from rsqp_bench.linalg.box_qp import CompactMatrix, solve_box_qp
from rsqp_bench.linalg.qp import solve_qp


@pytest.mark.parametrize("outputs", [0, 1, 3])
@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_the_dense_solver(seed, outputs):
    random = np.random.default_rng(seed)
    n = 30
    diagonal, low_rank = 10 ** random.uniform(-2, 2, n), random.normal(size=(4, n))
    gradient, rows = 5 * random.normal(size=n), random.normal(size=(outputs, n))
    inside = random.uniform(-0.2, 0.2, n)
    margins = random.uniform(0, 1, (2, n + outputs))
    margins[:, n : n + 1] = 0
    lower, upper = np.append(inside, rows @ inside) + margins * [[-1], [1]]
    found = solve_box_qp(CompactMatrix(diagonal, low_rank, -np.eye(4)), gradient, rows, lower, upper)
    dense = solve_qp(np.diag(diagonal) + low_rank.T @ low_rank, gradient, np.vstack([np.eye(n), rows]), lower, upper)
    assert found.step == pytest.approx(dense.step, abs=1e-6)
    assert found.multipliers == pytest.approx(dense.multipliers, abs=1e-5)


def test_a_limit_that_no_step_reaches_is_approached():
    limits = np.array([[-1.0, -1.0, 3.0], [1.0, 1.0, np.inf]])
    found = solve_box_qp(CompactMatrix.of_diagonal(np.ones(2)), np.zeros(2), np.ones((1, 2)), *limits)
    assert found.step == pytest.approx([0.75, 0.75])
