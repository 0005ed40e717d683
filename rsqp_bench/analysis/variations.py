"""What restating the problems costs each solver."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsqp_bench.analysis.results import Results


class Sensitivity(NamedTuple):
    """One solver under one variation, beside itself on the originals. Without originals, the comparisons are None."""

    solver: str
    variation: str
    cases: int
    solved: int
    lost: int | None
    gained: int | None
    ratio: float | None
    """The geometric mean of its cost over the original's, where it solved both."""


def sensitivities(results: Results, metric: str) -> Iterator[Sensitivity]:
    """For each solver and variation."""
    variation_of = {run["problem"]: run["variation"] for run in results.records if run["variation"]}
    position = {case: i for i, case in enumerate(results.cases)}
    columns: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for (problem, start), i in position.items():
        if name := variation_of.get(problem):
            columns[name].append((i, position.get((problem.replace(f"~{name}", ""), start), -1)))
    for solver, solved, costs in zip(results.solvers, results.solved, results.costs(metric), strict=True):
        for name, pairs in columns.items():
            varied, original = np.array(pairs).T
            count = int(solved[varied].sum())
            varied = varied[original >= 0]
            original = original[original >= 0]
            both = np.isfinite(costs[varied]) & np.isfinite(costs[original])
            ratio = math.exp(np.log(costs[varied[both]] / costs[original[both]]).mean()) if both.any() else None
            lost, gained = (
                int(np.sum(solved[a] & ~solved[b])) if varied.size else None
                for a, b in ((original, varied), (varied, original))
            )
            yield Sensitivity(solver, name, len(pairs), count, lost, gained, ratio)
