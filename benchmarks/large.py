"""reversed-robust against IPOPT: on configs/large.yaml, and then as the degrees of freedom grow."""

from itertools import product
from statistics import geometric_mean

from common import CONFIGS, OURS, fastest, show

import rsqp_bench as rb
from rsqp_bench.study.plan import plan_study

HEADERS = [
    "problem",
    "n − m",
    "iterations",
    "IPOPT's",
    "seconds",
    "IPOPT's",
    "objective",
    "IPOPT's",
    "times faster",
]


def race(problem: rb.Problem, repeats: int) -> list[object]:
    ours, ipopt = fastest(problem, [OURS, "ipopt"], repeats)
    if not (ours.solved and ipopt.solved):
        raise SystemExit(f"{problem.name} was not solved by both: {ours.status}, {ipopt.status}")
    counts = problem.n - problem.m, ours.iterations, ipopt.iterations
    objectives = ours.objective, ipopt.objective
    return [problem.name, *counts, ours.seconds, ipopt.seconds, *objectives, ipopt.seconds / ours.seconds]


if __name__ == "__main__":
    instances = {task.instance.label: task.instance for task in plan_study(CONFIGS / "large.yaml").tasks}
    rows = [race(instance.load(), 5) for instance in instances.values()]
    show([*rows, ["geometric mean", *[None] * 7, geometric_mean(row[-1] for row in rows)]], HEADERS)
    # DTOC3's constraints are linear, so its basis is built once; DTOC5's are not.
    cases = product(("DTOC3", "DTOC5"), (30, 100, 300, 1000))
    show([race(rb.load_problem(name, {"N": size}), 3) for name, size in cases], HEADERS)
