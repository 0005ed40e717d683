"""Points and iterates of the barrier problem: min φ = f − μ Σ log(distance to each bound) subject to c(x) − s = 0."""

import math
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import times_rows
from rsqp_bench.run import Run
from rsqp_bench.sqp.barrier.frame import SlackFrame
from rsqp_bench.sqp.barrier.problem import Slacked
from rsqp_bench.sqp.iterate import Basis, Frame, Iterate, Point

_FOLLOWS = 0.5
"""A slack is set to its constraint's value if that leaves it this share of its distance from each bound."""
_NEARLY = 100.0
"""The judge finds better multipliers than the iteration has, so it is asked within this many tolerances."""


class BarrierPoint(Point):
    """Outside the bounds it is NaN, and the model is not called. Evaluating it may move its slacks."""

    barrier: float

    def __init__(
        self, run: Run, form: Slacked, w: Vector, barrier: float, scales: Vector | None, slopes: tuple[Vector, Sparse]
    ) -> None:
        """`slopes` are g and J nearby, which continue the model across the give of a bound."""
        super().__init__(run, w, scales)
        self.form, self.barrier, self._slopes = form, barrier, slopes
        self._own, self._overshoot = form.own(w)

    def moved(self, step: Vector) -> "BarrierPoint":
        return BarrierPoint(self.run, self.form, self.x + step, self.barrier, self._scales, self._slopes)

    def with_barrier(self, barrier: float) -> "BarrierPoint":
        """The same point as an origin of steps under this parameter, with nothing evaluated again."""
        point = copy(self)
        point.barrier, point._slopes = barrier, self._own_derivatives
        for name in ("_values", "infeasibility", *["_derivatives"] * bool(barrier != self.barrier)):
            vars(point).pop(name, None)
        return point

    @property
    def distances(self) -> Vector:
        """From each bound."""
        return self.form.sides.distances(self.x)

    @cached_property
    def plain_gradient(self) -> Vector:
        """g without the barrier term."""
        return np.append(self._own_derivatives[0][self.form.free], np.zeros(self.form.inequalities.size))

    @cached_property
    def evidence(self) -> Evidence:
        assert self._own is not None
        return Evidence(self.run.problem, self._own, *self._own_values, *self._own_derivatives)

    def usable(self, gradient: Vector) -> Vector:
        lower, upper = self.form.box
        return gradient * np.minimum(1.0, np.where(gradient > 0, self.x - lower, upper - self.x))

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """Without the barrier, whose curvature is known and must not be learnt again."""
        gradient: Vector = self.plain_gradient + self._transposed_jacobian @ multipliers
        return gradient

    @cached_property
    def _own_values(self) -> tuple[float, Vector]:
        return (math.nan, np.full(self.run.m, math.nan)) if self._own is None else self.run.values(self._own)

    @cached_property
    def _own_derivatives(self) -> tuple[Vector, Sparse]:
        if self._own is None:
            return np.full(self.run.n, math.nan), sparse.csr_array((self.run.m, self.run.n))
        return self.run.derivatives(self._own)

    @cached_property
    def _values(self) -> tuple[float, Vector]:
        (f, c), form = self._own_values, self.form
        if self._overshoot is not None:
            f, c = f + float(self._slopes[0] @ self._overshoot), c + self._slopes[1] @ self._overshoot
        if form.inequalities.size:
            (lower, upper), own, slacks = form.slack_box, c[form.inequalities], self.x[form.n :]
            follows = (own - lower >= _FOLLOWS * np.abs(slacks - lower)) & (
                upper - own >= _FOLLOWS * np.abs(upper - slacks)
            )
            self.x, c = np.append(self.x[: form.n], np.where(follows, own, slacks)), c.copy()
            c[form.inequalities] -= self.x[form.n :]
        return f - self.barrier * float(np.log(self.distances).sum()), c if self._scales is None else self._scales * c

    @cached_property
    def _derivatives(self) -> tuple[Vector, Sparse]:
        g = self.plain_gradient + self.form.sides.force(self.barrier / self.distances)
        if self._own is None:
            return g, sparse.csr_array((self.run.m, self.x.size))
        jacobian = self.form.extended(self._own_derivatives[1])
        return g, jacobian if self._scales is None else times_rows(jacobian, self._scales)


class BarrierIterate(Iterate):
    """It also holds z, a multiplier for each bound. λ and the measures of error come from z, not from μ/distance."""

    point: BarrierPoint
    frame: SlackFrame

    def __init__(self, point: BarrierPoint, basis: Basis, previous: Frame | None, duals: Vector) -> None:
        super().__init__(point, basis, previous)
        self.duals = duals

    def continued(self, point: Point) -> "BarrierIterate":
        assert isinstance(point, BarrierPoint)
        return BarrierIterate(point.with_barrier(point.barrier), self._basis, self.frame, self.duals)

    def with_barrier(self, barrier: float) -> "BarrierIterate":
        """The same iterate under another parameter."""
        here = copy(self)
        here.point = self.point.with_barrier(barrier)
        here.reduced_gradient = here.reduce(here.point.g)
        return here

    def adopt(self, duals: Vector) -> None:
        """Take the multipliers that the step predicts."""
        self.duals = duals
        for name in ("_dual_gradient", "_reduced_dual_gradient", "multipliers", "sigma"):
            vars(self).pop(name, None)

    def reduced_difference(self, other: Point, multipliers: Vector) -> Vector:
        return self.reduce(other.lagrangian_gradient(multipliers) - self.point.lagrangian_gradient(multipliers))

    def reduced_change(self, there: Iterate) -> Vector:
        assert isinstance(there, BarrierIterate)
        return there._reduced_dual_gradient - self._reduced_dual_gradient

    @cached_property
    def multipliers(self) -> Vector:
        return self.frame.multipliers(self._dual_gradient)

    @cached_property
    def sigma(self) -> float:
        return norm2(self._reduced_dual_gradient) + norm2(self.point.c)

    @cached_property
    def dual_error(self) -> float:
        """‖g + Jᵀλ − z‖∞."""
        return largest(self.frame.residual(self._dual_gradient, self._reduced_dual_gradient))

    @cached_property
    def stationarity(self) -> float:
        complementarity = largest(self.duals * np.minimum(1.0, self.point.distances))
        return max(self.dual_error, complementarity) / max(1.0, largest(self.point.evidence.g))

    @property
    def is_worth_judging(self) -> bool:
        seen, tolerance = self.point.evidence, self.point.run.tolerance
        return seen.is_feasible(tolerance) and self.stationarity <= _NEARLY * tolerance

    @cached_property
    def _dual_gradient(self) -> Vector:
        return self.point.plain_gradient + self.point.form.sides.force(self.duals)

    @cached_property
    def _reduced_dual_gradient(self) -> Vector:
        return self.reduce(self._dual_gradient)
