"""The arguments of `scipy.optimize.minimize`, as a `Problem`."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.frontends.scipy.hessians import lagrangian_hessian
from rsqp_bench.problems.black_box.differences import Differences
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.problem import Problem

Function = Callable[[Vector], Any]
_DIFFERENCED_PRECISION = 1e-9
"""What differences make of a gradient at best, beside its size."""
_CALLER = 5
"""The frame, for a warning, of whoever called `minimize`."""
_DISAGREEMENT = 1e-3
_MOST_CHECKED = 500
_REMEMBERED_FLOATS = 100_000


class Remembered:
    """A user's function, counted. The solver, the judge and the differences often ask for the same point."""

    def __init__(self, function: Function, n: int) -> None:
        self._function, self._latest_call, self.calls = function, b"", 0
        self._remembered = lru_cache(_REMEMBERED_FLOATS // n + 1)(self._call)

    def __call__(self, x: Vector) -> Any:
        return self._remembered(x.tobytes())

    def leave_at(self, x: Vector) -> None:
        """Make x the point of the last call, since the function may keep state."""
        if self._latest_call != x.tobytes():
            self._call(x.tobytes())

    def _call(self, key: bytes) -> Any:
        self._latest_call, self.calls = key, self.calls + 1
        return copy(self._function(np.frombuffer(key).copy()))


@dataclass
class Part:
    """The objective, or one of the user's constraints."""

    name: str
    values: Remembered
    given: Function | None
    differences: Differences
    limits: Box
    derivative_calls: int = 0

    @property
    def subject(self) -> str:
        """What it is called in a message."""
        return self.name.partition(" of ")[2] or "the objective"

    def derivative(self, x: Vector) -> Any:
        """With one row for each value, broadcast as SLSQP would."""
        self.derivative_calls += 1
        if self.given is None:
            # No difference may leave the bounds, so the slope by a fixed variable is not known.
            return np.where(self.differences.is_fixed, np.nan, self.differences(x))
        found, shape = self.given(x.copy()), (self.limits.lower.size, x.size)
        if not isinstance(found, np.ndarray) and sparse.issparse(found):
            return found
        try:
            array = np.asarray(found)
            return (
                array.reshape(shape)
                if 1 in shape and array.size == shape[0] * shape[1]
                else np.broadcast_to(array, shape)
            )
        except ValueError:
            raise InputError(f"the {self.name} must have shape {shape}, not {found!r:.60}") from None

    def fault(self, x: Vector) -> str | None:
        """Where the given derivative disagrees with differences."""
        if self.given is None or x.size > _MOST_CHECKED:
            return None
        given, (measured, errors) = sparse.csr_array(self.derivative(x)).toarray(), self.differences.careful(x)
        allowed = 10 * errors + _DISAGREEMENT * np.maximum(np.abs(given), np.abs(measured)).max(axis=1, keepdims=True)
        excess = np.nan_to_num(np.abs(given - measured) - allowed) * ~self.differences.is_fixed
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        if excess[row, column] <= 1e-10:
            return None
        return (
            f"the {self.name} disagrees with differences: its derivative of value {row} by variable {column} is "
            f"{given[row, column]:.4g}, and they give {measured[row, column]:.4g}"
        )


class ScipyModel:
    """`parts[0]` is the objective."""

    def __init__(
        self,
        objective: Function,
        gradient: Function | None,
        x0: Any,
        bounds: Any,
        constraints: Any,
        eps: Any,
        relative: Any,
    ) -> None:
        start = np.atleast_1d(np.asarray(x0, dtype=float))
        if start.ndim != 1 or not (start.size and finite(start)):
            raise InputError(f"x0 must be a non-empty vector of finite numbers; its shape is {start.shape}")
        self.box = _box(bounds, start.size)
        self.start, self._eps, self._relative = self.box.entered(start), self._steps("eps", eps), relative
        if not isinstance(constraints, Iterable) or isinstance(constraints, Mapping):
            constraints = [] if constraints is None else [constraints]
        self._constraints = list(constraints)
        with np.errstate(all="ignore"):
            self.parts = [self._part("gradient (jac)", objective, gradient, (0, 0), 1)]
            self.parts[0].limits = Box(np.full(1, np.inf), np.full(1, -np.inf))  # It counts as active everywhere.
            for position, constraint in enumerate(self._constraints):
                self.parts.append(self._constraint(position, constraint))

    def problem(self, hess: Any, hessp: Any, args: tuple[Any, ...]) -> Problem:
        """Building it measures the noise of whatever is differenced."""
        (objective, *rest), n = self.parts, self.start.size
        limits = [np.concatenate([np.zeros(0), *(part.limits[side] for part in rest)]) for side in (0, 1)]
        sizes = [part.limits.lower.size for part in rest]
        problem = Problem.from_functions(
            self.start,
            objective.values,
            objective.derivative,
            lambda x: np.concatenate([part.values(x) for part in rest] or [np.zeros(0)], axis=None),
            lambda x: _stacked([part.derivative(x) for part in rest], n),
            bounds=self.box,
            constraint_bounds=(limits[0], limits[1]),
            hessian=lagrangian_hessian(hess, hessp, args, self._constraints, sizes),
        )
        if len(sizes) > 1 and set(sizes) != {1}:
            names = [f"constraints[{k}][{row}]" for k, size in enumerate(sizes) for row in range(size)]
            problem = replace(problem, constraint_names=names)
        if all(part.given for part in self.parts):
            return problem
        return replace(problem, noise=float(objective.differences.noise.sum()), precision=_DIFFERENCED_PRECISION)

    def difference_error(self, x: Vector, multipliers: Vector | None) -> float:
        """How far g + Jᵀλ at x may be wrong through differences. Their steps are then those that suit x."""
        sizes = np.cumsum([part.limits.lower.size for part in self.parts])
        weights = np.split(
            np.abs(np.append(1.0, np.ones(sizes[-1] - 1) if multipliers is None else multipliers)), sizes[:-1]
        )
        errors = [
            w @ part.differences.careful(x)[1] for part, w in zip(self.parts, weights, strict=True) if not part.given
        ]
        # As in the common test, an entry counts for as much as the variable could move.
        room = np.minimum(1.0, np.minimum(x - self.box.lower, self.box.upper - x) + 1e-3)
        return float((room * np.sum(errors, axis=0)).max()) if errors else 0.0

    def slsqp_multipliers(self, multipliers: Vector) -> Vector:
        """With SLSQP's sign and order: the equalities, then the inequalities, with one entry for each finite side."""
        equalities, inequalities, from_mixed, start = [np.zeros(0)], list[Vector](), list[Vector](), 0
        for part in self.parts[1:]:
            (lower, upper), is_fixed = part.limits, part.limits.is_fixed
            own = multipliers[start : (start := start + lower.size)]
            equalities.append(-own[is_fixed])
            sides = np.maximum(-own, 0)[~is_fixed & (lower > -np.inf)], np.maximum(own, 0)[~is_fixed & (upper < np.inf)]
            # SciPy splits a constraint that has both kinds of row, and puts its inequalities last.
            (from_mixed if is_fixed.any() else inequalities).extend(sides)
        return np.concatenate([*equalities, *inequalities, *from_mixed])

    def _steps(self, name: str, given: Any) -> Vector | None:
        try:
            steps = (
                None if given is None else np.abs(np.broadcast_to(np.asarray(given, dtype=float), self.box.lower.shape))
            )
        except (TypeError, ValueError):
            steps = np.zeros(1)
        if steps is not None and not (finite(steps) and steps.all()):
            raise InputError(f"{name} must be a positive number, or one for each variable, not {given!r:.60}")
        return steps

    def _part(
        self,
        name: str,
        values: Function,
        given: Function | None,
        limits: Any,
        size: int | None = None,
        relative: Any = None,
    ) -> Part:
        steps = self._steps("finite_diff_rel_step", self._relative if relative is None else relative)
        values = Remembered(values, self.start.size)
        size = np.size(values(self.start.copy())) if size is None else size
        differences = Differences(values, self.box, self._eps if relative is None else None, steps)
        return Part(
            name,
            values,
            given if size else lambda x: np.zeros((0, x.size)),
            differences,
            Box.of(limits, size, f"the limits of {name.partition(' of ')[2]}"),
        )

    def _constraint(self, position: int, given: Any) -> Part:
        """Any of SciPy's three forms."""
        name = f"Jacobian (jac) of constraint {position}"
        if isinstance(given, Mapping):
            kind, args, jac = str(given.get("type")).lower(), tuple(given.get("args", ())), given.get("jac")
            if kind not in ("eq", "ineq") or not callable(given.get("fun")):
                raise InputError("a constraint given as a dict needs 'type': 'eq' or 'ineq', and a function 'fun'")
            derivative = (lambda x: jac(x, *args)) if callable(jac) else None
            return self._part(name, lambda x: given["fun"](x, *args), derivative, (0, 0 if kind == "eq" else np.inf))
        if np.any(getattr(given, "keep_feasible", False)):
            message = f"keep_feasible is ignored for constraint {position}: only bounds hold at every evaluation"
            warnings.warn(message, scipy.optimize.OptimizeWarning, stacklevel=_CALLER)
        if isinstance(given, scipy.optimize.LinearConstraint):
            return self._part(name, lambda x: np.ravel(given.A @ x), lambda x: given.A, (given.lb, given.ub))
        if isinstance(given, scipy.optimize.NonlinearConstraint):
            derivative = given.jac if callable(given.jac) else None
            return self._part(name, given.fun, derivative, (given.lb, given.ub), relative=given.finite_diff_rel_step)
        raise InputError(f"a constraint must be a dict, NonlinearConstraint or LinearConstraint, not {given!r:.60}")


def _box(bounds: Any, n: int) -> Box:
    if isinstance(bounds, scipy.optimize.Bounds):
        return Box.of((bounds.lb, bounds.ub), n, "bounds")
    try:
        pairs = [(None, None)] if bounds is None or len(bounds) == 0 else [(lower, upper) for lower, upper in bounds]
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be a Bounds, or a (lower, upper) for each variable, not {bounds!r:.60}"
        ) from None
    sides = [
        [None if value is None else np.asarray(value).item() for value in side] for side in zip(*pairs, strict=True)
    ]
    return Box.of(sides, n, "bounds")


def _stacked(blocks: list[Any], n: int) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack([sparse.csr_array(block) for block in blocks])
    return np.vstack(blocks) if blocks else np.zeros((0, n))
