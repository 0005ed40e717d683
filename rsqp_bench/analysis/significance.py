"""The sign test, Wilcoxon's signed-rank test, Holm's correction and Student's interval."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr, stdtrit

from rsqp_bench.arrays import Vector

LEVEL = 0.05
_EXACT_UP_TO = 100


def sign_test(ahead: int, behind: int) -> float:
    """The two-sided p-value."""
    return min(1.0, 2 * float(bdtr(min(ahead, behind), ahead + behind, 0.5))) if ahead != behind else 1.0


def signed_rank_test(differences: Vector) -> tuple[float, float]:
    """The two-sided p-value, and the sum of the signed ranks. Zeros are dropped, and ties share their rank.

    SciPy's exact distribution assumes no ties, and counts are full of them.
    """
    differences = differences[differences != 0]
    _, group, sizes = np.unique(np.abs(differences), return_inverse=True, return_counts=True)
    doubled = (2 * np.cumsum(sizes) - sizes + 1)[group]
    signed = float(doubled @ np.sign(differences))
    if differences.size > _EXACT_UP_TO:
        return math.erfc(abs(signed) / math.sqrt(2 * doubled.astype(float) @ doubled)), signed / 2
    chances = np.zeros(int(doubled.sum() - abs(signed)) // 2 + 1)  # Of each sum up to the smaller side's.
    chances[0] = 1.0
    for rank in doubled:
        chances[rank:] += chances[:-rank].copy()
    return min(1.0, 2 * float(chances.sum()) / 2.0**differences.size), signed / 2


def holm(p_values: Sequence[float]) -> Vector:
    """Holm's step-down adjustment."""
    order = np.argsort(p_values)
    factors = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(np.asarray(p_values)[order] * factors), 1.0)
    return adjusted


def interval_of_mean(values: Vector) -> Vector:
    """Student's interval. A bootstrap interval is far too narrow for the few units that most studies have."""
    half_width = stdtrit(values.size - 1, 1 - LEVEL / 2) * values.std(ddof=1) / math.sqrt(values.size)
    return np.asarray(values.mean() + half_width * np.array([-1, 1]))
