"""Any variant as a `method` of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.problems.problem import Problem, refuse_other_forms
from rsqp_bench.run import TraceRow
from rsqp_bench.solvers.solve import RECOMMENDED, solve
from rsqp_bench.status import Status, Stop

Function = Callable[[Vector], Any]
_OPTIONS = ("solver", "tol", "maxiter", "disp", "require_minimum")
_STOPPED_BY_CALLBACK = "`callback` raised `StopIteration`."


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
    solver: str | Mapping[str, Any] = RECOMMENDED,
    tol: float | None = None,
    maxiter: int = 1000,
    disp: bool = False,
    require_minimum: bool = True,
    **other_options: Any,
) -> Any:
    """Pass this as `method`, and choose the variant with `options={"solver": ...}`.

    A derivative that is not given is taken by central differences. Hessians are not used.
    """
    for option in other_options:
        warnings.warn(str(unknown("option", option, _OPTIONS)), scipy.optimize.OptimizeWarning, stacklevel=3)
    if constraints is None or isinstance(
        constraints, Mapping | scipy.optimize.NonlinearConstraint | scipy.optimize.LinearConstraint
    ):
        constraints = [] if constraints is None else [constraints]
    refuse_other_forms("the problem", inequalities=False, bounds=_has_bounds(bounds))
    blocks = [_block(constraint) for constraint in constraints]

    objective = _Calls(lambda x: fun(x, *args)[0] if jac is True else fun(x, *args))
    gradient = _derivative(objective, (lambda x, *rest: fun(x, *rest)[1]) if jac is True else jac, args)
    problem = Problem.from_functions(
        x0,
        objective,
        gradient,
        lambda x: np.concatenate([np.zeros(0), *(np.ravel(values(x.copy())) for values, _ in blocks)]),
        lambda x: _stacked([derivative(x.copy()) for _, derivative in blocks], x.size),
    )
    tolerance = 1e-6 if tol is None else tol
    result = solve(
        problem, solver, None, tolerance, maxiter, callback=_adapted(callback), require_minimum=require_minimum
    )
    if disp:
        print(f"{result.status}: {result.message}; f = {result.objective:.8g} after {result.iterations} iterations")
    return scipy.optimize.OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=problem.derivatives(result.x)[0],
        success=result.solved,
        status=_status_code(result.solved, result.status, result.message),
        message=result.message,
        nit=result.iterations,
        nfev=objective.count,
        njev=result.derivative_evaluations,
        maxcv=result.infeasibility,
        optimality=result.stationarity,
        multipliers=result.multipliers,
        caveats=result.caveats,
    )


@dataclass
class _Calls:
    function: Function
    count: int = 0

    def __call__(self, x: Vector) -> Any:
        self.count += 1
        return self.function(x)


def _status_code(solved: bool, status: Status, message: str) -> int:
    if solved:
        return 0
    return 99 if message == _STOPPED_BY_CALLBACK else list(Status).index(status) or list(Status).index(Status.STALLED)


def _has_bounds(bounds: Any) -> bool:
    if bounds is None:
        return False
    limits = (
        [*np.ravel(bounds.lb), *np.ravel(bounds.ub)] if isinstance(bounds, scipy.optimize.Bounds) else np.ravel(bounds)
    )
    return any(limit is not None and np.isfinite(limit) for limit in limits)


def _block(constraint: Any) -> tuple[Function, Function]:
    """One of SciPy's three forms, as (values, Jacobian)."""
    if isinstance(constraint, Mapping):
        kind = str(constraint.get("type")).lower()
        refuse_other_forms("the problem", inequalities=kind == "ineq", bounds=False)
        if kind != "eq" or not callable(constraint.get("fun")):
            raise InputError("a constraint given as a dict needs 'type': 'eq' and a function 'fun'")
        args = tuple(constraint.get("args", ()))

        def values(x: Vector) -> Any:
            return constraint["fun"](x, *args)

        return values, _derivative(values, constraint.get("jac"), args)
    if not isinstance(constraint, scipy.optimize.NonlinearConstraint | scipy.optimize.LinearConstraint):
        raise InputError(
            f"a constraint must be a dict, NonlinearConstraint or LinearConstraint, not {constraint!r:.60}"
        )
    level = np.asarray(constraint.lb, dtype=float)
    refuse_other_forms("the problem", inequalities=bool(np.any(level != constraint.ub)), bounds=False)
    if isinstance(constraint, scipy.optimize.LinearConstraint):
        return (lambda x: np.ravel(constraint.A @ x) - level), (lambda x: constraint.A)
    return (lambda x: np.ravel(constraint.fun(x)) - level), _derivative(constraint.fun, constraint.jac, ())


def _derivative(function: Function, given: Any, args: tuple[Any, ...]) -> Function:
    if callable(given):
        return lambda x: given(x, *args)
    return lambda x: _central_differences(function, x)


def _central_differences(function: Function, x: Vector) -> Matrix:
    """Forward differences, all that SciPy offers publicly, are too rough for the default tolerance."""
    columns = []
    for j, step in enumerate(np.finfo(float).eps ** (1 / 3) * np.maximum(1, np.abs(x))):
        ahead, behind = x.copy(), x.copy()
        ahead[j] += step
        behind[j] -= step
        width = ahead[j] - behind[j]
        columns.append((np.array(function(ahead), dtype=float).ravel() - np.ravel(function(behind))) / width)
    return np.column_stack(columns)


def _stacked(blocks: list[Any], n: int) -> Any:
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack([sparse.csr_array(b if sparse.issparse(b) else np.atleast_2d(b)) for b in blocks])
    return np.vstack(blocks) if blocks else np.zeros((0, n))


def _adapted(callback: Callable[..., Any] | None) -> Callable[[Vector, TraceRow], None] | None:
    """SciPy's two signatures: `callback(xk)` and `callback(intermediate_result)`."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # Some built-in functions have no signature.
        wants_result = False

    def call(x: Vector, row: TraceRow) -> None:
        try:
            if wants_result:
                callback(intermediate_result=scipy.optimize.OptimizeResult(x=x, fun=row.objective, nit=row.iteration))
            else:
                callback(x)
        except StopIteration:
            raise Stop(Status.STALLED, _STOPPED_BY_CALLBACK, x) from None

    return call
