"""The trace of a run: one row for each iteration."""

from dataclasses import dataclass, field, fields
from typing import Any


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
    """Whether the point comes from a restart, and not from a step."""
    notes: dict[str, float | str] = field(default_factory=dict)
    """The columns that components added with `run.note`."""

    def columns(self) -> dict[str, Any]:
        """Every column by name, with the notes among them."""
        return {name: getattr(self, name) for name in TRACE_COLUMNS} | self.notes


TRACE_COLUMNS = tuple(column.name for column in fields(TraceRow) if column.name != "notes")
