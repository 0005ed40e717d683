"""What every peer's own settings have in common."""

from typing import Any

from rsqp_bench.run import Run

TIGHTER = 1e-3
"""A peer's own tolerances are this much tighter than the common test, so that they do not stop it first."""
Options = dict[str, Any] | None


def own_limit(run: Run) -> int:
    """An iteration limit just past the run's, which fits a C int."""
    return min(run.max_iterations + 2, 2**31 - 2)
