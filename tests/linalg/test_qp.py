"""Dense quadratic programs whose solutions are planted, with curvatures that span fourteen decades."""

import numpy as np
import pytest

from rsqp_bench.linalg.qp import solve_qp


@pytest.mark.parametrize("seed", range(40))
def test_a_planted_solution_is_found_however_flat_the_variables_that_the_limits_hold(seed):
    random = np.random.default_rng(seed)
    free, held = 3, 3
    scales = np.append(np.ones(free - 1), 10.0 ** -random.integers(6, 8, held + 1))
    root = random.normal(size=(free + held,) * 2)
    hessian = (root @ root.T + np.eye(free + held)) * np.outer(scales, scales)
    row = random.normal(size=free + held)
    best = np.append(random.uniform(-0.1, 0.1, free), np.zeros(held))
    best[:free] -= row[:free] * (row @ best) / (row[:free] @ row[:free])
    multipliers = np.concatenate([np.zeros(free), -random.uniform(0.1, 1, held), [random.normal()]])
    rows = np.vstack([np.eye(free + held), row])
    lower = np.append(-np.ones(free), np.zeros(held + 1))
    upper = np.append(np.ones(free + held), 0.0)
    found = solve_qp(hessian, -hessian @ best - multipliers @ rows, rows, lower, upper)
    assert found.step == pytest.approx(best, abs=1e-5)
