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
    """As far as its log shows them."""

    def followed_by(self, later: "ProgramReport") -> "ProgramReport":
        """Of both calls. A count is known only if both have printed it."""
        counts = {key: self.counts[key] + count for key, count in later.counts.items() if key in self.counts}
        return later._replace(counts=counts, cpu_seconds=self.cpu_seconds + later.cpu_seconds)
