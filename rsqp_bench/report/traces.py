"""The stored traces of a report's runs: for the page, for a figure and as one tidy table."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rsqp_bench.analysis.results import Results
from rsqp_bench.records import Record, load_details
from rsqp_bench.report.formats import as_csv

Trace = Mapping[str, Sequence[Any]]
"""A list for each column."""

_MOST_POINTS = 120_000
"""Iterations that the page holds in all, which come to about 8 MB."""
_LONGEST = 150
"""Iterations that it holds of one trace."""
_SMALL = 300_000
"""Up to so many iterations in all, traces.csv is written without being asked for."""
_PLOTTED = (
    "iteration", "objective", "infeasibility", "stationarity", "alpha", "penalty", "barrier", "value_evaluations",
    "derivative_evaluations", "seconds",
)  # fmt: skip
_NOT_PLOTTED = ("damping", "region", "probed", "updated", "error_ratio", "restarted")
_IDENTITY = ("problem", "solver", "start", "tolerance")
_ERRORS = ("infeasibility", "stationarity")
_FLOOR = 1e-17


class Traces:
    """Each is read when it is first needed."""

    def __init__(self, runs: Sequence[Record], folders: Sequence[Path]) -> None:
        self._runs = runs
        self._folders = folders
        self._loaded: dict[str, Trace | None] = {}
        self.is_small = sum(run["iterations"] or 0 for run in runs) <= _SMALL

    def as_csv(self) -> str:
        """A row for each iteration of each run."""
        found = self._of(self._runs)
        columns = list(dict.fromkeys(name for _, trace in found for name in trace))
        rows = (
            [*(run[key] for key in _IDENTITY), *row]
            for run, trace in found
            for row in zip(*(trace.get(name) or [None] * len(trace["iteration"]) for name in columns), strict=True)
        )
        return as_csv([*_IDENTITY, *columns], rows)

    def errors(
        self, results: Results, solvers: Sequence[str], problems: Sequence[str]
    ) -> dict[str, dict[str, list[float]]]:
        """For these problems, from their own starts: each solver's log₁₀ max(infeasibility, stationarity)."""
        runs = [
            run
            for run in results.records
            if not run["start"] and run["problem"] in problems and run["solver"] in solvers
        ]
        errors: dict[str, dict[str, list[float]]] = {}
        for run, trace in self._of(runs):
            logs = [math.nan if error is None else math.log10(error) for error in _errors(_as_judged(run, trace))]
            errors.setdefault(run["problem"], {})[run["solver"]] = logs
        return {problem: errors[problem] for problem in problems if problem in errors}

    def for_the_page(self, results: Results, parts: int) -> list[dict[str, Any]]:
        """As many whole cases as fit. Those on which some solver failed come first, and then the earlier starts.

        The page's room is shared between so many tolerances.
        """
        has_failure = {case: not results.solved[:, i].all() for i, case in enumerate(results.cases)}
        sizes = dict.fromkeys(results.cases, 0)
        for run in results.records:
            sizes[run["problem"], run["start"]] += min(run["iterations"] or 0, _LONGEST)
        kept = set()
        room = _MOST_POINTS // parts
        for case in sorted(sizes, key=lambda case: (not has_failure[case], case[1])):
            if sizes[case] <= room:
                kept.add(case)
                room -= sizes[case]
        runs = [run for run in results.records if (run["problem"], run["start"]) in kept]
        return [_compact(run, _as_judged(run, trace)) for run, trace in self._of(runs)]

    def of_searches(self, runs: Sequence[Record]) -> list[tuple[Record, Trace]]:
        """Those of `multistart`, which have a row for each start."""
        return [(run, trace) for run, trace in self._of(runs) if "found" in trace and "minima" in trace]

    def _of(self, runs: Sequence[Record]) -> list[tuple[Record, Trace]]:
        if missing := [run for run in runs if run["key"] not in self._loaded]:
            self._loaded |= dict.fromkeys(run["key"] for run in missing)
            for folder in self._folders:
                self._loaded |= {key: details["trace"] for key, details in load_details(folder, missing).items()}
        return [(run, trace) for run in runs if (trace := self._loaded[run["key"]]) and trace["iteration"]]


def _as_judged(run: Record, trace: Trace) -> Trace:
    """A solved run ends at the judge's measures. A solver's own multipliers, or its noisy values, give others."""
    if not run["solved"] or "minima" in trace:
        return trace
    return {**trace, **{key: [*trace[key][:-1], run[key]] for key in _ERRORS if run[key] is not None}}


def _errors(trace: Trace) -> list[float | None]:
    """The larger of the two. None where either is unknown or not finite, which the store writes as null."""
    measures = zip(*(trace[key] for key in _ERRORS), strict=True)
    return [None if None in pair else max(_FLOOR, *pair) for pair in measures]


def _compact(run: Record, trace: Trace) -> dict[str, Any]:
    """A long trace keeps its first and last iterations, its restarts, and evenly spaced ones between."""
    length = len(trace["iteration"])
    edge = _LONGEST // 5
    errors = _errors(trace)
    restarts = [k for k, is_restart in enumerate(trace.get("restarted", ())) if is_restart]
    stride = math.ceil(length / (_LONGEST - 2 * edge)) if length > _LONGEST else 1
    marked = {*restarts, *(k for k in range(length - 1) if errors[k] is not None and errors[k + 1] is None)}
    kept = [k for k in range(length) if k % stride == 0 or not edge <= k < length - edge or k in marked]
    notes = [name for name in trace if name not in (*_PLOTTED, *_NOT_PLOTTED)]
    columns = {
        name: [_rounded(trace[name][k], 9 if name == "objective" else 3) for k in kept]
        for name in (*_PLOTTED, *notes)
        if name == "infeasibility" or any(value is not None for value in trace.get(name, ()))
    }
    columns["error"] = [_rounded(errors[k], 3) for k in kept]
    known = {key: run[key] for key in (*_IDENTITY, "rates")}
    return known | {"columns": columns, "notes": notes, "restarts": [k + 1 for k in restarts], "is_thinned": stride > 1}


def _rounded(value: Any, digits: int) -> Any:
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
