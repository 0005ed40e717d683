"""`rsqp-bench replay`."""

import math
import pdb
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.errors import InputError
from rsqp_bench.files.text import printable
from rsqp_bench.report.screen import wrapped
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.study.replay import Replay, replays
from rsqp_bench.study.scripts import describe
from rsqp_bench.terminal.log import Log, print_result

History = list[tuple[Vector, dict[str, Any]]]
"""Each iteration's point and columns."""
_NOT_CHOICES = ("iteration", "error_ratio", "seconds", "value_evaluations", "derivative_evaluations")
_ROUNDING = 1e-10


def replay_rows(
    folder: Path,
    problem: str,
    solvers: Sequence[str],
    start: int,
    tolerance: float | None,
    study: Path | None,
    debug: bool,
) -> bool:
    """Print each solver's log, and where each pair parts. True if every row was reproduced."""
    histories: dict[str, History] = {solver: [] for solver in solvers}
    with replays(folder, problem, list(histories), start, tolerance, study) as rows:
        reproduced = [_replay(row, histories[row.record["solver"]], debug) for row in rows]
    for first, second in combinations(histories, 2):
        print(wrapped(_parting(first, second, histories[first], histories[second])))
    return all(reproduced)


def _replay(row: Replay, history: History, debug: bool) -> bool:
    record = row.record
    log = Log()

    def follow(x: Vector, trace_row: TraceRow) -> None:
        log(x, trace_row)
        history.append((x, trace_row.columns()))

    print(wrapped(f"{record['solver']} on {record['problem']}, from start {record['start']}"), end="\n\n")
    try:
        problem, x0 = row.load()
        result = row.run(problem, x0, follow)
    except (InputError, BrokenPipeError):
        raise
    except Exception as error:
        print(f"\nerror: {describe(error)}")
        if debug:
            pdb.post_mortem(error.__traceback__)
        changes = [] if describe(error) == record["message"] else [f"it had ended with {record['status']}"]
    else:
        print(*map(printable, result.log.expandtabs().splitlines()), sep="\n", end="\n" if result.log else "")
        print_result(problem, result, row.task.tolerance)
        changes = row.differences(result)
    verdict = (
        f"The stored row was not reproduced: {'; '.join(changes)}." if changes else "The stored row was reproduced."
    )
    if changes and row.task.key != record["key"]:
        verdict += " The code or an input has changed since it was stored."
    print("", wrapped(verdict), "", sep="\n")
    return not changes


def _parting(first: str, second: str, ones: History, others: History) -> str:
    for (x, one), (y, other) in zip(ones, others, strict=False):
        # A column that only one of them has is no difference in what they did.
        shared = [key for key in one if key not in _NOT_CHOICES and None not in (one[key], other.get(key))]
        changes = [
            f"{key} is {_text(one[key])} against {_text(other[key])}" for key in shared if _differ(one[key], other[key])
        ]
        if (distance := largest(x - y)) > _ROUNDING * largest(np.append(x, y)):
            changes.append(f"their points differ by up to {distance:.3g}")
        if changes:
            return f"{first} and {second} first part at iteration {one['iteration']}: {'; '.join(changes)}."
    if len(ones) == len(others):
        return f"{first} and {second} never part: they take the same {len(ones)} iterations."
    shorter, count = (first, len(ones)) if len(ones) < len(others) else (second, len(others))
    return f"{first} and {second} part after iteration {count}, where {shorter} stops."


def _differ(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return not math.isclose(one, other, rel_tol=_ROUNDING, abs_tol=1e-13) and not (
            math.isnan(one) and math.isnan(other)
        )
    return bool(one != other)


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
