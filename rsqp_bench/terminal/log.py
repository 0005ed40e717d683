"""The log of a solver's iterations."""

from typing import Any

from rsqp_bench.arrays import Vector
from rsqp_bench.report.screen import screen_width
from rsqp_bench.run import TraceRow

_LOG = (
    ("iteration", "k", 4, "d"), ("objective", "f", 16, ".8e"), ("infeasibility", "‖c‖∞", 9, ".2e"),
    ("stationarity", "stationarity", 12, ".2e"), ("alpha", "α", 9, ".3g"), ("penalty", "μ", 9, ".3g"),
    ("damping", "ζ", 9, ".3g"), ("region", "region", 6, ""), ("probed", "probed", 6, ""),
    ("updated", "updated", 7, ""), ("barrier", "barrier", 9, ".2e"),
)  # fmt: skip
_DISPENSABLE = ("probed", "damping", "updated", "region", "penalty", "barrier", "alpha")
"""In the order in which a narrow terminal loses them."""


def log_iteration(_: Vector, row: TraceRow) -> None:
    """Print a row, after the heading if it is the first."""
    columns = list(_LOG[:-1] if row.barrier is None else _LOG)
    for key in _DISPENSABLE:
        if sum(width + 1 for _, _, width, _ in columns) > screen_width() + 1:
            columns = [column for column in columns if column[0] != key]
    if row.iteration == 1:
        print(" ".join(title.rjust(width) for _, title, width, _ in columns))
    print(" ".join(_cell(getattr(row, key), style).rjust(width) for key, _, width, style in columns), flush=True)


def _cell(value: Any, style: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, style)
