"""Running tasks through joblib on this machine, or on a Dask cluster.

joblib only deals the work out. Each of its threads hands its task to a sandbox, because joblib's own
processes have no hard time limit and lose every task when one of them dies.
"""

import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from joblib import Parallel, delayed

from rsqp_bench.errors import InputError, missing_extra
from rsqp_bench.status import Status
from rsqp_bench.study.sandbox import Sandbox
from rsqp_bench.study.task import Finished, Task, chains, lacked_memory

_IDLE_SECONDS = 5.0
_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 0.5
_WORKER_WAIT_SECONDS = 3600


class _Pool:
    """The sandboxes that one command has in one process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[Sandbox, float] = {}
        self._busy: set[Sandbox] = set()
        self._is_closed = False

    def perform(self, task: Task) -> Finished:
        finished, was_used = self._attempt(task, fresh=False)
        if was_used and finished.record["status"] == Status.CRASHED:
            # What earlier runs left in that worker, such as their memory, must not be held against this one.
            finished, _ = self._attempt(task, fresh=True)
        return finished

    def _attempt(self, task: Task, fresh: bool) -> tuple[Finished, bool]:
        sandbox = self._take(task, fresh)
        was_used = sandbox.is_used
        try:
            return sandbox.perform(task), was_used
        finally:
            with self._lock:
                self._busy.remove(sandbox)
                if sandbox.is_alive:
                    self._idle[sandbox] = time.monotonic()
                else:
                    sandbox.close()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for sandbox in self._busy:
                sandbox.kill()
        self._close_idle(0.0)

    def _take(self, task: Task, fresh: bool) -> Sandbox:
        with self._lock:
            if self._is_closed:
                raise RuntimeError("the study has stopped")
            for dead in [sandbox for sandbox in self._idle if not sandbox.is_alive]:
                del self._idle[dead]
                dead.close()
            if not self._idle and not self._busy:
                threading.Thread(target=self._reap, daemon=True).start()
            suitable = [sandbox for sandbox in self._idle if sandbox.suits(task) and not fresh]
            if self._idle and not suitable:
                self._idle.popitem()[0].close()
            suitable.sort(key=lambda sandbox: sandbox.is_within(task))
            sandbox = suitable[-1] if suitable else Sandbox()
            self._idle.pop(sandbox, None)
            self._busy.add(sandbox)
            return sandbox

    def _reap(self) -> None:
        """On a cluster, nobody closes the pool of a command that was killed."""
        while self._idle or self._busy or self._lock.locked():
            time.sleep(1.0)
            self._close_idle(_IDLE_SECONDS)

    def _close_idle(self, age: float) -> None:
        with self._lock:
            for sandbox in [item for item, since in self._idle.items() if time.monotonic() - since >= age]:
                del self._idle[sandbox]
                sandbox.close()


_pools: dict[str, _Pool] = {}


def _perform(command: str, chain: Sequence[Task]) -> list[Finished]:
    """Each step of a sequence starts from the last that was solved."""
    pool = _pools.setdefault(command, _Pool())
    results = []
    warm = None
    for task in chain:
        results.append(pool.perform(task if warm is None else replace(task, warm=warm)))
        warm = results[-1].warm or warm
        results[-1] = replace(results[-1], warm=None)
    return results


def _close(command: str) -> None:
    _pools.setdefault(command, _Pool()).close()


def run_tasks(tasks: Sequence[Task], keep: Callable[[Finished], None], jobs: int, scheduler: str | None) -> None:
    """Perform every task, passing each result to `keep` once, as it arrives."""
    command = uuid.uuid4().hex
    may_share = len(tasks) > 1 and (jobs > 1 or bool(scheduler))
    by_slot = {(task.key, task.solver): task for task in tasks}
    crowded_out = {}
    with closing(_on_cluster(tasks, scheduler, command) if scheduler else _here(tasks, jobs, command)) as results:
        for finished in results:
            if may_share and lacked_memory(finished.record) and finished.record["step"] is None:
                slot = finished.record["key"], finished.record["solver"]
                crowded_out[slot] = by_slot[slot]
            else:
                keep(finished)
    # The memory may have been held by the runs beside them, so these get another try, alone.
    for task in crowded_out.values():
        run_tasks([task], keep, 1, scheduler)


def _here(tasks: Sequence[Task], jobs: int, command: str) -> Generator[Finished, None, None]:
    parallel = Parallel(min(jobs, len(tasks)), backend="threading", return_as="generator_unordered", batch_size=1)
    try:
        for results in parallel(delayed(_perform)(command, chain) for chain in chains(tasks)):
            yield from results
    finally:
        _close(command)


def _on_cluster(tasks: Sequence[Task], address: str, command: str) -> Generator[Finished, None, None]:
    """joblib's own Dask back end counts the threads once, and with one thread runs everything in the client."""
    with _connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            done: SimpleQueue[Any] = SimpleQueue()
            waiting = deque(chains(tasks))
            running = set[Any]()
            counted = -math.inf
            threads = 0
            while waiting or running:
                if time.monotonic() - counted > _RECOUNT_SECONDS:
                    counted = time.monotonic()
                    threads = sum(client.nthreads().values())
                # With little queued at any worker, one that joins later finds work at once.
                while waiting and len(running) < 2 * threads:
                    running.add(future := client.submit(_perform, command, waiting.popleft(), pure=False))
                    future.add_done_callback(done.put)
                with suppress(Empty):
                    running.remove(future := done.get(timeout=_RECOUNT_SECONDS))
                    yield from future.result()
        except OSError:
            raise
        except Exception as error:  # No run raises, so this is the scheduler gone or workers that cannot start one.
            raise ConnectionError(f"the cluster at {address} failed: {error!r}") from error
        finally:
            with suppress(Exception):
                client.run(_close, command, on_error="ignore")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("--scheduler", "dask") from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
