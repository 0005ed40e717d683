"""Figures drawn in a second process. They take most of a report's time, and matplotlib keeps to one core."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from matplotlib.figure import Figure

from rsqp_bench.report.figures import draw_all


def draw_aside(drawings: Mapping[str, Callable[[], Figure]]) -> Callable[[], dict[str, bytes]]:
    """Start `draw_all`, and return a function that waits for its files.

    Unlike a pool's worker, the process never imports the user's script, and ends by itself if this one is killed.
    """
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    pool, command = ThreadPoolExecutor(1), [sys.executable, "-P", "-m", __name__]
    work = pool.submit(subprocess.run, command, input=pickle.dumps(drawings), capture_output=True, env=environment)
    pool.shutdown(wait=False)

    def files() -> dict[str, bytes]:
        if work.exception() or work.result().returncode:
            return draw_all(drawings)  # Whatever went wrong either goes away or is raised here.
        return dict(pickle.loads(work.result().stdout))

    return files


if __name__ == "__main__":
    gc.disable()
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    pickle.dump(draw_all(pickle.load(sys.stdin.buffer)), answer)
