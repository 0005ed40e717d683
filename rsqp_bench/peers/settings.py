"""What every peer's own settings have in common."""

from typing import Any

from rsqp_bench.run.run import Run

UNREACHABLE = 1e-100
"""A peer's own tolerances, which must be positive. They are in the model's units, so any other could stop it early."""
Options = dict[str, Any] | None


def own_limit(run: Run) -> int:
    """An iteration limit just past the run's, which fits a C int."""
    return min(run.max_iterations + 2, 2**31 - 2)
