"""An iterate of the barrier problem: a point, a frame and z. New multipliers or a new μ make a new iterate."""

import math
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from rsqp_bench.arrays import Vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.sqp.barrier.frame import SlackBasis, SlackFrame
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.iterate import Basis, Iterate, Point


class LastStep(NamedTuple):
    """How an iterate was reached. The rule for μ asks."""

    alpha: float = 0.0
    is_blocked: bool = False
    """Whether the bounds kept the step from taking its whole range step."""


_NO_STEP = LastStep()


class BarrierIterate(Iterate):
    """λ and the measures of error come from z, the bounds' multipliers, and not from μ/distance."""

    point: BarrierPoint
    frame: SlackFrame

    def __init__(
        self,
        point: BarrierPoint,
        basis: SlackBasis,
        duals: Vector,
        last: LastStep = _NO_STEP,
        previous: SlackFrame | None = None,
        *,
        frame: SlackFrame | None = None,
    ) -> None:
        super().__init__(point, cast(Basis, basis), previous, frame=frame)
        self._slack_basis = basis
        self.duals = duals
        self.last = last
        self.settings = point.problem.settings

    def continued(self, point: Point, alpha: float = 0.0) -> "BarrierIterate":
        # Components pass back the points that they got from this one's, so those are of its kind.
        origin = cast(BarrierPoint, point).as_origin(self.point.barrier)
        return BarrierIterate(origin, self._slack_basis, self.duals, self.last._replace(alpha=alpha), self.frame)

    def with_barrier(self, barrier: float) -> "BarrierIterate":
        """The same iterate under another μ."""
        return BarrierIterate(self.point.as_origin(barrier), self._slack_basis, self.duals, self.last, frame=self.frame)

    def with_step(self, frame: SlackFrame, duals: Vector, is_blocked: bool) -> "BarrierIterate":
        """The same point, with the multipliers that its step predicts and a frame that knows the active bounds."""
        return BarrierIterate(
            self.point, self._slack_basis, duals, self.last._replace(is_blocked=is_blocked), frame=frame
        )

    def with_duals_capped(self) -> "BarrierIterate":
        """For evaluating W. After a short step, z is that of a point which was never reached, and may be far too large.

        It would inflate λ, then W, then the next z, without limit.
        """
        most = self.settings.dual_cap * self.point.barrier / self.point.distances
        if np.all(self.duals <= most):
            return self
        return self.with_step(self.frame, np.minimum(self.duals, most), self.last.is_blocked)

    def tightened(self) -> "BarrierIterate | None":
        """The nearest iterate under bounds that are relaxed less; None if there is none."""
        if (point := self.point.tightened()) is None:
            return None
        basis = SlackBasis(self._slack_basis.basis, point.problem)
        there = BarrierIterate(point, basis, self.duals, LastStep(self.last.alpha), self.frame)
        return there if there.frame.transition is None else None

    def reduced_difference(self, other: Point, multipliers: Vector) -> Vector:
        return self.reduce(other.lagrangian_gradient(multipliers) - self.point.lagrangian_gradient(multipliers))

    def reduced_change(self, there: Iterate) -> Vector:
        return cast(BarrierIterate, there)._reduced_dual_gradient - self._reduced_dual_gradient

    @cached_property
    def multipliers(self) -> Vector:
        return self.frame.multipliers(self._dual_gradient)

    @cached_property
    def sigma(self) -> float:
        return norm2(self._reduced_dual_gradient) + norm2(self.point.c)

    @cached_property
    def dual_error(self) -> float:
        """‖g + Jᵀλ − z‖∞."""
        return largest(self._dual_residual)

    @property
    def sized_dual_error(self) -> float:
        """The same in the unit of f, as μ is. The slope by a tiny variable is huge, and so is its rounding error."""
        units = self.point.problem.units
        return self.dual_error if units is None else largest(self._dual_residual * np.minimum(units, 1.0))

    @cached_property
    def _dual_residual(self) -> Vector:
        return self.frame.residual(self._dual_gradient, self._reduced_dual_gradient)

    @cached_property
    def stationarity(self) -> float:
        complementarity = largest(self.duals * np.minimum(1.0, self.point.distances))
        return max(self.dual_error, complementarity) / max(1.0, largest(self.point.evidence.g))

    @property
    def evidence(self) -> Evidence:
        """On a large problem it comes with this iterate's λ, since fitting one costs more than an iteration."""
        seen = self.point.evidence
        if seen.is_small:
            return seen
        return seen.with_multipliers(self.point.own_multipliers(self.multipliers))

    @property
    def is_worth_judging(self) -> bool:
        tolerance = self.point.run.tolerance
        settings = self.settings
        is_large = not self.point.evidence.is_small
        threshold = min(settings.judging_threshold, settings.large_judging_threshold if is_large else math.inf)
        is_close = self.stationarity <= threshold * tolerance
        return (is_close or not self.frame.degrees_of_freedom) and self.point.evidence.is_feasible(tolerance)

    @cached_property
    def _dual_gradient(self) -> Vector:
        return self.point.plain_gradient + self.point.problem.sides.gradient(self.duals)

    @cached_property
    def _reduced_dual_gradient(self) -> Vector:
        return self.reduce(self._dual_gradient)
