"""Loops of small warm-started solves through SciPy's `minimize`, against SLSQP.

Each model takes a parameter near 1, and returns the arguments of `minimize`.

Usage: python benchmarks/loop.py
"""

import time

import numpy as np
from common import show
from scipy.optimize import minimize, rosen, rosen_der

import rsqp_bench as rb

PARAMETERS = 1 + 0.1 * np.sin(np.arange(50) / 5)
TURNS = 11

COSTS = np.array([1.0, 1.5, 2.0, 2.5, 3.0])
RANDOM = np.random.default_rng(1)
FACTORS, RETURNS = RANDOM.normal(size=(8, 8)), RANDOM.random(8)
COVARIANCE = FACTORS @ FACTORS.T / 8 + 0.2 * np.eye(8)
TIMES = np.linspace(0, 4, 25)


def arguments(x0, fun, jac, bounds=None, **constraints) -> dict:
    """A constraint is given by its type, as a function and its derivative."""
    listed = [{"type": kind, "fun": pair[0], "jac": pair[1]} for kind, pair in constraints.items()]
    return {"x0": x0, "fun": fun, "jac": jac, "bounds": bounds, "constraints": listed}


def dispatch(demand: float) -> dict:
    supply = (lambda x: x.sum() - 30 * demand, np.ones_like)
    return arguments(np.full(5, 6.0), lambda x: COSTS @ x**2, lambda x: 2 * COSTS * x, [(0, 15)] * 5, ineq=supply)


def portfolio(appetite: float) -> dict:
    return arguments(
        np.full(8, 1 / 8),
        lambda w: w @ COVARIANCE @ w - appetite * RETURNS @ w,
        lambda w: 2 * COVARIANCE @ w - appetite * RETURNS,
        [(0, 1)] * 8,
        eq=(lambda w: w.sum() - 1, np.ones_like),
    )


def rosenbrock_in_a_disc(area: float) -> dict:
    return arguments(np.full(2, 0.5), rosen, rosen_der, ineq=(lambda x: area - x @ x, lambda x: -2 * x))


def robot_arm(height: float) -> dict:
    def miss(joints):
        angles = joints.cumsum()
        return np.array([np.cos(angles).sum() - 2, np.sin(angles).sum() - height])

    def jacobian(joints):
        from_the_tip = joints.cumsum()[::-1]
        return np.array([-np.sin(from_the_tip).cumsum()[::-1], np.cos(from_the_tip).cumsum()[::-1]])

    return arguments(np.full(3, 0.4), lambda q: q @ q, lambda q: 2 * q, eq=(miss, jacobian))


def hs71(product: float) -> dict:
    return arguments(
        np.array([1.0, 5.0, 5.0, 1.0]),
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        lambda x: np.array([x[3] * (2 * x[0] + x[1] + x[2]), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]),
        [(1, 5)] * 4,
        ineq=(lambda x: x.prod() - 25 * product, lambda x: x.prod() / x),
        eq=(lambda x: x @ x - 40, lambda x: 2 * x),
    )


def decay_fit(rate: float) -> dict:
    data = 3 * np.exp(-rate * TIMES) + 0.02 * np.cos(7 * TIMES)

    def squares(x):
        residuals = x[0] * np.exp(-x[1] * TIMES) - data
        return residuals @ residuals

    def gradient(x):
        decay = np.exp(-x[1] * TIMES)
        return 2 * np.array([decay, -x[0] * TIMES * decay]) @ (x[0] * decay - data)

    return arguments(np.ones(2), squares, gradient, [(0, 10)] * 2)


def loop(model, method, has_gradients: bool) -> tuple[float, int, np.ndarray]:
    """The seconds, the evaluations of f and the minima, with each solve begun at the last solution."""
    calls = [model(parameter) for parameter in PARAMETERS]
    if not has_gradients:
        for part in (part for call in calls for part in (call, *call["constraints"])):
            del part["jac"]
    x, results, began = calls[0]["x0"], [], time.perf_counter()
    for call in calls:
        results.append(minimize(**call | {"x0": x}, method=method))
        x = results[-1].x
    seconds = time.perf_counter() - began
    if not all(result.success for result in results):
        raise RuntimeError(f"{method} failed on {model.__name__}")
    minima = np.array([result.fun for result in results])
    if model is dispatch and not np.allclose(minima, (30 * PARAMETERS) ** 2 / np.sum(1 / COSTS), rtol=1e-4):
        raise RuntimeError(f"{method} missed the known minimum of dispatch")
    return seconds, sum(result.nfev for result in results), minima


def ratios(model, has_gradients: bool) -> list[float]:
    """Ours over SLSQP's, in time and evaluations. The two take turns, so that a slow spell falls on both."""
    turns = []
    for _ in range(TURNS):
        *ours, our_minima = loop(model, rb.scipy_method, has_gradients)
        *slsqp, minima = loop(model, "SLSQP", has_gradients)
        # SLSQP now and then stops a little early, so a minimum of ours may be lower, but never higher.
        is_higher = our_minima > minima + 1e-4 * np.abs(minima)
        if is_higher.any() or not np.isclose(our_minima.mean(), minima.mean(), rtol=1e-3):
            raise RuntimeError(f"the two solvers found different minima of {model.__name__}")
        turns.append(np.divide(ours, slsqp))
    return list(np.median(turns, axis=0))


if __name__ == "__main__":
    models = dispatch, portfolio, rosenbrock_in_a_disc, robot_arm, hs71, decay_fit
    rows = [[model.__name__, model(1)["x0"].size, *ratios(model, False), *ratios(model, True)] for model in models]
    show(rows, ["model", "n", "time, by differences", "evaluations", "time, with gradients", "evaluations"])
