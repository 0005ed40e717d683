"""The process in which runs happen. It is started by a `Sandbox`, with the descriptors of its channels."""

import faulthandler
import os
import resource
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any


def _start_guardian(descriptor: int) -> None:
    """Fork a process that kills this one's whole group as soon as the parent is gone.

    The parent holds standard input open and never writes to it. A thread could not do this job: a model
    stuck in compiled code may hold the interpreter's lock and block every signal.
    """
    if os.fork() == 0:
        os.close(descriptor)
        os.read(0, 1)
        os.killpg(0, signal.SIGKILL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


def peak_memory() -> int:
    """The most that this process, or any one child that has ended, has held, in bytes."""
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak if sys.platform == "darwin" else 1024 * peak


def main(descriptor: int, pause_file: int) -> None:
    """Perform tasks until the connection closes."""
    _start_guardian(descriptor)
    faulthandler.enable()
    os.set_inheritable(descriptor, False)
    # Imported after the fork, which keeps the guardian small and free of threads.
    from rsqp_bench.study.one_run import Performer
    from rsqp_bench.study.pauses import Pauses

    connection = Connection(descriptor)
    lock = threading.RLock()

    def tell(kind: str, content: Any) -> None:
        with lock:  # A model's own threads may open files.
            connection.send((kind, content))

    performer = Performer(tell, Pauses(pause_file))
    while True:
        try:
            task = connection.recv()
        except EOFError:
            return
        before = peak_memory()
        finished = performer.perform(task)
        after = peak_memory()
        tell("finished", (finished, after if after > before else 0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
