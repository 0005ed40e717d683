"""What the benchmark scripts share."""

from pathlib import Path

from tabulate import tabulate

import rsqp_bench as rb
from rsqp_bench.study.provenance import machine

CONFIGS = Path(__file__).parents[1] / "configs"
OURS = "reversed-robust"


def fastest(problem: rb.Problem, solvers: list[str], repeats: int) -> list[rb.Result]:
    """Each solver's quickest run. Their repeats alternate, so that a noisy moment hurts them alike."""
    rounds = [[rb.solve(problem, solver, max_seconds=120) for solver in solvers] for _ in range(repeats)]
    return [min(results, key=lambda result: result.seconds) for results in zip(*rounds, strict=True)]


def show(rows: list[list[object]], headers: list[str]) -> None:
    """Print a table, and the machine that it was measured on."""
    print(tabulate(rows, headers, tablefmt="github", floatfmt=".3g"))
    print("\n" + "; ".join(f"{key}: {value}" for key, value in machine().items()) + "\n")
