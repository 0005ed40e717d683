"""IPOPT, set so that the common test stops it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rsqp_bench.arrays import Indices, Vector
from rsqp_bench.errors import missing_extra
from rsqp_bench.peers.bridge import Bridge
from rsqp_bench.peers.compiled import CompiledPeer
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.ipopt_library import IpoptProblem, Library, best_library
from rsqp_bench.peers.ipopt_order import Reordered, linear_first
from rsqp_bench.peers.ipopt_trial import INVALID_OPTION, QUIET, trial
from rsqp_bench.peers.settings import UNREACHABLE, own_limit
from rsqp_bench.problems.box import Box
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
from rsqp_bench.status import Status

_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{name}": 1e-9
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}
"""As in predictive control: the start stays where it is, and the barrier begins low."""
_RELAXATION = 1e-5
"""Of each inequality's tolerance: how far it is relaxed, as under our own barrier."""
_SPARING = {"gradient_approximation", "jacobian_approximation", "grad_f_constant", "jac_c_constant", "jac_d_constant"}
_SAME = 1e-14
_STATUS = {
    0: (Status.CONVERGED, "IPOPT's own test is met"),
    1: (Status.CONVERGED, "IPOPT reached an acceptable level"),
    2: (Status.INFEASIBLE, "IPOPT converged to a point of local infeasibility"),
    3: (Status.STALLED, "IPOPT's search direction became too small"),
    4: (Status.UNBOUNDED, "IPOPT's iterates diverge"),
    6: (Status.CONVERGED, "IPOPT found a feasible point of a square problem"),
    -1: (Status.ITERATION_LIMIT, "IPOPT reached its iteration limit"),
    -2: (Status.STALLED, "IPOPT's restoration phase failed"),
    -3: (Status.SINGULAR, "IPOPT could not compute a step"),
    -4: (Status.TIME_LIMIT, "IPOPT reached its own limit on CPU time"),
    -5: (Status.TIME_LIMIT, "IPOPT reached its own limit on time"),
    -10: (Status.SINGULAR, "IPOPT has too few degrees of freedom"),
    INVALID_OPTION: (Status.ERROR, "IPOPT cannot use one of its options on this problem"),
    -13: (Status.EVALUATION_ERROR, "IPOPT met a value that is not finite"),
}


@register("solver", "ipopt")
@dataclass(frozen=True)
class Ipopt(CompiledPeer):
    """IPOPT with L-BFGS: a sparse full-space filter line-search method."""

    approximation: ClassVar[str] = "limited-memory"

    def __post_init__(self) -> None:
        library = _library()
        if self.options:
            trial(library, self.options)

    @property
    def needs_hessian(self) -> bool:
        options = self.options or {}
        chosen = options.get("hessian_approximation", self.approximation)
        if file := options.get("option_file_name"):  # IPOPT lets the file overrule its other options.
            in_file = re.findall(r"^\s*hessian_approximation\s+([\w-]+)", Path(file).read_text(errors="replace"), re.M)
            chosen = in_file[0] if in_file else chosen
        return str(chosen).lower() == "exact"

    def installation(self) -> Installation:
        return trial(_library(), self.options or {}).installation

    def _solve(self, run: Run, bridge: Bridge) -> Outcome:
        outcome = self._solve_relaxed(run, bridge, _RELAXATION)
        if outcome.status is Status.CONVERGED and bridge.held is None and run.problem.constraint_bounds is not None:
            # It has solved the relaxed problem exactly, so our relaxation is what keeps it from the common test.
            outcome = self._solve_relaxed(run, bridge, 0.0)
        return outcome

    def _solve_relaxed(self, run: Run, bridge: Bridge, relaxation: float) -> Outcome:
        def goes_on(iteration: int) -> bool:
            if iteration <= len(run.trace) - earlier:
                return True
            # IPOPT has just asked for the derivatives at its iterate, unless an option spares it that.
            x = bridge.last_derivative_point
            told = problem.current_iterate(run.n) if _SPARING.intersection(own) or "option_file_name" in own else None
            is_same = told is not None and np.allclose(told[inverse], x, rtol=_SAME, atol=0)
            return bridge.goes_on(x if told is None or is_same else told[inverse])

        earlier = len(run.trace)
        # IPOPT needs an interior, and by default relaxes every bound. Only the model's domain must not grow.
        lower, upper = run.problem.c_box
        margin = np.where(lower == upper, 0.0, relaxation * run.constraint_tolerances)
        limits = Box(lower - margin, upper + margin)
        with run.paused():
            order, linear = (np.arange(run.n), 0) if self.needs_hessian else linear_first(run.problem)
            library = _library()
            own = trial(library, self.options).options if self.options else {}
        inverse = np.argsort(order)
        rows, columns = bridge.jacobian_places.rows_and_columns
        places = (rows, inverse[columns]), bridge.hessian_places.rows_and_columns
        duals = _duals(run, order) if self.warm_start and not earlier else None
        model = Reordered(bridge, order, inverse) if linear else bridge
        settings = QUIET | self._settings(run) | ({"num_linear_variables": linear} if linear else {})
        with IpoptProblem(library, model, run.problem.x_box.part(order), limits, *places, goes_on) as problem:
            problem.set_all(settings | ({} if duals is None else _WARM) | dict(own))
            x, code = problem.solve(run.x[order], duals)
        return Outcome(x[inverse], *_STATUS.get(code, (Status.STALLED, f"IPOPT returned the code {code}")))

    def _settings(self, run: Run) -> dict[str, Any]:
        # All four must hold for it to stop. The other three also steer it, so they stay within reach.
        test = {"dual_inf_tol": UNREACHABLE, "constr_viol_tol": run.constraint_tolerances.min(initial=run.tolerance)}
        test |= dict.fromkeys(("tol", "compl_inf_tol"), 1e-3 * run.strictest_tolerance)
        return {
            "hessian_approximation": "exact" if self.needs_hessian else "limited-memory",
            "limited_memory_max_history": self.memory,
            **test,
            # Even with no count of acceptable iterates, a failed line search exits at one.
            "acceptable_iter": 0,
            **{f"acceptable_{name}": limit for name, limit in test.items()},
            "bound_relax_factor": 0.0,
            "check_derivatives_for_naninf": "yes",  # Without it, an infinite entry of J crashes the interpreter.
            "max_iter": int(own_limit(run)),
        }


def _library() -> Library:
    if (library := best_library()) is None:
        raise missing_extra("it", "ipopt")
    return library


def _duals(run: Run, order: Indices) -> tuple[Vector, Vector, Vector] | None:
    if run.start is None or run.start.multipliers is None:
        return None
    z = np.zeros(run.n) if run.start.bound_multipliers is None else np.nan_to_num(run.start.bound_multipliers)
    return np.nan_to_num(run.start.multipliers), np.maximum(-z[order], 0), np.maximum(z[order], 0)


@register("solver", "ipopt-exact")
@dataclass(frozen=True)
class IpoptExact(Ipopt):
    """IPOPT with the problem's exact Hessians, as Pyomo and CasADi run it."""

    approximation = "exact"
