"""Any basis, extended to slacks. It sees the equalities alone, so inequalities cost no variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.linalg.least_squares import bounded_step
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.sqp.barrier.problem import Slacked
from rsqp_bench.sqp.iterate import Basis, Frame, Point


class SlackFrame(Frame):
    """Every step of x is joined by the step of s that keeps the inequalities' rows: Z̃ = [Z; J_I·Z]."""

    def __init__(self, form: Slacked, scales: Vector, basis: Basis, jacobian: Sparse, previous: Frame | None) -> None:
        self._form, self._scales = form, scales
        self._equalities, self._others = form.split(jacobian)
        self._transposed = self._others.T if scales.size else None
        self.inner: Frame = basis.frame(self._equalities, previous.inner if isinstance(previous, SlackFrame) else None)
        inner = self.inner
        self.transition, self.factorizations, self.is_implicit = (
            inner.transition,
            inner.factorizations,
            inner.is_implicit,
        )
        self.units = None if inner.units is None else np.append(inner.units, np.ones(scales.size))
        self.deflection: Callable[[Vector], Vector] | None = None
        """Once the step is known: the null step that keeps a correction clear of the active bounds."""

    @cached_property
    def null_space(self) -> Matrix:  # type: ignore[override]
        z = self.inner.null_space
        return np.vstack([z, self._others @ z / self._scales[:, np.newaxis]]) if self._scales.size else z

    @property
    def degrees_of_freedom(self) -> int:
        return self.inner.degrees_of_freedom

    def range_step(self, c: Vector) -> Vector:
        step = self._lifted(self.inner.range_step(c[self._form.equalities]), c[self._form.inequalities])
        return step if self.deflection is None else step + self.deflection(step)

    def bounded_step(self, point: Point, radius: float) -> Vector:
        units = np.ones(self._form.n) if self.inner.units is None else self.inner.units
        step, count = bounded_step(times_columns(self._equalities, units), point.c[self._form.equalities], radius)
        point.run.count_factorizations(count)
        return self._lifted(units * step, point.c[self._form.inequalities])

    def multipliers(self, g: Vector) -> Vector:
        multipliers = np.empty(self._form.problem.m)
        multipliers[self._form.inequalities] = g[self._form.n :] / self._scales
        multipliers[self._form.equalities] = self.inner.multipliers(self._folded(g))
        return multipliers

    def residual(self, g: Vector, reduced: Vector) -> Vector:
        return self.inner.residual(self._folded(g), reduced)

    def to_reduced(self, vector: Vector) -> Vector:
        return self.inner.to_reduced(self._folded(vector))

    def from_reduced(self, reduced: Vector) -> Vector:
        return self._lifted(self.inner.from_reduced(reduced), 0.0)

    def length(self, step: Vector) -> float:
        return self.inner.length(step[: self._form.n])

    def restricted(self, reduced: Vector) -> Vector:
        return self.inner.restricted(reduced)

    def _lifted(self, step: Vector, gap: Vector | float) -> Vector:
        return np.concatenate([step, (self._others @ step + gap) / self._scales]) if self._scales.size else step

    def _folded(self, gradient: Vector) -> Vector:
        n = self._form.n
        return gradient if self._transposed is None else gradient[:n] + self._transposed @ (gradient[n:] / self._scales)


@dataclass(frozen=True)
class SlackBasis:
    """Wraps a basis. `scales` are those of the inequalities' rows."""

    basis: Basis
    form: Slacked
    scales: Vector

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        return SlackFrame(self.form, self.scales, self.basis, jacobian, previous)
