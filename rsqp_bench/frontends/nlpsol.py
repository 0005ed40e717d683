"""Our solvers, called as CasADi's `nlpsol` is."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from rsqp_bench.arrays import Vector, equal, finite
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.frontends.options import Options
from rsqp_bench.judging.findings import SADDLE
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.formats.casadi_model import discrete_in, fitted_to, guess_of, has_removed_dual
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.start import Start
from rsqp_bench.solvers.solve import Result, solve
from rsqp_bench.status import Status
from rsqp_bench.terminal.log import Log

_INPUTS = {
    "x0": 0.0,
    "p": 0.0,
    "lbx": -np.inf,
    "ubx": np.inf,
    "lbg": -np.inf,
    "ubg": np.inf,
    "lam_x0": 0.0,
    "lam_g0": 0.0,
}
"""In the order of a call by position, with their defaults."""
_SHAPED_LIKE = dict(zip(_INPUTS, "xpxxggxg", strict=True))
_RETURN_STATUS = {
    Status.INFEASIBLE: "Infeasible_Problem_Detected",
    Status.UNBOUNDED: "Diverging_Iterates",
    Status.ITERATION_LIMIT: "Maximum_Iterations_Exceeded",
    Status.TIME_LIMIT: "Maximum_CpuTime_Exceeded",
    Status.EVALUATION_ERROR: "Invalid_Number_Detected",
}
"""IPOPT's words, which callers test for."""
_WITHOUT_EFFECT = ("expand", "print_time", "record_time", "verbose", "calc_lam_p", "calc_lam_x", "calc_multipliers")
"""CasADi's own options that ask for what happens anyway, or only print."""
_GENERAL = (
    "jit", "jit_options", "jit_cleanup", "jit_temp_suffix", "compiler", "bound_consistency", "detect_simple_bounds",
    "equality", "eval_errors_fatal", "show_eval_warnings", "warn_initial_bounds", "no_nlp_grad", "oracle_options",
    "calc_f", "calc_g", "min_lam", "iteration_callback", "iteration_callback_step", "inputs_check", "regularity_check",
)  # fmt: skip
"""Its others for any solver, which are ignored and listed."""


class NlpSolver:
    """What `nlpsol` returns. `result` is our `Result` of the last call."""

    def __init__(self, name: str, solver: Any, nlp: Any, options: Mapping[str, Any]) -> None:
        self._opti = nlp if isinstance(nlp, casadi.Opti) else None
        self._name = name
        given = dict(options)
        self._raises = bool(given.pop("error_on_fail", False))
        self._marked_discrete = given.pop("discrete", ())
        self._options = _read(given)
        self._recipe = self._options.recipe(solver)
        self._solved_opti: Any = None
        self.result: Result | None = None
        self._stats: dict[str, Any] = {}
        self._compile(_parts_of(nlp) if self._opti else _checked(nlp))

    def _compile(self, nlp: dict[str, Any]) -> None:
        self._nlp = nlp
        name = self._name
        discrete = self._marked_discrete or ([] if self._opti is None else discrete_in(self._opti))
        count = self._nlp["p"].numel()
        # One more parameter lets a model that has none take new bounds in the same way.
        p = casadi.vertcat(casadi.vec(self._nlp["p"]), type(self._nlp["x"]).sym("unused"))
        self._problem = Problem.from_casadi(self._nlp | {"p": p, "discrete": discrete}, p=0.0, lbg=-np.inf, name=name)
        if (scales := getattr(self._opti, "x_linear_scale", None)) is not None:
            self._problem = self._problem.with_nominal(np.abs(scales.full()))
        n = self._problem.n
        m = self._problem.m
        self._sizes = dict(zip(_INPUTS, (n, count, n, n, m, m, n, m), strict=True))
        self._by_parameters = _slopes_by_parameters(nlp) if count else None
        self._last: Start | None = None
        self._guess = np.zeros(n)

    def __call__(self, *positional: Any, **named: Any) -> Any:
        """Solve. By name it returns a mapping of x, f, g, lam_x, lam_g and lam_p, and by position a tuple of those."""
        began = time.perf_counter(), time.process_time()
        self._stats = {}
        if self._opti is not None:
            parts = _parts_of(self._opti)
            if any(hash(parts[key]) != hash(self._nlp[key]) for key in parts):
                self._compile(parts)
        arguments = dict(zip(_INPUTS, positional, strict=False)) | named
        given = self._arguments(arguments)
        is_our_own = self._opti is not None and self._last is not None and equal(given["x0"], self._last.x)
        if is_our_own and "x0" not in arguments:  # The last call wrote it over the user's guess.
            given["x0"] = self._guess
        problem = self._at(given)
        self.result = self._solved(problem, given, "x0" in arguments or self._opti is not None)
        self._last = self.result.start if self.result.solved else None
        self._guess = given["x0"]
        found = self._outputs(problem, self.result)
        self._stats = self._described(self.result, time.perf_counter() - began[0], time.process_time() - began[1])
        self._options.write_output_file(self.result)
        if self._raises and not self.result.solved:
            raise RuntimeError(f"{problem.name} is not solved: {self._stats['message']}")
        if self._opti is not None:
            self._keep_in_opti(found, given["p"])
        return tuple(found.values()) if positional else found

    def _keep_in_opti(self, found: Mapping[str, Any], p: Vector) -> None:
        """The user may change the guess or a parameter before reading the solution, so `value` has its own copy."""
        opti = self._opti
        assert opti is not None
        opti.set_initial(opti.x, found["x"])
        if opti.ng:
            opti.set_initial(opti.lam_g, found["lam_g"])
        self._solved_opti = _with_parameters(opti, p)

    def _solved(self, problem: Problem, given: Mapping[str, Vector], has_guess: bool) -> Result:
        """The last solution is tried in place of a guess that says nothing new, but it must not make things worse."""
        last = self._last
        x0 = given["x0"]
        settings: dict[str, Any] = {"check": "first-order"} | self._options.settings
        settings["callback"] = Log() if self._options.values.get("outlev") else None
        if not self._options.values.get("warm_start_init_point", True):
            return solve(problem, self._recipe, x0, **settings)
        if last is None or not self._is_last_in_doubt(problem, last.x, x0, has_guess):
            start = self._start(given)
            return solve(problem, self._recipe, None if start else x0, start=start, **settings)
        # The last minimum may have become a maximum, which only the full test would see.
        thorough: dict[str, Any] = settings | {"check": "full"}
        warm = solve(problem, self._recipe, start=last, **thorough)
        if (warm.solved and SADDLE not in warm.caveats) or warm.status is Status.TIME_LIMIT:
            return warm
        cold = solve(problem, self._recipe, x0, **settings)
        if warm.solved and not cold.solved:
            return warm
        return replace(cold, iterations=(warm.iterations or 0) + (cold.iterations or 0), abandoned_warm_start=True)

    def _is_last_in_doubt(self, problem: Problem, last: Vector, x0: Vector, has_guess: bool) -> bool:
        """Whether the last solution stands in for the guess, or is the guess and has been cut off by a new bound."""
        if equal(x0, last):
            return bool(np.any(problem.x_box.violations(last) * ~problem.x_box.is_fixed))
        return not has_guess or equal(x0, self._guess)

    def stats(self) -> dict[str, Any]:
        """Of the last call: `success`, `return_status`, `iter_count`, the times, and the options `ignored`."""
        if not self._stats:
            raise InputError("there are no stats until a call has ended")
        return dict(self._stats)

    def value(self, expression: Any) -> Any:
        """Of an `Opti`: an expression at the last solution. It may hold `opti.dual(constraint)`."""
        if self._solved_opti is None:
            raise InputError("value needs an Opti that has been solved")
        if has_removed_dual(self._solved_opti, expression):
            raise InputError("this multiplier is of a constraint that was removed before the last solve")
        return self._solved_opti.value(expression, guess_of(self._solved_opti))

    def _arguments(self, given: Mapping[str, Any]) -> dict[str, Vector]:
        if stray := [key for key in given if key not in _INPUTS]:
            raise unknown("argument", stray[0], _INPUTS)
        given = {key: fitted_to(self._nlp[_SHAPED_LIKE[key]], value, key) for key, value in given.items()}
        opti = self._opti
        if opti is not None and "p" in given:  # An Opti moves parameters to the sides of its constraints.
            opti = _with_parameters(opti, _vector("p", given["p"], 0.0, self._sizes["p"]))
        defaults = _INPUTS | _stated_by(opti)
        return {key: _vector(key, given.get(key), defaults[key], size) for key, size in self._sizes.items()}

    def _at(self, given: Mapping[str, Vector]) -> Problem:
        problem = self._problem
        assert problem.parameters is not None
        for key in "x0", "p":
            if not finite(given[key]):
                raise InputError(f"{key} must be finite")
        bounds = Box.of((given["lbx"], given["ubx"]), problem.n, "lbx and ubx")
        limits = Box.of((given["lbg"], given["ubg"]), problem.m, "lbg and ubg")
        parameters = replace(problem.parameters, values=np.append(given["p"], 0.0), limits=lambda _: (bounds, limits))
        return replace(problem, x0=given["x0"]).at_parameters(parameters)

    def _start(self, given: Mapping[str, Vector]) -> Start | None:
        """At the caller's own guess."""
        last = self._last
        x0 = given["x0"]
        if last is not None and equal(x0, last.x):
            return last
        has_duals = given["lam_g0"].any() or given["lam_x0"].any()
        start = Start(x0, given["lam_g0"], given["lam_x0"]) if has_duals else Start(x0)
        if last is None:
            return start if has_duals else None
        return replace(start, memory=last.memory, origin=last.origin)

    def _outputs(self, problem: Problem, result: Result) -> dict[str, Any]:
        """Our multipliers have CasADi's signs."""
        assert problem.parameters is not None
        p = problem.parameters.values
        f, c = problem.parameters.model.values(p, result.x)
        lam_x = np.zeros(problem.n) if result.bound_multipliers is None else np.nan_to_num(result.bound_multipliers)
        lam_g = np.zeros(problem.m) if result.multipliers is None else result.multipliers
        lam_p = self._by_parameters(result.x, p[:-1], lam_g) if self._by_parameters is not None else np.zeros(0)
        found = {"x": result.x, "f": f, "g": c, "lam_x": lam_x, "lam_g": lam_g, "lam_p": lam_p}
        return {key: casadi.DM(value) for key, value in found.items()}

    def _described(self, result: Result, seconds: float, cpu_seconds: float) -> dict[str, Any]:
        is_limited = result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
        failure = _RETURN_STATUS.get(result.status, "Search_Direction_Becomes_Too_Small")
        unified = "SOLVER_RET_LIMITED" if is_limited else "SOLVER_RET_UNKNOWN"
        return {
            "success": result.solved,
            "return_status": "Solve_Succeeded" if result.solved else failure,
            "unified_return_status": "SOLVER_RET_SUCCESS" if result.solved else unified,
            "iter_count": result.iterations,
            "t_wall_total": seconds,
            "t_proc_total": cpu_seconds,
            "message": "; ".join(filter(None, [result.message, result.reason])),
            "ignored": list(self._options.ignored),
        }


def _parts_of(opti: Any) -> dict[str, Any]:
    return {key: getattr(opti, key) for key in "xpfg"}


def _slopes_by_parameters(nlp: Mapping[str, Any]) -> Any:
    """(x, p, λ) → −∂L/∂p, in the shape of p."""
    x, p, f, g = (casadi.vec(nlp[key]) for key in "xpfg")
    weights = type(x).sym("lam_g", g.numel())
    slopes = casadi.densify(-casadi.gradient(f + casadi.dot(weights, g), p))
    return casadi.Function("lam_p", [x, p, weights], [casadi.reshape(slopes, nlp["p"].shape)])


def _checked(nlp: Any) -> dict[str, Any]:
    if not (isinstance(nlp, Mapping) and isinstance(nlp.get("x"), casadi.SX | casadi.MX)):
        raise InputError(f"nlp must be an Opti, or a dict whose x holds the variables' symbols, not {nlp!r:.60}")
    if stray := [key for key in nlp if key not in ("x", "p", "f", "g")]:
        raise unknown("key of an nlp", stray[0], ("x", "p", "f", "g"))
    kind = type(nlp["x"])
    return {key: kind(value) for key, value in ({"p": kind(0, 1), "f": 0, "g": kind(0, 1)} | dict(nlp)).items()}


def _read(given: Mapping[str, Any]) -> Options:
    """IPOPT's stand under `ipopt`, or have that as a prefix."""
    options = Options()
    for key, value in given.items():
        if key == "ipopt":
            options.update(value)
        elif key in casadi.nlpsol_options("ipopt") or key in _GENERAL:
            options.ignored += [] if key in _WITHOUT_EFFECT else [key]
        elif key not in _WITHOUT_EFFECT:
            options.update({key.removeprefix("ipopt."): value})
    return options


def _with_parameters(opti: Any, p: Vector) -> Any:
    copy = opti.copy()
    if p.size:
        copy.set_value(opti.p, p)
    return copy


def _stated_by(opti: Any) -> dict[str, Any]:
    """The arguments that an `Opti` holds at present."""
    if opti is None:
        return {}
    expressions = {"x0": opti.x, "p": opti.p, "lbg": opti.lbg, "ubg": opti.ubg, "lam_g0": opti.lam_g}
    try:
        guess = guess_of(opti)
        return {key: opti.value(each, guess) for key, each in expressions.items() if each.numel()}
    except RuntimeError as error:
        raise InputError(f"the Opti cannot be evaluated: {' '.join(str(error).split())[-300:]}") from error


def _vector(key: str, value: Any, default: Any, size: int) -> Vector:
    """An empty value stands for the default, and one number for all the entries."""
    try:
        flat = np.zeros(0) if value is None else casadi.DM(value).full().ravel("F")
        return np.array(np.broadcast_to(flat if flat.size else default, size), dtype=float)
    except (NotImplementedError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{key} must be a number or {size} numbers, not {value!r:.60}") from None
