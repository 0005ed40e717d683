"""Slopes and curvatures along the axes, from points that stay within the bounds and go round failures."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Indices, Matrix, Vector, finite
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.failure_codes import without_failure_codes
from rsqp_bench.problems.noise import Evaluate

_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0, 0.6, -0.6, 0.1, -0.1])
"""In steps: where a variable is sampled. The later ones replace those that fail or leave the bounds.

None is a half, or a stencil of twice the step could fall back on the same points, and show no truncation error.
"""

STEPS_TO_BOUND = 2.1
"""Two steps, and a margin, must fit between x and the farther bound."""


class Stencil(NamedTuple):
    """What three points along each variable show. A row belongs to a value, and a column to a variable."""

    slopes: Matrix
    curvatures: Matrix
    errors: Matrix
    """Of the slopes."""
    steps: Vector


@dataclass(frozen=True)
class Sampler:
    """Takes differences at x. Each method gets the indices of some variables, and a step for each."""

    evaluate: Evaluate
    box: Box
    x: Vector
    centre: Vector
    """The values at x."""

    def forward_slopes(self, columns: Indices, steps: Vector, curvatures: Matrix) -> Matrix:
        """Curvatures from a nearby point take out most of a forward difference's error."""
        offsets, chords = self._chords(columns, steps, 1)
        return np.asarray(chords[0] - curvatures * offsets[0] / 2)

    def central_slopes(self, columns: Indices, steps: Vector) -> Matrix:
        """Of the parabola through x and two more points along each variable."""
        return _slopes(*self._chords(columns, steps, 2))

    def parabolas(self, columns: Indices, steps: Vector, noise: Vector) -> Stencil:
        """The same slopes with their curvatures, and with the errors that this noise alone would cause."""
        offsets, chords = self._chords(columns, steps, 2)
        a, b = offsets
        squared_weights = ((b / a) ** 2 + (a / b) ** 2 + (a / b - b / a) ** 2) / (b - a) ** 2
        errors = noise[:, np.newaxis] * np.sqrt(2 * squared_weights)
        curvatures = 2 * (chords[0] - chords[1]) / (a - b)
        return Stencil(_slopes(offsets, chords), curvatures, errors, steps)

    def _chords(self, columns: Indices, steps: Vector, count: int) -> tuple[Matrix, Any]:
        """So many offsets along each variable, and the slopes of the chords from x to there."""
        offsets, values = self._sampled(columns, steps, count)
        return offsets, (values - self.centre[:, np.newaxis]) / offsets[:, np.newaxis]

    def _sampled(self, columns: Indices, steps: Vector, count: int) -> tuple[Matrix, Any]:
        """So many offsets along each variable at which the function has values, and those; NaN where it has none."""
        entries, lower, upper = (each[columns][:, np.newaxis] for each in (self.x, *self.box))
        places = entries + steps[:, np.newaxis] * _OFFSETS
        is_untried = (lower <= places) & (places <= upper) & (places != entries)
        if columns.size and is_untried[:, :count].all():  # Nearly always, the first places serve.
            rows = self._values_at(columns.repeat(count), places[:, :count].ravel())
            if finite(rows):
                return (places[:, :count] - entries).T, rows.reshape(columns.size, count, -1).transpose(1, 2, 0)

        offsets = np.full((count, columns.size), np.nan)
        values = np.full((count, columns.size, self.centre.size), np.nan)
        found = np.zeros(columns.size, dtype=int)
        while True:
            is_chosen = is_untried & (is_untried.cumsum(axis=1) <= (count - found)[:, np.newaxis])
            if not is_chosen.any():
                return offsets, values.transpose(0, 2, 1)
            is_untried &= ~is_chosen
            which = is_chosen.nonzero()[0]
            moved = places[is_chosen]
            rows = self._values_at(columns[which], moved)
            has_values = np.isfinite(rows).all(axis=1)
            which = which[has_values]
            # `which` is sorted, so a variable that is in it twice fills two places in turn.
            ranks = found[which] + np.arange(which.size) - which.searchsorted(which)
            offsets[ranks, which] = moved[has_values] - entries[which, 0]
            values[ranks, which] = rows[has_values]
            found += np.bincount(which, minlength=columns.size)

    def _values_at(self, columns: Indices, entries: Vector) -> Matrix:
        """A row for each copy of x that has one of these entries in its column."""
        points = self.x[np.newaxis].repeat(columns.size, axis=0)
        points[np.arange(columns.size), columns] = entries
        return without_failure_codes(self.evaluate(list(points)), self.centre)


def _slopes(offsets: Matrix, chords: Any) -> Matrix:
    """At x, of the parabolas through two chords each."""
    a, b = offsets
    return np.asarray((b * chords[0] - a * chords[1]) / (b - a))
