"""The time that a solver is charged for."""

import time
from collections.abc import Callable

from rsqp_bench.status import Status, Stop


class Clock:
    """It runs from when it is made, and stands still within `with clock:`."""

    def __init__(
        self, limit: float, before_pause: Callable[[], None] | None, on_pause: Callable[[float], None] | None
    ) -> None:
        """One function is called when a pause begins, and the other when it ends, with its length."""
        self.limit = limit
        self._before_pause = before_pause
        self._on_pause = on_pause
        self._started = time.perf_counter()
        self._paused_at = self._started
        self.paused_seconds = 0.0
        self._depth = 0  # An inner pause is part of the outer one.

    @property
    def seconds(self) -> float:
        """The time so far, without the pauses that have ended."""
        return time.perf_counter() - self._started

    @property
    def is_paused(self) -> bool:
        """Whether it stands still."""
        return self._depth > 0

    def restart(self) -> None:
        """Begin again from 0."""
        self._started = time.perf_counter()

    def out_of_time(self) -> Stop:
        """The reason to give when the limit has passed."""
        return Stop(Status.TIME_LIMIT, f"reached the limit of {self.limit:g} s")

    def check(self) -> None:
        """Raise `Stop` once the limit has passed."""
        if self.seconds > self.limit:
            raise self.out_of_time()

    def __enter__(self) -> None:
        if not self._depth:
            self._paused_at = time.perf_counter()
            if self._before_pause is not None:
                self._before_pause()
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth:
            pause = time.perf_counter() - self._paused_at
            self._started += pause
            self.paused_seconds += pause
            if self._on_pause is not None:
                self._on_pause(pause)
