"""How large each variable and constraint is, and the objective, in the model's own terms.

A size scales with the unit of what it measures. Those that excuse an error come from differences, so that a
distant origin does not inflate them. None costs an evaluation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import column_sizes, times_rows, with_entries

_LEAST_MAGNITUDE = 1e-8
"""Of its typical size: below this, a variable is taken for 0."""
_LEAST_AT_ZERO = 1e-6
"""Of its typical size: what such a variable adds to V and to its constraints. A barrier leaves it just off 0."""
_MOST_BORROWED = 100.0
"""In moves that the model notices. A coefficient that is nearly 0 would otherwise lend any size."""
_NOTICEABLE = 0.1
"""A variable that starts at 0 may have to move until f or some constraint has changed by this share of its size."""
_RESTING = 1e-6
"""Of its span: a variable this near a bound rests on it, and counts for at least this share of its terms."""
_MOST_FROM_RESTING = 100.0
"""Such variables raise a size to at most so many times what the others give it."""
_LEAST_UNFINISHED = 0.01
"""Where they alone change f, a barrier could not close their distances to a limit that was lower still."""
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
        starts_at_zero = self._starts_at_zero
        if not starts_at_zero.any():
            return span
        generic = self.typical[-1] if self.typical else self.point
        borrowed = np.minimum(_borrowed(self.point, self.typical, span), _MOST_BORROWED * generic.noticed_moves)
        slopes = np.abs(self.point.g)
        of_f = self.point.parts.total(slopes * span)[: span.size] / np.where(slopes > 0, slopes, np.inf)
        borrowed = np.maximum(borrowed, np.minimum(of_f, self.start.typical_sizes))
        of_priced = _LEAST_AT_ZERO * self.start.typical_sizes * (self.start.g != 0)
        span = np.maximum(span, of_priced * starts_at_zero)
        return np.asarray(np.maximum(span, settings.LEAST_BORROWED * borrowed * starts_at_zero))

    @cached_property
    def local_span(self) -> Vector:
        """Without the way that a variable has come, along which f need not curve as it does here."""
        least = settings.LEAST_SPAN * self._magnitude
        return np.where(self.span > self._travelled, self.span, np.minimum(self.span, least))

    @cached_property
    def least_span(self) -> Vector:
        """What a variable that starts at 0 counts for in a constraint, even if it stays there."""
        return np.asarray(_LEAST_AT_ZERO * self.start.typical_sizes * self._starts_at_zero)

    @cached_property
    def constraints(self) -> Vector:
        """How much each constraint changes over the spans."""
        least = self.least_span
        span = np.maximum(self.span, least)
        whole = np.maximum(self._terms(span), np.abs(self.point.c - self.start.c))
        if self.typical and least.any():  # A product of variables that stay at 0 has no slope at either end.
            whole = np.maximum(whole, self.typical[-1].operator.terms(least))
        if not self.is_resting.any():
            return np.asarray(whole)
        others = self._terms(span * ~self.is_resting)
        return np.asarray(np.clip(_MOST_FROM_RESTING * others, _RESTING * whole, whole))

    def _terms(self, span: Vector) -> Vector:
        return np.asarray(np.maximum(self.point.operator.terms(span), self.start.operator.terms(span)))

    @cached_property
    def is_resting(self) -> Any:
        """A mask of the variables that have come to a bound. Like a priced slack, they may have come from anywhere."""
        return np.minimum(*self.point.distances)[: self.span.size] <= _RESTING * self.span

    @property
    def move_to_rest(self) -> Vector:
        """What puts those variables exactly on their bounds."""
        below, above = self.point.distances[:, : self.span.size]
        return np.where(self.is_resting, np.where(below <= above, -below, above), 0.0)

    @cached_property
    def variation(self) -> float:
        """V: how much f changes over the spans, in the parts that are not settled."""
        of_settled = float(self._variations @ ~self._is_open)
        return max(abs(self.point.f - self.start.f) - of_settled, float(self._variations @ self._is_open))

    @cached_property
    def unfinished_variation(self) -> float:
        """V, but for most of what the variables that rest on their bounds have gained."""
        if not self.is_resting.any():
            return self.variation
        others = float(self._variations @ (self._is_open & ~self.is_resting))
        return min(self.variation, max(_MOST_FROM_RESTING * others, _LEAST_UNFINISHED))

    @cached_property
    def typical_variations(self) -> Vector:
        """The same in each variable's part, or on the way to the typical points, if the start is a solution."""
        changes = [self._variations, *(np.abs(each.g * (each.x - self.point.x)) for each in self.typical)]
        return np.asarray(self.point.parts.total(np.max(changes, axis=0))[: self.span.size] * self._is_open)

    @cached_property
    def slope(self) -> float:
        """V by the gradient here alone."""
        return float(np.abs(self.point.g) @ (self.span * self._is_open))

    @cached_property
    def terms_of_f(self) -> Vector:
        """What each variable's last digits are rounded beside. Those of a settled part no longer change."""
        return np.asarray(np.abs(self.point.g * self.point.x) * self._is_open)

    @cached_property
    def settled_gap(self) -> float:
        """What the settled parts could still gain. It is at the level of their own rounding."""
        return float(self._gaps[: self.span.size] @ ~self._is_open) if not self._is_open.all() else 0.0

    @cached_property
    def settled_gain(self) -> float:
        """The same, but allowing for the curvature that has brought them to rest, where no bound stops them first."""
        if self._is_open.all():
            return 0.0
        curvatures = np.abs(self.point.g - self.start.g) / self.span
        by_curvature = self.point.lagrangian_gradient**2 / (curvatures + _LEAST_SIZE)
        gain = float(np.minimum(self._gaps[: self.span.size], by_curvature) @ ~self._is_open)
        # What is beyond the tenth digit of f may stand, since a barrier can close no distance that far.
        return max(gain, min(self.settled_gap, settings.SETTLED * abs(self.point.f)))

    @cached_property
    def _variations(self) -> Vector:
        return np.asarray((np.abs(self.point.g) + np.abs(self.point.g - self.start.g)) * self.span)

    @cached_property
    def _gaps(self) -> Vector:
        """To first order, within the magnitudes."""
        point = self.point
        moves = np.minimum(np.abs(point.distances), np.append(self._magnitude + self.span, self.constraints))
        residuals = np.append(point.lagrangian_gradient, -point.multipliers)
        return np.asarray(np.abs(residuals) * np.where(residuals > 0, *moves))

    @cached_property
    def _is_open(self) -> Any:
        """A mask of the variables whose part may have something left to gain. A settled part excuses no other."""
        parts = self.point.parts
        n = self.span.size
        if parts.count > 1:
            is_open = (parts.total(self._gaps) > settings.SETTLED * parts.total(self._variations))[:n]
            # The fall of a priced slack does not settle the other variables of its part.
            gaps, variations = (parts.total(each[:n] * ~self.is_resting)[:n] for each in (self._gaps, self._variations))
            is_open |= gaps > settings.SETTLED * variations
            if is_open.any():
                return is_open
        return np.ones(n, dtype=bool)

    @cached_property
    def reach(self) -> Vector:
        """How far each variable may still have to go, and then each constraint."""
        reach = np.maximum(self._magnitude, self.span)
        starts_at_zero = self._starts_at_zero
        if starts_at_zero.any():
            influence = np.max([self._influence(each) for each in (self.point, *self.typical)], axis=0)
            noticeable = _NOTICEABLE / np.where(influence > 0, influence, np.inf)
            reach = np.maximum(reach, noticeable * starts_at_zero)
        rows = np.maximum(self.point.operator.terms(reach), self.constraints)
        return np.concatenate([reach, np.where(rows > 0, rows, 1.0)])

    @cached_property
    def joint_reach(self) -> Vector:
        """Of the variables, for a step that may not pass it. One that starts at 0 must be able to follow the others."""
        reach = self.reach[: self.span.size]
        borrowed = np.minimum(_borrowed(self.point, (), reach * ~self.is_resting), self.start.noticed_moves)
        return np.asarray(np.maximum(reach, _NOTICEABLE * borrowed * self._starts_at_zero))

    @cached_property
    def step_scale(self) -> Vector:
        """What a step in each variable is compared with. A start at 0 shows no size, so the reach stands in."""
        return np.where(self._starts_at_zero, self.reach[: self.span.size], self.span)

    @cached_property
    def near_scale(self) -> Vector:
        """The same, but no more than the variable's own value, since a far start would make any step look short."""
        own = np.clip(np.abs(self.point.x), settings.LEAST_SPAN * self.step_scale, self.step_scale)
        return np.where(self._starts_at_zero, self.step_scale, own)

    @cached_property
    def _magnitude(self) -> Vector:
        magnitude = np.maximum(np.abs(self.point.x), np.abs(self.point.problem.x0))
        return np.maximum(magnitude, _LEAST_MAGNITUDE * self.start.typical_sizes)

    @cached_property
    def _starts_at_zero(self) -> Any:
        return np.abs(self.point.problem.x0) <= _LEAST_MAGNITUDE * self.start.typical_sizes

    @property
    def _travelled(self) -> Vector:
        problem = self.point.problem
        widths = np.where(problem.x_box.is_fixed, np.inf, problem.x_box.upper - problem.x_box.lower)
        least = np.minimum(settings.LEAST_SPAN * self._magnitude, widths)
        return np.maximum(np.abs(self.point.x - problem.x0), least)

    def _influence(self, point: Evidence) -> Vector:
        """For each variable, the largest share of its size by which f or a constraint changes in a unit move."""
        # A constraint among variables that all stay at 0 has its size from theirs, and so cannot give them one.
        has_size = point.operator.terms(1.0 * ~(self._starts_at_zero & (self._travelled <= self.least_span))) > 0
        on_constraints = column_sizes(times_rows(point.matrix, has_size / (self.constraints + _LEAST_SIZE)))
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
