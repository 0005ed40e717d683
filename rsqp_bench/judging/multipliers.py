"""How well a solver's own multipliers serve. They need not be the judge's, since multipliers need not be unique."""

import math

import numpy as np

from rsqp_bench.arrays import TINY, Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Verdict
from rsqp_bench.linalg.scaling import magnitudes, transposed_times

_WORST = 1e300
"""For multipliers that are not finite, since a record has no infinity."""


def multiplier_error(point: Evidence, verdict: Verdict, claimed: Vector, tolerance: float) -> float:
    """The residual that they leave, over the terms that cancel under the judge's. A wrong sign gives about 1."""
    if not finite(claimed):
        return _WORST
    # Where g and λ vanish together, a residual that passes the test must not look large.
    limit = verdict.stationarity_limit if math.isfinite(verdict.stationarity_limit) else tolerance
    scales = np.maximum(_terms(point.with_multipliers(verdict.multipliers)), limit / (settings.RELATIVE * tolerance))
    scales[scales == 0] = 1.0  # A constant objective gives no scale, so the error is absolute, as in condition 2.
    residuals = point.with_multipliers(claimed).residuals
    return min(largest(residuals / (scales[: residuals.size] + TINY)), _WORST)


def _terms(point: Evidence) -> Vector:
    """Each variable's own, or the gradient in its part if that is larger. A constraint has the largest in its part.

    What a bound holds back, such as a slack's price, counts only for its own variable.
    """
    own = np.abs(point.g)
    of_constraints = transposed_times(magnitudes(point.matrix), np.abs(point.multipliers))
    balanced = np.where(point.problem.x_box.is_bounded, np.minimum(own, of_constraints), own)
    terms = point.parts.greatest(balanced + of_constraints)
    terms[: own.size] = np.maximum(point.parts.greatest(balanced)[: own.size], own + of_constraints)
    return terms
