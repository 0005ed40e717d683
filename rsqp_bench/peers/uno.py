"""Uno, set so that the common test stops it."""

import signal
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.peers.bridge import Bridge
from rsqp_bench.peers.compiled import CompiledPeer
from rsqp_bench.peers.settings import UNREACHABLE, own_limit
from rsqp_bench.registry import register
from rsqp_bench.run.run import Outcome, Run
from rsqp_bench.status import Status

_UNO_STATUS = {
    "FEASIBLE_KKT_POINT": Status.CONVERGED,
    "INFEASIBLE_STATIONARY_POINT": Status.INFEASIBLE,
    "UNBOUNDED_OBJECTIVE": Status.UNBOUNDED,
    "DIVERGING_ITERATE": Status.UNBOUNDED,
    "ITERATION_LIMIT": Status.ITERATION_LIMIT,
    "EVALUATION_ERROR": Status.EVALUATION_ERROR,
}


@register("solver", "uno")
@dataclass(frozen=True)
class Uno(CompiledPeer):
    """Uno's filtersqp preset with L-BFGS: trust-region filter SQP."""

    package = "unopy"
    extra = "uno"

    @property
    def needs_hessian(self) -> bool:
        return (self.options or {}).get("hessian_model") == "exact"

    def library_version(self) -> str:
        return str(import_module(self.package).current_uno_version())

    def _blank(self, library: Any) -> Any:
        return library.UnoSolver()

    def _set(self, target: Any, name: str, value: Any) -> None:
        if name == "preset":
            target.set_preset(value)
        else:
            target.set_option(name, value)

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        model = library.Model(library.PROBLEM_NONLINEAR, run.n, library.ZERO_BASED_INDEXING)
        model.set_objective(library.MINIMIZE, bridge.objective, bridge.gradient)
        if run.m:
            rows, columns = bridge.jacobian_places.rows_and_columns
            pattern = rows.size, rows, columns
            model.set_constraints(run.m, bridge.constraints, *run.problem.c_box, *pattern, bridge.jacobian)
        if run.problem.bounds is not None:
            model.set_variables_lower_bounds(run.problem.bounds.lower)
            model.set_variables_upper_bounds(run.problem.bounds.upper)
        if self.needs_hessian:
            rows, columns = bridge.hessian_places.rows_and_columns

            def hessian(x: Vector, weight: float, multipliers: Vector, out: Any) -> None:
                bridge.hessian(x, multipliers, weight, out)

            model.set_lagrangian_hessian(rows.size, library.LOWER_TRIANGLE, rows, columns, hessian)
            model.set_lagrangian_sign_convention(library.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(run.x.copy())
        if self.warm_start and run.m and run.start is not None and run.start.multipliers is not None:
            model.set_initial_dual_iterate(np.nan_to_num(run.start.multipliers) * (1 if self.needs_hessian else -1))
        solver = self._blank(library)
        options = {
            "preset": "filtersqp",
            "logger": "SILENT",
            "hessian_model": "LBFGS",
            "quasi_newton_memory_size": self.memory,
            "primal_tolerance": 1e-3 * run.constraint_tolerances.min(initial=run.tolerance),
            "dual_tolerance": UNREACHABLE,
            "acceptable_tolerance": UNREACHABLE,
            "max_iterations": own_limit(run),
        }
        self._configure(solver, options | (self.options or {}))
        solver.set_termination_callback(lambda x, *_: not bridge.goes_on(np.asarray(x)[: run.n]))
        result = solver.optimize(model)
        reasons = (result.solution_status.name, result.optimization_status.name)
        x = np.asarray(result.primal_solution)
        if "USER_INTERRUPTION" in reasons:
            signal.raise_signal(signal.SIGINT)  # Uno took it for itself.
        if not np.array_equal(x[: run.n], run.x):
            bridge.goes_on(x[: run.n])  # When Uno stops by itself, it skips the callback.
        status = next((_UNO_STATUS[reason] for reason in reasons if reason in _UNO_STATUS), Status.STALLED)
        return Outcome(x[: run.n], status, f"Uno ended with {', '.join(reasons)}")
