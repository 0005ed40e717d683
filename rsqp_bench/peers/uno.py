"""Uno, set so that the common test stops it."""

import json
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError, missing_extra
from rsqp_bench.peers.bridge import Bridge
from rsqp_bench.peers.compiled import CompiledPeer
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.settings import UNREACHABLE, accepted_spelling, own_limit
from rsqp_bench.peers.uno_trial import empty_model
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
from rsqp_bench.status import Status

_METHOD = {"preset": "filtersqp", "hessian_model": "LBFGS"}
_TRIAL_SECONDS = 60
_STATUS = {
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

    def __post_init__(self) -> None:
        spelled = _configure(_library().UnoSolver(), self.options or {})
        if any(isinstance(value, str) for value in spelled.values()):  # Only a word can name a part that is missing.
            self.installation()

    @property
    def needs_hessian(self) -> bool:
        return (self.options or {}).get("hessian_model") == "exact"

    def installation(self) -> Installation:
        spelled = _configure(_library().UnoSolver(), self.options or {})
        subproblems = re.search(r"^Running (.+)$", _trial_log(json.dumps(_METHOD | spelled)), re.MULTILINE)
        version = str(_library().current_uno_version())
        # Its wheel has a BLAS built in, and does not say which.
        return Installation("Uno", version, subproblems[1].strip() if subproblems else None, None, "unopy")

    def _solve(self, run: Run, bridge: Bridge) -> Outcome:
        library = _library()
        model = empty_model(library, run.n)
        model.set_objective(library.MINIMIZE, lambda x, *_: bridge.objective(x), _filling(bridge.gradient))
        if run.m:
            rows, columns = bridge.jacobian_places.rows_and_columns
            pattern = rows.size, rows, columns
            model.set_constraints(
                run.m, _filling(bridge.constraints), *run.problem.c_box, *pattern, _filling(bridge.jacobian)
            )
        if run.problem.bounds is not None:
            model.set_variables_lower_bounds(run.problem.bounds.lower)
            model.set_variables_upper_bounds(run.problem.bounds.upper)
        if self.needs_hessian:
            rows, columns = bridge.hessian_places.rows_and_columns

            def hessian(x: Vector, weight: float, multipliers: Vector, out: Any, *_: Any) -> None:
                bridge.hessian(x, multipliers, weight, out)

            model.set_lagrangian_hessian(rows.size, library.LOWER_TRIANGLE, rows, columns, hessian)
            model.set_lagrangian_sign_convention(library.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(run.x.copy())
        if self.warm_start and run.m and run.start is not None and run.start.multipliers is not None:
            model.set_initial_dual_iterate(np.nan_to_num(run.start.multipliers) * (1 if self.needs_hessian else -1))
        solver = library.UnoSolver()
        options = {
            **_METHOD,
            "logger": "SILENT",
            "quasi_newton_memory_size": self.memory,
            "primal_tolerance": 1e-3 * run.constraint_tolerances.min(initial=run.tolerance),
            "dual_tolerance": UNREACHABLE,
            "acceptable_tolerance": UNREACHABLE,
            "max_iterations": own_limit(run),
        }
        _configure(solver, options | (self.options or {}))
        solver.set_termination_callback(lambda x, *_: not bridge.goes_on(np.asarray(x)[: run.n]))
        result = solver.optimize(model)
        reasons = (result.solution_status.name, result.optimization_status.name)
        x = np.asarray(result.primal_solution)
        if "USER_INTERRUPTION" in reasons:
            signal.raise_signal(signal.SIGINT)  # Uno took it for itself.
        if not np.array_equal(x[: run.n], run.x):
            bridge.goes_on(x[: run.n])  # When Uno stops by itself, it skips the callback.
        status = next((_STATUS[reason] for reason in reasons if reason in _STATUS), Status.STALLED)
        return Outcome(x[: run.n], status, f"Uno ended with {', '.join(reasons)}")


def _filling(callback: Callable[[Vector, Any], Any]) -> Callable[..., Any]:
    """From unopy 0.5 on, a callback is also given a context."""
    return lambda x, out, *_: callback(x, out)


def _library() -> Any:
    try:
        return import_module("unopy")
    except ImportError as error:
        raise missing_extra("it", "uno") from error


def _configure(solver: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Set the options, and return them with the types that Uno takes."""
    return {name: accepted_spelling(partial(_accepts, solver), name, value) for name, value in options.items()}


def _accepts(solver: Any, name: str, value: Any) -> bool:
    try:
        if name == "preset":
            solver.set_preset(value)
        else:
            solver.set_option(name, value)
    except Exception:  # Its binding raises several kinds.
        return False
    return True


@lru_cache(maxsize=256)
def _trial_log(options: str) -> str:
    """Raises `InputError` if Uno cannot start with these options, which are JSON."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("uno_trial.py")), options]
    with TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_TRIAL_SECONDS)
    if done.returncode:
        errors = re.findall(r"^.*(?:[Ee]rror|unknown|not (?:available|supported)).*$", done.stdout + done.stderr, re.M)
        cause = errors[0].strip() if errors else "it crashes, as it does when a word names nothing that it has"
        raise InputError(f"it cannot start with the options {options}: {cause}")
    return done.stdout
