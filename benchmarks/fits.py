"""reversed-fit against least_squares on NIST's certified fits, and its time and memory as the states grow.

Usage: python benchmarks/fits.py [FOLDER]. The folder holds NIST's .dat files, with the formulas, starts and answers.
"""

import re
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import casadi
import numpy as np
from common import fastest, show

import rsqp_bench as rb

SOLVERS = ("reversed-fit", "least-squares", "reversed-robust")
FUNCTIONS = {name: getattr(casadi, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}
HEADER_LINES = 60
DIGITS = 1e-3
SAME_SUM = 1e-4
EXACT = 1e-12
SPREAD = 0.3
MIB = 2**20


def read(path: Path) -> tuple[rb.Problem, np.ndarray, float]:
    """The fit; its two starts, certified values and standard errors, as rows; and its least sum of squares."""
    text = path.read_text(encoding="utf-8")
    table = np.loadtxt(re.findall(r"\n\s+b\d+ =(.*)", text)).T
    least = float(re.search(r"Residual Sum of Squares:\s+(\S+)", text)[1])
    y, *predictors = np.loadtxt(path, skiprows=HEADER_LINES).T
    left, right = re.search(r"\n\s+(y|log\[y\])\s*=(.*?)\+\s*e\s*\n", text, re.DOTALL).groups()
    formula = " ".join(f"{right} - {left}".replace("[", "(").replace("]", ")").split())
    b = casadi.SX.sym("b", table.shape[1])
    columns = {"y": y, "x": predictors[0], "x1": predictors[0], "x2": predictors[-1]}
    names = {name: casadi.DM(column) for name, column in columns.items()} | {
        f"b{j + 1}": b[j] for j in range(b.numel())
    }
    r = eval(formula, {"__builtins__": {}, **FUNCTIONS}, names)
    residuals, jacobian = (casadi.Function("fit", [b], [each]) for each in (r, casadi.jacobian(r, b)))
    return (
        rb.Problem.from_residuals(table[0], lambda x: residuals(x).full(), lambda x: jacobian(x).full()),
        table,
        least,
    )


def with_signs(problem: rb.Problem, table: np.ndarray) -> rb.Problem:
    """A bound at 0 for each parameter that is positive at both starts and at the answer, as users state them."""
    return replace(problem, bounds=(np.where((table[:3] > 0).all(axis=0), 0.0, -np.inf), np.inf))


def cost(problem: rb.Problem, start: np.ndarray, solver: str, certified: np.ndarray, least: float) -> int | None:
    """Values plus derivatives, or None for a miss. The terms of a sum of exponentials may come in any order."""
    result = rb.solve(replace(problem, x0=start), solver)
    is_right = np.allclose(result.x, certified, DIGITS, 0) or 2 * result.objective <= (1 + SAME_SUM) * least + EXACT
    return result.value_evaluations + result.derivative_evaluations if result.solved and is_right else None


def certified_fits(folder: Path) -> None:
    fits = [read(path) for path in sorted(folder.glob("*.dat"))]
    draws = np.random.default_rng(1)
    rows = []
    signed = [(with_signs(problem, table), table, least) for problem, table, least in fits]
    for label, spread, chosen in (("NIST's", 0.0, fits), ("moved", SPREAD, fits), ("NIST's, with signs", 0.0, signed)):
        cases = [
            (problem, start * np.exp(spread * draws.standard_normal(start.size)), table[2], least)
            for problem, table, least in chosen
            for start in table[:2]
        ]
        costs = {solver: [cost(case[0], case[1], solver, *case[2:]) for case in cases] for solver in SOLVERS}
        for solver, own in costs.items():
            pairs = zip(own, costs["least-squares"], strict=True)
            ratio = geometric_mean(ours / theirs for ours, theirs in pairs if ours and theirs)
            rows.append([label, solver, len(cases), np.count_nonzero(own), ratio])
    show(rows, ["starts", "solver", "runs", "solved and right", "evaluations over least-squares"])

    close = 0
    for problem, table, _ in fits:
        near = replace(problem, x0=table[1])
        close += np.allclose(rb.sensitivity(near, rb.solve(near)).standard_errors(), table[3], 0.01, 0)
    print(f"The standard errors are within 1% of the certified ones on {close} of {len(fits)}.\n")


def growth() -> None:
    rows = []
    for name, per_state, solver in (("REACTORFIT", 2, "reversed-fit"), ("EPIDEMICFIT", 1, "reversed-tailored-fit")):
        for states in (10**3, 10**4, 10**5):
            problem = rb.load_problem(name, {"N": states // per_state})
            (result,) = fastest(problem, [solver], 2)
            tracemalloc.start()
            rb.sensitivity(problem, rb.solve(problem, solver)).standard_errors()
            peak = tracemalloc.get_traced_memory()[1] / MIB
            tracemalloc.stop()
            rows.append([name, states, result.iterations, result.seconds, peak])
    show(rows, ["model", "states", "iterations", "seconds", "MiB of arrays, with the error bars"])


if __name__ == "__main__":
    if sys.argv[1:]:
        certified_fits(Path(sys.argv[1]))
    growth()
