"""SciPy's solvers, as peers."""

import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import Vector
from rsqp_bench.linalg.scaling import is_small
from rsqp_bench.registry import register
from rsqp_bench.run import Outcome, Run
from rsqp_bench.status import Status

_SLSQP_STATUS = {0: Status.CONVERGED, 9: Status.ITERATION_LIMIT} | dict.fromkeys((2, 5, 6, 7), Status.SINGULAR)


@dataclass(frozen=True)
class _ScipyPeer:
    def __post_init__(self) -> None:
        import_module("scipy.optimize")  # Slow to load: only when needed, and before the clock starts.


@register("solver", "slsqp")
@dataclass(frozen=True)
class Slsqp(_ScipyPeer):
    """SciPy's SLSQP: dense full-space SQP with damped BFGS."""

    def solve(self, run: Run) -> Outcome:
        run.require_memory(9 * run.n**2 + 2 * run.n * run.m, f"SLSQP's dense workspace for n = {run.n:,}")
        run.observe_start()

        # SLSQP calls back at its first trial point, but asks for a gradient only where it has moved to.
        def gradient(x: Vector) -> Vector:
            g = run.derivatives(x)[0].copy()
            if not np.array_equal(x, run.x):
                run.observe(x)
            return g

        constraint = {
            "type": "eq",
            "fun": lambda x: run.values(x)[1],
            "jac": lambda x: run.derivatives(x)[1].toarray(),
        }
        # Its own test is on the change in f, which near a solution is the square of stationarity.
        options = {"maxiter": run.max_iterations + 1, "ftol": 1e-6 * run.tolerance**2}
        result = _minimize(run, "SLSQP", jac=gradient, constraints=[constraint] * bool(run.m), options=options)
        return Outcome(result.x, _SLSQP_STATUS.get(result.status, Status.STALLED), result.message)


@register("solver", "trust-constr")
@dataclass(frozen=True)
class TrustConstr(_ScipyPeer):
    """SciPy's trust-constr: Byrd–Omojokun trust-region SQP with dense BFGS."""

    def solve(self, run: Run) -> Outcome:
        run.require_memory(6 * run.n**2, f"trust-constr's dense BFGS matrices for n = {run.n:,}")
        run.observe_start()
        if run.m > run.n:
            return Outcome(run.x0, Status.SINGULAR, "trust-constr needs at least as many variables as constraints")

        def jacobian(x: Vector) -> Any:
            matrix = run.derivatives(x)[1]
            return matrix.toarray() if is_small(matrix) else matrix.copy()

        def callback(intermediate_result: Any) -> None:
            if intermediate_result.nit > 1:  # The first call is at the start.
                run.observe(intermediate_result.x)

        constraint = scipy.optimize.NonlinearConstraint(
            lambda x: run.values(x)[1], 0, 0, jacobian, scipy.optimize.BFGS()
        )
        result = _minimize(
            run,
            "trust-constr",
            jac=lambda x: run.derivatives(x)[0].copy(),
            hess=scipy.optimize.BFGS(),
            constraints=[constraint] * bool(run.m),
            callback=callback,
            options={"maxiter": run.max_iterations + 2, "gtol": 1e-3 * run.tolerance, "xtol": 1e-16},
        )
        return Outcome(result.x, Status.CONVERGED if result.status == 1 else Status.STALLED, result.message)


def _minimize(run: Run, method: str, **arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return scipy.optimize.minimize(lambda x: run.values(x)[0], run.x0.copy(), method=method, **arguments)
