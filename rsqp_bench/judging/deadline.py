"""The time that the judge may take over one point."""

import math
import time

from rsqp_bench.status import Status, Stop

_LEAST_SECONDS = 1.0
"""A shorter limit would let a busy machine decide a verdict."""


class OutOfTime(Stop):
    """The test has overrun. That ends the run, and its point is not solved."""


class Deadline:
    """It runs within `with deadline:`. Once it has passed, every later test is cut short at its first call."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._seconds = max(seconds, _LEAST_SECONDS)
        self._end = math.inf

    def expire(self) -> None:
        """Allow no more tests."""
        self._seconds = -math.inf

    def check(self) -> None:
        """Called before each of the judge's calls to the model."""
        if self._end < math.inf and time.perf_counter() > self._end:
            self.expire()
            raise OutOfTime(Status.TIME_LIMIT, "the time limit left no time to test the point")

    def __enter__(self) -> None:
        self._end = time.perf_counter() + self._seconds

    def __exit__(self, *exception: object) -> None:
        self._end = math.inf
