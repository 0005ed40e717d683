"""Running tasks through joblib on this machine, or on a Dask cluster.

joblib only deals the work out. Each of its threads hands its task to a sandbox, because joblib's own
processes have no hard time limit and lose every task when one of them dies.
"""

import math
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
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

    def perform(self, chain: Sequence[Task]) -> Iterator[Finished]:
        """A sequence keeps its sandbox, where the model and the plant are. Each step starts from the last solution."""
        sandbox = self._take(chain[0], fresh=False)
        handed_on: dict[str, Any] = {}
        try:
            for place, planned in enumerate(chain):
                task = replace(planned, **handed_on)
                is_closed = task.instance.plant is not None
                if place and not sandbox.is_alive and not is_closed:
                    sandbox = self._exchange(sandbox, task)
                may_try_again = sandbox.is_used and not (is_closed and place)
                finished = sandbox.perform(task)
                if may_try_again and finished.record["status"] == Status.CRASHED:
                    # What earlier runs left in that worker, such as their memory, must not be held against this one.
                    sandbox = self._exchange(sandbox, task)
                    finished = sandbox.perform(task)
                yield replace(finished, warm=None, parameters=None)
                if is_closed and finished.parameters is None:
                    yield from (_never_reached(later, finished) for later in chain[place + 1 :])
                    return
                left = {"warm": finished.warm, "parameters": finished.parameters}
                handed_on |= {key: value for key, value in left.items() if value is not None}
        finally:
            self._release(sandbox)

    def _exchange(self, sandbox: Sandbox, task: Task) -> Sandbox:
        self._release(sandbox)
        return self._take(task, fresh=True)

    def _release(self, sandbox: Sandbox) -> None:
        with self._lock:
            if sandbox in self._busy:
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


def _never_reached(task: Task, last: Finished) -> Finished:
    """A step of a closed loop that has ended early. It shares the fate of the last."""
    record = last.record
    facts = {key: record[key] for key in ("model_name", "n", "m", "status")}
    message = f"the loop ended at step {record['step']}: {record['message']}"
    return Finished(task.record(**facts, message=message), uses=last.uses)


_pools: dict[str, _Pool] = {}


def _perform(command: str, chain: Sequence[Task], deliver: Callable[[Finished], None]) -> None:
    for finished in _pools.setdefault(command, _Pool()).perform(chain):
        deliver(finished)


def _perform_on_worker(command: str, chain: Sequence[Task]) -> list[Finished]:
    """A step is also announced at once, so that an interruption does not lose it."""
    from distributed import get_worker

    results = []

    def deliver(finished: Finished) -> None:
        results.append(finished)
        if len(results) < len(chain):
            get_worker().log_event(command, pickle.dumps(finished))

    _perform(command, chain, deliver)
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
    parallel = Parallel(min(jobs, len(tasks)), backend="threading", batch_size=1)
    # joblib hands over only whole chains, and each step must be stored as it ends.
    arrivals: SimpleQueue[Finished | None] = SimpleQueue()
    jobs_to_do = (delayed(_perform)(command, chain, arrivals.put) for chain in chains(tasks))
    dealer = ThreadPoolExecutor(1)
    try:
        dealt = dealer.submit(parallel, jobs_to_do)
        dealt.add_done_callback(lambda _: arrivals.put(None))
        yield from iter(arrivals.get, None)
        dealt.result()
    finally:
        _close(command)
        dealer.shutdown(wait=False)


def _on_cluster(tasks: Sequence[Task], address: str, command: str) -> Generator[Finished, None, None]:
    """joblib's own Dask back end counts the threads once, and with one thread runs everything in the client."""
    with _connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            done: SimpleQueue[Any] = SimpleQueue()
            client.subscribe_topic(command, lambda event: done.put(pickle.loads(event[1])))
            delivered = set[tuple[str, str]]()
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
                    running.add(future := client.submit(_perform_on_worker, command, waiting.popleft(), pure=False))
                    future.add_done_callback(done.put)
                with suppress(Empty):
                    arrival = done.get(timeout=_RECOUNT_SECONDS)
                    is_step = isinstance(arrival, Finished)
                    if not is_step:
                        running.remove(arrival)
                    for finished in [arrival] if is_step else arrival.result():
                        if (slot := (finished.record["key"], finished.record["solver"])) not in delivered:
                            delivered.add(slot)
                            yield finished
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
