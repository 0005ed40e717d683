"""The search for the step of each central difference, which balances noise against truncation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import TINY, Indices, Matrix, Vector
from rsqp_bench.problems.black_box.resolution import changes
from rsqp_bench.problems.black_box.stencil import STEPS_TO_BOUND, Sampler, Stencil
from rsqp_bench.problems.noise import QUIET, Noise
from rsqp_bench.problems.typical import SMALL, rests_on_bound

_ROUNDS = 8
_WIDEST = 0.1
"""Of a variable's size: the longest step."""
_NOTICED = 0.01
"""Of a value: how much a small variable must change it over its own size."""
_STEPS_WITH_TRUNCATION = 2 * STEPS_TO_BOUND
"""Measuring the truncation takes steps that are twice as long."""
_FINE = 30.0
"""In level^⅔, beside a function's largest derivative: an error that needs no better step."""
_TRUSTED = 10.0
"""A slope shows the size of its function's derivatives only for what exceeds so many times its error."""
_STEEP = 10.0
"""Times the bend of a well-scaled function over its best step: beyond this, truncation is measured, not guessed."""
_BEYOND_NOISE = 100.0
"""A curvature has really changed if it has moved by so many times its error."""
_UNRESOLVED = 0.3
"""Of the curvature: so much change at twice the step shows that the step is too long."""
_GREATEST_CUT = 0.01
"""One round shortens a step to no less than this share, and to this share after a failure."""
_GREATEST_GROWTH = 30.0
_GROWTH_MARGIN = 3.0
"""Under noise a step grows only until its error is so many times below the fine one."""
_NEAR_BEST = (0.5, 2.0)
"""A step is kept if the best one is between these multiples of it."""
_NEAR_BEST_IF_NOISY = (1 / 3, 5.0)
"""At either end the error is about three times the least, since truncation grows with the square of the step."""


@dataclass(frozen=True)
class StepSearch:
    """At one point."""

    sampler: Sampler
    noise: Noise
    own_sizes: Vector
    """Of the variables, here or at the start."""
    fixed_steps: Vector | None

    def stencil(self, columns: Indices, known_slopes: Matrix) -> Stencil:
        """The best that is found for these variables. `known_slopes` is the Jacobian, with 0 where it is not known."""
        x = self.sampler.x
        # Under noise no tolerance can be met in the model's own units, so slopes are compared over the sizes.
        weights = self.own_sizes if self._is_noisy else np.ones(x.size)
        weights_in_scale = weights * self._lends_scale
        scale = np.fmax.reduce(np.abs(known_slopes) * weights_in_scale, axis=1, initial=0.0)
        lower, upper = self.sampler.box
        distances = np.maximum(x - lower, upper - x)[columns]
        sizes, widest = self._sizes_and_widest_steps(columns, distances)
        spans = np.maximum(weights[columns], np.minimum(1.0, distances))  # A small start may be an accident.
        if self.fixed_steps is None:
            steps = np.minimum(self._first_share * sizes, widest)
        else:
            steps = np.minimum(self.fixed_steps[columns], distances / STEPS_TO_BOUND)

        unknown = np.where(distances > 0, np.nan, np.zeros((scale.size, columns.size)))
        best = Stencil(unknown, unknown.copy(), unknown.copy(), steps.copy())
        least_errors = np.full(columns.size, np.inf)
        last_factors = np.ones(columns.size)
        unsettled = np.flatnonzero(distances > 0)
        for _ in range(_ROUNDS):
            found = self.sampler.parabolas(columns[unsettled], steps[unsettled], self.noise.amounts)
            truncation = self._truncation(columns[unsettled], found, sizes[unsettled])
            errors = found.errors + truncation
            has_failed = ~np.isfinite(found.slopes + truncation).all(axis=0)

            worst_errors = (errors * spans[unsettled] / (scale[:, np.newaxis] + 1)).max(axis=0)
            is_better = worst_errors < least_errors[unsettled]
            for kept, new in zip(best, found._replace(errors=errors), strict=True):
                kept[..., unsettled[is_better]] = new[..., is_better]
            least_errors[unsettled[is_better]] = worst_errors[is_better]

            trusted = weights_in_scale[columns[unsettled]] * (np.abs(found.slopes) - _TRUSTED * errors)
            scale = np.fmax(scale, np.fmax.reduce(trusted, axis=1, initial=0.0))
            slopes = np.fmax(scale[:, np.newaxis] / spans[unsettled], np.abs(found.slopes)) + TINY
            from_noise = (found.errors / slopes).max(axis=0)
            from_truncation = (truncation / slopes).max(axis=0)
            factors = self._factors(from_noise, from_truncation, (widest / steps)[unsettled])

            least, greatest = _NEAR_BEST_IF_NOISY if self._is_noisy else _NEAR_BEST
            is_near_best = (least < factors) & (factors < greatest)
            is_fine = from_noise + from_truncation <= self._fine_error
            has_turned = (factors - 1) * (last_factors[unsettled] - 1) < 0
            is_settled = is_near_best | is_fine | has_turned | (self.fixed_steps is not None)

            steps[unsettled] *= np.where(has_failed, _GREATEST_CUT, factors)
            last_factors[unsettled] = factors
            widest[unsettled[has_failed]] = steps[unsettled[has_failed]]
            unsettled = unsettled[has_failed | ~is_settled]
            if not unsettled.size:
                break
        return best

    @property
    def _is_noisy(self) -> bool:
        return self.noise.level > QUIET

    @cached_property
    def _lends_scale(self) -> Any:
        """A mask of the variables off their bounds. The price of a slack must not excuse errors in other slopes."""
        return ~rests_on_bound(self.sampler.x, self.sampler.box, self.own_sizes)

    @property
    def _first_share(self) -> float:
        return float((self.noise.level / 4) ** (1 / 3))

    @property
    def _fine_error(self) -> float:
        return float(_FINE * self.noise.level ** (2 / 3))

    def _sizes_and_widest_steps(self, columns: Indices, distances: Vector) -> tuple[Vector, Vector]:
        """`distances` are those to the farther bounds."""
        x = self.sampler.x
        own = self.own_sizes[columns]
        units = np.maximum(np.minimum(1.0, distances), np.abs(x[columns]))
        if self._is_noisy:
            sizes = np.minimum(own, distances)
        else:
            sizes = np.where(self._is_noticed(columns, own, own < SMALL * units), own, units)
        return sizes, np.minimum(_WIDEST * np.maximum(units, sizes), distances / _STEPS_WITH_TRUNCATION)

    def _is_noticed(self, columns: Indices, sizes: Vector, is_small: Any) -> Any:
        """A mask of the small variables whose size is no accident, since some value changes over it."""
        is_noticed = np.zeros(columns.size, dtype=bool)
        if is_small.any() and self.fixed_steps is None:
            found = self.sampler.parabolas(columns[is_small], self._first_share * sizes[is_small], self.noise.amounts)
            over_sizes = changes(found._replace(steps=sizes[is_small]))
            is_noticed[is_small] = np.any(over_sizes > _NOTICED * np.abs(self.sampler.centre)[:, np.newaxis], axis=0)
        return is_noticed

    def _factors(self, from_noise: Vector, from_truncation: Vector, greatest: Vector) -> Vector:
        """For the steps. The error a/h + bh² is least where its first term is twice its second."""
        balanced = (from_noise / (2 * from_truncation + TINY)) ** (1 / 3)
        factors = np.minimum(np.clip(balanced, _GREATEST_CUT, _GREATEST_GROWTH), greatest)
        if self._is_noisy:  # The truncation is only guessed, so a step grows no more than it must.
            factors = np.minimum(factors, np.maximum(_GROWTH_MARGIN * from_noise / self._fine_error, 1.0))
        return np.asarray(factors)

    def _truncation(self, columns: Indices, found: Stencil, sizes: Vector) -> Matrix:
        """By Richardson's estimate, from twice the steps. Under noise that may show little, so a guess comes first."""
        if not self._is_noisy:
            return self._by_richardson(columns, found)
        curvature_errors = 4 * found.errors / found.steps
        curvatures = np.maximum(np.abs(found.curvatures) - curvature_errors, TINY)
        terms = np.abs(found.slopes) * sizes * self._lends_scale[columns]
        sizes_of_values = np.fmax.reduce(terms, axis=1, initial=0.0)
        sizes_of_values = np.fmax(np.abs(self.sampler.centre), sizes_of_values)
        # The third derivative is taken as the curvature over the length in which that changes the function.
        lengths = np.clip(np.sqrt(sizes_of_values[:, np.newaxis] / curvatures), np.abs(self.sampler.x[columns]), sizes)
        truncation = found.steps**2 * curvatures / (3 * lengths + TINY)
        # A narrow valley or a distant origin makes that length far too long, and both show in the curvature.
        usual_bends = self.noise.amounts[:, np.newaxis] / self.noise.level ** (1 / 3)
        is_steep = np.any(curvatures * found.steps**2 > _STEEP * usual_bends, axis=0)
        if is_steep.any():
            steep = Stencil(*(part[..., is_steep] for part in found))
            measured = np.maximum(self._by_richardson(columns[is_steep], steep) - steep.errors, 0.0)
            truncation[:, is_steep] = np.fmax(truncation[:, is_steep], measured)
        return np.asarray(truncation)

    def _by_richardson(self, columns: Indices, found: Stencil) -> Matrix:
        """Steps that straddle a narrow peak agree on a slope of 0, but not on the curvature."""
        longer = self.sampler.parabolas(columns, 2 * found.steps, self.noise.amounts)
        in_curvature = np.abs(longer.curvatures - found.curvatures)
        is_straddled = in_curvature > np.maximum(
            _UNRESOLVED * np.abs(found.curvatures), _BEYOND_NOISE * found.errors / found.steps
        )
        return np.asarray(np.abs(longer.slopes - found.slopes) / 3 + is_straddled * in_curvature * found.steps)
