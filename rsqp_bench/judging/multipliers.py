"""How well a solver's own multipliers serve. They need not be the judge's, since multipliers need not be unique."""

import math

from rsqp_bench.arrays import TINY, Vector, finite
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Verdict

_WORST = 1e300
"""For multipliers that are not finite, since a record has no infinity."""


def multiplier_error(point: Evidence, verdict: Verdict, claimed: Vector, tolerance: float) -> float:
    """The residual that they leave, over the terms that cancel under the judge's. A wrong sign gives about 1."""
    if not finite(claimed):
        return _WORST
    # Where g and λ vanish together, a residual that passes the test must not look large.
    limit = verdict.stationarity_limit if math.isfinite(verdict.stationarity_limit) else tolerance
    scale = max(point.with_multipliers(verdict.multipliers).terms, limit / (settings.RELATIVE * tolerance), TINY)
    return min(point.with_multipliers(claimed).residual / scale, _WORST)
