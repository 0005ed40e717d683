"""Any variant as a `method` of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.errors import unknown
from rsqp_bench.frontends.scipy.model import ScipyModel
from rsqp_bench.frontends.scipy.roughness import Watch, kink, noise
from rsqp_bench.run.start import Start
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.cookbook import RECOMMENDED
from rsqp_bench.solvers.multistart.solver import is_search, searching
from rsqp_bench.solvers.solve import Result, solve
from rsqp_bench.status import Status, Stop

_OPTIONS = (
    "solver",
    "tol",
    "maxiter",
    "disp",
    "require_minimum",
    "eps",
    "finite_diff_rel_step",
    "ftol",
    "iprint",
    "check",
    "starts",
    "seconds",
    "seed",
)
_STOPPED_BY_CALLBACK = "`callback` raised `StopIteration`."
_TOLERANCE = 1e-6
"""The default."""
_LOOSEST = 1e-4
"""How far the default gives way to differences that cannot resolve it."""
_MOST_PRODUCTS = 200
"""A Hessian costs one call of `hessp` for each variable, so the default solver uses it only up to this size."""


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    *,
    solver: str | Mapping[str, Any] | None = None,
    tol: float | None = None,
    maxiter: float | None = 1000,
    disp: bool = False,
    require_minimum: bool | None = None,
    check: str = "full",
    eps: Any = None,
    finite_diff_rel_step: Any = None,
    ftol: float | None = None,
    iprint: int | None = None,
    starts: int | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    **other_options: Any,
) -> Any:
    """Pass this as `method`, and choose the variant with `options={"solver": ...}`.

    The default is `reversed-robust`, after a try of Newton's method in case the start is near a solution.
    It is `reversed-newton` if the objective and every nonlinear constraint come with a function `hess` or `hessp`.
    A derivative that is not given is taken by differences, with the steps `eps` or `finite_diff_rel_step` if
    either is set. `iprint` is not used. SLSQP's `ftol` tightens the default tolerance to its root.
    With `starts`, `seconds` or `seed`, the solver runs inside `multistart`, and the result lists the `minima`.
    """
    for option in other_options:
        warnings.warn(str(unknown("option", option, _OPTIONS)), scipy.optimize.OptimizeWarning, stacklevel=3)
    objective = (lambda x: fun(x, *args)[0]) if jac is True else (lambda x: fun(x, *args))
    gradient = (lambda x: fun(x, *args)[1]) if jac is True else (lambda x: jac(x, *args)) if callable(jac) else None
    model = ScipyModel(objective, gradient, x0, bounds, constraints, eps, finite_diff_rel_step)
    problem = model.problem(hess, hessp, args)
    limit: Any = 1000 if maxiter is None else min(maxiter, 2**62) if isinstance(maxiter, float) else maxiter
    limit = int(limit) if isinstance(limit, float) and limit.is_integer() else limit
    tolerance = min(_TOLERANCE, max(ftol or 1.0, 1e-16) ** 0.5) if tol is None else tol

    is_strict = check == "full" if require_minimum is None else require_minimum
    is_exact = problem.has_hessian and (callable(hess) or problem.n <= _MOST_PRODUCTS)
    watch = Watch(model, tolerance)
    chosen = searching(solver, starts=starts, seconds=seconds, seed=seed)
    # People call `minimize` in loops, each time from the last solution.
    start = None if chosen else Start(problem.x0)
    chosen = chosen or ("reversed-newton" if is_exact else RECOMMENDED)
    if disp and is_search(chosen):
        chosen = searching(chosen, progress=True)

    adapted = _adapted(callback)

    def follow(x: Vector, row: TraceRow) -> None:
        if adapted is not None:
            adapted(x, row)
        if not is_search(chosen):  # The rows of a search repeat its best point.
            watch(x, row)

    with np.errstate(all="ignore"):
        result = solve(
            problem,
            chosen,
            None,
            tolerance,
            limit,
            callback=follow,
            require_minimum=is_strict,
            check=check,
            start=start,
        )
        result = _held_to(result, tol or _LOOSEST)
        if result.interrupted and is_search(chosen):  # Its best point may be a solution, but it has not finished.
            result = replace(result, solved=False, status=Status.STALLED, message=_STOPPED_BY_CALLBACK)
        if not (result.solved or result.interrupted) and finite(result.x):
            faults = (part.fault(x) for x in (result.x, problem.x0) for part in model.parts)
            cause = noise(model, result.x) or kink(model, result.x) or next(filter(None, faults), None)
            # The message of an evaluation error already says what is not finite.
            reason = None if result.status is Status.EVALUATION_ERROR else result.reason
            result = replace(result, message="; ".join(dict.fromkeys(filter(None, [result.message, cause, reason]))))
        for part in model.parts:
            part.values.leave_at(result.x)
    if disp:
        print(f"{result.status}: {result.message}; f = {result.objective:.8g} after {result.iterations} iterations")
    return scipy.optimize.OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=result.gradient,
        success=result.solved,
        status=_status_code(result, is_stopped_by_user=result.interrupted and not watch.cause),
        message=result.message,
        nit=result.iterations,
        nfev=model.parts[0].values.calls,
        njev=model.parts[0].derivative_calls or result.derivative_evaluations,
        derivative_evaluations=result.derivative_evaluations,
        maxcv=result.infeasibility,
        constr_violation=result.infeasibility,
        optimality=result.stationarity,
        multipliers=result.multipliers,
        slsqp_multipliers=None if result.multipliers is None else model.slsqp_multipliers(result.multipliers),
        bound_multipliers=result.bound_multipliers,
        caveats=result.caveats,
        minima=result.minima,
    )


def _held_to(result: Result, tol: float) -> Result:
    """Under noise, `tol` must still hold for the violations and for the relative error in f."""
    if result.accuracy is None:
        return result
    if (error := max(result.accuracy**2, result.infeasibility)) <= tol:
        return replace(result, message=f"{result.message}; the noise allows an accuracy of {result.accuracy:.0e}")
    cause = f"differences cannot resolve the solution beyond {error:.0e}; give the derivatives, or raise tol"
    return replace(result, solved=False, status=Status.STALLED, message=cause)


def _status_code(result: Result, is_stopped_by_user: bool) -> int:
    if result.solved:
        return 0
    return 99 if is_stopped_by_user else list(Status).index(result.status) or list(Status).index(Status.STALLED)


def _adapted(callback: Callable[..., Any] | None) -> Callable[[Vector, TraceRow], None] | None:
    """SciPy's signatures: `callback(xk)`, `callback(intermediate_result)` and `callback(xk, state)`."""
    if callback is None:
        return None
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except ValueError:  # Some built-in functions have no signature.
        parameters = []
    wants_result = [p.name for p in parameters] == ["intermediate_result"]
    wants_both = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2

    def call(x: Vector, row: TraceRow) -> None:
        state = scipy.optimize.OptimizeResult(
            x=x,
            fun=row.objective,
            nit=row.iteration,
            constr_violation=row.infeasibility,
            optimality=row.stationarity,
        )
        try:
            if wants_result:
                callback(intermediate_result=state)
            elif not wants_both:
                callback(x)
            elif callback(x, state):
                raise StopIteration
        except StopIteration:
            raise Stop(Status.STALLED, _STOPPED_BY_CALLBACK, x) from None

    return call
