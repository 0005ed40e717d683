"""A run as the callbacks that a compiled solver expects: output buffers and a fixed sparsity pattern."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector, generic_vector
from rsqp_bench.linalg.pattern_cache import PatternCache
from rsqp_bench.linalg.scaling import from_dense
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome


class _PatternGrew(Exception):
    """A matrix had an entry outside the declared places, which now include it."""


class Places:
    """The places that are declared to a solver. A model may drop entries that happen to be 0."""

    def __init__(self, examples: Sequence[Sparse], n: int, *, lower: bool = False) -> None:
        self._n = n
        self._is_lower = lower
        self._flat = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *(self._of(each)[0] for each in examples)]))
        self._cache = PatternCache[tuple[Indices, Indices]]()

    @property
    def rows_and_columns(self) -> tuple[Indices, Indices]:
        return np.divmod(self._flat, self._n)

    def entries(self, matrix: Sparse) -> Vector:
        """In the order of the places."""
        kept, places = self._cache.get(self._located, matrix)
        values = np.zeros(self._flat.size)
        values[places] = matrix.data[kept]
        return values

    def _located(self, matrix: Sparse) -> tuple[Indices, Indices]:
        flat, kept = self._of(matrix)
        if not np.isin(flat, self._flat).all():
            self._flat = np.union1d(flat, self._flat)
            self._cache = PatternCache()
            raise _PatternGrew
        return kept, np.searchsorted(self._flat, flat)

    def _of(self, matrix: Sparse) -> tuple[Indices, Indices]:
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
        kept = np.flatnonzero(rows >= matrix.indices) if self._is_lower else np.arange(rows.size)
        return (rows * self._n + matrix.indices)[kept], kept


class Bridge:
    """An exception cannot cross compiled code, so the first one is held until the solver has returned."""

    def __init__(self, run: Run, with_hessian: bool) -> None:
        problem = run.problem
        shares = np.random.default_rng(0).uniform(0.5, 1.0, run.n)
        points = run.x0, problem.moved(run.x0, 1e-6 * (1 + np.abs(run.x0)) * shares)
        hessians = [problem.hessian(x, generic_vector(run.m)) for x in points] if with_hessian else []
        jacobians = [problem.derivatives(x)[1] for x in points if run.m]
        if run.m and not any(each.nnz for each in jacobians):  # IPOPT refuses constraints without any entry.
            jacobians = [from_dense(np.ones((1, 1)))]
        self.jacobian_places = Places(jacobians, run.n)
        self.hessian_places = Places(hessians, run.n, lower=True)
        self._run = run
        self.last_derivative_point = run.x
        self.held: BaseException | None = None

    def objective(self, x: Vector) -> float:
        return float(self._guarded(lambda: self._run.values(x)[0]))

    def constraints(self, x: Vector, out: Any) -> Any:
        out[:] = self._guarded(lambda: self._run.values(x)[1])
        return out

    def gradient(self, x: Vector, out: Any) -> Any:
        out[:] = self._guarded(lambda: self._derivatives(x)[0])
        return out

    def jacobian(self, x: Vector, out: Any) -> Any:
        out[:] = self._guarded(lambda: self.jacobian_places.entries(self._derivatives(x)[1]))
        return out

    def hessian(self, x: Vector, multipliers: Vector, weight: float, out: Any) -> Any:
        """The lower triangle."""
        out[:] = self._guarded(lambda: self.hessian_places.entries(self._run.hessian(x, multipliers, weight)))
        return out

    def goes_on(self, x: Vector) -> bool:
        """End an iteration at x, and say whether the solver should continue."""
        self._guarded(lambda: self._run.observe(x))
        return self.held is None

    def _derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self.last_derivative_point = np.array(x)
        return self._run.derivatives(x)

    def _guarded(self, action: Callable[[], Any]) -> Any:
        if self.held is None:
            try:
                return action()
            except BaseException as error:
                self.held = error
        return math.nan


def solve_through_bridge(run: Run, solve: Callable[[Bridge], Outcome], with_hessian: bool = False) -> Outcome:
    """Run a compiled solver; if a matrix outgrows its declared pattern, resume with a larger one."""
    run.observe_start()
    with run.paused():
        bridge = Bridge(run, with_hessian)
    while True:
        outcome = solve(bridge)
        if bridge.held is None:
            return outcome
        try:
            raise bridge.held
        except _PatternGrew:
            continue
        finally:
            bridge.held = None  # Its traceback leads back to the bridge, and would keep the whole run in memory.
