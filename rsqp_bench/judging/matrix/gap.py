"""Condition 5: how far f could still fall. First derivatives bound that, and the Newton step settles it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import generic_vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.newton import Estimate, NewtonStep, gap, moves
from rsqp_bench.judging.signed import Weights, signed_multipliers
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import is_small, times_columns, times_rows


class Shortfall(NamedTuple):
    """By how much f could improve, what was allowed, and the variable or constraint that most of it comes from."""

    amount: float
    limit: float
    place: int


@dataclass(frozen=True)
class Gap:
    """The question at one point."""

    sizes: Sizes
    tolerance: float
    steps: int
    """Limits the work of fitting λ again."""

    def shortfall(self, share: float = 1.0) -> Shortfall | None:
        """None if Δ is within this share of its limit, and no trial point shows that it is not."""
        point, parts = self._point, gap(self._point, self.sizes)
        least = Shortfall(float(parts.sum()), share * self._limit(0.0), int(parts.argmax()))
        if share < 1 and least.amount > self._limit(0.0):
            return least
        is_costly = point.problem.precision > settings.DIFFERENCED
        negligible = settings.EXHAUSTED * min(self._strict_limit, least.limit) + self._rounding
        if least.amount > least.limit or not (is_costly or least.amount <= negligible):
            with suppress(np.linalg.LinAlgError):
                least = self._by_newton_step(least, share)
        if least.amount > least.limit:
            return least
        return self._behind_vanished_gradients() or self._plateau()

    @cached_property
    def _point(self) -> Evidence:
        """Under bounds, with a λ that is fitted again if that matters, each residual weighed by what it would add."""
        point, sizes, limit = self.sizes.point, self.sizes, self._strict_limit
        if not (point.problem.is_general and point.c.size and self.steps):
            return point
        if (before := gap(point, sizes).sum()) <= (limit if is_small(point.jacobian) else self._limit(0.0)):
            return point
        n, reach, limit = point.x.size, sizes.reach, self._limit(0.0) or 1.0
        weights = Weights(*(side / reach for side in moves(point, sizes)))
        jacobian = times_rows(times_columns(point.jacobian, reach[:n]), 1 / reach[n:])
        g, start = point.g * reach[:n] / limit, None if is_small(jacobian) else point.multipliers * reach[n:] / limit
        fitted = signed_multipliers(g, jacobian, np.ones(point.c.size, dtype=bool), weights, start, self.steps)
        other = point.with_multipliers(fitted * limit / reach[n:])
        return other if gap(other, sizes).sum() < before else point

    @cached_property
    def _slope(self) -> float:
        """How much f changes over the spans, by its gradient here."""
        return float(np.abs(self.sizes.point.g) @ self.sizes.span)

    @property
    def _rise(self) -> float:
        return self.sizes.point.f - self.sizes.start.f

    @cached_property
    def _variation(self) -> float:
        """V. Where f has risen to a plateau, its change since the start must not excuse what is left of its slope."""
        return self._slope if self._slope <= self.tolerance * self._rise else self.sizes.variation

    @cached_property
    def _rounding(self) -> float:
        point = self.sizes.point
        return point.problem.precision * float(np.abs(point.g) @ np.abs(point.x))

    @cached_property
    def _strict_limit(self) -> float:
        """θ·F, unless rounding or noise hides so small a change."""
        point, variation = self.sizes.point, self._variation
        size = min(abs(point.f), self._slope + variation / settings.RELATIVE)
        noise = min(4 * point.problem.noise, settings.LOUDEST * variation)
        hidden = max(self._rounding, settings.ROUNDING * max(abs(point.f), variation / 20), noise)
        return max(settings.RELATIVE * self.tolerance * size, hidden)

    def _limit(self, stiffness: float) -> float:
        """Where the start is a solution, only curvature shows how much f varies."""
        return max(self._strict_limit, self.tolerance * max(self._variation, stiffness))

    def _by_newton_step(self, least: Shortfall, share: float) -> Shortfall:
        """The least bound on Δ that conjugate gradients give, or else the fall that a trial point confirms."""
        point, n = self._point, self._point.x.size
        newton = NewtonStep(point, self.sizes, self._limit(0.0) or least.amount)
        beyond_rounding = np.maximum(point.violations - point.rounding, 0.0)
        settled = newton.released + beyond_rounding * np.abs(np.append(point.lagrangian_gradient, newton.multipliers))
        has_much_freedom = n - np.count_nonzero(point.is_fixed) > settings.NEWTON_STEPS
        estimates = []
        for k, estimate in enumerate(islice(newton.estimates(), settings.NEWTON_STEPS + 1)):
            estimates.append(estimate)
            parts, limit = settled + estimate.remainder, share * self._limit(estimate.stiffness)
            if (bound := estimate.fall + float(parts.sum())) < least.amount:
                is_mostly_step = estimate.fall > parts.max()
                least = Shortfall(bound, limit, self._longest(estimate) if is_mostly_step else int(parts.argmax()))
            least = least._replace(limit=limit)
            is_bounded = least.amount <= limit
            if is_bounded and has_much_freedom and k >= settings.NEWTON_STEPS_WITHOUT_DOUBT:
                break
            if estimate.remainder.sum() <= settings.EXHAUSTED * min(self._strict_limit, limit) + self._rounding / 100:
                break
            if not is_bounded and k and estimate.fall + settled.sum() > limit:
                break
        return least if least.amount > least.limit else self._objection(newton, estimates) or least

    def _objection(self, newton: NewtonStep, estimates: list[Estimate]) -> Shortfall | None:
        """Late estimates can be spoilt by rounding, so the early ones are tried too."""
        last, f, tried = estimates[-1], self._feasible_f, 0.0
        # At a minimum of 0, Δ stays between f/2 and f, and never falls below θ·|f|. There the step's length decides.
        smooth_fall = last.fall - last.at_bounds / 2
        ends_at_zero = -self._strict_limit <= f <= (1 + 1 / settings.RELATIVE) * last.at_bounds + 10 * smooth_fall
        short = theta = settings.RELATIVE * self.tolerance
        if ends_at_zero:
            is_singular = last.fall < settings.SINGULAR_FALL * f and f <= theta * self.tolerance * self._variation
            short = math.sqrt(self.tolerance) * (settings.SHORT_SINGULAR_STEP if is_singular else settings.SHORT_STEP)
        for estimate in estimates:
            length = largest(estimate.step[: self._point.x.size] / self.sizes.yardstick)
            has_room = not ends_at_zero and estimate.at_bounds > 2 * self._strict_limit
            if estimate.fall > max(self._strict_limit, 4 * tried) and (length > short or has_room):
                # A step that would take f far below 0 may be long for lack of curvature, so its trial is long too.
                least_share = short / length if ends_at_zero and estimate.fall > 10 * abs(f) else 0.0
                if lower := self._confirmed(newton, estimate, least_share):
                    return lower
                tried = estimate.fall
        return None

    @cached_property
    def _feasible_f(self) -> float:
        """f where the constraints hold, to first order."""
        point = self._point
        return point.f + float(point.multipliers @ (point.c - point.problem.c_box.nearest(point.c)))

    def _confirmed(self, newton: NewtonStep, estimate: Estimate, least_share: float) -> Shortfall | None:
        """Try the part of the step that should lower f by four times the limit, or at least this share of it."""
        point, limit, n = self._point, self._strict_limit, self._point.x.size
        allowed = np.maximum(
            np.maximum(point.violations, point.rounding)[n:], 1e-3 * self.tolerance * self.sizes.constraints
        )
        step = min(1.0, max(2 * limit / estimate.fall, least_share)) * estimate.step
        goal = self._feasible_f - limit
        with suppress(Exception):  # No solver asked for these points, so the model may be undefined there.
            if newton.lowest_along(step, goal, allowed) < goal:
                return Shortfall(estimate.fall, limit, self._longest(estimate))
        return None

    def _longest(self, estimate: Estimate) -> int:
        return int(np.abs(estimate.step[: self._point.x.size] / self.sizes.yardstick).argmax())

    def _behind_vanished_gradients(self) -> Shortfall | None:
        """A huge multiplier on a vanishing gradient can balance anything, so the step is tried without such rows."""
        point, sizes = self._point, self.sizes
        vanished: Any = point.operator.terms(sizes.span) < settings.VANISHED * sizes.constraints
        if not np.abs(point.multipliers * vanished) @ sizes.constraints > sizes.variation / settings.VANISHED:
            return None
        with suppress(np.linalg.LinAlgError):
            newton = NewtonStep(point, sizes, self._limit(0.0), vanished)
            return self._objection(newton, list(islice(newton.estimates(), 3)))
        return None

    def _plateau(self) -> Shortfall | None:
        """Where f has underflowed or saturated, it is level all around, yet it was lower at the start."""
        point, span = self._point, self.sizes.span
        rise, start = self._rise, self.sizes.start
        # Off the constraints f may be lower by any amount, so an infeasible start sets no scale.
        level = self.tolerance * (rise if start.is_feasible(self.tolerance) else min(rise, abs(point.f)))
        if not (rise > self._strict_limit and self._slope <= level):
            return None
        move = settings.PLATEAU * span * generic_vector(span.size)
        nearby = Evidence.if_defined(point.problem, point.problem.moved(point.x, move))
        if nearby is None or np.abs(nearby.g) @ span > level:
            return None
        return Shortfall(rise, self._strict_limit, int(np.argmax(np.abs(start.g) * span)))
