"""What the closed loops of a study cost."""

import math
from collections import defaultdict
from collections.abc import Iterable

from rsqp_bench.records import Record, RunId, sequence_of


def loop_totals(records: Iterable[Record], needs_every_step: bool = True) -> dict[RunId, float]:
    """The sum of the plant's costs, for each closed loop that ran to its end. `records` are cases."""
    loops = defaultdict(list)
    for run in records:
        if run["loop_steps"]:
            loops[sequence_of(run["problem"]), run["solver"], run["start"]].append(run)
    totals = {}
    for loop, runs in loops.items():
        costs = [run["loop_cost"] for run in runs if run["loop_cost"] is not None]
        is_whole = len(runs) == runs[0]["loop_steps"] or not needs_every_step
        if costs and is_whole and all(run["objective"] is not None or run["loop_cost"] is not None for run in runs):
            totals[loop] = math.fsum(costs)
    return totals
