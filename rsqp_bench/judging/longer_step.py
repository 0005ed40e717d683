"""A black box's answer must survive a trial of a longer step.

A simulator may read its inputs, or write its outputs, with a few digits. Then the usual differences see nothing, and
a slope of 0 is no evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Indices, Matrix, Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.matrix.long_move import proven_gain_limit
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.qp import solve_qp
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.problems.black_box.resolution import changes, is_unseen
from rsqp_bench.problems.black_box.stencil import STEPS_TO_BOUND, Sampler, Stencil
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.failure_codes import without_failure_codes
from rsqp_bench.problems.probes import Guarded

_LENGTH = 1e-2
"""Of the variables' sizes: the step that is tried in all of them."""
_LENGTHS_IF_UNSEEN = (0.1, 1e-3, 1e-4)
"""The same in those whose differences saw nothing. They are tried in turn, until one changes nothing either."""
_LENGTHS_IF_LEVEL = (0.3, 1.0)
"""The same in those that the first of these showed nothing of."""
_FLATTEST = 1e-3
"""Of the change in f over its step: the curvature of a variable that shows none."""
_NO_EFFECT = 1e-9
"""Of the largest such change: the same for a variable that has no slope either."""
_TAIL = 0.1
"""A slope that is this large beside its change over the step belongs to a tail, and not to a minimum."""
_PULL_BACKS = 4
_SHARES_OF_THE_STEP = (1.0, 0.25)
_ABOVE_THE_LIMIT = 300.0
"""A step may change f by so many times the gain that matters. A longer one could span a whole well."""
_SHORTENINGS = 8
_TAMED = 0.2
"""A step that changes it by more is cut to this share of the length that would just do."""
_GREATEST_CUT = 1e-3


def unresolved(simulated: Stencil, noise: Vector, has_simulated_f: bool) -> Any:
    """A mask of the variables whose steps changed no simulated value, or of all if no step changed f."""
    is_unchanged = is_unseen(simulated, noise)
    is_f_unchanged = has_simulated_f and is_unchanged[0].all()
    return (is_unchanged.all(axis=0) | is_f_unchanged) & (simulated.steps > 0)


def without_unused(point: Evidence, stencil: Stencil, sizes: Vector) -> tuple[Evidence, Stencil]:
    """A variable that changes nothing over its whole size has no slope. Its differences showed only the noise."""
    assert point.noise is not None
    columns = np.flatnonzero(is_unseen(stencil, point.noise).all(axis=0) & (stencil.steps > 0))
    if not columns.size:
        return point, stencil
    bounds = point.problem.x_box
    sampler = Sampler(Guarded(point.problem).many_values, bounds, point.x, np.append(point.f, point.c))
    longer = sampler.parabolas(columns, _within(bounds, point.x, sizes)[columns], point.noise)
    is_unused = np.all(is_unseen(longer, point.noise) & np.isfinite(longer.slopes), axis=0)
    is_used = np.isin(np.arange(point.x.size), columns[is_unused], invert=True)
    errors = stencil.errors.copy()
    errors[:, ~is_used] = longer.errors[:, is_unused]
    point = replace(point, g=point.g * is_used, jacobian=times_columns(point.matrix, is_used.astype(float)))
    return point, Stencil(stencil.slopes * is_used, stencil.curvatures * is_used, errors, stencil.steps)


def _within(bounds: Box, x: Vector, steps: Vector) -> Vector:
    """These steps, cut so that two of each fit between x and the farther bound."""
    return np.minimum(steps, np.maximum(x - bounds.lower, bounds.upper - x) / STEPS_TO_BOUND)


class SecondOpinion(NamedTuple):
    """What the longer steps have shown."""

    fault: Fault | None
    is_level: Any
    """A mask of the variables that had next to no effect even over those."""


@dataclass(frozen=True)
class LongerStep:
    """A search for a lower point, near one that has passed."""

    sizes: Sizes
    stencil: Stencil
    """For all of (f, c)."""
    noise: Vector
    """Without that of rounded inputs, since what they give is the model's true value."""
    tolerance: float
    is_quiet: bool
    """Whether the differences were exact enough for the usual test."""
    _lower_samples: list[tuple[float, int]] = field(default_factory=list)
    """The gain and the variable of each point of a difference that is itself feasible and lower."""

    def opinion(self, is_unresolved: Any) -> SecondOpinion:
        """It has a fault only if some longer step leads to a feasible point that is really lower."""
        is_level = np.zeros(is_unresolved.size, dtype=bool)
        columns = np.flatnonzero(is_unresolved)
        for length in _LENGTHS_IF_UNSEEN:
            if not columns.size:
                break
            longer, steps = self._differences(columns, length)
            if fault := self._trial_fault(columns, longer, steps):
                return SecondOpinion(fault, is_level)
            if length == _LENGTHS_IF_UNSEEN[0]:
                is_level[columns] = self._is_level(columns, longer)
            columns = columns[~is_unseen(longer, self.noise).all(axis=0)]
        for length in _LENGTHS_IF_LEVEL if is_level.any() else ():
            columns = np.flatnonzero(is_level)
            if fault := self._trial_fault(columns, *self._differences(columns, length)):
                return SecondOpinion(fault, is_level)
        columns = np.flatnonzero((self.stencil.steps > 0) & ~is_level)
        if not columns.size:
            return SecondOpinion(None, is_level)
        # Without noise the curvatures are known, so one side is enough.
        is_one_sided = self.is_quiet and not is_unresolved[columns].any()
        longer, steps = self._differences(columns, _LENGTH, is_one_sided)
        is_level[columns] = self._is_level(columns, longer) & ~is_unresolved[columns]
        return SecondOpinion(self._trial_fault(columns, longer, steps), is_level)

    def _is_level(self, columns: Indices, longer: Stencil) -> Any:
        """A mask of the variables that have lost all but a trace of the effect that they had at the start, or of f."""
        start = self.sizes.start
        slopes = np.abs(np.vstack([start.g, start.matrix.toarray()]))[:, columns]
        share = min(self.tolerance, settings.FADED)
        moves = changes(longer)
        has_faded = moves <= share * slopes * longer.steps
        point = self._point
        is_tail = np.abs(longer.slopes[0]) > _TAIL * np.abs(longer.curvatures[0]) * longer.steps
        has_faded[0] |= is_tail & (moves[0] <= _LENGTH * share * abs(point.f))
        has_faded[0] &= moves[0] <= settings.RELATIVE * share * abs(point.f)
        has_faded[0] &= np.minimum(*point.distances)[columns] > longer.steps
        return np.all(has_faded | is_unseen(longer, self.noise), axis=0)

    def _differences(self, columns: Indices, length: float, is_one_sided: bool = False) -> tuple[Stencil, Vector]:
        """Along these variables, and the steps of all."""
        point = self._point
        bounds = point.problem.x_box
        sampler = Sampler(self._sampled, bounds, point.x, np.append(point.f, point.c))
        sizes = np.maximum(np.abs(point.x), self.sizes.start.typical_sizes)
        steps = _within(bounds, point.x, length * sizes)
        if is_one_sided:
            known = Stencil(*(part[..., columns] for part in self.stencil))
            slopes = sampler.forward_slopes(columns, steps[columns], known.curvatures)
            longer = known._replace(slopes=slopes, steps=steps[columns])
        else:
            longer = sampler.parabolas(columns, steps[columns], self.noise)
        # Far from the origin, a share of the size can be so long that it shows nothing of the neighbourhood.
        tame = _ABOVE_THE_LIMIT * self._limit
        for _ in range(_SHORTENINGS):
            changes_in_f = np.where(np.isfinite(longer.slopes[0]), changes(longer)[0], np.inf)
            is_wild = (changes_in_f > tame) & (tame > 0)
            if not is_wild.any():
                break
            wild = columns[is_wild]
            steps[wild] *= np.maximum(_TAMED * np.sqrt(tame / changes_in_f[is_wild]), _GREATEST_CUT)
            for whole, part in zip(longer, sampler.parabolas(wild, steps[wild], self.noise), strict=True):
                whole[..., is_wild] = part
        return longer, steps

    def _sampled(self, points: Sequence[Vector]) -> Matrix:
        point = self._point
        rows = Guarded(point.problem).many_values(points)
        for x, values in zip(points, without_failure_codes(rows, np.append(point.f, point.c)), strict=True):
            is_feasible = np.all(point.problem.c_box.violations(values[1:]) <= point.violations[x.size :])
            if is_feasible and point.f - values[0] > self._limit:
                self._lower_samples.append((point.f - values[0], int(np.argmax(x != point.x))))
        return rows

    @cached_property
    def _limit(self) -> float:
        return proven_gain_limit(self._point, largest(self.sizes.typical_variations), self.tolerance)

    @property
    def _point(self) -> Evidence:
        return self.sizes.point

    def _trial_fault(self, columns: Indices, longer: Stencil, steps: Vector) -> Fault | None:
        """Try the step of a quadratic model with the longer differences, in variables that are divided by the steps."""
        if self._lower_samples:
            return self._fault(*max(self._lower_samples))
        point = self._point
        n = point.x.size
        slopes = np.vstack([point.g, point.matrix.toarray()])
        curvatures = np.nan_to_num(self.stencil.curvatures)
        slopes[:, columns] = np.nan_to_num(longer.slopes)
        curvatures[:, columns] = np.nan_to_num(longer.curvatures)
        slopes = slopes * steps
        diagonal = np.abs(np.append(1.0, point.multipliers) @ curvatures) * steps**2
        change = max(largest(slopes[0]), largest(diagonal))
        if not change:
            return None

        distances = np.maximum(point.distances, 0.0) * ~point.is_fixed
        distances[:, :n] = np.minimum(distances[:, :n] / np.where(steps > 0, steps, 1.0), 1.0)
        hessian = np.diag(np.maximum(np.maximum(diagonal, _FLATTEST * np.abs(slopes[0])), _NO_EFFECT * change))
        found = solve_qp(hessian, slopes[0], np.vstack([np.eye(n), slopes[1:]]), -distances[0], distances[1])
        limit = self._limit
        if not -slopes[0] @ found.step > limit:
            return None

        # A variable that is read with few digits cannot make a small correction.
        can_correct = np.isin(np.arange(n), columns, invert=True) | (columns.size == n)
        prices = settings.TRIAL_PENALTY * np.abs(found.multipliers[n:])
        for share in _SHARES_OF_THE_STEP:
            x = point.x + share * steps * found.step
            gain = point.f - self._pulled_back(x, slopes[1:] * can_correct, steps, prices)
            if gain > limit:
                break
        else:
            return None
        return self._fault(gain, int(columns[np.abs(found.step[columns]).argmax()]))

    def _fault(self, gain: float, column: int) -> Fault:
        name = self._point.problem.name_of(column)
        what = f"a longer step in {name} improves the objective by {gain:.2g}, and the limit is {self._limit:.2g}"
        return Fault.of(5, f"{what}; short steps do not show that, as if an input or an output were rounded")

    def _pulled_back(self, x: Vector, jacobian: Any, steps: Vector, prices: Vector) -> float:
        """f and the price of the violations, once those are no larger than at the point; infinite if they stay so."""
        point = self._point
        problem = point.problem
        tolerances = self.tolerance * np.minimum(self.sizes.constraints, 1.0)
        allowed = np.maximum(np.maximum(point.violations, point.rounding)[x.size :], tolerances)
        is_held = problem.c_box.is_fixed
        for _ in range(_PULL_BACKS):
            x = problem.x_box.nearest(x)
            f, c = Guarded(problem).values(x)
            if not finite(np.append(f, c)):
                break
            excess = c - problem.c_box.nearest(c)
            if np.all(np.abs(excess) <= allowed):
                return f + float(prices @ np.abs(excess))
            is_held = is_held | (excess != 0)
            is_inside = (problem.x_box.lower < x) & (x < problem.x_box.upper)
            x = x - steps * np.linalg.lstsq(jacobian[is_held] * is_inside, excess[is_held])[0]
        return np.inf
