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
TURNS = 21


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
        # The two take turns, so that a slow spell of the machine falls on both.
        turns = np.array([[dispatch(method, given) for method in (rb.scipy_method, "SLSQP")] for _ in range(TURNS)])
        ours, slsqp = turns[:, 0], turns[:, 1]
        rows.append([given, 1000 * np.median(ours[:, 0]) / DEMANDS.size, *np.median(ours / slsqp, axis=0)])
    show(rows, ["gradients given", "milliseconds a solve", "time over SLSQP's", "evaluations over SLSQP's"])
