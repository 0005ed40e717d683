"""The slot `trust`: limits on the two parts of a step, far from a solution."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from rsqp_bench.arrays import Vector, largest, norm2
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.options import Positive
from rsqp_bench.sqp.step import Step, Subproblem

_BLAMED_SHARE = 0.3
"""A part that makes up this much of a shortened step is held to blame."""
_NEGLIGIBLE = 0.01
"""A range step this small beside the null step loses nothing by being shortened with it."""
_GROWTH = 4.0
"""One iteration may widen a radius by this factor."""
_RANGE_CUT = 0.1
"""It may narrow the range step's radius to this share."""
_NULL_CUT = 0.03
"""It may narrow the null step's radius to this share."""
_WIDEST = 100.0
"""The range radius stays within this many times the reach."""
_MERELY_LONG = 3.0
"""Up to this many radii, a Newton step is cut short and keeps its direction."""
_HELD_BY_BOUNDS = 30.0
"""On a large bounded problem the radii are so many times wider, and do not follow the line search."""
_DELIVERED = 0.01
"""A Newton step that leaves no more than this share of ‖c‖ is taken, however long it is."""
_DELIVERED_IF_SQUARE = 0.9
"""With no degrees of freedom there is no better point to miss, so almost any decrease will do."""
_DEGENERATE = 100.0
"""‖v‖/‖c‖ that has grown by this factor marks a J that is becoming singular."""


class Trust(Protocol):
    """May shorten the paper's steps."""

    def range_step(self, here: Iterate) -> Vector:
        """A step v with ‖c + Jv‖ ≤ ‖c‖."""

    def null_step_limit(self, here: Iterate) -> float:
        """The greatest ‖Z p_Z‖₂."""

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        """Learn from the length that the line search accepted."""


@register("trust", "none")
class Unlimited:
    """The paper's steps, whatever their length: v = Y p_Y with (JY) p_Y = −c (2.38)."""

    def range_step(self, here: Iterate) -> Vector:
        return here.frame.range_step(here.point.c)

    def null_step_limit(self, here: Iterate) -> float:
        return math.inf

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        """There is nothing to learn."""


@register("trust", "bounded")
@dataclass
class Bounded:
    """Each part of a step has a radius, which starts at reach·(√n + ‖x‖₂) and follows the line search.

    With `edges`, a variable that changed sign on the way out of the model's domain is taken to end at 0, as
    under a logarithm, and the range step leans on it less as it shrinks.
    """

    reach: Positive = 0.3
    """The first limit on each part of a step, as a share of √n + ‖x‖₂."""
    edges: bool = True
    """Whether to learn which variables must keep their sign for the model to be defined."""
    _radius: float | None = field(default=None, init=False)
    _null_radius: float = field(default=math.inf, init=False)
    _least_stretch: float = field(default=math.inf, init=False)
    _tries_newton: bool = field(default=True, init=False)
    _needs_accuracy: bool = field(default=False, init=False)
    _has_edge: Any = field(default=False, init=False)

    def range_step(self, here: Iterate) -> Vector:
        point = here.point
        frame = here.frame
        limit = self._reach(here)
        radius = self._radius = limit if self._radius is None else min(self._radius, _WIDEST * limit)
        newton = frame.range_step(point.c)
        stretch = frame.length(newton) / (norm2(point.c) or 1.0)
        self._least_stretch = min(self._least_stretch, stretch or math.inf)
        is_feasible = point.infeasibility <= point.run.tolerance
        # A step is wanted from a point that meets the tolerance, so the run needs more than that.
        self._needs_accuracy = self._needs_accuracy or (is_feasible and here.stationarity <= point.run.tolerance)
        if is_feasible and not self._needs_accuracy and stretch > _DEGENERATE * max(1.0, self._least_stretch):
            # Going on towards a singular point would only blow up the multipliers.
            return np.zeros_like(newton)
        if self._has_edge is not False and np.any(self._has_edge & (point.x * (point.x + 2 * newton) < 0)):
            newton = self._away_from_edges(here)
        elif frame.length(newton) > radius and self._delivers(here, newton):
            self._radius = frame.length(newton)
            return newton
        elif frame.length(newton) > _MERELY_LONG * radius:
            # So long a Newton step is dominated by the directions that J barely spans.
            return frame.bounded_step(point, radius)
        return newton * (radius / frame.length(newton)) if frame.length(newton) > radius else newton

    def null_step_limit(self, here: Iterate) -> float:
        return min(self._reach(here), self._null_radius)

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        if _is_held_by_bounds(subproblem.here):
            return
        length = subproblem.here.frame.length
        origin = subproblem.here.point
        whole = length(step.direction)
        across = subproblem.range_length
        along = length(step.direction - subproblem.range_step)
        # One α shortens both parts, so the part to blame is held back to let the other through.
        if alpha >= 1:
            self._radius = max(self._radius or 0.0, _GROWTH * across)
        elif across > _BLAMED_SHARE * whole:
            self._radius = min(max(_MERELY_LONG * alpha, _RANGE_CUT), 1.0) * across
        if alpha < 1 and along > _BLAMED_SHARE * whole and across > _NEGLIGIBLE * along:
            self._null_radius = max(alpha, _NULL_CUT) * along
        else:
            self._null_radius *= _GROWTH
        if self.edges and alpha < 1 and (crossed := origin.x * (origin.x + step.direction) < 0).any():
            self._has_edge = self._has_edge if origin.moved(step.direction).has_values else self._has_edge | crossed

    def _delivers(self, here: Iterate, newton: Vector) -> bool:
        """Whether a Newton step beyond the radius removes most of c. After one that does not, none is tried."""
        if self._tries_newton:
            share = _DELIVERED if here.frame.degrees_of_freedom else _DELIVERED_IF_SQUARE
            self._tries_newton = norm2(here.point.moved(newton).c) <= share * norm2(here.point.c)
        return self._tries_newton

    def _reach(self, here: Iterate) -> float:
        reach = self.reach * (_HELD_BY_BOUNDS if _is_held_by_bounds(here) else 1.0)
        return reach * (math.sqrt(here.point.x.size) + here.frame.length(here.point.x))

    def _away_from_edges(self, here: Iterate) -> Vector:
        """The least-norm step with weights √|xⱼ|, which is the metric of an entropy's Hessian."""
        point = here.point
        units = 1.0 if here.frame.units is None else here.frame.units
        sizes = np.abs(point.x) / units
        weights = units * np.where(self._has_edge, np.sqrt(sizes / largest(sizes)), 1.0)
        system = LeastNorm(times_columns(point.jacobian, weights))
        point.run.count_factorizations(system.factorizations)
        return weights * system.step(point.c)


def _is_held_by_bounds(here: Iterate) -> bool:
    """There a shortened range step, which ignores the bounds, is blocked by them more often than a whole one."""
    return here.point.barrier is not None and here.frame.is_implicit
