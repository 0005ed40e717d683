"""Convergence histories, read from stored traces."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from rsqp_bench.analysis.results import Results
from rsqp_bench.records import load_details

MOST_TRACES = 3000
_FLOOR = 1e-17

Histories = dict[str, dict[str, list[float]]]


def histories(results: Results, folders: Sequence[Path], solvers: Sequence[str]) -> Histories:
    """problem → solver → log₁₀ max(infeasibility, stationarity) at each iteration from start 0."""
    runs = [run for run in results.records if run["start"] == 0 and run["solver"] in solvers][:MOST_TRACES]
    details = {key: item for folder in folders for key, item in load_details(folder, runs).items()}
    found: Histories = defaultdict(dict)
    for run in runs:
        trace = details.get(run["key"], {}).get("trace")
        if trace and trace["iteration"]:
            measures = zip(trace["infeasibility"], trace["stationarity"], strict=True)
            found[run["problem"]][run["solver"]] = [
                round(math.log10(max(_FLOOR, *(value or 0.0 for value in pair))), 2) for pair in measures
            ]
    return dict(found)
