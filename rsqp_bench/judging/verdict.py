"""The common test of a solution."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import finite, largest
from rsqp_bench.judging.stationarity import stationarity
from rsqp_bench.problems.problem import Problem


@dataclass(frozen=True)
class Verdict:
    """The harness's own measurements at a point. One that cannot be made is NaN."""

    solved: bool
    objective: float = math.nan
    infeasibility: float = math.nan
    stationarity: float = math.nan


def passes(infeasibility: float | None, stationarity: float | None, tolerance: float) -> bool:
    """The common test of a solution."""
    return all(measure is not None and measure <= tolerance for measure in (infeasibility, stationarity))


def judge(problem: Problem, x: ArrayLike, tolerance: float = 1e-6) -> Verdict:
    """Apply the common test: ‖c‖∞ ≤ tol and ‖g + Jᵀλ‖∞ ≤ tol·max(1, ‖g‖∞), with all values finite."""
    point = problem.point(x)
    if not finite(point):
        return Verdict(False)
    with np.errstate(all="ignore"):
        (f, c), (g, jacobian) = problem.values(point), problem.derivatives(point)
        measure = stationarity(g, jacobian) if finite(g) and finite(jacobian.data) else math.nan
    return Verdict(math.isfinite(f) and passes(largest(c), measure, tolerance), f, largest(c), measure)
