"""reversed-robust against every peer on the 96 problems, from their own starts and from moved ones.

Usage: python benchmarks/peers.py [MOVED_STARTS] [SEED]
"""

import sys
from statistics import geometric_mean

from common import OURS, show
from joblib import Parallel, delayed

import rsqp_bench as rb
from rsqp_bench.study.config import Starts
from rsqp_bench.study.starts import starting_point

SOLVERS = [OURS, "slsqp", "trust-constr", "ipopt", "uno"]
COSTS = ["derivative_evaluations", "value_evaluations", "seconds"]


def race(name: str, start: int, seed: int) -> dict[str, rb.Result]:
    """All the solvers, in one process."""
    problem = rb.load_problem(name)
    x0 = starting_point(problem, Starts(seed=seed), start)
    return {solver: rb.solve(problem, solver, x0, max_seconds=60) for solver in SOLVERS}


def table(races: list[dict[str, rb.Result]]) -> list[list[object]]:
    rows: list[list[object]] = []
    for solver in SOLVERS:
        both = [(vars(r[OURS]), vars(r[solver])) for r in races if r[OURS].solved and r[solver].solved]
        ratios = [geometric_mean(ours[cost] / theirs[cost] for ours, theirs in both) for cost in COSTS]
        rows.append([solver, f"{sum(r[solver].solved for r in races)} of {len(races)}", *ratios])
    return rows


def main(moved: int = 3, seed: int = 0) -> None:
    for title, starts in (("own start", [0]), ("moved starts", range(1, moved + 1))):
        cases = [(name, start) for name in rb.problem_set("cutest-equality") for start in starts]
        races = Parallel(n_jobs=-1)(delayed(race)(name, start, seed) for name, start in cases)
        show(table(races), [title, "solved", *(f"ours / theirs: {cost}" for cost in COSTS)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
