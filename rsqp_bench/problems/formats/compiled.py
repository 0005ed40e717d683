"""CasADi expressions as a `Problem`, with exact sparse derivatives that are built once and cached."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector, finite
from rsqp_bench.errors import InputError, Unsuitable
from rsqp_bench.linalg.scaling import is_dense_line
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.cache import cached
from rsqp_bench.problems.formats.guarded import HUGE, guarded
from rsqp_bench.problems.pattern import Pattern
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import HessianFunction, HessianPattern


@dataclass(frozen=True)
class Compiled:
    """All that a problem needs, in a form that can be pickled."""

    values: Any
    """x → [f, c]."""
    derivatives: Any
    """x → [g, the entries of J]."""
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
    constraint_names: Sequence[str] | None = None
    """Where the conversion has dropped rows, so that their numbers would mislead."""

    @classmethod
    def of(
        cls, x: Any, f: Any, c: Any, x0: Vector, bounds: Box, constraint_bounds: Box, maximise: bool = False
    ) -> "Compiled":
        """From SX or MX expressions. f is minimised."""
        c, n = casadi.densify(casadi.vec(c)), x.numel()
        # A dense row beside a dense column defeats the colouring, so the few long rows are differentiated apart.
        lengths = np.bincount(np.array(casadi.jacobian_sparsity(c, x).row(), dtype=int), minlength=c.numel())
        rows, columns, entries = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], []
        for chosen in (np.flatnonzero(is_dense_line(lengths, n) == kind) for kind in (False, True)):
            if chosen.size:
                block = casadi.jacobian(casadi.vec(c[chosen.tolist()]), x)
                own_rows, own_columns = (np.array(part, dtype=int) for part in block.sparsity().get_triplet())
                rows.append(chosen[own_rows])
                columns.append(own_columns)
                entries.append(casadi.vec(block.nz[:]))
        jacobian = casadi.vertcat(type(x)(0, 1), *entries)
        outputs = casadi.vertcat(f, c), casadi.vertcat(casadi.gradient(f, x), jacobian)
        values, derivatives = (casadi.Function("model", [x], [casadi.densify(output)]) for output in outputs)
        pattern, linear = (np.concatenate(rows), np.concatenate(columns)), not casadi.depends_on(jacobian, x)
        return cls(values, derivatives, *pattern, linear, x0, bounds, constraint_bounds, maximise)

    @property
    def m(self) -> int:
        """The number of constraints."""
        return self.constraint_bounds.lower.size

    def problem(self, name: str, variables: Sequence[str] | None, constraints: Sequence[str] | None) -> Problem:
        """The problem, with these names for its parts."""
        n, pattern = self.x0.size, Pattern(self.rows, self.columns, (self.m, self.x0.size))
        first, second = _buffered(self.values), _buffered(self.derivatives)

        def values(x: Vector) -> tuple[float, Vector]:
            output = first(x)
            return float(output[0]), output[1:]

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            output = second(x)
            g, jacobian = output[:n], pattern.filled(output[n:])
            if not finite(output) and finite(first(x)) and self._guarded is not None:
                other_g, other_jacobian = self._guarded.derivatives(x)
                return _mended(g, other_g), _mended_matrix(jacobian, other_jacobian)
            return g, jacobian

        rest = self.bounds, self.constraint_bounds, self.maximise, variables, constraints or self.constraint_names
        try:
            problem = Problem(name, self.x0.copy(), self.m, values, derivatives, self.linear, None, *rest)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return problem.with_hessian(self._hessian)

    @cached_property
    def _guarded(self) -> Problem | None:
        """A copy for points where the values are finite and the derivatives are not. Few models ever need it."""

        def build() -> Compiled | None:
            if self.is_guarded or (found := guarded(self.values)) is None:
                return None
            x, outputs = found
            copy = Compiled.of(x, outputs[0], outputs[1:, 0], self.x0, self.bounds, self.constraint_bounds)
            return replace(copy, is_guarded=True)

        key = self.key and f"{self.key} guarded"
        copy = cached(key, build)
        return None if copy is None else replace(copy, key=key).problem("guarded", None, None)

    def _hessian(self) -> HessianFunction:
        function, rows, columns = cached(self.key and f"{self.key} hessian", self._differentiated_twice)
        evaluate, pattern = _buffered(function), HessianPattern(rows, columns, self.x0.size)

        def hessian(x: Vector, multipliers: Vector, weight: float) -> Sparse:
            matrix = pattern.filled(evaluate(np.concatenate([x, [weight], multipliers])))
            if finite(matrix.data) or self._guarded is None:
                return matrix
            return _mended_matrix(matrix, self._guarded.hessian(x, multipliers, weight))

        return hessian

    def _differentiated_twice(self) -> tuple[Any, Indices, Indices]:
        """[x, σ, λ] → the entries of the upper triangle, and their places."""
        kind = casadi.SX if self.values.is_a("SXFunction") else casadi.MX
        x, weights = kind.sym("x", self.x0.size), kind.sym("weights", 1 + self.m)
        try:
            lagrangian = casadi.dot(weights, self.values.call([x], True, False)[0])
            upper = casadi.triu(casadi.hessian(lagrangian, x)[0])
            function = casadi.Function("hessian", [casadi.vertcat(x, weights)], [casadi.vec(upper.nz[:])])
        except RuntimeError as error:
            raise Unsuitable(f"CasADi cannot form second derivatives: {' '.join(str(error).split())[-200:]}") from error
        rows, columns = (np.array(part, dtype=int) for part in upper.sparsity().get_triplet())
        return function, rows, columns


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


def _buffered(function: Any) -> Callable[[Vector], Vector]:
    """An ordinary call costs 25 times as much. A buffer reads raw doubles, so x is copied into one of ours."""
    buffer, evaluate = function.buffer()
    argument, output = np.zeros(function.nnz_in(0)), np.zeros(function.nnz_out(0))
    buffer.set_arg(0, argument.data)
    buffer.set_res(0, output.data)

    def call(x: Vector) -> Vector:
        argument[:] = x
        try:
            evaluate()
        except RuntimeError:  # A root-finder or an integrator that fails is outside its domain.
            return np.full(output.size, np.nan)
        return output * (np.nan if buffer.ret() else 1.0)

    return call
