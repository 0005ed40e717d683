"""Derivatives by differences, with steps that suit each variable, the bounds, the domain and the noise."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, equal
from rsqp_bench.problems.black_box.resolution import rounding_noise
from rsqp_bench.problems.black_box.stencil import Sampler, Stencil
from rsqp_bench.problems.black_box.step_search import StepSearch
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.noise import QUIET, Evaluate, Noise, measured_noise, without_prices
from rsqp_bench.problems.typical import stated_sizes

_REMEMBERED = 5
_SHORT_MOVE = 0.3
"""In central steps: after a move this short, forward differences are no longer good enough."""
_FORWARD_STEP = 4.0
"""A forward step is this times level^⅙ of the central one, which makes it proportional to √level."""
_LONG_STEP = 1e-3
"""Of its variable: a longer step is searched for again once that variable has halved."""
_SHORT_STEP = 1e-2
"""Of the usual step for its variable's size: a shorter one is searched for again."""


class Steps(NamedTuple):
    """Steps that the user has fixed."""

    absolute: Vector | None = None
    relative: Vector | None = None

    def at(self, x: Vector) -> Vector | None:
        """None if they are free."""
        if self.absolute is not None or self.relative is None:
            return self.absolute
        return self.relative * np.where(x == 0, 1.0, np.abs(x))


@dataclass
class Differences:
    """The Jacobian of a function. The first comes from `careful`, whose steps and curvatures the later ones use."""

    evaluate: Evaluate
    box: Box
    start: Vector
    """It shows the variables' sizes."""
    given_noise: Vector | None = None
    fixed: Steps = field(default_factory=Steps)
    residuals: int = 0
    """Of a fit: how many of the last values they are."""
    is_frugal: bool = True
    """Whether to take forward differences while the points move fast."""
    lender: "Differences | None" = None
    """Of the same function. What it found with `careful` is not worked out again."""

    def __post_init__(self) -> None:
        self.noise: Noise | None = None
        """At the last `careful` point."""
        self._careful: tuple[Vector, Stencil] | None = None
        self._recent: dict[bytes, Matrix] = {}
        self._last_point = self.start
        self._searched_at = self.start
        self._steps = np.zeros(self.start.size)
        self._curvatures = np.zeros((0, self.start.size))

    def __call__(self, x: Vector) -> Matrix:
        # The steps adapt, so a second answer at a point could differ from the first.
        key = x.tobytes()
        if key not in self._recent:
            slopes = self.careful(x).slopes if self.noise is None else self._with_known_steps(x, self.noise)
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = slopes
            self._last_point = x.copy()
        return self._recent[key].copy()

    def careful(self, x: Vector) -> Stencil:
        """Central differences, with the noise and every step found afresh. The result depends on x alone."""
        if stencil := self._found_at(x):
            return stencil
        if self.lender and (stencil := self.lender._found_at(x)):
            noise = self.lender.noise
        else:
            stencil, noise = self._searched(x)
        self.noise = noise
        self._careful = x.copy(), stencil
        self._recent = {x.tobytes(): stencil.slopes}
        self._steps = stencil.steps.copy()
        self._curvatures = stencil.curvatures.copy()
        self._searched_at = x.copy()
        return stencil

    def noise_at(self, x: Vector) -> Noise:
        """Measured, unless it is given."""
        if self.given_noise is None:
            noise = measured_noise(self.evaluate, self.box, x, residuals=self.residuals)
            return without_prices(noise, self.evaluate, self.box, x, self._sizes_at(x), self.residuals)
        return Noise.given(self.given_noise, self.evaluate([x])[0])

    def _searched(self, x: Vector) -> tuple[Stencil, Noise]:
        """Where an input turns out to be rounded, the steps are found again for the noise that this makes."""
        sampler = self._sampler(x)
        fixed = self.fixed.at(x)
        sizes = self._sizes_at(x)

        def search(noise: Noise) -> Stencil:
            no_slopes = np.zeros((noise.amounts.size, x.size))
            return StepSearch(sampler, noise, sizes, fixed).stencil(np.arange(x.size), no_slopes)

        noise = self.noise_at(x)
        stencil = search(noise)
        from_inputs = None if fixed is not None else rounding_noise(sampler, stencil, noise.amounts, sizes)
        if from_inputs is None:
            return stencil, noise
        terms = np.maximum(np.abs(sampler.centre), np.nan_to_num(np.abs(stencil.slopes)) @ sizes)
        noise = noise.with_rounded_inputs(from_inputs, terms)
        return search(noise), noise

    def _sizes_at(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), stated_sizes(self.start, self.box))

    def _found_at(self, x: Vector) -> Stencil | None:
        return self._careful[1] if self._careful and equal(self._careful[0], x) else None

    def _sampler(self, x: Vector) -> Sampler:
        return Sampler(self.evaluate, self.box, x, self.evaluate([x])[0])

    def _with_known_steps(self, x: Vector, noise: Noise) -> Matrix:
        sampler = self._sampler(x)
        every = np.arange(x.size)
        fixed = self.fixed.at(x)
        if fixed is not None:
            slopes = sampler.central_slopes(every, fixed)
        elif self.is_frugal and np.any(np.abs(x - self._last_point) > _SHORT_MOVE * self._steps):
            steps = self._steps * min(1.0, _FORWARD_STEP * noise.level ** (1 / 6))
            slopes = sampler.forward_slopes(every, steps, self._curvatures)
        else:
            slopes = sampler.central_slopes(every, self._steps)
        slopes[:, self.box.is_fixed] = 0.0

        is_stale = self._is_stale(x, noise.level) & (fixed is None)
        columns = np.flatnonzero(is_stale | ~np.isfinite(slopes).all(axis=0))
        if columns.size:
            search = StepSearch(sampler, noise, self._sizes_at(x), fixed)
            found = search.stencil(columns, np.where(is_stale, 0.0, slopes))
            slopes[:, columns] = found.slopes
            self._curvatures[:, columns] = np.nan_to_num(found.curvatures)
            self._steps[columns] = found.steps
            self._searched_at[columns] = x[columns]
        return slopes

    def _is_stale(self, x: Vector, level: float) -> Any:
        """A mask of the variables whose size has changed too much for their step."""
        sizes = np.abs(x)
        has_halved = (sizes > 0) & (2 * sizes < np.abs(self._searched_at))
        is_too_long = has_halved & (self._steps > _LONG_STEP * sizes) & (level <= QUIET)
        is_too_short = self._steps < _SHORT_STEP * level ** (1 / 3) * sizes
        return (is_too_long | is_too_short) & ~self.box.is_fixed
