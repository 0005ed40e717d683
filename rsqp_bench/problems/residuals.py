"""A user's residuals as a `Problem`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, generic_vector
from rsqp_bench.errors import InputError
from rsqp_bench.linalg.scaling import transposed_times
from rsqp_bench.problems.black_box.build import black_box_problem
from rsqp_bench.problems.fit import Fit, FitSource, fit_of, source_of
from rsqp_bench.problems.functions import Function, Functions
from rsqp_bench.problems.shapes import as_csr, real, shaped
from rsqp_bench.problems.statement import Statement
from rsqp_bench.problems.typical import stated_sizes

_T = TypeVar("_T")
_S = TypeVar("_S", bound=Statement)
_REMEMBERED = 3
_NEARBY = 0.01
_SAME_F = 1e-6


class _Remembered(Generic[_T]):
    """A function that is not called again at its last few points, since f, g and r all come from one call."""

    def __init__(self, function: Callable[[Vector], _T]) -> None:
        self._function = function
        self._known: dict[bytes, _T] = {}

    def __call__(self, x: Vector) -> _T:
        found = self._known.get(x.tobytes())
        return self.anew(x) if found is None else found

    def anew(self, x: Vector) -> _T:
        """The model may have changed, so a call for f or g always reaches it."""
        found = self._function(x)
        self._known = dict([*self._known.items()][1 - _REMEMBERED :]) | {x.tobytes(): found}
        return found


class _Checked:
    """Copies go in and come out. The first call settles the number of residuals."""

    def __init__(self, residuals: Function, jacobian: Function) -> None:
        for what, function in (("residuals", residuals), ("jacobian", jacobian)):
            if not callable(function):
                raise InputError(f"{what} must be a function of x, not {function!r:.60}")
        self._given = residuals, jacobian
        self._size: int | None = None
        self.residuals = _Remembered(self._residuals)
        self.jacobian = _Remembered(self._jacobian)

    def objective(self, x: Vector) -> float:
        r = self.residuals.anew(x)
        return float(r @ r) / 2

    def gradient(self, x: Vector) -> Vector:
        r = self.residuals(x)
        return transposed_times(self.jacobian.anew(x), r)

    def fit(self) -> Fit:
        return Fit(self.residuals, self.jacobian)

    def _residuals(self, x: Vector) -> Vector:
        r = _as_residuals(self._given[0](x.copy()))
        self._size = self._size or r.size
        return shaped(r, (self._size,), "residuals")

    def _jacobian(self, x: Vector) -> Sparse:
        size = self._size or self.residuals(x).size
        return as_csr(self._given[1](x.copy()), (size, x.size), "the jacobian of the residuals")


def fit_problem(
    x0: Any, residuals: Function, jacobian: Any, constraints: Any, constraint_jacobian: Any, **options: Any
) -> Statement:
    """If either Jacobian is missing, both come from differences. `options` are those of `black_box_problem`."""
    if constraints is None and (constraint_jacobian is not None or options["constraint_bounds"] is not None):
        raise InputError("constraint_jacobian and constraint_bounds need constraints")
    if jacobian is None or (constraints is not None and constraint_jacobian is None):
        if not (callable(residuals) and (constraints is None or callable(constraints))):
            raise InputError("residuals and constraints must be functions of x")
        return black_box_fit(x0, partial(_both, residuals, constraints), **options)
    checked = _Checked(residuals, jacobian)
    functions = Functions(checked.objective, checked.gradient, constraints or _no_constraints, constraint_jacobian)
    keys = "name", "bounds", "constraint_bounds", "noise", "failures", "workers"
    if options["noise"] is not None:
        raise InputError("noise is for residuals that come without a Jacobian")
    statement = functions.problem(x0, *(options[key] for key in keys))
    return replace(statement, _fit=FitSource(statement._derivatives, checked.fit, is_stated=True))


def black_box_fit(x0: Any, simulate: Callable[[Vector], Any], **options: Any) -> Statement:
    """`simulate` gives (r, c). Each simulation is kept as (f, c, r), so the same differences serve all three."""
    sizes: list[int] = []
    return black_box_problem(x0, partial(_packed, simulate, sizes), count_residuals=lambda: sizes[0], **options)


def with_residuals(problem: _S, residuals: Function | None, jacobian: Function | None) -> _S:
    """See `Problem.with_residuals`."""
    if problem.black_box is not None:
        raise InputError("a black box states its residuals where it is built, with from_black_box(residuals=True)")
    if residuals is None:
        if (source := source_of(problem)) is None or fit_of(problem) is None:
            raise InputError(
                f"the objective of {problem.name} cannot be read as a sum of squares with constant positive weights, "
                "or calls an integrator or other outside code; pass the residuals and their Jacobian"
            )
        return replace(problem, _fit=replace(source, is_stated=True))
    if jacobian is None:
        raise InputError("the residuals need their Jacobian, by all the variables")
    checked = _Checked(residuals, jacobian)
    with np.errstate(all="ignore"):
        _check_objective(problem, checked, problem.x0, "at the start")
        checked.jacobian(problem.x0)
        if not checked.objective(problem.x0):  # States that start at the data would let any residuals agree.
            move = _NEARBY * stated_sizes(problem.x0, problem.x_box) * generic_vector(problem.n)
            _check_objective(problem, checked, problem.x_box.moved(problem.x0, move), "near the start")
    fit = Fit(checked.residuals.anew, checked.jacobian.anew)
    return replace(problem, _fit=FitSource(problem._derivatives, lambda: fit, is_stated=True))


def _as_residuals(given: Any) -> Vector:
    r = real(given, "the value of residuals").ravel()
    if not r.size:
        raise InputError("there must be at least one residual")
    return r


def _no_constraints(_: Vector) -> Vector:
    return np.zeros(0)


def _both(residuals: Function, constraints: Function | None, x: Vector) -> tuple[Any, Any]:
    return residuals(x.copy()), None if constraints is None else constraints(x.copy())


def _packed(simulate: Callable[[Vector], Any], sizes: list[int], x: Vector) -> Vector:
    found = simulate(x)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise InputError(f"simulate must return (r, c), with an empty c if there are no constraints, not {found!r:.60}")
    r = _as_residuals(found[0])
    sizes[:] = [r.size]
    return np.concatenate([[r @ r / 2], real([] if found[1] is None else found[1], "c from simulate").ravel(), r])


def _check_objective(problem: Statement, checked: _Checked, x: Vector, where: str) -> None:
    f = problem.values(x)[0]
    own = checked.objective(x)
    if math.isfinite(f) and not math.isclose(f, own, rel_tol=_SAME_F):
        raise InputError(f"the objective must be ½‖r‖², but {where} it is {f:.8g}, and that is {own:.8g}")
