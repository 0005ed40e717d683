"""IPOPT and Uno, as peers. Both are optional extras."""

from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge

from rsqp_bench.errors import missing_extra
from rsqp_bench.peers.bridge import Bridge, solve_through_bridge
from rsqp_bench.registry import register
from rsqp_bench.run import Outcome, Run
from rsqp_bench.status import Status

_TIGHTER = 1e-3
"""A peer's own tolerances are this much tighter than the common test, so that they do not stop it first."""

_IPOPT_STATUS = {
    0: (Status.CONVERGED, "IPOPT's own test is met"),
    1: (Status.CONVERGED, "IPOPT reached an acceptable level"),
    2: (Status.INFEASIBLE, "IPOPT converged to a point of local infeasibility"),
    3: (Status.STALLED, "IPOPT's search direction became too small"),
    4: (Status.UNBOUNDED, "IPOPT's iterates diverge"),
    6: (Status.CONVERGED, "IPOPT found a feasible point of a square problem"),
    -1: (Status.ITERATION_LIMIT, "IPOPT reached its iteration limit"),
    -2: (Status.STALLED, "IPOPT's restoration phase failed"),
    -3: (Status.SINGULAR, "IPOPT could not compute a step"),
    -10: (Status.SINGULAR, "IPOPT has too few degrees of freedom"),
    -13: (Status.EVALUATION_ERROR, "IPOPT met a value that is not finite"),
}
_UNO_STATUS = {
    "FEASIBLE_KKT_POINT": Status.CONVERGED,
    "INFEASIBLE_STATIONARY_POINT": Status.INFEASIBLE,
    "UNBOUNDED_OBJECTIVE": Status.UNBOUNDED,
    "DIVERGING_ITERATE": Status.UNBOUNDED,
    "ITERATION_LIMIT": Status.ITERATION_LIMIT,
    "EVALUATION_ERROR": Status.EVALUATION_ERROR,
}


@dataclass(frozen=True)
class _CompiledPeer:
    memory: Annotated[int, Ge(1)] = 6
    """The number of L-BFGS pairs; 6 is both solvers' own default."""
    package: ClassVar[str]
    extra: ClassVar[str]

    def __post_init__(self) -> None:
        try:
            import_module(self.package)
        except ImportError as error:
            raise missing_extra("it", self.extra) from error

    def solve(self, run: Run) -> Outcome:
        return solve_through_bridge(run, lambda bridge: self._solve(import_module(self.package), run, bridge))

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        raise NotImplementedError


@register("solver", "ipopt")
@dataclass(frozen=True)
class Ipopt(_CompiledPeer):
    """IPOPT with L-BFGS: a sparse full-space filter line-search method."""

    package = "ipyopt"
    extra = "ipopt"

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        # IPOPT does not pass x, but has just evaluated the derivatives there.
        def callback(_mode: int, iteration: int, *_: Any) -> bool:
            return iteration <= len(run.trace) - earlier or bridge.goes_on(bridge.last_derivative_point)

        earlier = len(run.trace)
        free, zero, nothing = np.full(run.n, np.inf), np.zeros(run.m), np.zeros(0, dtype=int)
        options = {
            "hessian_approximation": "limited-memory",
            "limited_memory_max_history": self.memory,
            "tol": _TIGHTER * run.tolerance,
            "constr_viol_tol": run.tolerance,
            "dual_inf_tol": run.tolerance,
            "acceptable_iter": 0,
            "max_iter": min(run.max_iterations + 1, 2**31 - 1),
            "print_level": 0,
            "sb": "yes",
            "option_file_name": "",
        }
        problem = library.Problem(
            *(run.n, -free, free, run.m, zero, zero, (bridge.rows, bridge.columns), (nothing, nothing)),
            *(bridge.objective, bridge.gradient, bridge.constraints, bridge.jacobian),
            intermediate_callback=callback,
            ipopt_options=options,
        )
        x, _, code = problem.solve(run.x.copy())
        return Outcome(x, *_IPOPT_STATUS.get(code, (Status.STALLED, f"IPOPT returned the code {code}")))


@register("solver", "uno")
@dataclass(frozen=True)
class Uno(_CompiledPeer):
    """Uno's filtersqp preset with L-BFGS: trust-region filter SQP."""

    package = "unopy"
    extra = "uno"

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        model = library.Model(library.PROBLEM_NONLINEAR, run.n, library.ZERO_BASED_INDEXING)
        model.set_objective(library.MINIMIZE, bridge.objective, bridge.gradient)
        if run.m:
            zero, pattern = np.zeros(run.m), (bridge.rows.size, bridge.rows, bridge.columns)
            model.set_constraints(run.m, bridge.constraints, zero, zero, *pattern, bridge.jacobian)
        model.set_initial_primal_iterate(run.x.copy())
        solver = library.UnoSolver()
        solver.set_preset("filtersqp")
        options = {
            "logger": "SILENT",
            "hessian_model": "LBFGS",
            "quasi_newton_memory_size": self.memory,
            "primal_tolerance": _TIGHTER * run.tolerance,
            "dual_tolerance": _TIGHTER * run.tolerance,
            "acceptable_tolerance": _TIGHTER * run.tolerance,
            "max_iterations": min(run.max_iterations + 1, 2**31 - 1),
        }
        for option, value in options.items():
            solver.set_option(option, value)
        solver.set_termination_callback(lambda x, *_: not bridge.goes_on(np.asarray(x)[: run.n]))
        result = solver.optimize(model)
        reasons = result.solution_status.name, result.optimization_status.name
        status = next((_UNO_STATUS[reason] for reason in reasons if reason in _UNO_STATUS), Status.STALLED)
        return Outcome(np.asarray(result.primal_solution)[: run.n], status, f"Uno ended with {', '.join(reasons)}")
