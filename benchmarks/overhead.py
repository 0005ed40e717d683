"""What the harness adds to the solvers' own time on configs/suite.yaml, with the problems cached."""

import subprocess
import sys
import tempfile
import time

from common import CONFIGS, show

import rsqp_bench as rb


def timed(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "rsqp_bench", *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def measure(jobs: int) -> list[object]:
    with tempfile.TemporaryDirectory() as out:
        wall = timed("run", CONFIGS / "suite.yaml", "--out", out, "--jobs", jobs, "--no-report")
        solving = sum(run.seconds for run in rb.load_results(out)) / jobs
        return [jobs, wall, solving, f"{wall / solving - 1:.1%}", timed("report", out)]


if __name__ == "__main__":
    for name in rb.problem_set("cutest-equality"):
        rb.load_problem(name)
    show([measure(1), measure(2)], ["jobs", "run (s)", "solving / jobs (s)", "overhead", "report (s)"])
