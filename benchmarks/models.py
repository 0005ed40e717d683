"""Whole calls against CasADi's IPOPT, which stops by its own test: with first derivatives, and with second.

Usage: python benchmarks/models.py [FILE.nl ...]. Without files, it takes the two examples at several sizes.
Our calls have check="first-order". Hessians are built beforehand on both sides.
"""

import runpy
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import casadi
import numpy as np
from common import CONFIGS, show

import rsqp_bench as rb
from rsqp_bench.problems.formats import compiled

EXAMPLES = {name: runpy.run_path(CONFIGS.parent / f"examples/{name}.py")["build"] for name in ("fermenter", "crane")}
RIVALS = {"reversed-robust": "limited-memory", "reversed-newton": "exact", "full-space-newton": "exact"}
"""Each of our variants, with the `hessian_approximation` that gives IPOPT the same derivatives."""
KINDS = ("limited-memory", "exact")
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
    # As under AMPL, L-BFGS is kept to the nonlinear variables.
    general = {"print_time": False, "show_eval_warnings": False, "pass_nonlinear_variables": hessian != "exact"}
    solver = casadi.nlpsol("rival", "ipopt", nlp, {"ipopt": options, **general})
    limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), (*model.bounds, *model.constraint_bounds), strict=True))
    seconds, end = timed(lambda: solver(x0=np.array(problem.x0), **limits))
    return seconds if solver.stats()["success"] else None, float(end["f"]) * (-1 if problem.maximise else 1)


def race(name: str, load: Callable) -> list:
    """The model's row: IPOPT's seconds and objective with each kind of Hessian, and then each variant's."""
    problem, model = loaded(load)
    problem.hessian_function()
    row = [name, problem.n]
    for hessian in KINDS:
        row += ipopt(problem, model, hessian)
    for variant in RIVALS:
        seconds, result = timed(partial(rb.solve, problem, variant, max_seconds=SECONDS, check="first-order"))
        row += [seconds if result.solved else None, result.objective]
    print(*row, file=sys.stderr, flush=True)
    return row


def summarise(rows: list[list]) -> None:
    show(rows, ["model", "n", *(header for name in (*KINDS, *RIVALS) for header in (f"{name}: s", "f"))])
    seconds = {name: [row[2 + 2 * i] for row in rows] for i, name in enumerate((*KINDS, *RIVALS))}
    table = []
    for variant, hessian in RIVALS.items():
        ours, theirs = seconds[variant], seconds[hessian]
        ratios = [own / other for own, other in zip(ours, theirs, strict=True) if own and other]
        solved = [sum(map(bool, side)) for side in (ours, theirs)]
        table.append([variant, hessian, len(rows), *solved, round(geometric_mean(ratios or [np.nan]), 2)])
    show(table, ["variant", "IPOPT's Hessian", "models", "we solve", "IPOPT solves", "our time over IPOPT's"])


if __name__ == "__main__":
    models = {Path(file).stem: lambda file=file: rb.Problem.from_nl(file) for file in sys.argv[1:]} or (
        {f"fermenter[{k}]": lambda k=k: rb.Problem.from_pyomo(EXAMPLES["fermenter"](k)) for k in (120, 840)}
        | {f"crane[{k}]": lambda k=k: rb.Problem.from_casadi(EXAMPLES["crane"](k)) for k in (200, 2000)}
    )
    for each in RIVALS:
        rb.solve("HS71", each)  # So that no timed call pays for imports.
    summarise([race(name, load) for name, load in models.items()])
