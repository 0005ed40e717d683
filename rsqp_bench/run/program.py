"""What an outside program has said and used, beside its point and its status."""

from collections.abc import Mapping
from typing import NamedTuple


class ProgramReport(NamedTuple):
    """Of one call."""

    exit_status: int
    """Minus the signal, if one killed it."""
    log: str
    """The end of what it printed."""
    counts: Mapping[str, int]
    """The evaluations that it printed, by the keys of a record."""
    cpu_seconds: float
    """With those of its children."""
    restarts: int | None
    """Its attempts after the first, if its log shows them."""
