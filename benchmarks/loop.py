"""A loop of small warm-started solves through SciPy's `minimize`, against SLSQP.

Usage: python benchmarks/loop.py
"""

import time

import numpy as np
from common import show
from scipy.optimize import minimize

import rsqp_bench as rb

COSTS = np.array([1.0, 1.5, 2.0, 2.5, 3.0])
DEMANDS = 30 + 3 * np.sin(np.arange(50) / 5)


def dispatch(method, has_gradients: bool) -> tuple[float, int]:
    """The seconds and evaluations that it takes to meet each demand at least cost, from the last solution."""
    x, evaluations, began = np.full(COSTS.size, 6.0), 0, time.perf_counter()
    for demand in DEMANDS:
        supply = {"type": "ineq", "fun": lambda x, demand=demand: x.sum() - demand}
        found = minimize(
            lambda x: COSTS @ x**2,
            x,
            jac=(lambda x: 2 * COSTS * x) if has_gradients else None,
            bounds=[(0, 15)] * COSTS.size,
            constraints=supply | ({"jac": np.ones_like} if has_gradients else {}),
            method=method,
        )
        if not np.isclose(found.fun, demand**2 / np.sum(1 / COSTS), rtol=1e-4):
            raise RuntimeError(f"{method} missed the minimum: {found.message}")
        x, evaluations = found.x, evaluations + found.nfev
    return time.perf_counter() - began, evaluations


if __name__ == "__main__":
    rows = []
    for given in (False, True):
        ours, slsqp = (min(dispatch(method, given) for _ in range(3)) for method in (rb.scipy_method, "SLSQP"))
        rows.append([given, 1000 * ours[0] / DEMANDS.size, ours[0] / slsqp[0], ours[1] / slsqp[1]])
    show(rows, ["gradients given", "milliseconds a solve", "time over SLSQP's", "evaluations over SLSQP's"])
