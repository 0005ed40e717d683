"""Derivatives by differences, with steps that suit each variable, the bounds, the domain and the noise."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Indices, Matrix, Vector, equal, finite
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.noise import QUIET, Evaluate, Noise, measured_noise

_WIDEST = 0.1
"""Of a variable's size: the longest step."""
_FINE = 30.0
"""In level^⅔, beside a function's largest derivative: an error that needs no better step."""
_SEARCHES, _REMEMBERED = 8, 5
_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 0.1, -0.1])
"""In steps: where a column is sampled. The later ones replace those that fail or leave the bounds."""
_NEAR = 0.3
"""In central steps: after a move this short, forward differences are no longer good enough."""


class Stencil(NamedTuple):
    """What three points along each variable show. A row belongs to a value, and a column to a variable."""

    slopes: Matrix
    curvatures: Matrix
    errors: Matrix
    """Of the slopes."""
    steps: Vector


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
    is_frugal: bool = True
    """Whether to take forward differences while the points move fast."""
    lender: "Differences | None" = None
    """Of the same function. What it found with `careful` is not worked out again."""

    def __post_init__(self) -> None:
        self.noise: Noise | None = None
        """At the last `careful` point."""
        self._careful: tuple[Vector, Stencil] | None = None
        self._recent: dict[bytes, Matrix] = {}
        self._last = self._searched_at = self.start
        self._steps, self._curvatures = np.zeros(self.start.size), np.zeros((0, self.start.size))

    def __call__(self, x: Vector) -> Matrix:
        # The steps adapt, so a second answer at a point could differ from the first.
        if (key := x.tobytes()) not in self._recent:
            slopes = self.careful(x).slopes if self._careful is None else self._with_known_steps(x)
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key], self._last = slopes, x.copy()
        return self._recent[key].copy()

    def careful(self, x: Vector) -> Stencil:
        """Central differences, with the noise and every step found afresh. The result depends on x alone."""
        if stencil := self._found_at(x):
            return stencil
        if self.lender and (stencil := self.lender._found_at(x)):
            self.noise = self.lender.noise
        else:
            centre, given = self.evaluate([x])[0], self.given_noise
            self.noise = measured_noise(self.evaluate, self.box, x) if given is None else Noise.given(given, centre)
            stencil = self._searched(x, centre, np.arange(x.size), np.zeros(centre.size))
        self._careful, self._recent = (x.copy(), stencil), {x.tobytes(): stencil.slopes}
        self._steps, self._curvatures, self._searched_at = stencil.steps.copy(), stencil.curvatures.copy(), x.copy()
        return stencil

    def _found_at(self, x: Vector) -> Stencil | None:
        return self._careful[1] if self._careful and equal(self._careful[0], x) else None

    def _with_known_steps(self, x: Vector) -> Matrix:
        assert self.noise is not None
        centre, every, level = self.evaluate([x])[0], np.arange(x.size), self.noise.level
        steps = self._steps if (fixed := self.fixed.at(x)) is None else fixed
        is_fixed = self.box.is_fixed
        if self.is_frugal and fixed is None and np.any(np.abs(x - self._last) > _NEAR * steps):
            # The last curvature takes out most of a forward difference's error.
            offsets, chords = self._chords(x, centre, every, steps * min(1.0, 4 * level ** (1 / 6)), 1)
            slopes = chords[0] - self._curvatures * offsets[0] / 2
        else:
            slopes = _slopes(*self._chords(x, centre, every, steps, 2))
        slopes[:, is_fixed] = 0.0
        sizes, usual = np.abs(x), level ** (1 / 3)
        has_shrunk = (2 * sizes < np.abs(self._searched_at)) & (steps > 1e-3 * sizes) & (sizes > 0) & (level <= QUIET)
        is_stale = (has_shrunk | (steps < 1e-2 * usual * sizes)) & (fixed is None) & ~is_fixed
        if (columns := np.flatnonzero(is_stale | ~np.isfinite(slopes).all(axis=0))).size:
            found = self._searched(x, centre, columns, np.fmax.reduce(np.abs(slopes[:, ~is_stale]), axis=1, initial=0))
            slopes[:, columns], self._curvatures[:, columns] = found.slopes, np.nan_to_num(found.curvatures)
            self._steps[columns], self._searched_at[columns] = found.steps, x[columns]
        return np.asarray(slopes)

    def _searched(self, x: Vector, centre: Vector, columns: Indices, scale: Vector) -> Stencil:
        """These columns, at the steps that balance noise against truncation. `scale` is from the other columns."""
        assert self.noise is not None
        level, fixed, fine = self.noise.level, self.fixed.at(x), _FINE * self.noise.level ** (2 / 3)
        room = np.maximum(x - self.box.lower, self.box.upper - x)[columns]
        sizes = np.maximum(np.minimum(1.0, room), np.abs(x[columns]))
        # Two steps, and twice that, must fit within the bounds.
        widest = np.minimum(_WIDEST * sizes, room / 4.2)
        if level > QUIET:
            sizes = np.where(self.start == 0, 1.0, np.maximum(np.abs(x), np.abs(self.start)))[columns].clip(None, room)
            widest = np.minimum(np.maximum(widest, _WIDEST * sizes), room / 4.2)
        steps = (
            np.minimum((level / 4) ** (1 / 3) * sizes, widest)
            if fixed is None
            else np.minimum(fixed[columns], room / 2.1)
        )
        unknown = np.where(room > 0, np.nan, np.zeros((centre.size, columns.size)))
        best = Stencil(unknown, unknown.copy(), unknown.copy(), steps.copy())
        least, factors, left = np.full(columns.size, np.inf), np.ones(columns.size), np.flatnonzero(room > 0)
        for _ in range(_SEARCHES):
            found = self._parabolas(x, centre, columns[left], steps[left])
            truncation = self._truncation(x, centre, columns[left], found, sizes[left])
            errors, has_failed = found.errors + truncation, ~np.isfinite(found.slopes + truncation).all(axis=0)
            is_better = (worst := (errors / (scale[:, np.newaxis] + 1)).max(axis=0)) < least[left]
            for kept, new in zip(best, found._replace(errors=errors), strict=True):
                kept[..., left[is_better]] = new[..., is_better]
            least[left[is_better]] = worst[is_better]
            trusted = np.fmax.reduce(np.abs(found.slopes) - 10 * errors, axis=1, initial=0.0)
            scale = np.fmax(scale, trusted)
            slopes = np.fmax(scale[:, np.newaxis], np.abs(found.slopes)) + 1e-300
            noisy, biased = (found.errors / slopes).max(axis=0), (truncation / slopes).max(axis=0)
            wanted = np.minimum(np.clip((noisy / (2 * biased + 1e-300)) ** (1 / 3), 0.01, 30.0), (widest / steps)[left])
            if level > QUIET:  # The truncation is only guessed, so a step grows no more than it must.
                wanted = np.minimum(wanted, np.maximum(3 * noisy / fine, 1.0))
            is_near = np.abs(np.log(wanted)) < np.log(2.0 if level <= QUIET else 5.0)
            is_done = is_near | (noisy + biased <= fine) | ((wanted - 1) * (factors[left] - 1) < 0)
            steps[left], factors[left] = steps[left] * np.where(has_failed, 0.01, wanted), wanted
            widest[left[has_failed]] = steps[left[has_failed]]
            if not (left := left[has_failed | ~(is_done | (fixed is not None))]).size:
                break
        return best

    def _truncation(self, x: Vector, centre: Vector, columns: Indices, found: Stencil, sizes: Vector) -> Any:
        """From a second pair of points. Under noise those would show little, so the curvature gives a guess."""
        assert self.noise is not None
        if self.noise.level <= QUIET:
            return np.abs(_slopes(*self._chords(x, centre, columns, 2 * found.steps, 2)) - found.slopes) / 3
        curvatures = np.maximum(np.abs(found.curvatures) - 4 * found.errors / found.steps, 1e-300)
        change = np.fmax(np.abs(centre), np.fmax.reduce(np.abs(found.slopes) * sizes, axis=1, initial=0.0))
        lengths = np.clip(np.sqrt(change[:, np.newaxis] / curvatures), np.abs(x[columns]), sizes)
        return found.steps**2 * curvatures / (3 * lengths + 1e-300)

    def _parabolas(self, x: Vector, centre: Vector, columns: Indices, steps: Vector) -> Stencil:
        """Through x and two more points along each variable. The errors are those from noise alone."""
        assert self.noise is not None
        offsets, chords = self._chords(x, centre, columns, steps, 2)
        a, b = offsets
        squared_weights = ((b / a) ** 2 + (a / b) ** 2 + (a / b - b / a) ** 2) / (b - a) ** 2
        errors = self.noise.amounts[:, np.newaxis] * np.sqrt(2 * squared_weights)
        return Stencil(_slopes(offsets, chords), 2 * (chords[0] - chords[1]) / (a - b), errors, steps)

    def _chords(self, x: Vector, centre: Vector, columns: Indices, steps: Vector, count: int) -> tuple[Matrix, Any]:
        """So many offsets along each variable, and the slopes of the chords from x to there."""
        offsets, values = self._sampled(x, columns, steps, count)
        return offsets, (values - centre[:, np.newaxis]) / offsets[:, np.newaxis]

    def _sampled(self, x: Vector, columns: Indices, steps: Vector, count: int) -> tuple[Matrix, Any]:
        """So many offsets along each variable at which the function has values, and those; NaN where it has none."""
        assert self.noise is not None
        entries, lower, upper = (each[columns][:, np.newaxis] for each in (x, *self.box))
        places = entries + steps[:, np.newaxis] * _OFFSETS
        is_untried = (lower <= places) & (places <= upper) & (places != entries)
        if columns.size and is_untried[:, :count].all():  # Nearly always, the first places serve.
            rows = self._values_at(x, columns.repeat(count), places[:, :count].ravel())
            if finite(rows):
                return (places[:, :count] - entries).T, rows.reshape(columns.size, count, -1).transpose(1, 2, 0)
        offsets, found = np.full((count, columns.size), np.nan), np.zeros(columns.size, dtype=int)
        values = np.full((count, columns.size, self.noise.amounts.size), np.nan)
        while (chosen := is_untried & (is_untried.cumsum(axis=1) <= (count - found)[:, np.newaxis])).any():
            is_untried &= ~chosen
            which, moved = chosen.nonzero()[0], places[chosen]
            rows = self._values_at(x, columns[which], moved)
            if not finite(rows):
                which, moved, rows = (part[np.isfinite(rows).all(axis=1)] for part in (which, moved, rows))
            # `which` is sorted, so a repeated column takes the next place.
            ranks = found[which] + np.arange(which.size) - which.searchsorted(which)
            offsets[ranks, which], values[ranks, which] = moved - entries[which, 0], rows
            found += np.bincount(which, minlength=columns.size)
            if found.min() == count:
                break
        return offsets, values.transpose(0, 2, 1)

    def _values_at(self, x: Vector, columns: Indices, entries: Vector) -> Matrix:
        """A row for each copy of x that has one of these entries in its column."""
        points = x[np.newaxis].repeat(columns.size, axis=0)
        points[np.arange(columns.size), columns] = entries
        return self.evaluate(list(points))


def _slopes(offsets: Matrix, chords: Any) -> Any:
    """At x, of the parabolas through two chords each."""
    a, b = offsets[0], offsets[1]
    return (b * chords[0] - a * chords[1]) / (b - a)
