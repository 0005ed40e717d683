"""The time that a solver is charged for."""

import time
from collections.abc import Callable


class Clock:
    """It runs from when it is made, and stands still within `with clock:`."""

    def __init__(self, before_pause: Callable[[], None] | None, on_pause: Callable[[float], None] | None) -> None:
        """The first is called when a pause begins, and the second when it ends, with its length."""
        self._before_pause, self._on_pause = before_pause, on_pause
        self._started = self._paused_at = time.perf_counter()
        self._depth = 0  # An inner pause is part of the outer one.

    @property
    def seconds(self) -> float:
        """The time so far, without the pauses that have ended."""
        return time.perf_counter() - self._started

    @property
    def is_paused(self) -> bool:
        """Whether it stands still."""
        return self._depth > 0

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
            if self._on_pause is not None:
                self._on_pause(pause)
