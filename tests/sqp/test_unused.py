"""Modelling tools leave behind variables that have one bound and no other use."""

import numpy as np
import pytest

import rsqp_bench as rb


@pytest.mark.parametrize(("start", "lower", "upper"), [(1.0, 0.0, np.inf), (-300.0, -np.inf, 5e3)])
@pytest.mark.parametrize("solver", ["reversed-newton", "full-space-newton", "reversed-robust"])
def test_an_unused_variable_with_one_bound_stays_near_its_start(solver, start, lower, upper):
    problem = rb.Problem.from_functions(
        [3.0, 0.5, start],
        lambda x: x[0] ** 2 + x[1] ** 2,
        lambda x: [2 * x[0], 2 * x[1], 0],
        lambda x: x[0] * x[1] - 1,
        lambda x: [x[1], x[0], 0],
        bounds=([0, 0, lower], [np.inf, np.inf, upper]),
        hessian=lambda x, y: [[2, y[0], 0], [y[0], 2, 0], [0, 0, 0]],
    )
    result = rb.solve(problem, solver)
    assert result.solved
    assert result.x == pytest.approx([1, 1, start], rel=1e-3)
