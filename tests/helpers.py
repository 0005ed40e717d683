"""What several test files need."""

import csv
import json
import os
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import rsqp_bench as rb
from rsqp_bench.records import BLANK, Record

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
PUBLISHED = ["coleman-conn", "nocedal-overton", "reversed-lagrangian", "reversed-gradient", "multiplier-free"]
with (DATA / "cutest-equality.csv").open() as file:
    CATALOGUE = {row["name"]: row for row in csv.DictReader(file)}
FORTRAN = {row["name"]: row for row in map(json.loads, (DATA / "fortran-values.jsonl").read_text().splitlines())}

CIRCLE = """
import ctypes, os, signal, sys, time
from pathlib import Path
import numpy as np
import rsqp_bench as rb

def circle(name, hook=lambda: None):
    def objective(x):
        if x[0] != 2.0:
            hook()
        return x[0] + x[1]
    functions = objective, lambda x: [1, 1], lambda x: x @ x - 2, lambda x: 2 * x
    return rb.Problem.from_functions([2.0, 0.5], *functions, name)

def freeze():
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    ctypes.PyDLL(None).sleep(600)  # PyDLL keeps the interpreter's lock.
"""
"""The start of a model file. `hook` runs at each point other than the start; the minimum is −2."""


class Project:
    """A user's folder, in which the real command line runs."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"

    def write(self, name, *parts):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(map(textwrap.dedent, parts)).lstrip("\n"), encoding="utf-8")
        return path

    def start(self, *arguments, env=None, **options):
        command = [sys.executable, "-m", "rsqp_bench", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        return subprocess.Popen(command, cwd=self.folder, env=os.environ | (env or {}), **pipes, **options)

    def cli(self, *arguments, status=0, **options):
        """Everything that the command printed."""
        process = self.start(*arguments, **options)
        try:
            printed = "".join(process.communicate(timeout=300))
        finally:
            process.kill()
        assert process.returncode == status, printed
        assert "Traceback" not in printed
        return printed

    def run(self, *arguments, **options):
        return self.cli(*self.command(*arguments), **options)

    def command(self, *arguments):
        return "run", "study.yaml", "--out", "out", "--no-report", "--jobs", 1, *arguments

    def runs(self):
        records = rb.load_results(self.out)
        by_name = {(run.problem, run.solver): run for run in records}
        assert len(by_name) == len(records), "a run is stored twice"
        return by_name


def program(project, body):
    """The entry of an outside program that runs this Python code."""
    path = project.write("my solver", f"#!{sys.executable}\nimport os, sys, time\nfrom pathlib import Path\n", body)
    path.chmod(0o755)
    return {"executable": str(path)}


def record(problem, solver, cost=10, **fields):
    """A stored run; a cost of None is a failure."""
    counts = dict.fromkeys(("iterations", "value_evaluations", "derivative_evaluations", "seconds"), cost or 0)
    outcome = {
        "solved": cost is not None,
        "status": "stalled" if cost is None else "converged",
        "objective": 0.0,
    }
    return Record(BLANK | {"problem": problem, "solver": solver, "n": 3, "m": 1} | counts | outcome | fields)


def store(folder, records):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in records))
    return folder


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def random_problem(seed, n=7, m=4):
    """Quadratic objective and constraints, with a start close to a solution that is built in."""
    random = np.random.default_rng(seed)
    a, curvature = random.normal(size=(m, n)), 0.1 * random.normal(size=(m, n))
    root = random.normal(size=(n, n))
    hessian, g = root @ root.T / n + np.eye(n), a.T @ random.normal(size=m)
    return rb.Problem.from_functions(
        10 ** random.uniform(-2.5, 0) * random.normal(size=n),
        lambda x: g @ x + x @ hessian @ x / 2,
        lambda x: g + hessian @ x,
        lambda x: a @ x + curvature @ x**2,
        lambda x: a + 2 * curvature * x,
    )
