"""IPOPT, set so that the common test stops it."""

import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.peers.bridge import Bridge
from rsqp_bench.peers.compiled import CompiledPeer
from rsqp_bench.peers.settings import UNREACHABLE, own_limit
from rsqp_bench.registry import register
from rsqp_bench.run.run import Outcome, Run
from rsqp_bench.status import Status

_IPOPT_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
_IPOPT_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{name}": 1e-9
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}
"""As in predictive control: the start stays where it is, and the barrier begins low."""
_IPOPT_RELAXATION = 1e-5
"""Of each inequality's tolerance: how far it is relaxed, as under our own barrier."""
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


@register("solver", "ipopt")
@dataclass(frozen=True)
class Ipopt(CompiledPeer):
    """IPOPT with L-BFGS: a sparse full-space filter line-search method."""

    package = "ipyopt"
    extra = "ipopt"
    approximation: ClassVar[str] = "limited-memory"

    @property
    def needs_hessian(self) -> bool:
        options = self.options or {}
        chosen = options.get("hessian_approximation", self.approximation)
        if file := options.get("option_file_name"):  # IPOPT lets the file overrule its other options.
            in_file = re.findall(r"^\s*hessian_approximation\s+([\w-]+)", Path(file).read_text(errors="replace"), re.M)
            chosen = in_file[0] if in_file else chosen
        return str(chosen).lower() == "exact"

    def library_version(self) -> str:
        """IPOPT tells its version only on standard output, so another process asks."""
        script = (
            "import ipyopt; from numpy import zeros; x, e, i = zeros(1), zeros(0), (zeros(0, int),) * 2; "
            "ipyopt.Problem(1, x - 1, x + 1, 0, e, e, i, i, lambda x: 0.0, *[lambda x, out: out] * 3).solve(x)"
        )
        log = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd="/").stdout
        return log.partition("Ipopt version ")[2].partition(",")[0]

    def _blank(self, library: Any) -> Any:
        none = np.zeros(0)
        nowhere = (np.zeros(0, dtype=int),) * 2
        functions = lambda x: 0.0, lambda x, out: out.fill(0), lambda x, out: out, lambda x, out: out
        return library.Problem(1, -np.ones(1), np.ones(1), 0, none, none, nowhere, nowhere, *functions)

    def _set(self, target: Any, name: str, value: Any) -> None:
        target.set(**{name: value})

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        outcome = self._solve_relaxed(library, run, bridge, _IPOPT_RELAXATION)
        if outcome.status is Status.CONVERGED and bridge.held is None and run.problem.constraint_bounds is not None:
            # It has solved the relaxed problem exactly, so our relaxation is what keeps it from the common test.
            outcome = self._solve_relaxed(library, run, bridge, 0.0)
        return outcome

    def _solve_relaxed(self, library: Any, run: Run, bridge: Bridge, relaxation: float) -> Outcome:
        # IPOPT does not pass x, but has just evaluated the derivatives there.
        def callback(_mode: int, iteration: int, *_: Any) -> bool:
            return iteration <= len(run.trace) - earlier or bridge.goes_on(bridge.last_derivative_point)

        earlier = len(run.trace)
        # IPOPT needs an interior, and by default relaxes every bound. Only the model's domain must not grow.
        lower, upper = run.problem.c_box
        margin = np.where(lower == upper, 0.0, relaxation * run.constraint_tolerances)
        problem = library.Problem(
            *(run.n, *run.problem.x_box, run.m, lower - margin, upper + margin),
            *(bridge.jacobian_places.rows_and_columns, bridge.hessian_places.rows_and_columns),
            *(bridge.objective, bridge.gradient, bridge.constraints, bridge.jacobian),
            **{"eval_h": bridge.hessian} if self.needs_hessian else {},
            intermediate_callback=callback,
        )
        # All four must hold for it to stop. The other three also steer it, so they stay within reach.
        test = {"dual_inf_tol": UNREACHABLE, "constr_viol_tol": run.constraint_tolerances.min(initial=run.tolerance)}
        test |= dict.fromkeys(("tol", "compl_inf_tol"), 1e-3 * run.strictest_tolerance)
        options = {
            "hessian_approximation": "exact" if self.needs_hessian else "limited-memory",
            "limited_memory_max_history": self.memory,
            **test,
            # Even with no count of acceptable iterates, a failed line search exits at one.
            "acceptable_iter": 0,
            **{f"acceptable_{name}": limit for name, limit in test.items()},
            "bound_relax_factor": 0.0,
            "check_derivatives_for_naninf": "yes",  # Without it, an infinite entry of J crashes the interpreter.
            "max_iter": own_limit(run),
        }
        duals = _ipopt_duals(run) if self.warm_start and not earlier else {}
        self._configure(problem, _IPOPT_QUIET | options | (_IPOPT_WARM if duals else {}) | (self.options or {}))
        x, _, code = problem.solve(run.x.copy(), **duals)
        return Outcome(x, *_IPOPT_STATUS.get(code, (Status.STALLED, f"IPOPT returned the code {code}")))


def _ipopt_duals(run: Run) -> dict[str, Vector]:
    if run.start is None or run.start.multipliers is None:
        return {}
    z = np.zeros(run.n) if run.start.bound_multipliers is None else np.nan_to_num(run.start.bound_multipliers)
    return {"mult_g": np.nan_to_num(run.start.multipliers), "mult_x_L": np.maximum(-z, 0), "mult_x_U": np.maximum(z, 0)}


@register("solver", "ipopt-exact")
@dataclass(frozen=True)
class IpoptExact(Ipopt):
    """IPOPT with the problem's exact Hessians, as Pyomo and CasADi run it."""

    approximation = "exact"
