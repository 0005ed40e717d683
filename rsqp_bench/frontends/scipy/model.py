"""The arguments of `scipy.optimize.minimize`, as a `Problem`."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.frontends.scipy.hessians import lagrangian_hessian
from rsqp_bench.problems.black_box.build import black_box_problem
from rsqp_bench.problems.black_box.differences import Differences, Steps
from rsqp_bench.problems.black_box.model import ExactRows
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.functions import with_checked_hessian
from rsqp_bench.problems.probes import attempted
from rsqp_bench.problems.problem import Problem, as_class
from rsqp_bench.problems.shapes import checked_start, real, shaped

Function = Callable[[Vector], Any]
_OUTSIDE_THE_DOMAIN = (ArithmeticError, ValueError)
_CALLER = 5
"""The frame, for a warning, of whoever called `minimize`."""
_DISAGREEMENT = 1e-3
_MOST_CHECKED = 500
_REMEMBERED_FLOATS = 100_000


class Remembered:
    """A user's function, counted. The solver, the judge and the differences often ask for the same point."""

    def __init__(self, function: Function, n: int) -> None:
        self._function = function
        self._latest_call = b""
        self.calls = 0
        self._latest: Any = None
        self._remembered = lru_cache(_REMEMBERED_FLOATS // n + 1)(self._call)

    def __call__(self, x: Vector) -> Any:
        return self._remembered(x.tobytes())

    def leave_at(self, x: Vector) -> None:
        """Make x the point of the last call, since the function may keep state."""
        self.anew(x)

    def anew(self, x: Vector) -> Any:
        """Call it, unless its last call was here."""
        if (key := x.tobytes()) != self._latest_call:
            self._latest_call = b""
            self.calls = self.calls + 1
            found = self._function(x.copy())  # A model may reuse its buffer.
            self._latest = found if isinstance(found, float) else copy(found)
            self._latest_call = key
        return self._latest

    def _call(self, key: bytes) -> Any:
        return self.anew(np.frombuffer(key))


@dataclass
class Part:
    """The objective, or one of the user's constraints."""

    name: str
    values: Remembered
    given: Function | None
    box: Box
    """On the variables."""
    limits: Box
    derivative_calls: int = 0

    @property
    def subject(self) -> str:
        """What it is called in a message."""
        return self.name.partition(" of ")[2] or "the objective"

    def derivative(self, x: Vector) -> Any:
        """With one row for each value, broadcast as SLSQP would."""
        assert self.given is not None
        self.derivative_calls += 1
        found = self.given(x.copy())
        shape = (self.limits.lower.size, x.size)
        if not isinstance(found, np.ndarray) and sparse.issparse(found):
            return found
        try:
            array = np.asarray(found)
            fits = array.shape == shape or (1 in shape and array.size == shape[0] * shape[1])
            return array.reshape(shape) if fits else np.broadcast_to(array, shape)
        except ValueError:
            raise InputError(f"the {self.name} must have shape {shape}, not {found!r:.60}") from None

    def many_values(self, points: Sequence[Vector]) -> Matrix:
        """A row for each point. No solver asked for these, so a model that raises is only outside its domain."""
        found = (attempted(self.values, _OUTSIDE_THE_DOMAIN, x) for x in points)
        return np.array(
            [np.full(self.limits.lower.size, np.nan) if each is None else np.ravel(each) for each in found], dtype=float
        )

    def fault(self, x: Vector) -> str | None:
        """Where the given derivative disagrees with differences."""
        if self.given is None or x.size > _MOST_CHECKED:
            return None
        given = sparse.csr_array(self.derivative(x)).toarray()
        measured, _, errors, _ = Differences(self.many_values, self.box, x).careful(x)
        allowed = 10 * errors + _DISAGREEMENT * np.maximum(np.abs(given), np.abs(measured)).max(axis=1, keepdims=True)
        excess = np.nan_to_num(np.abs(given - measured) - allowed) * ~self.box.is_fixed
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
        start = checked_start(x0, "x0")
        self.box = _box(bounds, start.size)
        self.start = self.box.entered(start)
        self._fixed = Steps(self._steps("eps", eps), self._steps("finite_diff_rel_step", relative))
        if not isinstance(constraints, Iterable) or isinstance(constraints, Mapping):
            constraints = [] if constraints is None else [constraints]
        self._constraints = list(constraints)
        with np.errstate(all="ignore"):
            self.parts = [self._part("gradient (jac)", objective, gradient, (0, 0), 1)]
            shaped(self.parts[0].values(self.start), (), "objective")
            self.parts[0].limits = Box(np.full(1, np.inf), np.full(1, -np.inf))  # It counts as active everywhere.
            for position, constraint in enumerate(self._constraints):
                self.parts.append(self._constraint(position, constraint))

    def problem(self, hess: Any, hessp: Any, args: tuple[Any, ...]) -> Problem:
        """A black box, unless every part has its derivative."""
        objective, *rest = self.parts
        lower, upper = (np.concatenate([np.zeros(0), *(part.limits[side] for part in rest)]) for side in (0, 1))
        sizes = [part.limits.lower.size for part in rest]
        options: dict[str, Any] = {"bounds": self.box, "constraint_bounds": (lower, upper)}
        known, rough = ([part for part in self.parts if bool(part.given) is kind] for kind in (True, False))
        if rough:
            rows = np.repeat([bool(part.given) for part in self.parts], [1, *sizes])
            exact = (
                ExactRows(rows, partial(_values, known), lambda x: _dense(_derivatives(known, x)))
                if rows.any()
                else None
            )
            options |= {"exact": exact, "steps": self._fixed, "probe_failures": _OUTSIDE_THE_DOMAIN}
            options["is_solved_at_once"] = True
            problem = as_class(Problem, black_box_problem(self.start, partial(_simulated, rough), **options))
        else:
            functions = objective.values, objective.derivative, partial(_values, rest), partial(_derivatives, rest)
            problem = Problem.from_functions(self.start, *functions, **options)
        if len(sizes) > 1 and set(sizes) != {1}:
            names = [f"constraints[{k}][{row}]" for k, size in enumerate(sizes) for row in range(size)]
            problem = replace(problem, constraint_names=names)
        return with_checked_hessian(problem, lagrangian_hessian(hess, hessp, args, self._constraints, sizes))

    def slsqp_multipliers(self, multipliers: Vector) -> Vector:
        """With SLSQP's sign and order: the equalities, then the inequalities, with one entry for each finite side."""
        equalities = [np.zeros(0)]
        inequalities = list[Vector]()
        from_mixed = list[Vector]()
        start = 0
        for part in self.parts[1:]:
            lower, upper = part.limits
            is_fixed = part.limits.is_fixed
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
    ) -> Part:
        values = Remembered(values, self.start.size)
        size = np.size(values(self.start.copy())) if size is None else size
        return Part(
            name,
            values,
            given if size else lambda x: np.zeros((0, x.size)),
            self.box,
            Box.of(limits, size, f"the limits of {name.partition(' of ')[2]}"),
        )

    def _constraint(self, position: int, given: Any) -> Part:
        """Any of SciPy's three forms."""
        name = f"Jacobian (jac) of constraint {position}"
        if isinstance(given, Mapping):
            kind = str(given.get("type")).lower()
            args = tuple(given.get("args", ()))
            jac = given.get("jac")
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
            if derivative is None and given.finite_diff_rel_step is not None:  # All the parts share their points.
                self._fixed = Steps(None, self._steps("finite_diff_rel_step", given.finite_diff_rel_step))
            return self._part(name, given.fun, derivative, (given.lb, given.ub))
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


def _values(parts: list[Part], x: Vector) -> Vector:
    found = np.concatenate([part.values(x) for part in parts] or [np.zeros(0)], axis=None)
    return real(found, "the objective and the constraints")


def _simulated(parts: list[Part], x: Vector) -> Vector:
    """A black box remembers its own points."""
    found = np.concatenate([part.values.anew(x) for part in parts], axis=None)
    return found if found.dtype == float else real(found, "the objective and the constraints")


def _derivatives(parts: list[Part], x: Vector) -> Any:
    blocks = [part.derivative(x) for part in parts]
    if len(blocks) == 1:
        return blocks[0]
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack([sparse.csr_array(block) for block in blocks])
    return np.vstack(blocks) if blocks else np.zeros((0, x.size))


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
