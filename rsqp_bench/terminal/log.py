"""The log of a solver's iterations, and the lines that end it."""

import math
from collections.abc import Iterator
from typing import Any

from rsqp_bench.arrays import Vector
from rsqp_bench.files.text import printable
from rsqp_bench.judging.findings import MEANINGS
from rsqp_bench.problems.problem import Problem
from rsqp_bench.report.formats import shown
from rsqp_bench.report.screen import screen_width, wrapped
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.solve import Result
from rsqp_bench.terminal.solution import details, error_bars

_COLUMNS = (
    ("iteration", "k", 4, "d"), ("objective", "f", 16, ".8e"), ("infeasibility", "violation", 9, ".2e"),
    ("stationarity", "stationarity", 12, ".2e"), ("alpha", "α", 9, ".3g"), ("penalty", "penalty", 9, ".3g"),
    ("damping", "ζ", 9, ".3g"), ("region", "region", 6, ""), ("probed", "probed", 6, ""),
    ("updated", "updated", 7, ""), ("barrier", "barrier", 9, ".2e"),
)  # fmt: skip
_OF_A_SEARCH = (("iteration", "start", 5, "d"), ("objective", "best f", 16, ".8e"), _COLUMNS[2])
_MOST_MINIMA = 10
_DISPENSABLE = ("probed", "damping", "updated", "region", "penalty", "barrier", "alpha")
"""In the order in which a narrow terminal loses them. A component's own columns always stay."""


class Log:
    """A callback that prints each row, under a heading that is repeated whenever the columns change."""

    def __init__(self) -> None:
        self._heading = ""
        self._noted = dict[str, None]()

    def __call__(self, _: Vector, row: TraceRow) -> None:
        self._noted |= dict.fromkeys(row.notes)
        columns = list(_COLUMNS[:-1] if row.barrier is None else _COLUMNS)
        if "minima" in row.notes:
            columns = list(_OF_A_SEARCH)
        columns += [(name, printable(name), max(9, len(name)), ".3g") for name in self._noted]
        for key in _DISPENSABLE:
            if sum(width + 1 for _, _, width, _ in columns) > screen_width() + 1:
                columns = [column for column in columns if column[0] != key]
        if (heading := " ".join(title.rjust(width) for _, title, width, _ in columns)) != self._heading:
            print(heading)
            self._heading = heading
        if row.restarted:
            print("     restart")
        values = row.columns()
        print(" ".join(_cell(values.get(key), style).rjust(width) for key, _, width, style in columns), flush=True)


def _cell(value: Any, style: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return printable(value)
    return "-" if value is None or math.isnan(value) else format(value, style)


def print_result(problem: Problem, result: Result, tolerance: float) -> None:
    """Why the run stopped, the verdict, the costs, and the point by the model's own names."""
    others = f" and {result.hessian_evaluations} Hessians" if result.hessian_evaluations else ""
    others += f" and {result.linear_solves} linear solves" if result.linear_solves else ""
    is_restarted = result.restarts and not result.minima
    paragraphs = [
        f"{result.status}: {result.message}",
        f"{'solved' if result.solved else 'not solved'}: f = {result.objective:.10g}, "
        f"infeasibility {result.infeasibility:.2e}, stationarity {result.stationarity:.2e}",
        f"{shown(result.iterations)} iterations, {shown(result.value_evaluations)} value and "
        f"{shown(result.derivative_evaluations)} derivative evaluations{others}, {result.seconds:.3g} s",
        *([f"{result.restarts} {'restart' if result.restarts == 1 else 'restarts'}"] if is_restarted else []),
        *([f"{result.failed_evaluations} evaluations failed"] if result.failed_evaluations else []),
        *([f"the verdict holds to an accuracy of {result.accuracy:.1e}"] if result.accuracy else []),
        # A conflict says more than the largest violation, which depends on where the run happened to end.
        *([result.reason] if result.reason and not result.conflict else []),
        *(f"caveat {caveat}: {MEANINGS[caveat]}" for caveat in result.caveats),
    ]
    point = details(problem, result.x, tolerance, bool(result.conflict), error_bars(problem, result))
    print("", *map(wrapped, paragraphs), *_minima(result), *point, sep="\n")


def _minima(result: Result) -> Iterator[str]:
    listed = result.minima[:_MOST_MINIMA]
    if listed:
        count = f" ({len(listed)} of {len(result.minima)})" if len(listed) < len(result.minima) else ""
        yield f"\nMinima{count}, and how many starts led to each:"
    for each in listed:
        yield f"  f = {each.objective:<16.10g} {each.count:4d}  {', '.join(each.caveats)}".rstrip()
