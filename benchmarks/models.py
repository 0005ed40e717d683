"""Models in files: reversed-robust against IPOPT with L-BFGS and with exact Hessians, and the time to load.

Usage: python benchmarks/models.py [FILE.nl ...]. Without files, it takes the two examples at several sizes.
"""

import os
import runpy
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import casadi
import numpy as np
from common import CONFIGS, OURS, fastest, show

import rsqp_bench as rb
from rsqp_bench.problems.formats import compiled

EXAMPLES = {name: runpy.run_path(CONFIGS.parent / f"examples/{name}.py")["build"] for name in ("fermenter", "crane")}
REPEATS, SECONDS = 3, 60.0


def loaded(load) -> tuple[rb.Problem, compiled.Compiled]:
    """A problem, and the CasADi functions behind it."""
    seen, original = [], compiled.Compiled.problem
    compiled.Compiled.problem = lambda self, *names: seen.append(self) or original(self, *names)
    try:
        return load(), seen[0]
    finally:
        compiled.Compiled.problem = original


def exact_ipopt(problem: rb.Problem, model: compiled.Compiled) -> tuple[float | None, float]:
    """CasADi's own IPOPT, called with no Python in between and stopped by its own test. Building is not timed."""
    x = casadi.SX.sym("x", problem.n)
    values = model.values(x)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_wall_time": SECONDS}
    nlp = {"x": x, "f": values[0], "g": values[1:]}
    solver = casadi.nlpsol("exact", "ipopt", nlp, {"ipopt": options, "print_time": False, "show_eval_warnings": False})
    limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), (*model.bounds, *model.constraint_bounds), strict=True))
    ends = []
    seconds = min(
        timeit.repeat(lambda: ends.append(solver(x0=np.array(problem.x0), **limits)), number=1, repeat=REPEATS)
    )
    return seconds if solver.stats()["success"] else None, float(ends[-1]["f"]) * (-1 if problem.maximise else 1)


def race(loads: dict) -> None:
    rows = []
    for name, load in loads.items():
        problem, model = loaded(load)
        ours, limited = fastest(problem, [OURS, "ipopt"], REPEATS, SECONDS)
        exact, objective = exact_ipopt(problem, model)
        # IPOPT with exact Hessians pays for its own stopping test, so against it we pay for the judge too.
        wall = min(timeit.repeat(partial(rb.solve, problem, OURS, max_seconds=SECONDS), number=1, repeat=REPEATS))
        pairs = (limited.seconds if limited.solved else None, ours.seconds), (exact, wall)
        speeds = [theirs / mine if theirs and ours.solved else None for theirs, mine in pairs]
        objectives = (f"f = {f:.8g}" for f in (ours.objective, limited.objective, objective))
        rows.append([name, problem.n, ours.status, *objectives, ours.seconds, wall, *speeds])
    times = ["seconds", "with the judge", "times as fast as L-BFGS", "as exact"]
    show(rows, ["model", "n", "status", "ours", "L-BFGS", "exact", *times])
    for column, rival in ((-2, "L-BFGS"), (-1, "exact Hessians")):
        if speeds := [row[column] for row in rows if row[1] >= 800 and row[column]]:
            print(
                f"With n ≥ 800, over {len(speeds)}: {geometric_mean(speeds):.2f} times as fast as IPOPT with {rival}."
            )


def loading(elements: int, folder: str) -> list[float]:
    path = Path(folder) / f"{elements}.nl"
    EXAMPLES["fermenter"](elements).write(str(path))
    first, cached = timeit.repeat(lambda: rb.Problem.from_nl(path), number=1, repeat=2)
    return [rb.Problem.from_nl(path).n, first, cached]


if __name__ == "__main__":
    if files := sys.argv[1:]:
        race({Path(file).stem: lambda file=file: rb.Problem.from_nl(file) for file in files})
        sys.exit()
    fits = {f"fermenter[{k}]": lambda k=k: rb.Problem.from_pyomo(EXAMPLES["fermenter"](k)) for k in (30, 120, 840)}
    race(fits | {f"crane[{k}]": lambda k=k: rb.Problem.from_casadi(EXAMPLES["crane"](k)) for k in (40, 200, 2000)})
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RSQP_BENCH_CACHE"] = folder
        show([loading(elements, folder) for elements in (840, 8400)], ["n", "first load (s)", "from the cache (s)"])
