"""The slot `correction`: how the cross term ZᵀWY p_Y enters the step and the secant pair."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from rsqp_bench.arrays import Vector, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.step import Step, Subproblem
from rsqp_bench.sqp.traits import traits

Secant = tuple[Vector, Vector]
"""(s, y): a reduced step and the change in the reduced gradient along it, from which B learns."""


class Correction(Protocol):
    """Owns both the path x(α) and the secant pair, which lets Coleman–Conn run in the same loop."""

    def step(self, subproblem: Subproblem) -> Step:
        """The step; `subproblem.step(w)` builds it from a cross term and damps that to keep descent."""

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """(s, y) in the coordinates of the Z at `subproblem.here`, or None when there is no valid pair."""


@register("correction", "none")
class NoCorrection:
    """w = w̄ = 0, as in Nocedal and Overton's method."""

    def step(self, subproblem: Subproblem) -> Step:
        return subproblem.step()

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """(2.4, 2.5)."""
        return alpha * step.null_step, subproblem.here.reduced_difference(there.point, there.multipliers)


@register("correction", "coleman-conn")
class ColemanConn:
    """Null step first, then a range step from the constraints at its end."""

    def step(self, subproblem: Subproblem) -> Step:
        here = subproblem.here
        step = subproblem.step()
        shifted = here.point.moved(here.frame.from_reduced(step.null_step))
        if shifted.has_values:
            correction = here.frame.range_step(shifted.c - here.point.c)
            if norm2(correction) <= norm2(step.direction):
                step.second_order_correction = correction
        return step

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """From the tangential move alone, which costs a derivative evaluation."""
        here = subproblem.here
        s = alpha * step.null_step
        shifted = here.point.moved(here.frame.from_reduced(s))
        return (s, here.reduced_difference(shifted, here.multipliers)) if shifted.has_derivatives else None


@dataclass
class _Differences:
    """Step 5 of Algorithm I: when to probe the derivatives at x + v."""

    probe: Literal["when-needed", "always"] = "when-needed"
    """When to spend an evaluation on the cross term: `when-needed`, as in the paper, or `always`."""
    damping: bool = True
    """Whether the cross term is scaled by ζ, so that the step still goes downhill."""

    def _probe_point(self, subproblem: Subproblem) -> Point | None:
        here = subproblem.here
        is_near = here.sigma <= subproblem.thresholds.delta
        is_needed = is_near and not subproblem.is_tangential(subproblem.plain_null_step)
        if not (is_needed or self.probe == "always") or here.frame.degrees_of_freedom == 0:
            return None
        probe = here.point.moved(subproblem.range_step)
        return probe if probe.has_derivatives else None

    def conflict(self, components: Mapping[str, Any]) -> str | None:
        if not self.damping and traits(components["line_search"]).needs_descent:
            return "an undamped cross term may point uphill, so it needs the line search 'unit'"
        return None


@register("correction", "lagrangian-fd")
@dataclass
class LagrangianDifferences(_Differences):
    """The cross term from differences of the Lagrangian's gradient (1.18)."""

    _probe: Point | None = field(default=None, init=False)

    def step(self, subproblem: Subproblem) -> Step:
        here = subproblem.here
        self._probe = self._probe_point(subproblem)
        if self._probe is None:
            return subproblem.step()
        cross_term = here.reduced_difference(self._probe, here.multipliers)
        return subproblem.step(cross_term, damped=self.damping, probed=True)

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """(2.4, 2.5), with w̄ from the kept probe and the new multipliers (2.7)."""
        y = subproblem.here.reduced_difference(there.point, there.multipliers)
        if self._probe is not None:
            y -= alpha * subproblem.here.reduced_difference(self._probe, there.multipliers)
        return alpha * step.null_step, y


@register("correction", "gradient-fd")
@dataclass
class GradientDifferences(_Differences):
    """The cross term from differences of the reduced gradient (1.19). It needs no multipliers."""

    def step(self, subproblem: Subproblem) -> Step:
        here = subproblem.here
        probe = self._probe_point(subproblem)
        try:
            cross_term = None if probe is None else _gradient_difference(here, here.continued(probe))
        except np.linalg.LinAlgError:
            cross_term = None
        return subproblem.step(cross_term, damped=self.damping, probed=cross_term is not None)

    def secant(self, subproblem: Subproblem, step: Step, alpha: float, there: Iterate) -> Secant | None:
        """(2.4, 2.6), with w̄ = αw (2.8)."""
        y = _gradient_difference(subproblem.here, there)
        if y is None:
            return None
        return alpha * step.null_step, y if step.cross_term is None else y - alpha * step.cross_term


def _gradient_difference(here: Iterate, there: Iterate) -> Vector | None:
    """Reduced gradients can be subtracted only if one Z continues the other."""
    if there.frame.transition is not None:
        return None
    return here.frame.restricted(here.reduced_change(there))
