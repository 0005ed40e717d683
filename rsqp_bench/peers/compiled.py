"""IPOPT and Uno, as peers. Both are optional extras."""

import re
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import missing_extra
from rsqp_bench.peers.bridge import Bridge, solve_through_bridge
from rsqp_bench.peers.settings import UNREACHABLE, Options, own_limit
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
    options: Options = None
    """Any of the solver's own, which replace ours."""
    warm_start: bool = field(default=True, kw_only=True)
    """Whether a start's multipliers are passed on."""
    package: ClassVar[str]
    extra: ClassVar[str]

    def __post_init__(self) -> None:
        try:
            library = import_module(self.package)
        except ImportError as error:
            raise missing_extra("it", self.extra) from error
        if self.options:
            self._configure(self._blank(library), self.options)

    @property
    def needs_hessian(self) -> bool:
        """Whether its options ask for exact second derivatives. Without them, it would go on in silence."""
        raise NotImplementedError

    def solve(self, run: Run) -> Outcome:
        library = import_module(self.package)
        return solve_through_bridge(run, lambda bridge: self._solve(library, run, bridge), self.needs_hessian)

    def _configure(self, target: Any, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            # YAML has booleans where IPOPT has words, and writes 1 for 1.0.
            spellings = [value, "yes" if value else "no"] if isinstance(value, bool) else [value]
            for spelled in [*spellings, *([float(value)] if type(value) is int else [])]:
                with suppress(Exception):
                    self._set(target, name, spelled)
                    break
            else:
                raise ValueError(f"it has no option {name!r} that takes {value!r}")

    def _blank(self, library: Any) -> Any:
        """Something to try options on."""
        raise NotImplementedError

    def _set(self, target: Any, name: str, value: Any) -> None:
        raise NotImplementedError

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        raise NotImplementedError


@register("solver", "ipopt")
@dataclass(frozen=True)
class Ipopt(_CompiledPeer):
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


@register("solver", "uno")
@dataclass(frozen=True)
class Uno(_CompiledPeer):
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
