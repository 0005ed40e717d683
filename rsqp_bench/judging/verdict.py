"""The judge: a function of a reference and a point. It keeps nothing between calls."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, equal, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.caveats import SADDLE, caveats
from rsqp_bench.judging.condensed import Condensed
from rsqp_bench.judging.conditions import Fault, first_fault
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.reference import Reference, is_first_order
from rsqp_bench.problems.problem import Problem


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
    """Of a point that passes the first-order test: `saddle`, `degenerate`, both or neither."""
    multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """λ, one for each constraint, with L = f + λᵀc: at most 0 at a lower bound, and at least 0 at an upper one."""
    bound_multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """z, one for each variable, with ∇f + Jᵀλ + z = 0. It is NaN for a fixed variable that has no finite slope."""
    reason: str = ""
    """Why the point is not solved: the first condition that it fails, and where, by the model's own names."""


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
        return caveats(self.point, self.reference.is_first_order) if self.passes else ()

    def is_solved(self, require_minimum: bool) -> bool:
        """Whether the point passes, and is no saddle if a minimum is required."""
        return self.passes and not (require_minimum and SADDLE in self.caveats)

    def verdict(self, require_minimum: bool) -> Verdict:
        """The finding as users see it."""
        point, reason = self.point, self.fault.text if self.fault else ""
        if not point.is_finite:
            return Verdict(False, point.objective, point.infeasibility, reason=reason)
        if self.passes and not self.is_solved(require_minimum):
            reason = "the point is a saddle or a maximum, and a minimum is required"
        stationarity, limit, multipliers, duals = self._measures()
        measures = point.objective, point.infeasibility, stationarity, limit
        return Verdict(not reason, *measures, self.caveats, multipliers, duals, reason)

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


def examine_simulator(reference: Reference, point: Evidence, is_direct: bool = False) -> SimulatorFinding:
    """With `is_direct`, no transposed solve is made, even if the simulator has one."""
    point = point.as_point_of(reference.problem)
    condensed = Condensed(reference, point, is_direct or not point.jacobian.point.has_adjoint)
    return SimulatorFinding(reference, point, point.digest(), condensed.fault, condensed)


def _known_duals(point: Evidence) -> Vector:
    """The bounds' multipliers, with NaN for a fixed variable whose slope the model does not give."""
    if not point.problem.has_fixed_variables:
        return point.bound_multipliers
    g, jacobian = point.problem.raw_derivatives(point.x)
    return np.where(np.isfinite(g + point.multipliers @ jacobian), point.bound_multipliers, np.nan)


def examine(
    reference: Reference, point: Evidence, steps: int = settings.FIT_STEPS, *, is_fitted: bool = False
) -> Finding:
    """Apply the test. Multipliers that come with the point are kept if they serve, or if the judge fitted them."""
    if reference.problem.states:
        return examine_simulator(reference, point)
    point = point.as_point_of(reference.problem)
    if not is_fitted:
        point = with_multipliers(reference, point, steps)
    return Finding(reference, point, point.digest(), first_fault(reference, point, steps))


def with_multipliers(reference: Reference, point: Evidence, steps: int = settings.FIT_STEPS) -> Evidence:
    """The point with the λ that it is judged by: a given one that serves, or else one fitted in so many steps."""
    is_general = reference.problem.is_general
    if not point.is_finite or (is_general and not steps) or (not is_general and point.given is None):
        return point
    is_close = point.given is not None and point.stationarity <= reference.tolerance
    if is_close and point.stationarity <= reference.stationarity_limit(point):
        return point
    return point.fitted(steps) if is_general else point.with_multipliers(None)


def judge(
    problem: Problem, x: ArrayLike, tolerance: float = 1e-6, *, require_minimum: bool = False, check: str = "full"
) -> Verdict:
    """Apply the common test to a point. With `require_minimum`, a saddle is not solved. `check` is as in `solve`.

    The verdict has the members of a `Result` from `solved` on: the measures, the caveats and the multipliers.
    """
    point, reference = problem.point(x), Reference(problem, tolerance, is_first_order(check, require_minimum))
    if not finite(point):
        return NOT_FINITE
    with np.errstate(all="ignore"):
        return examine(reference, Evidence.at(problem, point)).verdict(require_minimum)
