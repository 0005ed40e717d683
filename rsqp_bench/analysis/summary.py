"""One line of figures for each solver."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from rsqp_bench.analysis.profiles import performance_ratios
from rsqp_bench.analysis.results import Mask, Results
from rsqp_bench.arrays import Vector
from rsqp_bench.records import ALL_METRICS, TIMES, failure

SHIFTS = dict.fromkeys(ALL_METRICS, 10.0) | dict.fromkeys(TIMES, 0.01)
"""A shift keeps the easiest problems from dominating a geometric mean."""


@dataclass(frozen=True)
class SolverSummary:
    """Means are over the cases that every solver solved; wins count ties for all who share them."""

    solver: str
    solved: int
    means: dict[str, float]
    wins: dict[str, int]
    failures: dict[str, int]
    caveats: dict[str, int]
    """Of its solved runs."""
    best_minima: int
    """Of the cases with different minima, on how many it reached the best."""


def shifted_geometric_mean(values: Vector, shift: float) -> float:
    """exp(mean(log(value + shift))) − shift; NaN for no values."""
    return (
        float(shift * np.expm1(np.log1p(values / shift).mean()) if shift else np.exp(np.log(values).mean()))
        if values.size
        else math.nan
    )


def solved_by_all(results: Results) -> Mask:
    """The cases over which means of cost are taken."""
    common: Mask = results.solved[results.started].all(axis=0) & results.solved.any(axis=0) & results.compared
    return common


def mean_costs(results: Results, metric: str, within: Mask | bool = True) -> list[float]:
    """Each solver's mean over the cases that all solved. Every mean in a report is this one."""
    values = results.values(metric)[:, solved_by_all(results) & within]
    values = np.where(results.started[:, np.newaxis], values, np.nan)
    return [shifted_geometric_mean(row, SHIFTS.get(metric, SHIFTS["iterations"])) for row in values]


def ratios_to_best(results: Results, metric: str, within: Mask | bool = True) -> list[float]:
    """Each solver's geometric mean, over the cases that it solved, of its cost over the least. No failure drops one."""
    ratios = performance_ratios(results.fair_costs(metric))[:, results.compared & within]
    return [shifted_geometric_mean(row[np.isfinite(row)], 0.0) for row in ratios]


def summarise(results: Results) -> list[SolverSummary]:
    """The comparative table."""
    means = {metric: mean_costs(results, metric) for metric in ALL_METRICS}
    wins = {m: (performance_ratios(results.fair_costs(m))[:, results.compared] == 1).sum(axis=1) for m in ALL_METRICS}
    failures: dict[str, Counter[str]] = {solver: Counter() for solver in results.solvers}
    caveats: dict[str, Counter[str]] = {solver: Counter() for solver in results.solvers}
    for record in results.records:
        if record["solved"]:
            caveats[record["solver"]].update(record["caveats"] or ())
        else:
            failures[record["solver"]][failure(record)] += 1
    summaries = []
    for row, solver in enumerate(results.solvers):
        solved = int(results.solved[row].sum())
        failures[solver]["not run"] = len(results.cases) - solved - failures[solver].total()
        own = {metric: values[row] for metric, values in means.items()}
        won = {metric: int(counts[row]) for metric, counts in wins.items()}
        tallies = (dict(sorted((+counts[solver]).items())) for counts in (failures, caveats))
        best = int((results.at_best_minimum[row] & results.different_minima).sum())
        summaries.append(SolverSummary(solver, solved, own, won, next(tallies), next(tallies), best))
    return summaries
