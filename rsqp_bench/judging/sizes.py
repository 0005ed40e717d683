"""How large each variable and constraint is, and the objective, in the model's own terms.

A size scales with the unit of what it measures. Those that excuse an error come from differences, so that a
distant origin does not inflate them. None costs an evaluation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import column_sizes, times_rows, with_entries

_LEAST_MAGNITUDE = 1e-8
"""Of the largest magnitude: below this, a variable is taken for 0."""
_NOTICEABLE = 0.1
"""A variable that starts at 0 may have to move until f or some constraint has changed by this share of its size."""
_LEAST_SIZE = float(np.finfo(float).tiny) ** 0.5
"""Added to a size before dividing by it. Any derivative over this is still finite."""


@dataclass(frozen=True)
class Sizes:
    """The sizes at one point."""

    point: Evidence
    typical: Sequence[Evidence]
    """The first is the start. The other shows the influence of a variable whose derivatives vanish at both ends."""

    @property
    def start(self) -> Evidence:
        """The point that changes are measured from."""
        return self.typical[0] if self.typical else self.point

    @cached_property
    def span(self) -> Vector:
        """How far each variable has come from the problem's own start."""
        span = self._travelled
        starts_at_zero = self.point.problem.x0 == 0
        if not starts_at_zero.any():
            return span
        borrowed = np.minimum(_borrowed(self.point, self.typical, span), self._greatest)
        return np.asarray(np.maximum(span, settings.LEAST_BORROWED * borrowed * starts_at_zero))

    @cached_property
    def constraints(self) -> Vector:
        """How much each constraint changes over the spans."""
        terms = [each.operator.terms(self.span) for each in (self.point, self.start)]
        return np.asarray(np.max([*terms, np.abs(self.point.c - self.start.c)], axis=0))

    @cached_property
    def variation(self) -> float:
        """V: how much f changes over the spans."""
        here = self.point
        start = self.start
        return max(abs(here.f - start.f), float((np.abs(here.g) + np.abs(here.g - start.g)) @ self.span))

    @cached_property
    def reach(self) -> Vector:
        """How far each variable may still have to go, and then each constraint."""
        reach = np.maximum(self._magnitude, self.span)
        starts_at_zero = self.point.problem.x0 == 0
        if starts_at_zero.any():
            influence = np.max([self._influence(each) for each in (self.point, *self.typical)], axis=0)
            noticeable = _NOTICEABLE / np.where(influence > 0, influence, np.inf)
            reach = np.maximum(reach, noticeable * starts_at_zero)
        rows = np.maximum(self.point.operator.terms(reach), self.constraints)
        return np.concatenate([reach, np.where(rows > 0, rows, 1.0)])

    @cached_property
    def step_scale(self) -> Vector:
        """What a step in each variable is compared with. A start at 0 shows no size, so the reach stands in."""
        return np.where(self.point.problem.x0 == 0, self.reach[: self.span.size], self.span)

    @cached_property
    def _greatest(self) -> float:
        x = self.point.x
        x0 = self.point.problem.x0
        return max(largest(x), largest(x0) or 1.0)

    @cached_property
    def _magnitude(self) -> Vector:
        magnitude = np.maximum(np.abs(self.point.x), np.abs(self.point.problem.x0))
        return np.maximum(magnitude, _LEAST_MAGNITUDE * self._greatest)

    @property
    def _travelled(self) -> Vector:
        return np.maximum(np.abs(self.point.x - self.point.problem.x0), settings.LEAST_SPAN * self._magnitude)

    def _influence(self, point: Evidence) -> Vector:
        """For each variable, the largest share of its size by which f or a constraint changes in a unit move."""
        on_constraints = column_sizes(times_rows(point.matrix, 1 / (self.constraints + _LEAST_SIZE)))
        return np.asarray(np.maximum(on_constraints, np.abs(point.g) / (self.variation + _LEAST_SIZE)))


def constraint_units(start: Evidence) -> Vector:
    """A unit for each constraint, from the start alone: its size where that is known and below 1, and otherwise 1."""
    magnitude = np.where(start.x == 0, 1.0, np.abs(start.x))
    sizes = np.maximum(start.operator.terms(magnitude), np.abs(start.c))
    return np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0)


def _borrowed(point: Evidence, typical: Sequence[Evidence], span: Vector) -> Vector:
    """For each variable, the longest move that it takes to match the other terms of a constraint near its limit."""
    terms = np.max([each.operator.terms(span) for each in (point, *typical)], axis=0)
    is_near = np.minimum(*point.distances[:, span.size :]) <= terms
    entries = point.matrix.data
    inverse = with_entries(point.matrix, 1 / np.where(entries == 0, np.inf, entries))
    return column_sizes(times_rows(inverse, terms * is_near))
