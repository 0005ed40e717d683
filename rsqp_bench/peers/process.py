"""One call of an outside program, after which neither it nor anything that it started is left running."""

import math
import os
import re
import signal
import subprocess
import threading
import time
import uuid
from collections import deque
from contextlib import suppress
from typing import IO

import psutil

_MARK = "RSQP_BENCH_CALL"
"""An environment variable that the program's children inherit, by which they are found once it has gone."""
_KEPT_BYTES = 65_536
_WORTH_KEEPING = re.compile(rb"^(?:Number of (?:Iterations|Restarts|.* evaluations)|This is ).{0,200}\n", re.MULTILINE)
_MOST_KEPT_LINES = 10_000
_LONGEST_LINE = 1000
_ROUNDS = 20
_DEATH_SECONDS = 0.01
_POLL_SECONDS = 0.1


class Process:
    """It stays in the caller's process group, so that whatever kills a worker kills the program too."""

    def __init__(self, command: list[str], folder: str) -> None:
        self._mark = uuid.uuid4().hex
        self._tail = b""
        self._earlier = deque[bytes](maxlen=_MOST_KEPT_LINES)
        self._cpu_seconds = 0.0
        self._has_ended = threading.Event()
        self._process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {_MARK: self._mark},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            # A job in the background ignores interrupts, and the program would inherit that.
            preexec_fn=_heed_interrupts if signal.getsignal(signal.SIGINT) is signal.SIG_IGN else None,
        )
        self._reader = threading.Thread(target=self._read, args=[self._process.stdout], daemon=True)
        self._reader.start()
        # Waiting with a timeout polls, which would add up to 50 ms to the program's time.
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def status(self) -> int:
        """Its exit status, or minus the signal that killed it."""
        return self._process.returncode

    @property
    def output(self) -> str:
        """The end of what it printed."""
        return self._tail.decode(errors="replace")

    @property
    def summaries(self) -> str:
        """The same, after the earlier lines that hold counts or a version."""
        return b"".join([*self._earlier, self._tail]).decode(errors="replace")

    @property
    def cpu_seconds(self) -> float:
        """With its children's. It is complete once the program has been closed."""
        return self._cpu_seconds

    def ends_within(self, seconds: float, cpu_seconds: float = math.inf) -> bool:
        """Wait for the program itself, and not for helpers that hold its output open."""
        if cpu_seconds == math.inf:
            return self._has_ended.wait(min(max(seconds, 0.0), threading.TIMEOUT_MAX))
        end = time.perf_counter() + seconds
        while not self._has_ended.wait(min(max(end - time.perf_counter(), 0.0), _POLL_SECONDS)):
            if time.perf_counter() >= end or _cpu_seconds(self._family()) > cpu_seconds:
                return False
        return True

    def interrupt(self) -> None:
        """As Ctrl-C would. AMPL's solvers then write the point that they have reached."""
        for process in self._family():
            with suppress(psutil.Error):
                process.send_signal(signal.SIGINT)

    def close(self) -> None:
        """Kill whatever is left of it."""
        family = self._family()
        has_ended = self._has_ended.is_set()
        of_survivors = _cpu_seconds(family)
        for _ in range(_ROUNDS):  # A process may fork while the others are being killed.
            if not family:
                break
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            time.sleep(_DEATH_SECONDS)
            family = self._family()
        self._has_ended.wait()
        # A program that was still running is among the survivors.
        self._cpu_seconds = self._cpu_seconds + of_survivors if has_ended else max(self._cpu_seconds, of_survivors)
        self._reader.join(1.0)

    def _family(self) -> list[psutil.Process]:
        found = []
        with suppress(psutil.Error):
            if not self._has_ended.is_set():
                found = [own := psutil.Process(self._process.pid), *own.children(recursive=True)]
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                found += [process] * (process not in found and process.environ().get(_MARK) == self._mark)
        return found

    def _watch(self) -> None:
        try:
            _, status, usage = os.wait4(self._process.pid, 0)
            self._process.returncode = os.waitstatus_to_exitcode(status)
            self._cpu_seconds = usage.ru_utime + usage.ru_stime
        except ChildProcessError:  # The caller has told the system to discard its children's statuses.
            self._process.wait()
        self._has_ended.set()

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            while chunk := stream.read(_KEPT_BYTES):
                whole = self._tail + chunk
                cut = max(len(whole) - _KEPT_BYTES, 0)
                if cut and (end := whole.find(b"\n", cut, cut + _LONGEST_LINE)) >= 0:
                    cut = end + 1
                self._earlier.extend(_WORTH_KEEPING.findall(whole[:cut]))
                self._tail = whole[cut:]


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    """With those of the children that they have waited for."""
    total = 0.0
    for process in processes:
        with suppress(psutil.Error):
            times = process.cpu_times()
            total += times.user + times.system + times.children_user + times.children_system
    return total


def _heed_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
