"""Paired comparisons of solvers. The unit is the problem: its starts are not independent evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rsqp_bench.analysis.results import Mask, Results
from rsqp_bench.arrays import Matrix, Vector

RESAMPLES = 2000
LEVEL = 0.05
Pair = tuple[int, int]
"""Two rows of the results."""


@dataclass(frozen=True)
class Comparison:
    """The first of a pair against the second. A ratio below 1 means that the first is cheaper."""

    problems: int
    """How many problems have a start that both solved."""
    ratio: float
    low: float
    high: float
    p_cost: float
    only_first: int
    """How many problems the first solved from more starts."""
    only_second: int
    p_solved: float


def compare(
    results: Results, pairs: Sequence[Pair], metric: str, within: Mask | None = None, *, interval: bool = True
) -> Comparison:
    """Compare one pair, or pool several by averaging within each problem. `within` selects cases.

    The ratio is a geometric mean with a percentile bootstrap interval. Costs get Wilcoxon's signed-rank
    test, and successes the sign test, which for one start is McNemar's exact test.
    """
    from scipy import stats  # Slow to import.

    within = np.ones(len(results.cases), dtype=bool) if within is None else within
    first, second = np.array(pairs).T
    costs = results.costs(metric)
    both = np.isfinite(costs[first]) & np.isfinite(costs[second])
    logs = np.log(np.divide(costs[first], costs[second], out=np.ones(both.shape), where=both))
    per_case = logs.sum(axis=0) / np.maximum(both.sum(axis=0), 1)
    ratios = results.per_problem(per_case, both.any(axis=0) & within & results.compared)
    # Rounded, so that equal ratios tie in the test.
    ratios = ratios[~np.isnan(ratios)].round(12)
    lead = results.per_problem(results.solved[first].sum(axis=0) - results.solved[second].sum(axis=0), within)
    ahead, behind = int(np.sum(lead > 0)), int(np.sum(lead < 0))

    low, high = np.exp(_bootstrap(ratios)) if interval and ratios.size > 1 else (math.nan, math.nan)
    return Comparison(
        problems=ratios.size,
        ratio=math.exp(ratios.mean()) if ratios.size else math.nan,
        low=float(low),
        high=float(high),
        p_cost=_signed_rank_test(ratios[ratios != 0]),
        only_first=ahead,
        only_second=behind,
        p_solved=min(1.0, 2 * float(stats.binom.cdf(min(ahead, behind), ahead + behind, 0.5))),
    )


def corrected(comparisons: Sequence[Comparison], family: int = 0) -> list[Comparison]:
    """Apply Holm's correction to each kind of test, as part of a `family` that may be larger."""
    costs = holm([comparison.p_cost for comparison in comparisons], family)
    solved = holm([comparison.p_solved for comparison in comparisons], family)
    return [
        replace(comparison, p_cost=float(p_cost), p_solved=float(p_solved))
        for comparison, p_cost, p_solved in zip(comparisons, costs, solved, strict=True)
    ]


def holm(p_values: Sequence[float], family: int = 0) -> Vector:
    """Holm's step-down adjustment."""
    order = np.argsort(p_values)
    factors = max(family, len(p_values)) - np.arange(len(p_values))
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(np.asarray(p_values)[order] * factors), 1.0)
    return adjusted


def _signed_rank_test(differences: Vector) -> float:
    from scipy import stats

    if differences.size == 0:
        return 1.0
    # Left to choose, SciPy enumerates permutations of a small sample with ties, at a second a test.
    method = "exact" if differences.size <= 25 else "asymptotic"
    return float(stats.wilcoxon(differences, method=method).pvalue)


def _bootstrap(values: Vector) -> Vector:
    count = values.size
    if count > 2000:  # The bootstrap distribution of so long a mean is the normal one.
        return np.asarray(values.mean() + 1.96 * values.std() / math.sqrt(count) * np.array([-1, 1]))
    return np.quantile(_resampling_weights(count) @ values, [LEVEL / 2, 1 - LEVEL / 2])


@lru_cache(maxsize=8)
def _resampling_weights(count: int) -> Matrix:
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES) / count
