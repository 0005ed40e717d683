"""What the benchmark scripts share."""

from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean

from tabulate import tabulate

import rsqp_bench as rb
from rsqp_bench.study.provenance import machine

CONFIGS = Path(__file__).parents[1] / "configs"
OURS = "reversed-robust"


def fastest(problem: rb.Problem, solvers: list[str], repeats: int, seconds: float = 120) -> list[rb.Result]:
    """Each solver's quickest run. Their repeats alternate, so that a noisy moment hurts them alike."""
    best = [rb.solve(problem, solver, max_seconds=seconds) for solver in solvers]
    for _ in range(repeats - 1 if all(result.solved for result in best) else 0):
        again = [rb.solve(problem, solver, max_seconds=seconds) for solver in solvers]
        best = [min(pair, key=lambda result: result.seconds) for pair in zip(best, again, strict=True)]
    return best


def races(problems: Iterable[rb.Problem], repeats: int, seconds: float = 120) -> None:
    """Print how reversed-robust and IPOPT do on each problem, and the means over those that both solve."""
    rows, pairs = [], []
    for problem in problems:
        pairs.append(pair := fastest(problem, [OURS, "ipopt"], repeats, seconds))
        counts = [result.derivative_evaluations if result.solved else result.status for result in pair]
        speed = pair[1].seconds / pair[0].seconds if all(result.solved for result in pair) else None
        rows.append(
            [problem.name, problem.n, *counts, *(f"{result.objective:.7g}" for result in pair), pair[0].seconds, speed]
        )
    show(rows, ["problem", "n", "derivatives", "IPOPT's", "objective", "IPOPT's", "seconds", "times as fast"])
    both = [(ours, ipopt) for ours, ipopt in pairs if ours.solved and ipopt.solved]
    speed = geometric_mean(ipopt.seconds / ours.seconds for ours, ipopt in both)
    cost = geometric_mean(ours.derivative_evaluations / ipopt.derivative_evaluations for ours, ipopt in both)
    solved = [sum(pair[side].solved for pair in pairs) for side in (0, 1)]
    print(f"Solved {solved[0]} of {len(pairs)}, and IPOPT {solved[1]}.", end=" ")
    print(f"Over both: {speed:.2f} times as fast, with {cost:.2f} times its derivative evaluations.\n")


def show(rows: list[list[object]], headers: list[str]) -> None:
    """Print a table, and the machine that it was measured on."""
    print(tabulate(rows, headers, tablefmt="github", floatfmt=".4g"))
    print("\n" + "; ".join(f"{key}: {value}" for key, value in machine().items()) + "\n")
