"""The problem as equalities and bounds: w = (free variables, slacks), with c(x) − s = 0 for each inequality."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector, equal, largest
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.pattern_cache import PatternCache
from rsqp_bench.linalg.scaling import column_sizes, times_rows
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.pattern import Pattern
from rsqp_bench.problems.typical import sizes_at, small_units
from rsqp_bench.sqp.barrier.settings import Settings
from rsqp_bench.sqp.barrier.sides import Sides
from rsqp_bench.sqp.iterate import Point

_PROBE = 0.01
"""Of its size: how far a variable is moved to see whether anything depends on it."""


@dataclass
class Workspace:
    """What a run's barrier problems share: the constants, and the index work for the next matrix of a pattern."""

    settings: Settings
    blocks: dict[str, PatternCache["_Block"]] = field(default_factory=lambda: defaultdict(PatternCache))
    patterns: KktPatterns = field(default_factory=KktPatterns)
    is_unused: Any = None
    """A mask of the variables that have one bound and no other use, once that has been found."""


class BarrierProblem:
    """The slacks, the relaxed bounds, the constraints' scales and the unit of f, all settled at the first point."""

    def __init__(
        self, start: Point, scales: Vector | None, units: Vector | None, workspace: Workspace, relaxation: float = 1.0
    ) -> None:
        """`scales` are the constraints', `units` the variables', and `relaxation` is a share of the usual one."""
        self.run = start.run
        self.scales = scales
        self.workspace = workspace
        self.relaxation = relaxation
        self._start = start
        self._all_units = units
        settings = workspace.settings
        self.settings = settings
        problem = start.run.problem
        lower, upper = problem.x_box
        self.free = np.flatnonzero(upper - lower >= settings.fixed_width * np.minimum(abs(lower), abs(upper)) + 1e-300)
        self.equalities = np.flatnonzero(problem.c_box.is_fixed)
        self.inequalities = np.flatnonzero(~problem.c_box.is_fixed)
        self.n = self.free.size
        """The number of free variables, which come first in w."""
        self.units = None if units is None else units[self.free]
        self.slack_scales = np.ones(self.inequalities.size) if scales is None else scales[self.inequalities]
        self.sizes = small_units(start.run.typical_sizes)[self.free] if self.units is None else self.units
        """The free variables' units, or else the sizes of those that are far below 1."""
        steepest = largest(start.g[self.free] * self.sizes) or 1.0
        self.unit_of_f = float(
            steepest / np.clip(steepest, settings.least_usual_gradient, settings.greatest_usual_gradient)
        )

        lower, upper = problem.x_box.part(self.free)
        widening = self._bound_relaxation(start.jacobian)
        margin = settings.evaluation_margin * widening
        self._evaluable = Box(lower + margin, upper - margin)
        limits = problem.c_box.part(self.inequalities)
        slack_widening = relaxation * settings.slack_relaxation * self.run.constraint_tolerances[self.inequalities]
        self.slack_box = Box(limits.lower - slack_widening, limits.upper + slack_widening)
        self.box = Box(
            np.append(lower - widening, self.slack_box.lower), np.append(upper + widening, self.slack_box.upper)
        )
        self.sides = Sides(self.box)
        self.damping = self._damping(start)
        """The slope of a linear term in w, which μ multiplies; None if no variable needs one."""

    def first_point(self, start: Point, push: float) -> Vector:
        """w at the start, with each slack pushed inside its bounds."""
        scales = self.slack_scales
        box = Box(scales * self.slack_box.lower, scales * self.slack_box.upper)
        return np.append(start.x[self.free], box.pushed(scales * start.c[self.inequalities], push) / scales)

    def tightened(self, w: Vector) -> tuple["BarrierProblem", Vector]:
        """The problem with its bounds relaxed less, and w moved inside them."""
        share = self.settings.tightening
        relaxation = share * self.relaxation
        problem = BarrierProblem(self._start, self.scales, self._all_units, self.workspace, relaxation)
        old_lower, old_upper = self.box
        lower, upper = problem.box
        # A variable that must move keeps some of its distance, and at least what floating point can show.
        below = np.maximum(np.minimum(w - old_lower, share * (lower - old_lower)), 4 * np.spacing(abs(w)))
        above = np.maximum(np.minimum(old_upper - w, share * (old_upper - upper)), 4 * np.spacing(abs(w)))
        return problem, np.fmin(np.fmax(w, lower + below), upper - above)

    def own(self, w: Vector) -> tuple[Vector | None, Vector | None]:
        """The nearest x within the problem's own bounds, and any overshoot of w; no x if w is outside the box."""
        free = w[: self.n]
        x = self._start.x.copy()
        inside = self._evaluable.nearest(free)
        x[self.free] = inside
        if equal(free, inside):
            return x, None
        if not np.all((self.box.lower[: self.n] < free) & (free < self.box.upper[: self.n])):
            return None, None
        overshoot = np.zeros(x.size)
        overshoot[self.free] = free - inside
        return x, overshoot

    def extended(self, jacobian: Sparse) -> Sparse:
        """[J −I], the Jacobian in w."""
        if self.n < self.run.n or self.inequalities.size:
            return self._block("all", jacobian, np.arange(self.run.m), self.free, self.inequalities)
        return jacobian

    def split(self, extended: Sparse) -> tuple[Sparse, Sparse]:
        """The equalities' and the inequalities' rows, without the slacks' columns."""
        columns = np.arange(self.n)
        no_slacks = np.zeros(0, dtype=int)
        inequalities = self._block("inequalities", extended, self.inequalities, columns, no_slacks)
        if not self.inequalities.size:
            return extended, inequalities
        return self._block("equalities", extended, self.equalities, columns, no_slacks), inequalities

    def lagrangian_hessian(self, x: Vector, multipliers: Vector) -> Sparse:
        """W in the free variables. Slacks have no curvature."""
        hessian = self.run.hessian(x, multipliers)
        if self.n == self.run.n:
            return hessian
        return self._block("hessian", hessian, self.free, self.free, np.zeros(0, dtype=int))

    def _damping(self, start: Point) -> Vector | None:
        """Under a barrier, a variable with one bound runs away from it along any direction in which f is level.

        Wächter and Biegler (2006, section 3.7) add a linear term against that. For a variable with no other use, ours
        makes the start the minimum. The term vanishes with μ, so it moves no solution.
        """
        lower, upper = self.box
        signs = np.isfinite(lower).astype(float) - np.isfinite(upper)
        if not signs.any():
            return None
        if self.workspace.is_unused is None:
            self.workspace.is_unused = _unused_with_one_bound(start)
        w = np.append(start.x[self.free], start.c[self.inequalities])
        distances = np.abs(w - np.where(signs > 0, lower, np.where(signs < 0, upper, 0.0)))
        is_unused = np.append(self.workspace.is_unused[self.free], np.zeros(self.inequalities.size, dtype=bool))
        units = np.append(self.sizes, 1 / self.slack_scales)
        farthest = np.where(is_unused, distances, np.maximum(distances, units) / self.settings.damping)
        return np.asarray(signs / farthest)

    def _bound_relaxation(self, jacobian: Sparse) -> Vector:
        """So small that no constraint changes noticeably, even if all its variables use it at once."""
        run = self.run
        lower, upper = self.run.problem.x_box.part(self.free)
        rows = np.diff(jacobian.indptr) * run.tolerance / run.constraint_tolerances
        leverage = np.maximum(column_sizes(times_rows(jacobian, rows)), 1.0)[self.free]
        relaxation: Vector = np.minimum(
            self.relaxation
            * self.settings.bound_relaxation
            * run.tolerance
            / leverage
            * small_units(run.typical_sizes)[self.free],
            (upper - lower) / 10,
        )
        return relaxation

    def _block(self, name: str, matrix: Sparse, rows: Indices, columns: Indices, slacks: Indices) -> Sparse:
        block = self.workspace.blocks[name].get(lambda source: _Block(source, rows, columns, slacks), matrix)
        return block.of(matrix)


def _unused_with_one_bound(start: Point) -> Any:
    """A variable may start where its slopes happen to vanish. So if any do, a second gradient is paid for."""

    def has_no_slope(point: Point) -> Any:
        return (point.g == 0) & (column_sizes(point.jacobian) == 0)

    lower, upper = start.run.problem.x_box
    is_unused = has_no_slope(start) & (np.isfinite(lower) != np.isfinite(upper))
    if not is_unused.any():
        return is_unused
    inward = is_unused * np.where(np.isfinite(lower), 1.0, -1.0)
    return is_unused & has_no_slope(start.moved(_PROBE * sizes_at(start.x, start.run.typical_sizes) * inward))


class _Block:
    """Some rows and columns of any matrix of one pattern, with a column of −1 added for each row in `slacks`."""

    def __init__(self, source: Sparse, rows: Indices, columns: Indices, slacks: Indices) -> None:
        row_of, column_of = (np.full(length, -1) for length in source.shape)
        row_of[rows] = np.arange(rows.size)
        column_of[columns] = np.arange(columns.size)
        own_rows = np.repeat(row_of, np.diff(source.indptr))
        own_columns = column_of[source.indices]
        self._entries = np.flatnonzero((own_rows >= 0) & (own_columns >= 0))
        self._ones = -np.ones(slacks.size)
        added = columns.size + np.arange(slacks.size)
        places = np.append(own_rows[self._entries], slacks), np.append(own_columns[self._entries], added)
        self._pattern = Pattern(*places, (rows.size, columns.size + slacks.size))

    def of(self, matrix: Sparse) -> Sparse:
        return self._pattern.filled(np.concatenate([matrix.data.take(self._entries), self._ones]))
