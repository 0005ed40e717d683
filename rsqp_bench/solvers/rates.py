"""What a trace says about the rate of convergence."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from rsqp_bench.run.trace import TraceRow

_SHOWN = 4


def rates(trace: Sequence[TraceRow]) -> dict[str, Any]:
    """The last error ratios over one and two steps, and the shares of each kind of iteration."""
    ratios = [row.error_ratio for row in trace if row.error_ratio is not None]
    steps = [row for row in trace if row.region is not None]
    return {
        "one_step": ratios[-_SHOWN:],
        "two_step": [first * second for first, second in pairwise(ratios)][-_SHOWN:],
        **{region: _share(row.region == region for row in steps) for region in ("R1", "R2", "R3")},
        "skipped_updates": _share(not row.updated for row in steps),
        "unit_steps": _share(row.alpha == 1 for row in steps),
        "probes": _share(bool(row.probed) for row in steps),
        "undamped": _share(row.damping == 1 for row in steps if row.damping is not None),
    }


def _share(flags: Iterable[bool]) -> float | None:
    listed = list(flags)
    return round(fmean(listed), 4) if listed else None
