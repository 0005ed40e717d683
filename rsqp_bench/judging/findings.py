"""What the test finds at a point, and the verdict that users see."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Vector, equal, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.caveats import NOISY, SADDLE, caveats
from rsqp_bench.judging.matrix.conditions import Fault
from rsqp_bench.judging.noisy import NoisyStep
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.simulator import Condensed


@dataclass(frozen=True)
class Verdict:
    """The harness's own measurements at a point. One that cannot be made is NaN, or None."""

    solved: bool
    """Whether the point passes the common test."""
    objective: float = math.nan
    """f, in the model's own sense."""
    infeasibility: float = math.nan
    """The largest violation of a constraint or a bound."""
    stationarity: float = math.nan
    """The residual, which is the largest entry of g + Jᵀλ, over max(1, ‖g‖∞)."""
    stationarity_limit: float = math.nan
    """What `stationarity` had to reach: the tolerance, or less where gradients are typically small."""
    caveats: tuple[str, ...] = ()
    """Of a point that passes the first-order test: any of `saddle`, `degenerate` and `noisy`."""
    multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """λ, one for each constraint, with L = f + λᵀc: at most 0 at a lower bound, and at least 0 at an upper one."""
    bound_multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """z, one for each variable, with ∇f + Jᵀλ + z = 0. It is NaN for a fixed variable that has no finite slope."""
    reason: str = ""
    """Why the point is not solved: the first condition that it fails, and where, by the model's own names."""
    gradient: Vector | None = field(default=None, repr=False, compare=False)
    """∇f, for the f that is minimised. It is NaN for a fixed variable that has no finite slope."""
    accuracy: float | None = None
    """With the caveat `noisy`: the tolerance that the noise allowed, in place of the one that was asked for."""


NOT_FINITE = Verdict(False, reason="the point is not finite")


@dataclass(frozen=True, eq=False)
class Finding:
    """What the test found at one point."""

    reference: Reference
    point: Evidence
    """With the multipliers that it was judged by."""
    digest: int
    """Of the point as it was then. A solver may change its arrays later."""
    fault: Fault | None

    @property
    def passes(self) -> bool:
        """Whether all the conditions hold."""
        return self.fault is None

    def is_about(self, point: Evidence) -> bool:
        """Whether this is the point that was judged, with the same values and derivatives."""
        return equal(self.point.x, point.x) and self.digest == point.digest()

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """Those of a point that passes. The search for them calls the model, so it waits until they are needed."""
        if not self.passes:
            return ()
        return caveats(self.point, self.reference.is_first_order) + (NOISY,) * (self.accuracy is not None)

    @property
    def accuracy(self) -> float | None:
        """The tolerance that the point was held to, if noise made that looser than the one that was asked for."""
        tolerance, point = self.reference.tolerance, self.point
        if point.noise is not None and point.infeasibility > tolerance:
            return point.infeasibility
        return tolerance if self.reference.is_loosened else None

    def is_solved(self, require_minimum: bool) -> bool:
        """Whether the point passes, and is no saddle if a minimum is required."""
        return self.passes and not (require_minimum and SADDLE in self.caveats)

    def verdict(self, require_minimum: bool) -> Verdict:
        """The finding as users see it."""
        point, reason = self.point, self.fault.text if self.fault else ""
        if not point.is_finite:
            return Verdict(False, point.objective, point.infeasibility, reason=reason, gradient=point.g)
        if self.passes and not self.is_solved(require_minimum):
            reason = "the point is a saddle or a maximum, and a minimum is required"
        stationarity, limit, multipliers, duals = self._measures()
        has_raw = point.problem.has_fixed_variables and not point.problem.states
        gradient = point.problem.raw_derivatives(point.x)[0] if has_raw else point.g
        measures = point.objective, point.infeasibility, stationarity, limit
        return Verdict(
            not reason, *measures, self.caveats, multipliers, duals, reason, gradient, None if reason else self.accuracy
        )

    def _measures(self) -> tuple[float, float, Vector | None, Vector | None]:
        point = self.point
        return point.stationarity, self.reference.stationarity_limit(point), point.multipliers, _known_duals(point)


@dataclass(frozen=True, eq=False)
class SimulatorFinding(Finding):
    """Its `stationarity` is the longest Newton step in a control, over that control's span."""

    condensed: Condensed

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        return (SADDLE,) * (self.passes and self.condensed.is_saddle)

    def _measures(self) -> tuple[float, float, Vector | None, Vector | None]:
        limit = settings.RELATIVE * self.reference.tolerance
        if not self.condensed.has_curvature:
            return math.nan, limit, None, None
        return largest(self.condensed.lengths), limit, *self.condensed.multipliers


@dataclass(frozen=True, eq=False)
class NoisyFinding(Finding):
    """Of a black box whose differences cannot resolve the tolerance."""

    step: NoisyStep

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        return (SADDLE,) * self.step.is_saddle + (NOISY,) if self.passes else ()

    @property
    def accuracy(self) -> float:
        return max(self.step.accuracy, self.reference.tolerance)

    def _measures(self) -> tuple[float, float, Vector | None, Vector | None]:
        return self.point.stationarity, math.nan, self.point.multipliers, _known_duals(self.point)


def _known_duals(point: Evidence) -> Vector:
    """The bounds' multipliers, with NaN for a fixed variable whose slope the model does not give."""
    if not point.problem.has_fixed_variables:
        return point.bound_multipliers
    g, jacobian = point.problem.raw_derivatives(point.x)
    return np.where(np.isfinite(g + point.multipliers @ jacobian), point.bound_multipliers, np.nan)
