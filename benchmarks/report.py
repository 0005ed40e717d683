"""The time that a report takes as the number of runs grows. The runs are made up."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import show

import rsqp_bench as rb
from rsqp_bench.records import BLANK, METRICS, to_line


def measure(problems: int, starts: int, solvers: int = 10) -> tuple[int, float, float]:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "runs.jsonl").open("wb") as file:
            for problem, start, solver in np.ndindex(problems, starts, solvers):
                solved = bool(random.random() < 0.9)
                run = {
                    "problem": f"P{problem}",
                    "solver": f"S{solver}",
                    "start": start,
                    "n": 2 + problem % 200,
                    "m": 1,
                }
                run |= {"solved": solved, "status": "converged" if solved else "stalled", "objective": 0.0}
                file.write(to_line(BLANK | run | {m: int(random.integers(5, 500)) for m in METRICS}))
        began = time.perf_counter()
        rb.write_report(folder)
        return (
            problems * starts * solvers,
            time.perf_counter() - began,
            (folder / "report.html").stat().st_size / 1e6,
        )


if __name__ == "__main__":
    measure(5, 1, 2)  # Loads the libraries.
    rows = [measure(100, 1), measure(100, 100), measure(10_000, 1)]
    show([[*row, row[1] / rows[0][1]] for row in rows], ["runs", "seconds", "page (MB)", "against 1,000 runs"])
