"""The time that a solver is charged for: on the wall clock, and on the processor."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rsqp_bench.status import Status, Stop

if sys.platform != "win32":
    import resource


def cpu_time() -> float:
    """Of this process, and of the children that it has waited for."""
    if sys.platform == "win32":
        return time.process_time()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


class Clock:
    """It runs from when it is made, and stands still within `with clock:`."""

    def __init__(
        self,
        limit: float,
        before_pause: Callable[[], None] | None,
        on_pause: Callable[[float], None] | None,
        cpu_limit: float = math.inf,
    ) -> None:
        """One function is called when a pause begins, and the other when it ends, with its length."""
        self.limit = limit
        self.cpu_limit = cpu_limit
        self._before_pause = before_pause
        self._on_pause = on_pause
        self.restart()
        self._paused_at = self._started
        self._cpu_paused_at = self._cpu_started
        self.paused_seconds = 0.0
        self._depth = 0  # An inner pause is part of the outer one.

    @property
    def seconds(self) -> float:
        """The time so far, without the pauses that have ended."""
        return time.perf_counter() - self._started

    @property
    def cpu_seconds(self) -> float:
        """The processor's time so far, without any pause."""
        return (self._cpu_paused_at if self._depth else cpu_time()) - self._cpu_started

    @property
    def is_paused(self) -> bool:
        """Whether it stands still."""
        return self._depth > 0

    def restart(self) -> None:
        """Begin again from 0."""
        self._started = time.perf_counter()
        self._cpu_started = cpu_time()

    def set_cpu_seconds(self, seconds: float) -> None:
        """In place of what was measured here, for work that a program did."""
        self._cpu_started += self.cpu_seconds - seconds

    def charge(self, seconds: float, cpu_seconds: float) -> None:
        """For work that was done in a pause, and that the solver turns out to need."""
        self._started -= seconds
        self._cpu_started -= cpu_seconds
        self.paused_seconds -= seconds

    @contextmanager
    def stopwatch(self) -> Iterator[list[float]]:
        """The list gets the time and the CPU time that the block took, unless the clock ran and so has them already."""
        taken: list[float] = []
        start = time.perf_counter(), cpu_time()
        yield taken
        if self.is_paused:
            taken += [time.perf_counter() - start[0], cpu_time() - start[1]]

    @contextmanager
    def limited_to(self, seconds: float, cpu_seconds: float) -> Iterator[None]:
        """Lower limits for a while."""
        usual = self.limit, self.cpu_limit
        self.limit = min(self.limit, seconds)
        self.cpu_limit = min(self.cpu_limit, cpu_seconds)
        try:
            yield
        finally:
            self.limit, self.cpu_limit = usual

    def is_overdue(self, grace: float = 0.0) -> bool:
        """Whether either limit has passed, by more than this."""
        return self.seconds > self.limit + grace or self._is_past_cpu_limit(grace)

    def out_of_time(self) -> Stop:
        """The reason to give when a limit has passed."""
        limit = f"{self.cpu_limit:g} s of CPU time" if self._is_past_cpu_limit() else f"{self.limit:g} s"
        return Stop(Status.TIME_LIMIT, f"reached the limit of {limit}")

    def check(self) -> None:
        """Raise `Stop` once a limit has passed, unless the clock stands still."""
        if not self._depth and self.is_overdue():
            raise self.out_of_time()

    def _is_past_cpu_limit(self, grace: float = 0.0) -> bool:
        return self.cpu_limit < math.inf and self.cpu_seconds > self.cpu_limit + grace

    def __enter__(self) -> None:
        if not self._depth:
            self._paused_at = time.perf_counter()
            self._cpu_paused_at = cpu_time()
            if self._before_pause is not None:
                self._before_pause()
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._cpu_started += cpu_time() - self._cpu_paused_at
            pause = time.perf_counter() - self._paused_at
            self._started += pause
            self.paused_seconds += pause
            if self._on_pause is not None:
                self._on_pause(pause)
