"""A run as the callbacks that a compiled solver expects: output buffers and a fixed sparsity pattern."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.run import Outcome, Run


class _PatternGrew(Exception):
    def __init__(self, entries: Indices) -> None:
        self.entries = entries


class Bridge:
    """An exception cannot cross compiled code, so the first one is held until the solver has returned."""

    def __init__(self, run: Run, entries: Indices) -> None:
        self._run, self._entries = run, entries
        self._full: Sparse | None = None
        self.rows, self.columns = np.divmod(entries, run.n)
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
        out[:] = self._guarded(lambda: self._in_pattern(self._derivatives(x)[1]))
        return out

    def goes_on(self, x: Vector) -> bool:
        """End an iteration at x, and say whether the solver should continue."""
        self._guarded(lambda: self._run.observe(x))
        return self.held is None

    def _derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self.last_derivative_point = np.array(x)
        return self._run.derivatives(x)

    def _in_pattern(self, jacobian: Sparse) -> Vector:
        full = self._full
        if full is not None and all(map(np.array_equal, _structure(jacobian), _structure(full))):
            return np.asarray(jacobian.data)
        entries = _flat_entries(jacobian)
        if np.array_equal(entries, self._entries):
            self._full = jacobian
        elif not np.isin(entries, self._entries).all():
            raise _PatternGrew(np.union1d(entries, self._entries))
        values = np.zeros(self._entries.size)
        values[np.searchsorted(self._entries, entries)] = jacobian.data
        return values

    def _guarded(self, action: Callable[[], Any]) -> Any:
        if self.held is None:
            try:
                return action()
            except BaseException as error:
                self.held = error
        return math.nan


def solve_through_bridge(run: Run, solve: Callable[[Bridge], Outcome]) -> Outcome:
    """Run a compiled solver; if the Jacobian outgrows the declared pattern, resume with a larger one."""
    run.observe_start()
    with run.paused():
        entries = _likely_entries(run)
    while True:
        with run.paused():
            bridge = Bridge(run, entries)
        outcome = solve(bridge)
        if bridge.held is None:
            return outcome
        if not isinstance(bridge.held, _PatternGrew):
            raise bridge.held
        entries = bridge.held.entries


def _likely_entries(run: Run) -> Indices:
    """The pattern at the start and just beside it, since a model may drop entries that happen to be 0."""
    nearby = run.problem.moved(run.x0, 1e-6 * (1 + np.abs(run.x0)) * np.random.default_rng(0).uniform(0.5, 1.0, run.n))
    return np.union1d(*(_flat_entries(run.problem.derivatives(x)[1]) for x in (run.x0, nearby)))


def _structure(matrix: Sparse) -> tuple[Indices, Indices]:
    return matrix.indptr, matrix.indices


def _flat_entries(matrix: Sparse) -> Indices:
    m, n = matrix.shape
    entries: Indices = np.repeat(np.arange(m, dtype=np.int64) * n, np.diff(matrix.indptr)) + matrix.indices
    return entries
