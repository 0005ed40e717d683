"""What a solver knows of the noise in a model's values. It pays for every measurement."""

from collections.abc import Sequence

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, equal
from rsqp_bench.problems.noise import QUIET, measured_noise
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.counting import Meter

_MOST_MEASUREMENTS = 3


class NoiseWatch:
    """A black box's noise is measured with its first gradient. Any other model's waits until a search is in doubt."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self._problem, self._meter, self._left = problem, meter, _MOST_MEASUREMENTS
        self._amounts = np.append(problem.noise, np.zeros(problem.m)) if problem.noise else None
        self._measured_at: Vector | None = None

    @property
    def amounts(self) -> Vector | None:
        """In f and in each constraint; None while there is no sign of any."""
        box = self._problem.black_box
        return self._amounts if box is None else box.noise

    def measure(self, x: Vector) -> bool:
        """Measure it at x, and a black box's steps too. Returns whether that has changed what is known."""
        problem, is_known = self._problem, self._measured_at is not None and equal(self._measured_at, x)
        if is_known or not self._left or problem.states:
            return False
        self._measured_at, self._left = x, self._left - 1
        if problem.black_box:
            problem.black_box.differences.careful(x)
            self._meter.derivatives.forget()
            return True
        noise = measured_noise(self._values, problem.x_box, x, (1e-6,))
        if noise.level <= QUIET:
            self._left = 0
            return False
        self._amounts = noise.amounts if self._amounts is None else np.maximum(self._amounts, noise.amounts)
        return True

    def _values(self, points: Sequence[Vector]) -> Matrix:
        return np.array([np.append(*self._meter.values.charged(x)) for x in points])
