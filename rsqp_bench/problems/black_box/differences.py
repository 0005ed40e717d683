"""Derivatives by differences, with steps that suit each variable, the bounds, the domain and the noise."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite, generic_vector
from rsqp_bench.problems.box import Box

_EPSILON = float(np.finfo(float).eps)
_USUAL, _WIDEST = _EPSILON ** (1 / 3), 0.1
"""Steps, as shares of a variable's size."""
_FINE = 1e-9
"""An error this small beside the largest derivative needs no better step."""
_SEARCHES, _REMEMBERED = 8, 5
_NOISE_SPACINGS = (1e-6, 1e-4, 3e-3, 3e-2)
_NOISE_POINTS = 9
_SHORTEST_SPACING, _LOUD = 1e-9, 1e3
"""Over so short a line a kink hardly shows, and noise counts when it is so many times the rounding error."""


class Differences:
    """The Jacobian of a function, from second-order differences.

    Two evaluations give a column. A step is searched for, at four or more, on first use, when its variable has
    changed in size and come near 0, and when it has left the domain.
    """

    def __init__(self, function: Callable[[Vector], Any], box: Box, absolute: Any = None, relative: Any = None) -> None:
        """`function` must leave its argument as it is. `absolute` and `relative` are steps that the user has fixed."""
        self._function, self._box, self._absolute, self._relative = function, box, absolute, relative
        self._steps, self._searched_at = np.zeros(box.lower.size), np.zeros(box.lower.size)
        self._precision, self._size, self.is_fixed = _EPSILON, 1, box.is_fixed
        self._last_careful = b"", (np.zeros(0), np.zeros(0))
        self._recent: dict[bytes, Matrix] = {}
        self.noise, self.scale = np.zeros(0), np.zeros(0)
        """For each value of the function: its absolute error and largest derivative, at the last `careful` point."""

    def __call__(self, x: Vector) -> Matrix:
        if not self.noise.size:
            return self.careful(x)[0]
        if self._last_careful[0] == (key := x.tobytes()):
            return self._last_careful[1][0].copy()
        # The steps adapt, so a second answer could differ, and the judge would have to test the point again.
        if key not in self._recent:
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._with_known_steps(x)
        return self._recent[key].copy()

    def careful(self, x: Vector) -> tuple[Matrix, Matrix]:
        """The Jacobian and an estimate of each entry's error, with the noise and every step found afresh."""
        if self._last_careful[0] == x.tobytes():
            return self._last_careful[1]
        centre = cache(lambda: self._value(x))
        # The scale comes from this point alone. Beside the derivatives at some far trial, any error would seem small.
        self.noise, self.scale = self._noise_near(x, centre()), np.zeros(centre().size)
        jacobian, errors = np.empty((2, self.noise.size, x.size))
        for j in range(x.size):
            jacobian[:, j], errors[:, j] = self._searched(x, j, centre)
            self.scale = np.fmax(self.scale, np.abs(jacobian[:, j]))
        self._last_careful, self._recent = (x.tobytes(), (jacobian, errors)), {}
        return jacobian, errors

    def is_noisy(self, x: Vector) -> bool:
        """Whether some value is far less exact than rounding would leave it, even over a very short line."""
        centre = self._value(x)
        line = self._line(x, centre, _SHORTEST_SPACING)
        # A kink bends the line once, and noise bends it everywhere.
        second_differences = np.median(np.abs(np.diff(line, 2, axis=0)), axis=0)
        slopes = np.abs(line[-1] - line[0]) / (_NOISE_POINTS * _SHORTEST_SPACING)
        return bool(np.any(second_differences > _LOUD * _EPSILON * np.maximum(np.abs(centre), slopes)))

    def _with_known_steps(self, x: Vector) -> Matrix:
        columns, centre = [], cache(lambda: self._value(x))
        for j in range(x.size):
            step, ratio = self._fixed(x, j) or self._steps[j], abs(x[j]) / (abs(self._searched_at[j]) or math.inf)
            is_stale = (ratio < 0.5 and step > 1e-3 * abs(x[j]) > 0) or step < 1e-2 * _USUAL * abs(x[j])
            column = None if is_stale and not self._fixed(x, j) else self._quotient(x, j, step, centre)
            columns.append(column if column is not None and finite(column) else self._searched(x, j, centre)[0])
        return np.column_stack(columns)

    def _value(self, x: Vector) -> Vector:
        value = np.asarray(self._function(x))
        if value.dtype.kind == "f" and value.dtype != float:
            self._precision = max(self._precision, float(np.finfo(value.dtype).eps))
        self._size = value.size
        return value.astype(float).ravel()

    def _probe(self, x: Vector) -> Vector:
        """No solver asked for this point, so a model that raises here is only outside its domain."""
        try:
            return self._value(x)
        except (ArithmeticError, ValueError):
            return np.full(self._size, math.nan)

    def _fixed(self, x: Vector, j: int) -> float:
        if self._absolute is not None:
            return float(self._absolute[j])
        return 0.0 if self._relative is None else float(self._relative[j] * (abs(x[j]) or 1.0))

    def _quotient(self, x: Vector, j: int, step: float, centre: Callable[[], Vector]) -> Vector:
        """Central if the bounds allow, and otherwise one-sided, away from the nearer bound."""

        def at(shift: float) -> Any:
            moved = x.copy()
            moved[j] = min(max(entry + shift, lower), upper)
            return self._probe(moved)

        entry, lower, upper = x.item(j), self._box.lower.item(j), self._box.upper.item(j)
        below, above = entry - lower, upper - entry
        step = (entry + min(float(step), max(below, above) / 2.1)) - entry
        if step <= 0:
            return np.zeros(self.noise.size)  # The variable is fixed.
        if step < min(below, above):
            return np.asarray((at(step) - at(-step)) / (2 * step))
        step = math.copysign(step, above - below)
        quotient: Vector = (4 * at(step) - at(2 * step) - 3 * centre()) / (2 * step)
        return quotient

    def _searched(self, x: Vector, j: int, centre: Callable[[], Vector]) -> tuple[Vector, Vector]:
        """The column and its error, at the step that balances noise against truncation."""
        fixed, room = self._fixed(x, j), max(x[j] - self._box.lower[j], self._box.upper[j] - x[j])
        # Two steps, and twice that, must fit within the bounds, or both quotients would be cut to one length.
        size = max(min(1.0, room), abs(x[j]))
        widest = min(_WIDEST * size, room / 4.2) or math.inf
        step = fixed or min(_USUAL * size, widest) or _USUAL
        nothing = np.full(self.noise.size, math.nan)
        best, least, last_factor = (nothing, nothing, step), math.inf, 1.0
        for _ in range(_SEARCHES):
            column, rough = (self._quotient(x, j, length, centre) for length in (step, 2 * step))
            if not (finite(column) and finite(rough)):
                widest = step = min(step / 10, 1e-3 * abs(x[j]) or math.inf)
                continue
            rounding = self.noise / min(step, room / 2) if room else 0 * column
            truncation = np.abs(rough - column) / 3
            scale = np.fmax(self.scale, np.abs(column)) + 1e-300
            noisy, biased = float((rounding / scale).max()), float((truncation / scale).max())
            if (error := float(((rounding + truncation) / (self.scale + 1)).max())) < least:
                best, least = (column, rounding + truncation, step), error
            factor = min(max((noisy / (2 * biased + 1e-300)) ** (1 / 3), 0.01), 30.0, widest / step)
            factor = min(30.0, widest / step) if noisy > biased else factor
            if fixed or noisy + biased <= _FINE or 0.5 < factor < 1.5 or (factor - 1) * (last_factor - 1) < 0:
                break
            step, last_factor = step * factor, factor
        column, errors, self._steps[j] = best
        self._searched_at[j] = x[j]
        return column, errors

    def _noise_near(self, x: Vector, centre: Vector) -> Vector:
        """After Moré and Wild: high differences along a line hold only noise. A rounded output needs a longer line."""
        noise = np.full(centre.size, math.nan)
        for spacing in _NOISE_SPACINGS:
            values = self._line(x, centre, spacing)
            changes = np.count_nonzero(np.diff(values, axis=0), axis=0)
            is_resolved = (changes > _NOISE_POINTS // 2) | (spacing == _NOISE_SPACINGS[-1])
            noise = np.where(np.isnan(noise) & is_resolved, _roughness(values), noise)
            if finite(noise):
                break
        return np.asarray(np.fmax(2 * noise, self._precision * np.abs(centre) / 2))

    def _line(self, x: Vector, centre: Vector, spacing: float) -> Matrix:
        """The values at evenly spaced points, a row for each."""
        reach = _NOISE_POINTS * spacing * np.where(x == 0, 1.0, np.abs(x)) * generic_vector(x.size)
        line = (self._box.moved(x, reach) - x) * np.arange(1, _NOISE_POINTS)[:, np.newaxis] / _NOISE_POINTS
        return np.array([centre, *(self._probe(self._box.nearest(x + move)) for move in line)])


def _roughness(values: Matrix) -> Vector:
    sizes = [np.sqrt(np.mean(np.diff(values, k, axis=0) ** 2, axis=0) / math.comb(2 * k, k)) for k in (4, 5, 6)]
    return np.asarray(np.min(sizes, axis=0))
