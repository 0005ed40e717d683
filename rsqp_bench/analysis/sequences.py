"""The cost of each step of a sequence."""

import math
from collections import defaultdict
from collections.abc import Iterable

from rsqp_bench.analysis.results import Results
from rsqp_bench.arrays import Matrix
from rsqp_bench.records import Record, RunId


def step_costs(results: Results, metric: str) -> dict[tuple[str, int], Matrix]:
    """For each sequence and start, a row for each solver and a column for each step. A failure costs what it took."""
    columns = defaultdict(list)
    steps = results.of_case("step")
    for column, (problem, start) in enumerate(results.cases):
        if steps[column] >= 0:
            columns[problem.rpartition("#")[0], start].append(column)
    values = results.values(metric)
    return {case: values[:, sorted(own, key=steps.__getitem__)] for case, own in columns.items()}


def loop_totals(records: Iterable[Record], needs_every_step: bool = True) -> dict[RunId, float]:
    """The sum of the plant's costs, for each closed loop that ran to its end. `records` are cases."""
    loops = defaultdict(list)
    for run in records:
        if run["loop_steps"]:
            loops[run["problem"].rpartition("#")[0], run["solver"], run["start"]].append(run)
    totals = {}
    for loop, runs in loops.items():
        costs = [run["loop_cost"] for run in runs if run["loop_cost"] is not None]
        is_whole = len(runs) == runs[0]["loop_steps"] or not needs_every_step
        if costs and is_whole and all(run["objective"] is not None or run["loop_cost"] is not None for run in runs):
            totals[loop] = math.fsum(costs)
    return totals
