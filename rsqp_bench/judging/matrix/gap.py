"""Condition 5: how much lower f could be. First derivatives bound that, and the Newton step settles it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, starmap
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, generic_vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.branches import branches
from rsqp_bench.judging.matrix.newton import Estimate, NewtonStep, Pin, first_order_gaps, possible_moves
from rsqp_bench.judging.signed import Weights, signed_multipliers
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import magnitudes, times_columns, times_rows
from rsqp_bench.problems.fit import fit_of, is_stated_fit
from rsqp_bench.problems.noise import EPSILON

# The limits.
_NOISE_IN_A_CHANGE = 2 * settings.NOISE_MARGIN
"""A change in f has the noise of two values."""
_TERMS_OF_F = 20.0
"""Where f is near 0, the terms that it is summed from are taken to be at least V over this."""
_MOST_CANCELLED = 1e4
"""Times the real change in f: the most that V counts for there. A logarithm's first slope would make it huge."""
_NEAR = 0.01
"""Of the reach: over a distance this short, first derivatives show what would be gained."""

# The conjugate gradients.
_MOST_STEPS = 25
_STEPS_WITHOUT_DOUBT = 8
"""With more degrees of freedom than `_MOST_STEPS`, so many are enough once Δ is within its limit."""
_EXHAUSTED = 1e-7
"""Of the limit: a gap this small leaves nothing to search for."""
_BELOW_ROUNDING = 100.0
"""So does a gap that is so many times smaller than the rounding error in f."""
_LEFT_IN_A_FIT = 1e-3
"""Of the limit: what differences may leave once the directions are used up. A fit has a further test of its own."""

# The search for a lower point.
_SHORT_STEP = 3.0
"""In √tol of the variables' near scales: a step that takes f to 0 is no counterexample if it is this short."""
_SHORT_SINGULAR_STEP = 30.0
"""The same, of the spans, at a singular minimum, where x converges slowly."""
_SINGULAR_REDUCTION = 0.8
"""Of f: Δ stays below this at a singular minimum of 0. For x⁴ it is 2/3."""
_LEFT_AT_ZERO = 0.4
"""Of f: near a minimum of 0, of any order, the Newton step leaves less than 1/e of it."""
_AS_PREDICTED = 0.01
"""Of the least f that the step predicts. At a singular minimum of 0 the prediction is out by far more."""
_COMPARABLE = 10.0
"""Δ and |f| are of one size while neither is so many times the other."""
_FURTHER = 4.0
"""After a trial has failed, a later estimate is tried only if its Δ is so many times larger."""
_TRIAL_VIOLATION = 1e-3
"""In tolerances of its size: how far a trial point may violate a constraint that the point itself meets."""

# Where first derivatives mislead.
_VANISHED = 1e-3
"""Beside a constraint's size: a first-order change this small shows a gradient that has vanished."""
_ESTIMATES_WITHOUT_VANISHED = 3
_MOST_BRANCHES = 8
_PLATEAU = 0.1
"""Of the spans: how far f must stay level to count as a plateau."""


class Shortfall(NamedTuple):
    """By how much f could improve, what was allowed, and the variable or constraint that most of it comes from."""

    amount: float
    limit: float
    place: int


@dataclass(frozen=True)
class Gap:
    """The question at one point. Δ is the reduction in f that the Newton step predicts."""

    sizes: Sizes
    tolerance: float
    steps: int
    """Limits the work of fitting λ again."""

    def shortfall(self, share: float = 1.0) -> Shortfall | None:
        """None if Δ is within this share of its limit, and no trial point shows that it is not."""
        gaps = first_order_gaps(self.point, self.sizes) + self._price_of_violations(self.point.multipliers)
        least = Shortfall(float(gaps.sum()), share * self._limit(), int(gaps.argmax()))
        if share < 1 and least.amount > self._limit():
            return least
        has_dear_gradients = self.point.problem.precision > settings.DIFFERENCED
        is_negligible = least.amount <= _EXHAUSTED * min(self._strict_limit, least.limit) + self._rounding
        may_skip_step = is_negligible or (has_dear_gradients and least.amount <= self._strict_limit)
        if least.amount > least.limit or not may_skip_step:
            least = self._by_newton_step(least, share)
        if least.amount > least.limit:
            return least
        return self._behind_vanished_gradients() or self._along_branches() or self._plateau()

    def is_within_rounding(self) -> bool:
        """Whether the Newton step gains no more than rounding hides. No solver can then do better."""
        newton = NewtonStep(self.point, self.sizes, self._limit() or 1.0)
        if self._price_of_violations(newton.multipliers).sum() > self._limit():
            return False
        left = math.inf
        rounding = self._rounding_in_f + self.sizes.settled_gap
        for estimate in islice(newton.estimates(), _MOST_STEPS + 1):
            if estimate.reduction > rounding:
                return False
            left = float((newton.released + estimate.remainder).sum())
            if left <= max(_EXHAUSTED * self._limit(), rounding):
                return True
        return is_stated_fit(self.point.problem) and left <= _LEFT_IN_A_FIT * self._limit()

    def shortfall_at_bounds(self) -> Shortfall | None:
        """What would be gained by closing the short distances to bounds, if that is too much. It calls no model."""
        point = self.point
        if not point.problem.is_general:
            return None
        residuals = np.append(point.lagrangian_gradient, -point.multipliers)
        is_near = possible_moves(point, self.sizes).of(residuals) <= _NEAR * self.sizes.reach
        gaps = first_order_gaps(point, self.sizes) * is_near
        return Shortfall(float(gaps.sum()), self._limit(), int(gaps.argmax())) if gaps.sum() > self._limit() else None

    @cached_property
    def point(self) -> Evidence:
        """Under bounds, with a λ that is fitted again if that matters, each residual weighed by what it would add."""
        point = self.sizes.point
        if not (point.problem.is_general and point.c.size and self.steps):
            return point
        before = first_order_gaps(point, self.sizes).sum()
        if before <= (self._strict_limit if point.is_small else self._limit()):
            return point
        reach = self.sizes.reach
        of_variables, of_constraints = np.split(reach, [point.x.size])
        limit = self._limit() or 1.0
        fitted = signed_multipliers(
            g=point.g * of_variables / limit,
            jacobian=times_rows(times_columns(point.matrix, of_variables), 1 / of_constraints),
            is_inequality=np.ones(point.c.size, dtype=bool),
            weights=Weights(*(side / reach for side in possible_moves(point, self.sizes))),
            start=None if point.is_small else point.multipliers * of_constraints / limit,
            steps=self.steps,
        )
        other = point.with_multipliers(fitted * limit / of_constraints)
        return other if first_order_gaps(other, self.sizes).sum() < before else point

    @property
    def _rise(self) -> float:
        return self.sizes.point.f - self.sizes.start.f

    @cached_property
    def _variation(self) -> float:
        """V. Where f has risen to a plateau, its change since the start must not excuse what is left of its slope."""
        return self.sizes.slope if self.sizes.slope <= self.tolerance * self._rise else self.sizes.variation

    @property
    def _unfinished(self) -> float:
        return min(self._variation, self.sizes.unfinished_variation)

    @cached_property
    def _rounding(self) -> float:
        point = self.sizes.point
        # A variable that rests on its bound can be put there to the last digit.
        precisions = np.where(self.sizes.is_resting, EPSILON, point.problem.precision)
        return float(precisions @ self.sizes.terms_of_f)

    @cached_property
    def _strict_limit(self) -> float:
        """θ·F, unless that is below the rounding error or the noise in f."""
        point = self.sizes.point
        size = min(abs(point.f), self.sizes.slope + self._variation / settings.RELATIVE)
        noise = min(_NOISE_IN_A_CHANGE * point.problem.noise, settings.LOUDEST * self._variation)
        return max(settings.RELATIVE * self.tolerance * size, self._rounding_in_f, noise)

    @cached_property
    def _rounding_in_f(self) -> float:
        variation = min(self._unfinished, _MOST_CANCELLED * max(abs(self._rise), self.sizes.slope))
        of_terms = settings.ROUNDING * max(abs(self.sizes.point.f), variation / _TERMS_OF_F)
        return max(self._rounding, of_terms, self._rounding_in_residuals) + self.sizes.settled_gain

    @property
    def _rounding_in_residuals(self) -> float:
        """A residual is the difference of a model and a datum, and is no more exact than they are."""
        point = self.sizes.point
        if not (is_stated_fit(point.problem) and (fit := fit_of(point.problem))):
            return 0.0
        terms = np.nan_to_num(magnitudes(fit.jacobian(point.x)) @ np.abs(point.x), posinf=0.0)
        return settings.ROUNDING * norm2(fit.residuals(point.x) * terms)

    def _limit(self, stiffness: float = 0.0) -> float:
        """Where the start is a solution, only curvature shows how much f varies."""
        least = self._strict_limit + self.sizes.settled_gap - self.sizes.settled_gain
        return max(least, self.tolerance * max(self._unfinished, stiffness))

    def _price_of_violations(self, multipliers: Vector) -> Vector:
        """How much f changes when each is mended, to first order."""
        point = self.point
        return np.asarray(point.unexplained_violations * np.abs(np.append(point.lagrangian_gradient, multipliers)))

    def _by_newton_step(self, least: Shortfall, share: float) -> Shortfall:
        """The least bound on Δ that conjugate gradients give, or else the reduction that a trial point confirms."""
        point = self.point
        newton = NewtonStep(point, self.sizes, self._limit() or least.amount)
        # No conjugate gradient changes this part of the bound.
        constant = newton.released + self._price_of_violations(newton.multipliers)
        has_much_freedom = point.x.size - np.count_nonzero(point.is_fixed) > _MOST_STEPS

        estimates = []
        for k, estimate in enumerate(islice(newton.estimates(), _MOST_STEPS + 1)):
            estimates.append(estimate)
            gaps = constant + estimate.remainder
            limit = share * self._limit(estimate.stiffness)
            bound = estimate.reduction + float(gaps.sum())
            if bound < least.amount:
                is_mostly_step = estimate.reduction > gaps.max()
                least = Shortfall(bound, limit, self._longest(estimate) if is_mostly_step else int(gaps.argmax()))
            least = least._replace(limit=limit)
            is_bounded = least.amount <= limit
            exhausted = _EXHAUSTED * min(self._strict_limit, limit) + self._rounding / _BELOW_ROUNDING
            if is_bounded and has_much_freedom and k >= _STEPS_WITHOUT_DOUBT:
                break
            if estimate.remainder.sum() <= exhausted:
                break
            if not is_bounded and k and estimate.reduction + constant.sum() > limit:
                break
        if least.amount > least.limit:
            return least
        return self._counterexample(newton, estimates) or least

    def _counterexample(self, newton: NewtonStep, estimates: list[Estimate]) -> Shortfall | None:
        """A lower point along one of these steps. Late ones can be spoilt by rounding, so the early ones are tried."""
        f = self._feasible_f
        ends_at_zero = self._ends_at_zero(estimates[-1])
        theta = settings.RELATIVE * self.tolerance
        short = self._short_step(estimates[-1]) if ends_at_zero else theta * self.sizes.near_scale
        tried = 0.0
        for estimate in estimates:
            length = largest(estimate.step[: self.point.x.size] / short)
            closes_a_distance = not ends_at_zero and estimate.at_bounds / 2 > self._strict_limit
            is_worth_trying = estimate.reduction > max(self._strict_limit, _FURTHER * tried)
            if is_worth_trying and (length > 1 or closes_a_distance):
                # A step that would take f far below 0 may be long for lack of curvature, so its trial is long too.
                passes_zero = ends_at_zero and estimate.reduction > _COMPARABLE * abs(f)
                least_share = 1 / length if passes_zero else 0.0
                if lower := self._confirmed(newton, estimate, least_share, self._strict_limit):
                    return lower
                tried = estimate.reduction
        return self._beside_distant_origin(newton, estimates[-1]) or self._after_far_start(newton, estimates[-1])

    def _after_far_start(self, newton: NewtonStep, estimate: Estimate) -> Shortfall | None:
        """From there any f looks like 0. It is not, if the Newton step lands on the other value that it predicts."""
        f = self._feasible_f
        least = f - estimate.reduction
        limit = max(settings.RELATIVE * self.tolerance * abs(f), self._strict_limit)
        doubt = max(limit, float(estimate.remainder.sum()) / _AS_PREDICTED)
        if not (estimate.reduction > limit and abs(least) > doubt):
            return None
        found = newton.value_below(f - limit, estimate.step, self._allowed_violations)
        if found is None or not abs(found - least) <= _AS_PREDICTED * abs(least):
            return None
        return Shortfall(estimate.reduction, limit, self._longest(estimate))

    def _beside_distant_origin(self, newton: NewtonStep, estimate: Estimate) -> Shortfall | None:
        """There every step is short beside the spans. So unless f is near 0 beside its fall, the gain alone decides."""
        f = self._feasible_f
        theta = settings.RELATIVE * self.tolerance
        limit = max(theta * abs(f), self._strict_limit)
        if not (abs(f) > theta * abs(self._rise) and estimate.reduction > limit):
            return None
        if f > 0 and newton.value_below(_LEFT_AT_ZERO * f, estimate.step, self._allowed_violations) is not None:
            return None
        return self._confirmed(newton, estimate, 0.0, limit)

    def _ends_at_zero(self, estimate: Estimate) -> bool:
        """At a minimum of 0, Δ stays between f/2 and f, and never falls below θ·|f|. There a step's length decides."""
        away_from_bounds = estimate.reduction - estimate.at_bounds / 2
        within_reach = (1 + 1 / settings.RELATIVE) * estimate.at_bounds + _COMPARABLE * away_from_bounds
        return -self._strict_limit <= self._feasible_f <= within_reach

    def _short_step(self, estimate: Estimate) -> Vector:
        """In each variable, at a minimum of 0."""
        f = self._feasible_f
        is_tiny = f <= settings.RELATIVE * self.tolerance * self.tolerance * self._variation
        is_singular = is_tiny and estimate.reduction < _SINGULAR_REDUCTION * f
        if is_singular:
            return math.sqrt(self.tolerance) * _SHORT_SINGULAR_STEP * self.sizes.step_scale
        return math.sqrt(self.tolerance) * _SHORT_STEP * self.sizes.near_scale

    @cached_property
    def _feasible_f(self) -> float:
        """f where the constraints hold, to first order."""
        point = self.point
        return point.f + float(point.multipliers @ (point.c - point.problem.c_box.nearest(point.c)))

    @cached_property
    def _allowed_violations(self) -> Vector:
        """At a trial point."""
        point = self.point
        own = np.maximum(point.violations, point.rounding)[point.x.size :]
        return np.asarray(np.maximum(own, _TRIAL_VIOLATION * self.tolerance * self.sizes.constraints))

    def _confirmed(self, newton: NewtonStep, estimate: Estimate, least_share: float, limit: float) -> Shortfall | None:
        """Try the part of the step that should lower f by four times the limit, or at least this share of it."""
        share = min(1.0, max(2 * limit / estimate.reduction, least_share))
        if newton.value_below(self._feasible_f - limit, share * estimate.step, self._allowed_violations) is not None:
            return Shortfall(estimate.reduction, limit, self._longest(estimate))
        return None

    def _longest(self, estimate: Estimate) -> int:
        return int(np.abs(estimate.step[: self.point.x.size] / self.sizes.step_scale).argmax())

    def _behind_vanished_gradients(self) -> Shortfall | None:
        """A huge multiplier on a vanishing gradient can balance anything, so the step is tried without such rows."""
        point = self.point
        sizes = self.sizes
        has_vanished = point.operator.terms(sizes.span) < _VANISHED * sizes.constraints
        if not np.abs(point.multipliers * has_vanished) @ sizes.constraints > sizes.variation / _VANISHED:
            return None
        return self._without(has_vanished)

    def _along_branches(self) -> Shortfall | None:
        tries = islice(branches(self.point, self.sizes), _MOST_BRANCHES)
        return next(filter(None, starmap(self._without, tries)), None)

    def _without(self, ignored: Any, pin: Pin | None = None) -> Shortfall | None:
        """A lower point along a step that these constraints do not bind. They must still hold there."""
        newton = NewtonStep(self.point, self.sizes, self._limit(), ignored, pin)
        return self._counterexample(newton, list(islice(newton.estimates(), _ESTIMATES_WITHOUT_VANISHED)))

    def _plateau(self) -> Shortfall | None:
        """Where f has underflowed or saturated, it is level all around, yet it was lower at the start."""
        point = self.point
        span = self.sizes.span
        start = self.sizes.start
        # Off the constraints f may be lower by any amount, so an infeasible start sets no scale.
        scale = self._rise if start.is_feasible(self.tolerance) else min(self._rise, abs(point.f))
        level_slope = self.tolerance * scale
        if not (self._rise > self._strict_limit and self.sizes.slope <= level_slope):
            return None
        move = _PLATEAU * span * generic_vector(span.size)
        nearby = Evidence.if_defined(point.problem, point.problem.moved(point.x, move))
        if nearby is None or np.abs(nearby.g) @ span > level_slope:
            return None
        return Shortfall(self._rise, self._strict_limit, int(np.argmax(np.abs(start.g) * span)))
