"""Figures drawn in a second process. They take most of a report's time, and matplotlib keeps to one core."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Drawings = Mapping[str, Callable[[], Any]]
StartDrawing = Callable[[Drawings], Callable[[], dict[str, bytes]]]
"""Starts `figures.draw_all`, once, and returns a function that waits for its files."""


@contextmanager
def drawing_process() -> Iterator[StartDrawing]:
    """The process loads matplotlib while this one does. Unlike a pool's worker, it never imports the user's script."""
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-m", __name__]
    pipe = subprocess.PIPE

    def start(drawings: Drawings) -> Callable[[], dict[str, bytes]]:
        work = pool.submit(process.communicate, pickle.dumps(drawings))

        def files() -> dict[str, bytes]:
            answer = work.result()[0]
            # Here, whatever went wrong there either goes away or is raised.
            return _drawer()(drawings) if process.returncode else dict(pickle.loads(answer))

        return files

    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as process,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            yield start
        finally:
            process.kill()


def _drawer() -> Callable[[Drawings], dict[str, bytes]]:
    from rsqp_bench.report.figures import draw_all

    return draw_all


if __name__ == "__main__":
    gc.disable()
    answer = sys.stdout.buffer
    sys.stdout = sys.stderr
    pickle.dump(_drawer()(pickle.load(sys.stdin.buffer)), answer)
    answer.flush()
    os._exit(0)  # Nothing is gained by freeing the figures first.
