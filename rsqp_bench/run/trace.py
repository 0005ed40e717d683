"""The trace of a run: one row for each iteration."""

from collections import deque
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Any

from rsqp_bench.arrays import Vector, norm2

_KEPT_ITERATES = 10


@dataclass(slots=True)
class TraceRow:
    """One iteration: the point it reached, and how. What a solver does not have is None."""

    iteration: int
    objective: float
    infeasibility: float
    stationarity: float | None
    alpha: float | None = None
    """The step length α."""
    penalty: float | None = None
    """μ."""
    damping: float | None = None
    """ζ."""
    region: str | None = None
    """R1, R2 or R3."""
    probed: bool | None = None
    """Whether the cross term came from differences."""
    updated: bool | None = None
    """Whether B changed."""
    error_ratio: float | None = None
    """‖x₊ − x*‖ / ‖x − x*‖ for the last few iterations. x* is the known solution, else the final point."""
    barrier: float | None = None
    """The barrier parameter of this step, on a problem with bounds or inequalities."""
    value_evaluations: int | None = None
    """So far, like the next two."""
    derivative_evaluations: int | None = None
    seconds: float | None = field(default=None, compare=False)
    restarted: bool = False
    """Whether the solver has begun again since the row before."""
    notes: dict[str, float | str] = field(default_factory=dict)
    """The columns that components added with `run.note`."""

    def columns(self) -> dict[str, Any]:
        """Every column by name, with the notes among them."""
        return {name: getattr(self, name) for name in TRACE_COLUMNS} | self.notes


TRACE_COLUMNS = tuple(column.name for column in fields(TraceRow) if column.name != "notes")


class Trace:
    """The rows so far, the last few iterates, and the notes that wait for the next row."""

    def __init__(self, x0: Vector) -> None:
        self.rows: list[TraceRow] = []
        self.iterates = deque([x0.copy()], maxlen=_KEPT_ITERATES)
        self._notes: dict[str, float | str] = {}
        self._is_restart = False

    def note(self, name: str, value: float | str) -> None:
        """Keep a value for a further column of the next row."""
        if name in TRACE_COLUMNS:
            raise ValueError(f"the trace already has a column {name!r}; choose another name")
        self._notes[name] = value if isinstance(value, str) else float(value)

    def mark_restart(self) -> None:
        """The next row follows a restart."""
        self._is_restart = True

    def add(self, x: Vector, row: TraceRow) -> None:
        """End an iteration at x."""
        self.iterates.append(x)
        self.rows.append(row)
        row.notes = row.notes | self._notes
        row.restarted |= self._is_restart
        self._notes = {}
        self._is_restart = False

    def fill_error_ratios(self, solution: Vector | None) -> None:
        """Complete the last rows. Without a known solution, the final point stands in for it."""
        errors = [norm2(x - (self.iterates[-1] if solution is None else solution)) for x in self.iterates]
        ratios = [after / before if before else None for before, after in pairwise(errors)]
        if solution is None and ratios:
            ratios[-1] = None  # Measured against itself, the final point has no error.
        for row, ratio in zip(reversed(self.rows), reversed(ratios), strict=False):
            row.error_ratio = ratio
