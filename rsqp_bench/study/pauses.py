"""The time that a worker spends on the harness's own work, where its supervisor can read it at any moment."""

import os
import struct
import time

_LAYOUT = struct.Struct("dd")
"""The seconds of the pauses that have ended, and when the present one began, or 0."""


class Pauses:
    """Kept in a file that both processes hold open. A message for each pause would cost more than most pauses."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._total = 0.0

    def reset(self) -> None:
        """Start a run."""
        self._total = 0.0
        self._write(0.0)

    def begin(self) -> None:
        """Start a pause."""
        self._write(time.monotonic())

    def end(self, seconds: float) -> None:
        """End a pause of this length."""
        self._total += seconds
        self._write(0.0)

    def read(self) -> tuple[float, float]:
        """The seconds of the pauses that have ended, and of the present one so far."""
        total, began = _LAYOUT.unpack(os.pread(self._descriptor, _LAYOUT.size, 0))
        return total, time.monotonic() - began if began else 0.0

    def _write(self, began: float) -> None:
        os.pwrite(self._descriptor, _LAYOUT.pack(self._total, began), 0)
