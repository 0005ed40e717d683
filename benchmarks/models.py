"""Whole calls against CasADi's IPOPT, which stops by its own test: with first derivatives, and with second.

Usage: python benchmarks/models.py [FILE.nl ...]. Without files, it takes the two examples at several sizes.
"""

import runpy
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

import casadi
import numpy as np
from common import CONFIGS, show

import rsqp_bench as rb
from rsqp_bench.problems.formats import compiled

EXAMPLES = {name: runpy.run_path(CONFIGS.parent / f"examples/{name}.py")["build"] for name in ("fermenter", "crane")}
RIVALS = {"reversed-robust": "limited-memory", "reversed-newton": "exact"}
"""Each of our variants, with the `hessian_approximation` that gives IPOPT the same derivatives."""
SECONDS, SHORT = 20.0, 1.0
"""The limit on a run. One that takes less than `SHORT` is timed three times, and the least time is kept."""


def loaded(load) -> tuple[rb.Problem, compiled.Compiled]:
    """A problem, and the CasADi functions behind it."""
    seen, original = [], compiled.Compiled.problem
    compiled.Compiled.problem = lambda self, *names: seen.append(self) or original(self, *names)
    try:
        return load(), seen[0]
    finally:
        compiled.Compiled.problem = original


def timed(call: Callable):
    """The least time that a call takes, and what it returned that time."""
    runs = []
    while not runs or (len(runs) < 3 and runs[0][0] < SHORT):
        began = time.perf_counter()
        answer = call()
        runs.append((time.perf_counter() - began, answer))
    return min(runs, key=lambda run: run[0])


def ipopt(problem: rb.Problem, model: compiled.Compiled, hessian: str) -> tuple[float | None, float]:
    """Its seconds, or None if it fails, and its objective. There is no Python in between, and building is not timed."""
    x = casadi.SX.sym("x", problem.n)
    values = model.values(x)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_wall_time": SECONDS, "hessian_approximation": hessian}
    nlp = {"x": x, "f": values[0], "g": values[1:]}
    solver = casadi.nlpsol("rival", "ipopt", nlp, {"ipopt": options, "print_time": False, "show_eval_warnings": False})
    limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), (*model.bounds, *model.constraint_bounds), strict=True))
    seconds, end = timed(lambda: solver(x0=np.array(problem.x0), **limits))
    return seconds if solver.stats()["success"] else None, float(end["f"]) * (-1 if problem.maximise else 1)


def race(loads: dict, variant: str) -> None:
    rows = []
    for name, load in loads.items():
        problem, model = loaded(load)
        if RIVALS[variant] == "exact":
            problem.hessian_function()  # As for IPOPT, building is not timed.
        whole, ours = timed(lambda problem=problem: rb.solve(problem, variant, max_seconds=SECONDS))
        theirs, objective = ipopt(problem, model, RIVALS[variant])
        ratios = [whole / ours.seconds, whole / theirs if theirs else None] if ours.solved else [None, None]
        outcome = "solved" if ours.solved else ours.status
        rows.append(
            [name, problem.n, outcome, f"f = {ours.objective:.7g}", f"f = {objective:.7g}", whole, theirs, *ratios]
        )
    show(rows, ["model", "n", variant, "ours", "IPOPT's", "seconds", "IPOPT's", "over our solve alone", "over IPOPT's"])
    solved = [sum(row[column] is not None for row in rows) for column in (7, 6)]
    judge, rival = (geometric_mean([row[column] for row in rows if row[column]] or [np.nan]) for column in (7, 8))
    print(f"{variant} solved {solved[0]} of {len(rows)}, and IPOPT ({RIVALS[variant]}) {solved[1]}.", end=" ")
    print(f"The whole call took {judge:.2f} times the solve alone, and {rival:.2f} times IPOPT's time.\n")


if __name__ == "__main__":
    models = {Path(file).stem: lambda file=file: rb.Problem.from_nl(file) for file in sys.argv[1:]} or (
        {f"fermenter[{k}]": lambda k=k: rb.Problem.from_pyomo(EXAMPLES["fermenter"](k)) for k in (120, 840)}
        | {f"crane[{k}]": lambda k=k: rb.Problem.from_casadi(EXAMPLES["crane"](k)) for k in (200, 2000)}
    )
    for each in RIVALS:
        race(models, each)
