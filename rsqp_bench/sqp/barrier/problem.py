"""The problem as equalities and bounds: w = (free variables, slacks), with c(x) − s = 0 for each inequality."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.linalg.layout import Layout
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import same_pattern, times_rows
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.problem import Pattern, Problem

_GIVE, _SLACK_GIVE = 0.01, 1e-5
"""Of the tolerance. An inequality's multiplier weighs its violation in the test, so it gives less."""
_MARGIN = 1e-3
"""Of the give: how far inside its bounds the model is evaluated at least."""
_NO_ROOM = 1e-13
"""Bounds this close together, beside their size, leave no floating-point interior."""


class Sides:
    """The finite bounds of a box, as one list."""

    def __init__(self, box: Box) -> None:
        below, above = (np.flatnonzero(np.isfinite(side)) for side in box)
        self.size, self._which = box.lower.size, np.concatenate([below, above])
        self._signs = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self._levels = np.concatenate([box.lower[below], box.upper[above]])

    def distances(self, w: Vector) -> Vector:
        """From each bound; negative beyond it."""
        distances: Vector = self._signs * (w.take(self._which) - self._levels)
        return distances

    def rates(self, step: Vector) -> Vector:
        """How a step changes the distances."""
        return self._signs * step.take(self._which)

    def force(self, duals: Vector) -> Vector:
        """The gradient of −Σ duals·distances."""
        return -self.total(self._signs * duals)

    def total(self, values: Vector) -> Vector:
        """For each variable, the sum over its bounds."""
        return np.bincount(self._which, values, self.size).astype(float, copy=False)


class Slacked:
    """The index work between a problem's own variables and w."""

    def __init__(self, problem: Problem, start: Vector, jacobian: Sparse, tolerance: float, tolerances: Vector) -> None:
        """Equalities can pin a variable to its bound, and two inequalities each other. So that there is an
        interior, every bound gives way by too little for the common test to notice.
        """
        (lower, upper), self.problem, self._start = problem.x_box, problem, start
        self.free = np.flatnonzero(upper - lower >= _NO_ROOM * np.minimum(np.abs(lower), np.abs(upper)) + 1e-300)
        self.equalities, self.inequalities = (np.flatnonzero(problem.c_box.is_fixed == kind) for kind in (True, False))
        self.n, (lower, upper) = self.free.size, problem.x_box.part(self.free)
        leverage = np.ones(problem.n)
        np.maximum.at(
            leverage,
            jacobian.indices,
            np.abs(times_rows(jacobian, np.diff(jacobian.indptr) * tolerance / tolerances).data),
        )
        give = np.minimum(_GIVE * tolerance / leverage[self.free], (upper - lower) / 10)
        self._evaluable = Box(lower + _MARGIN * give, upper - _MARGIN * give)
        slacks, slack_give = problem.c_box.part(self.inequalities), _SLACK_GIVE * tolerances[self.inequalities]
        self.slack_box = Box(slacks.lower - slack_give, slacks.upper + slack_give)
        self.box = Box(np.append(lower - give, self.slack_box.lower), np.append(upper + give, self.slack_box.upper))
        self.sides = Sides(self.box)
        self.last_system: LeastNorm | None = None
        """Lends its index work to the next factorization of a matrix like `extended`."""
        self._layout: Layout | None = None
        self._blocks: dict[str, _Block] = {}

    def own(self, w: Vector) -> tuple[Vector | None, Vector | None]:
        """The nearest x within the problem's own bounds, and any overshoot of w; no x if w is outside the box."""
        free, x = w[: self.n], self._start.copy()
        x[self.free] = inside = np.clip(free, *self._evaluable)
        if np.array_equal(free, inside):
            return x, None
        if not np.all((self.box.lower[: self.n] < free) & (free < self.box.upper[: self.n])):
            return None, None
        overshoot = np.zeros(x.size)
        overshoot[self.free] = free - inside
        return x, overshoot

    def extended(self, jacobian: Sparse) -> Sparse:
        """[J −I], the Jacobian in w."""
        if self.n == self.problem.n and not self.inequalities.size:
            return jacobian
        return self._block("all", jacobian, np.arange(self.problem.m), self.free, self.inequalities)

    def split(self, extended: Sparse) -> tuple[Sparse, Sparse]:
        """The equalities' and the inequalities' rows, without the slacks' columns."""
        columns, none = np.arange(self.n), np.zeros(0, dtype=int)
        others = self._block("inequalities", extended, self.inequalities, columns, none)
        return self._block(
            "equalities", extended, self.equalities, columns, none
        ) if self.inequalities.size else extended, others

    def layout(self, extended: Sparse) -> Layout:
        """The index work for factoring matrices of this pattern."""
        if self._layout is None or not same_pattern(self._layout.matrix, extended):
            self._layout = Layout(extended)
        return self._layout

    def _block(self, name: str, matrix: Sparse, rows: Indices, columns: Indices, slacks: Indices) -> Sparse:
        if name not in self._blocks or not same_pattern(self._blocks[name].source, matrix):
            self._blocks[name] = _Block(matrix, rows, columns, slacks)
        return self._blocks[name].of(matrix)


class _Block:
    """Some rows and columns of any matrix of one pattern, with a column of −1 added for each row in `slacks`."""

    def __init__(self, source: Sparse, rows: Indices, columns: Indices, slacks: Indices) -> None:
        numbered = source.copy()
        numbered.data = np.arange(1, source.nnz + 1)
        part: Any = numbered[rows][:, columns].tocoo()
        self.source, self._entries, self._ones = source, part.data - 1, -np.ones(slacks.size)
        places = np.append(part.row, slacks), np.append(part.col, columns.size + np.arange(slacks.size))
        self._pattern = Pattern(*places, (rows.size, columns.size + slacks.size))

    def of(self, matrix: Sparse) -> Sparse:
        return self._pattern.filled(np.concatenate([matrix.data.take(self._entries), self._ones]))
