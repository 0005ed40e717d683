"""How large each variable and constraint is, and the objective, in the model's own terms.

A size scales with the unit of what it measures. Those that excuse an error come from differences, so that a
distant origin does not inflate them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, generic_vector, largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import column_sizes, magnitudes, times_rows, transposed_times, with_entries

_PROBE = 0.1
"""The probe moves each variable by between half and all of this share of its span."""
_LEAST_SPAN = 1e-3
"""Of a variable's magnitude: the span of one that starts at its solution."""
_LEAST_MAGNITUDE = 1e-8
"""Of the largest magnitude: below this, a variable is taken for 0."""
_LEAST_BORROWED = 1e-4
"""Of the size that it borrows from its constraints: the span of a variable that starts at 0 and stays there."""
FLAT = 1e-3
"""Beside a constraint's size: a first-order change this small shows a gradient that has vanished."""
_ON_BOUNDS = 1e-3
"""The weight in `work` of variables on a bound, where a price can be as high as anyone likes, if others have any."""
_NOTICEABLE = 0.1
"""A variable's reach is at least the move that changes f or some constraint by this share of its size."""


@dataclass(frozen=True)
class Sizes:
    """The sizes at one point. Measuring them takes one more evaluation, at a probe nearby."""

    span: Vector
    """How far each variable has come from the problem's own start."""
    reach: Vector
    """How far each variable may still have to go."""
    constraints: Vector
    """How much each constraint changes over the spans."""
    objective: float
    """How much f changes over the spans, without the variables that sit on a bound; at most |f|."""
    work: float
    """The same with the curvature of f, and without that limit, so that it is not 0 where f or g is."""
    _point: Evidence
    _probe: Evidence
    _share: float

    @classmethod
    def at(cls, point: Evidence, typical: Sequence[Evidence]) -> "Sizes":
        """`typical` points show the influence of a variable whose derivatives happen to vanish here."""
        problem, x = point.problem, point.x
        magnitude = np.maximum(np.abs(x), np.abs(problem.x0))
        greatest = largest(magnitude) if problem.x0.any() else max(largest(magnitude), 1.0)
        magnitude = np.maximum(magnitude, _LEAST_MAGNITUDE * greatest)
        span = np.maximum(np.abs(x - problem.x0), _LEAST_SPAN * magnitude)
        borrowed = np.zeros(x.size)
        if not problem.x0.all():
            borrowed = np.where(problem.x0 == 0, np.minimum(_borrowed(point, typical, span), greatest), 0.0)
        span = np.maximum(span, _LEAST_BORROWED * borrowed)
        probe, share = _probe(point, span)
        constraints = np.maximum(magnitudes(point.jacobian) @ span, np.abs(probe.c - point.c) / share)
        room = np.maximum(np.minimum(*point.room[:, : x.size]), 0.0)
        objective = min(abs(point.f), float(np.abs(point.g) @ np.minimum(span, room)))
        slopes = np.abs(point.g) + np.abs(probe.g - point.g) / share
        works, is_free = slopes * np.maximum(span, borrowed), room > _LEAST_SPAN * span
        on_bounds = max(float(works[~is_free].sum()), min(abs(point.f), float(np.abs(point.g) @ np.abs(x))))
        free_work = float(works[is_free].sum())
        work = free_work + (_ON_BOUNDS if free_work else 1.0) * on_bounds
        influence = np.max([_influence(each, work, constraints) for each in (point, *typical)], axis=0)
        reach = np.maximum(np.maximum(magnitude, span), _NOTICEABLE / np.where(influence > 0, influence, np.inf))
        return cls(span, reach, constraints, objective, work, point, probe, share)

    @cached_property
    def is_flat(self) -> Any:
        """The constraints whose gradients all but vanish here. A huge multiplier on one could balance any force."""
        return magnitudes(self._point.jacobian) @ self.span < FLAT * self.constraints

    def forces(self, multipliers: Vector) -> Vector:
        """The size of each entry of g + Jᵀλ: its entry of g, plus its change over the spans."""
        here, there = self._point, self._probe
        pull_here, pull_there = (transposed_times(each.jacobian, multipliers) for each in (here, there))
        change = there.g - here.g + pull_there - pull_here
        forces: Vector = np.abs(here.g) + np.abs(change) / self._share
        return forces


def constraint_units(start: Evidence) -> Vector:
    """A unit for each constraint, from the start alone: its size where that is known and below 1, and otherwise 1."""
    magnitude = np.where(start.x == 0, 1.0, np.abs(start.x))
    sizes = np.maximum(magnitudes(start.jacobian) @ magnitude, np.abs(start.c))
    return np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0)


def _borrowed(point: Evidence, typical: Sequence[Evidence], span: Vector) -> Vector:
    """For each variable, the longest move that it takes to match the other terms of a constraint near its limit."""
    terms = np.max([magnitudes(each.jacobian) @ span for each in (point, *typical)], axis=0)
    is_near = np.minimum(*point.room[:, span.size :]) <= terms
    entries = point.jacobian.data
    inverse = with_entries(point.jacobian, 1 / np.where(entries == 0, np.inf, entries))
    return column_sizes(times_rows(inverse, terms * is_near))


def _probe(point: Evidence, span: Vector) -> tuple[Evidence, float]:
    """A seeded point nearby in the model's domain, and the share of the spans by which it has moved."""
    draw = generic_vector(span.size)
    move = span * (np.sign(draw) + draw) / 2
    for share in (_PROBE, _PROBE / 10, _PROBE / 100):
        if probe := Evidence.if_defined(point.problem, point.problem.moved(point.x, share * move)):
            return probe, share
    return point, 1.0


def _influence(point: Evidence, objective: float, constraints: Vector) -> Vector:
    """For each variable, the largest share of its size by which f or a constraint changes in a unit move."""
    tiny = float(np.finfo(float).tiny) ** 0.5
    on_constraints = column_sizes(times_rows(point.jacobian, 1 / (constraints + tiny)))
    influence: Vector = np.maximum(on_constraints, np.abs(point.g) / (objective + tiny))
    return influence
