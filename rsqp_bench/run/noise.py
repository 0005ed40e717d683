"""What a solver knows of the noise in a model's values. It pays for every measurement."""

from contextlib import AbstractContextManager

from rsqp_bench.arrays import Vector, equal
from rsqp_bench.problems.kind import Evaluator

_MOST_MEASUREMENTS = 3


class NoiseWatch:
    """Differences measure the noise with their first gradient. With exact derivatives it waits for `measure`."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._measurements_left = _MOST_MEASUREMENTS
        self._measured_at: Vector | None = None

    @property
    def amounts(self) -> Vector | None:
        """In f and in each constraint; None while there is no sign of any."""
        return self._evaluator.noise

    @property
    def spoils_derivatives(self) -> bool:
        """Whether g and J are differences of values that have more than rounding error."""
        return self._evaluator.has_noisy_derivatives

    def measure(self, x: Vector) -> bool:
        """Measure it at x, with the steps of any differences. Returns whether that has changed what is known."""
        is_known = self._measured_at is not None and equal(self._measured_at, x)
        if is_known or not self._measurements_left:
            return False
        self._measured_at = x
        self._measurements_left -= 1
        return self._evaluator.measure_noise(x)

    def smooth_derivatives(self) -> AbstractContextManager[None]:
        """Within it, any differences are central ones, so that gradients can be differenced again."""
        return self._evaluator.smooth_derivatives()
