"""Convergence histories, read from stored traces."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rsqp_bench.analysis.results import Results
from rsqp_bench.records import load_details

MOST_TRACES = 3000
_FLOOR = 1e-17


class History(NamedTuple):
    """By iteration. Format 1 stored neither evaluations nor time, so there they are empty."""

    errors: list[float]
    """log₁₀ max(infeasibility, stationarity)."""
    evaluations: list[float]
    seconds: list[float]


Histories = dict[str, dict[str, History]]


def histories(results: Results, folders: Sequence[Path], solvers: Sequence[str]) -> Histories:
    """problem → solver → its history from start 0."""
    runs = [run for run in results.records if run["start"] == 0 and run["solver"] in solvers][:MOST_TRACES]
    details = {key: item for folder in folders for key, item in load_details(folder, runs).items()}
    found: Histories = defaultdict(dict)
    for run in runs:
        trace = details.get(run["key"], {}).get("trace")
        if trace and trace["iteration"]:
            measures = zip(trace["infeasibility"], trace["stationarity"], strict=True)
            counts = zip(trace.get("value_evaluations", ()), trace.get("derivative_evaluations", ()), strict=True)
            found[run["problem"]][run["solver"]] = History(
                [round(math.log10(max(_FLOOR, first or 0.0, second or 0.0)), 2) for first, second in measures],
                [values + results.derivative_weight * derivatives for values, derivatives in counts],
                [round(seconds, 5) for seconds in trace.get("seconds", ())],
            )
    return dict(found)
