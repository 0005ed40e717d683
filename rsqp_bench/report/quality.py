"""How good each solver's minima are, beside the best known values."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from rsqp_bench.analysis.profiles import Curve, performance_ratios
from rsqp_bench.analysis.results import LEAST_COST, SAME_OBJECTIVE, Results
from rsqp_bench.arrays import Vector
from rsqp_bench.report.advice import listed
from rsqp_bench.report.formats import Table
from rsqp_bench.report.traces import Trace, Traces

_MOST_NAMES = 12
_KNOWN_BY_START = ("value_evaluations", "derivative_evaluations", "evaluations", "simulations", "seconds")


def quality_table(results: Results) -> Table:
    """It has no rows if every solved run is at the best value, unless the study named a file of them."""
    rows = []
    for row, solver in enumerate(results.solvers if results.quality_matters else ()):
        is_best = results.at_best_value[row]
        misses = results.gaps[row][results.gaps[row] > SAME_OBJECTIVE]
        gaps = (float(np.median(misses)), float(misses.max())) if misses.size else (None, None)
        counts = int(results.solved[row].sum()), int(is_best.sum())
        rows.append([solver, *counts, float(is_best.mean()), *gaps, int(results.suspect[row].sum()) or None])
    note = (
        f"A gap is how much worse f is than the best value, over max(1, |best value|). A solved run is at the best if "
        f"its gap is at most {SAME_OBJECTIVE:g}, and the share is out of {len(results.cases)} cases. The median and "
        f"the worst are of the other solved runs. {_origin(results)}"
    )
    headers = ["solver", "solved", "at best", "share", "median gap", "worst gap", "suspect"]
    return Table("quality", "Quality of the minima", headers, rows, note)


def _origin(results: Results) -> str:
    unknown = [problem for problem in results.problems if not results.has_reference(problem)]
    if not unknown:
        return "Every best value is one that was known before the study."
    which = "any problem" if len(unknown) == len(results.problems) else listed(unknown)
    return f"No value was known for {which}, so the best in this study stands in."


def remarks(results: Results) -> Iterator[str]:
    """What a reader of the advice must know."""
    if results.suspect.any():
        runs = [f"{results.solvers[row]} on {results.cases[case][0]}" for row, case in np.argwhere(results.suspect)]
        yield (
            "These results are suspect, since they beat a proven optimum or bound: "
            f"{listed(list(dict.fromkeys(runs)))}. "
            "Either the point is not really feasible, or the model is not the one that the value belongs to."
        )
    if results.are_references_named and not any(map(results.has_reference, results.problems)):
        yield "The file of references names none of these problems, so the best values in this study stand in."


def notes(results: Results) -> Iterator[str]:
    """What else a reader of the tables should know."""
    is_better = np.asarray(((results.gaps < -SAME_OBJECTIVE) & ~results.suspect).any(axis=0))
    if names := list(dict.fromkeys(problem for problem, _ in compress(results.cases, is_better))):
        yield f"Some runs improve on the best known value of {listed(names, _MOST_NAMES)}."


def profile_of_best(results: Results, metric: str, traces: Traces) -> dict[str, Curve]:
    """The performance profile of the cost to reach the best value.

    A search is charged until it first did, if its trace shows that cost, and otherwise for its whole budget.
    """
    fair = results.fair_costs(metric)
    costs = np.where(results.at_best_value | np.isnan(fair), fair, np.inf)
    row_of = {solver: row for row, solver in enumerate(results.solvers)}
    column_of = {case: column for column, case in enumerate(results.cases)}
    for run, trace in traces.of_searches(results.records if metric in _KNOWN_BY_START else []):
        place = row_of[run["solver"]], column_of[run["problem"], run["start"]]
        if np.isfinite(costs[place]) and not (run["own_test"] and metric != "seconds"):
            gaps = (results.gap(run["problem"], f) for f in np.array(trace["found"], dtype=float).tolist())
            first = next((k for k, gap in enumerate(gaps) if gap <= SAME_OBJECTIVE), -1)
            costs[place] = max(_cost_by_start(trace, metric, results.derivative_weight)[first], LEAST_COST[metric])
    ratios = performance_ratios(costs)
    return {name: Curve(np.sort(ratios[row])) for name, row in row_of.items() if not np.isnan(fair[row]).all()}


def _cost_by_start(trace: Trace, metric: str, derivative_weight: float) -> Vector:
    values, derivatives, seconds = (
        np.array(trace[key], dtype=float) for key in ("value_evaluations", "derivative_evaluations", "seconds")
    )
    others = {"derivative_evaluations": derivatives, "evaluations": values + derivative_weight * derivatives}
    return seconds if metric == "seconds" else others.get(metric, values)
