"""A long-lived worker process under hard limits. Whatever happens in it costs one record."""

import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import psutil

from rsqp_bench.memory import held_memory
from rsqp_bench.status import Status, Stop
from rsqp_bench.study.pauses import Pauses
from rsqp_bench.study.scripts import SCRATCH_VARIABLE
from rsqp_bench.study.task import Finished, Task

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)  # fmt: skip
_POLL_SECONDS = 0.05
_START_SECONDS = 300.0
_JUDGING_SECONDS = 60.0
_GRACE_SECONDS = 0.5
"""Lets a solver that is still evaluating stop by itself, and so keep its counts and its last point."""


class Sandbox:
    """One worker. It is reused from run to run, for as long as nothing that it has run can affect the next."""

    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        self._output = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115  Closed with the sandbox.
        self._pause_file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  Likewise.
        self._pauses = Pauses(self._pause_file.fileno())
        descriptors = [theirs.fileno(), self._pause_file.fileno()]
        self._last: Task | None = None
        self._uses: dict[str, str] = {}
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)
        environment["PYTHONHASHSEED"] = "0"  # A model that is built from a set must have one order in every worker.
        # Created by the worker only if it needs it, so that a killed command leaves nothing behind.
        self._scratch = Path(tempfile.gettempdir()) / f"rsqp-bench-{uuid.uuid4().hex}"
        environment[SCRATCH_VARIABLE] = str(self._scratch)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "rsqp_bench.study.sandbox_process", *map(str, descriptors)],
                stdin=subprocess.PIPE,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                env=environment,
                pass_fds=descriptors,
                start_new_session=True,  # Ctrl-C reaches the parent alone, and one signal ends the group.
            )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def is_used(self) -> bool:
        return self._last is not None

    def suits(self, task: Task) -> bool:
        """A model file can change anything in its process, so only more runs of that file may follow it."""
        return self._last is None or self._last.instance.code in (None, task.instance.code)

    def perform(self, task: Task) -> Finished:
        """Run a task to its end, or kill the worker and say why."""
        self._last = task
        finished = self._outcome(task)
        if not task.is_watched:
            return finished
        scripts = [*task.plugins, *filter(None, [task.instance.script])]
        keyed = {str(script.path.parent / name) for script in scripts for name, _ in script.files}
        return replace(finished, uses={name: digest for name, digest in self._uses.items() if name not in keyed})

    def _outcome(self, task: Task) -> Finished:
        facts: dict[str, Any] = {}
        try:
            return self._supervise(task, facts)
        except (EOFError, OSError):
            stop = Stop(Status.CRASHED, self._cause_of_death())
        except Stop as reason:
            stop = reason
        self.kill()
        return Finished(task.record(**facts, status=stop.status, message=stop.message))

    def kill(self) -> None:
        """End the worker and all that it started. Safe while another thread is in `perform`."""
        if self._process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        if self._process.stdin is not None:
            self._process.stdin.close()  # If the worker had already died, its guardian ends the rest.
        self._process.wait()

    def close(self) -> None:
        """Kill the worker and release its files."""
        self.kill()
        self._connection.close()
        self._output.close()
        self._pause_file.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _supervise(self, task: Task, facts: dict[str, Any]) -> Finished:
        self._output.truncate(0)
        self._connection.send(task)
        stage = "starting"
        allowed = _START_SECONDS
        began = time.monotonic()
        cpu_began = 0.0
        while True:
            if self._connection.poll(_POLL_SECONDS):
                kind, content = self._connection.recv()
                if kind == "finished":
                    finished: Finished = content[0]
                    self._check_memory(task, peak=content[1])
                    return finished
                if kind == "uses":
                    self._uses.setdefault(*content)
                    continue
                facts |= content
                stage = kind
                allowed = _allowance(task, kind)
                began = time.monotonic()
                cpu_began = self._cpu_seconds(task)
                continue
            if not self.is_alive:
                raise EOFError
            self._check_memory(task)
            past, current = self._pauses.read() if stage == "solving" else (0.0, 0.0)
            if current > (judging := _allowance(task, "judging")):
                raise Stop(Status.TIME_LIMIT, f"killed while judging, at the limit of {judging:g} s")
            if (elapsed := time.monotonic() - began - past - current) > allowed + _GRACE_SECONDS:
                facts["seconds"] = elapsed if stage == "solving" else None
                raise Stop(Status.TIME_LIMIT, f"killed while {stage}, at the limit of {allowed:g} s")
            # A pause on one thread uses no more CPU time than its length.
            used = self._cpu_seconds(task) - cpu_began - past - current
            if stage == "solving" and used > task.limits.max_cpu_seconds + _GRACE_SECONDS:
                facts["cpu_seconds"] = used
                limit = f"{task.limits.max_cpu_seconds:g} s of CPU time"
                raise Stop(Status.TIME_LIMIT, f"killed while solving, at the limit of {limit}")

    def _cpu_seconds(self, task: Task) -> float:
        """The worker's own, if there is a limit on it. The worker watches the programs that it starts."""
        with suppress(psutil.Error):
            if task.limits.cpu_seconds is not None:
                times = psutil.Process(self._process.pid).cpu_times()
                return times.user + times.system
        return 0.0

    def _check_memory(self, task: Task, peak: int = 0) -> None:
        limit = task.limits.memory
        if limit is None:
            return
        peak = max(peak, held_memory(self._process.pid, exact_above=limit))
        if peak > limit:
            raise Stop(
                Status.CRASHED,
                f"used {peak / 2**20:,.0f} MiB, past the memory limit of {limit / 2**20:,.0f} MiB",
            )

    def _cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1.0)
        self.kill()
        code = self._process.returncode
        names = {-number.value: number.name for number in signal.Signals}
        cause = f"the worker was killed by {names[code]}" if code in names else f"the worker exited with status {code}"
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - 20_000))
        text = self._output.read().decode(errors="replace")
        # After a fatal signal the innermost frames come first; otherwise the last words matter.
        _, fatal, report = text.rpartition("Fatal Python error: ")
        words = " ".join(report.split())
        return f"{cause}: {words[:400] if fatal else words[-400:]}" if words else cause


def _allowance(task: Task, stage: str) -> float:
    if stage == "solving":
        return task.limits.seconds
    if stage == "judging":
        # A model that hangs here must not hold the worker for the whole time that loading may take.
        return max(task.limits.seconds, min(task.limits.load_seconds, _JUDGING_SECONDS))
    # Killing a Fortran compile would only waste it.
    return math.inf if task.instance.source == "pycutest" else task.limits.load_seconds
