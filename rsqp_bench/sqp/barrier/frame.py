"""Any basis, extended to slacks. It sees the equalities alone, so inequalities cost no variables."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.linalg.least_squares import bounded_step
from rsqp_bench.linalg.scaling import is_small, times_columns, transposed
from rsqp_bench.sqp.barrier.problem import BarrierProblem
from rsqp_bench.sqp.iterate import Basis, Frame, Point, WrappedFrame

Deflection = Callable[[Vector], Vector]
"""Given a range step, the null step that keeps it clear of the active bounds."""


class SlackFrame(WrappedFrame):
    """Every step of x is joined by the step of s that keeps the inequalities' rows: Z̃ = [Z; J_I·Z]."""

    def __init__(self, problem: BarrierProblem, inner: Frame, rows: tuple[Sparse, Sparse]) -> None:
        """`rows` are those of the equalities, which `inner` is a frame of, and those of the inequalities."""
        super().__init__(inner)
        self._problem = problem
        self._scales = problem.slack_scales
        self._deflection: Deflection | None = None
        self._equalities, self._inequalities = rows
        if self._scales.size and is_small(self._inequalities):
            self._inequalities = self._inequalities.toarray()
            self._transposed = self._inequalities.T
        else:
            self._transposed = transposed(self._inequalities)
        self.units = None if inner.units is None else np.append(inner.units, np.ones(self._scales.size))

    def deflected(self, deflection: Deflection) -> "SlackFrame":
        """The same frame for the corrections of a line search, once the step has shown which bounds are active."""
        frame = copy(self)
        frame._deflection = deflection
        return frame

    @cached_property
    def null_space(self) -> Matrix:  # type: ignore[override]
        z = self.inner.null_space
        return np.concatenate([z, self._inequalities @ z / self._scales[:, np.newaxis]]) if self._scales.size else z

    def range_step(self, c: Vector) -> Vector:
        step = self._lifted(self.inner.range_step(c[self._problem.equalities]), c[self._problem.inequalities])
        return step if self._deflection is None else step + self._deflection(step)

    def bounded_step(self, point: Point, radius: float) -> Vector:
        problem = self._problem
        units = np.ones(problem.n) if self.inner.units is None else self.inner.units
        step, count = bounded_step(times_columns(self._equalities, units), point.c[problem.equalities], radius)
        point.run.count_factorizations(count)
        return self._lifted(units * step, point.c[problem.inequalities])

    def multipliers(self, g: Vector) -> Vector:
        problem = self._problem
        multipliers = np.empty(self._problem.run.m)
        multipliers[problem.inequalities] = g[problem.n :] / self._scales
        multipliers[problem.equalities] = self.inner.multipliers(self._folded(g))
        return multipliers

    def residual(self, g: Vector, reduced: Vector) -> Vector:
        return self.inner.residual(self._folded(g), reduced)

    def to_reduced(self, vector: Vector) -> Vector:
        return self.inner.to_reduced(self._folded(vector))

    def from_reduced(self, reduced: Vector) -> Vector:
        return self._lifted(self.inner.from_reduced(reduced), 0.0)

    def length(self, step: Vector) -> float:
        return self.inner.length(step[: self._problem.n])

    def _lifted(self, step: Vector, gap: Vector | float) -> Vector:
        return np.concatenate([step, (self._inequalities @ step + gap) / self._scales]) if self._scales.size else step

    def _folded(self, gradient: Vector) -> Vector:
        n = self._problem.n
        return gradient[:n] + self._transposed @ (gradient[n:] / self._scales) if self._scales.size else gradient


@dataclass(frozen=True)
class SlackBasis:
    """Wraps a basis."""

    basis: Basis
    problem: BarrierProblem

    def frame(self, jacobian: Sparse, previous: SlackFrame | None) -> SlackFrame:
        rows = self.problem.split(jacobian)
        return SlackFrame(self.problem, self.basis.frame(rows[0], previous and previous.inner), rows)
