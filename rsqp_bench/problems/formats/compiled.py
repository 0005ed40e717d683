"""CasADi expressions as a `Problem`, with exact sparse derivatives that are built once and cached."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from rsqp_bench.arrays import Indices, Matrix, Sparse, Vector, finite
from rsqp_bench.errors import InputError, Unsuitable
from rsqp_bench.linalg.scaling import is_dense_line
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.cache import cached
from rsqp_bench.problems.fit import Fit
from rsqp_bench.problems.formats.guarded import DROWNING, HUGE, guarded
from rsqp_bench.problems.formats.squares import residuals_in
from rsqp_bench.problems.parameters import Parameters
from rsqp_bench.problems.pattern import Pattern
from rsqp_bench.problems.second_derivatives import HessianFunction, HessianPattern
from rsqp_bench.problems.statement import Statement


@dataclass(frozen=True)
class Compiled:
    """All that a problem needs, in a form that can be pickled."""

    values: Any
    """[x, p] → [f, c], where p are any parameters."""
    derivatives: Any
    """[x, p] → [g, the entries of J]."""
    rows: Indices
    columns: Indices
    linear: bool
    x0: Vector
    bounds: Box
    constraint_bounds: Box
    maximise: bool
    key: str | None = None
    """Its name in the cache, if it may be kept there."""
    is_guarded: bool = False
    extra: Any = None
    """What the reader keeps beside it."""

    @classmethod
    def of(
        cls,
        x: Any,
        f: Any,
        c: Any,
        x0: Vector,
        bounds: Box,
        constraint_bounds: Box,
        maximise: bool = False,
        p: Any = None,
    ) -> "Compiled":
        """From SX or MX expressions. f is minimised."""
        c = casadi.densify(casadi.vec(c))
        n = x.numel()
        # A dense row beside a dense column defeats the colouring, so the few long rows are differentiated apart.
        lengths = np.bincount(np.array(casadi.jacobian_sparsity(c, x).row(), dtype=int), minlength=c.numel())
        rows = [np.zeros(0, dtype=int)]
        columns = [np.zeros(0, dtype=int)]
        entries = []
        for chosen in (np.flatnonzero(is_dense_line(lengths, n) == kind) for kind in (False, True)):
            if chosen.size:
                block = casadi.jacobian(casadi.vec(c[chosen.tolist()]), x)
                own_rows, own_columns = (np.array(part, dtype=int) for part in block.sparsity().get_triplet())
                rows.append(chosen[own_rows])
                columns.append(own_columns)
                entries.append(casadi.vec(block.nz[:]))
        jacobian = casadi.vertcat(type(x)(0, 1), *entries)
        outputs = casadi.vertcat(f, c), casadi.vertcat(casadi.gradient(f, x), jacobian)
        both = x if p is None else casadi.vertcat(x, p)
        values, derivatives = (casadi.Function("model", [both], [casadi.densify(output)]) for output in outputs)
        pattern = (np.concatenate(rows), np.concatenate(columns))
        linear = not casadi.depends_on(jacobian, x)
        return cls(values, derivatives, *pattern, linear, x0, bounds, constraint_bounds, maximise)

    @property
    def m(self) -> int:
        """The number of constraints."""
        return self.constraint_bounds.lower.size

    def problem(
        self, name: str, variables: Sequence[str] | None, constraints: Sequence[str] | None, **parametric: Any
    ) -> Statement:
        """The problem, with these names for its parts. `parametric` goes into its `Parameters`."""
        model = Evaluator(self)
        boxes = (self.bounds, self.constraint_bounds)
        plain: dict[str, Any] = {"values": np.zeros(0), "names": (), "limits": lambda p: boxes, "entries": None}
        parameters = Parameters(model=model, **plain | parametric)
        functions = partial(model.values, parameters.values), partial(model.derivatives, parameters.values)
        try:
            problem = Statement(
                name,
                self.x0.copy(),
                self.m,
                *functions,
                self.linear,
                None,
                None,
                None,
                self.maximise,
                variables,
                constraints,
            )
            return problem.at_parameters(parameters)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


class Evaluator:
    """A compiled model's functions at any values of its parameters. What few solves need is built on first use."""

    def __init__(self, model: Compiled) -> None:
        self._model = model
        self._n = model.x0.size
        self._pattern = Pattern(model.rows, model.columns, (model.m, self._n))
        self._first = _buffered(model.values)
        self._second = _buffered(model.derivatives)

    def values(self, p: Vector, x: Vector) -> tuple[float, Vector]:
        output = self._first(x, p)
        return float(output[0]), output[1:]

    def derivatives(self, p: Vector, x: Vector) -> tuple[Vector, Sparse]:
        output = self._second(x, p)
        g = output[: self._n]
        jacobian = self._pattern.filled(output[self._n :])
        if not finite(output) and finite(self._first(x, p)) and self._guarded is not None:
            plain, through_zeros = (self._guarded.derivatives(np.append(p, gain), x) for gain in (0.0, DROWNING))
            other_g = plain[0] + through_zeros[0] / DROWNING
            other_jacobian = plain[1] + through_zeros[1] / DROWNING
            return _mended(g, other_g), _mended_matrix(jacobian, other_jacobian)
        return g, jacobian

    def hessian(self, p: Vector) -> HessianFunction:
        evaluate, pattern = self._hessian

        def hessian(x: Vector, multipliers: Vector, weight: float) -> Sparse:
            matrix = pattern.filled(evaluate(x, np.concatenate([p, [weight], multipliers])))
            if finite(matrix.data) or self._guarded is None:
                return matrix
            return _mended_matrix(matrix, self._guarded.hessian(np.append(p, 1.0))(x, multipliers, weight))

        return hessian

    def by_parameters(self, p: Vector, x: Vector, multipliers: Vector) -> Matrix:
        return np.asarray(self._by_parameters(np.concatenate([x, p, [1.0], multipliers])).full())

    def fit(self, p: Vector) -> Fit | None:
        """If f is a sum of squares."""
        if (rows := self._residuals) is None:
            return None
        return Fit(lambda x: rows.values(p, x)[1], lambda x: rows.derivatives(p, x)[1])

    @cached_property
    def _residuals(self) -> "Evaluator | None":
        """A model whose constraints they are."""
        model = self._model

        def build() -> Compiled | None:
            if not model.values.is_a("SXFunction"):
                return None
            x, p, _, outputs = self._symbols()
            if (r := residuals_in(outputs[0])) is None:
                return None
            limits = Box(np.zeros(r.numel()), np.zeros(r.numel()))
            return Compiled.of(x, casadi.SX(0), r, model.x0, model.bounds, limits, p=p)

        key = model.key and f"{model.key} residuals"
        rows = cached(key, build)
        return None if rows is None else Evaluator(replace(rows, key=key))

    @cached_property
    def _guarded(self) -> "Evaluator | None":
        """A copy for points where the values are finite and the derivatives are not."""
        model = self._model
        n = self._n

        def build() -> Compiled | None:
            if model.is_guarded or (found := guarded(model.values)) is None:
                return None
            both, outputs = found
            boxes = (model.bounds, model.constraint_bounds)
            copy = Compiled.of(both[:n], outputs[0], outputs[1:, 0], model.x0, *boxes, p=both[n:, 0])
            return replace(copy, is_guarded=True)

        key = model.key and f"{model.key} guarded"
        copy = cached(key, build)
        return None if copy is None else Evaluator(replace(copy, key=key))

    @cached_property
    def _hessian(self) -> tuple[Callable[[Vector, Vector], Vector], HessianPattern]:
        key = self._model.key
        function, rows, columns = cached(key and f"{key} hessian", self._differentiated_twice)
        return _buffered(function), HessianPattern(rows, columns, self._n)

    def _symbols(self) -> tuple[Any, Any, Any, Any]:
        """x, p, the weights of f and c, and [f, c]."""
        values = self._model.values
        kind = casadi.SX if values.is_a("SXFunction") else casadi.MX
        count = values.nnz_in(0) - self._n
        x = kind.sym("x", self._n)
        p = kind.sym("p", count)
        weights = kind.sym("weights", 1 + self._model.m)
        return x, p, weights, values.call([casadi.vertcat(x, p)], True, False)[0]

    def _differentiated_twice(self) -> tuple[Any, Indices, Indices]:
        """[x, p, σ, λ] → the entries of the upper triangle, and their places."""
        try:
            x, p, weights, outputs = self._symbols()
            upper = casadi.triu(casadi.hessian(casadi.dot(weights, outputs), x)[0])
            function = casadi.Function("hessian", [casadi.vertcat(x, p, weights)], [casadi.vec(upper.nz[:])])
        except RuntimeError as error:
            raise Unsuitable(f"CasADi cannot form second derivatives: {' '.join(str(error).split())[-200:]}") from error
        rows, columns = (np.array(part, dtype=int) for part in upper.sparsity().get_triplet())
        return function, rows, columns

    @cached_property
    def _by_parameters(self) -> Any:
        x, p, weights, outputs = self._symbols()
        conditions = casadi.vertcat(casadi.gradient(casadi.dot(weights, outputs), x), outputs[1:, 0])
        return casadi.Function("by_parameters", [casadi.vertcat(x, p, weights)], [casadi.jacobian(conditions, p)])


def _mended(entries: Vector, guarded_entries: Vector) -> Vector:
    """Each NaN is replaced, unless the derivative is really infinite."""
    return np.where(np.isnan(entries) & (np.abs(guarded_entries) < HUGE), guarded_entries, entries)


def _mended_matrix(matrix: Sparse, guarded_matrix: Sparse) -> Sparse:
    if matrix.nnz:
        matrix.data = _mended(matrix.data, guarded_matrix[matrix.tocoo().coords])
    return matrix


def compiled_once(source: bytes | None, build: Callable[[], Compiled]) -> Compiled:
    """From the cache, unless the source, CasADi or the readers have changed. Without a source, it is built afresh."""
    if source is None:
        return build()
    code = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    key = f"casadi {casadi.__version__} {hashlib.sha256(code + source).hexdigest()}"
    return replace(cached(key, build), key=key)


def _buffered(function: Any) -> Callable[[Vector, Vector], Vector]:
    """An ordinary call costs 25 times as much. A buffer reads raw doubles, so x is copied into one of ours."""
    buffer, evaluate = function.buffer()
    argument = np.zeros(function.nnz_in(0))
    output = np.zeros(function.nnz_out(0))
    buffer.set_arg(0, argument.data)
    buffer.set_res(0, output.data)

    def call(x: Vector, rest: Vector) -> Vector:
        argument[: x.size] = x
        argument[x.size :] = rest
        try:
            evaluate()
        except RuntimeError:  # A root-finder or an integrator that fails is outside its domain.
            return np.full(output.size, np.nan)
        return output * (np.nan if buffer.ret() else 1.0)

    return call
