"""The tables of a report."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean, median
from typing import Any

import numpy as np

from rsqp_bench.analysis import selection
from rsqp_bench.analysis.paired import Comparison
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.summary import SHIFTS, failure, shifted_geometric_mean, solved_by_all, summarise
from rsqp_bench.records import METRICS
from rsqp_bench.report.formats import Table, shown

NAMES = {metric: metric.replace("_", " ") for metric in METRICS}
_SHORT = dict(zip(METRICS, ("iterations", "values", "derivatives", "factorizations", "seconds"), strict=True))
_SHARES = {
    "R1": "R1", "R2": "R2", "R3": "R3", "skipped_updates": "skipped updates", "unit_steps": "unit steps",
    "probes": "probes", "undamped": "ζ = 1",
}  # fmt: skip
_COMPARISON = ("problems", "ratio", "low", "high", "p (cost)", "more solved", "fewer solved", "p (solved)")
MOST_RATE_ROWS = 2000


def solver_table(results: Results, metric: str) -> Table:
    """The comparative table."""
    rows = [
        [
            line.solver,
            line.solved,
            *line.means.values(),
            line.wins[metric],
            ", ".join(f"{count} {status}" for status, count in line.failures.items()),
        ]
        for line in summarise(results)
    ]
    note = (
        f"Solved is out of {len(results.cases)}. Costs are shifted geometric means (shift {SHIFTS['iterations']:g}, "
        f"or {SHIFTS['seconds']:g} s) over the {solved_by_all(results).sum()} that every solver solved"
        f"{' at the same minimum' if results.same_minimum else ''}. A win is the least {NAMES[metric]}, ties included."
    )
    return Table("solvers", "Solvers", ["solver", "solved", *_SHORT.values(), "wins", "failures"], rows, note)


def problem_table(results: Results, metric: str) -> Table:
    """A row for each problem and start."""
    cells: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for run in results.records:
        cells[run["problem"], run["start"]][run["solver"]] = run[metric] if run["solved"] else failure(run)
    best = np.fmin.reduce(results.objectives)
    facts = zip(results.cases, results.of_case("n"), results.of_case("m"), best, results.different_minima, strict=True)
    rows = [
        [
            *case,
            _whole(n),
            _whole(m),
            *map(cells[case].get, results.solvers),
            float(f),
            "differ" if differ else "",
        ]
        for case, n, m, f, differ in facts
    ]
    note = f"Each solver's {NAMES[metric]}, or why it failed. The last column flags different local minima."
    return Table(
        "problems",
        "Problems",
        ["problem", "start", "n", "m", *results.solvers, "least f", "minima"],
        rows,
        note,
    )


def pair_table(results: Results, metric: str, leader: str) -> Table:
    """Paired comparisons."""
    rows = [[*pair, *_figures(comparison)] for pair, comparison in selection.pairwise(results, metric, leader).items()]
    note = (
        f"The ratio of {NAMES[metric]}, first to second, where both solved, with its 95% bootstrap interval over "
        "problems; then the problems on which the first solved more starts, and fewer. P-values are Holm-corrected."
    )
    return Table("pairs", "Paired comparisons", ["first", "second", *_COMPARISON], rows, note)


def effect_table(results: Results, settings: Mapping[str, Any], metric: str) -> Table:
    """The effect of each slot's choice."""
    rows = [[*change, *_figures(c)] for change, c in selection.effects(results, settings, metric).items()]
    note = "Pooled over all pairs of solvers that differ in this factor alone; read as the paired comparisons."
    return Table("effects", "Effect of each choice", ["factor", "choice", "against", *_COMPARISON], rows, note)


def class_tables(results: Results, metric: str) -> list[Table]:
    """The breakdown by kind of problem, and the recommendation for each kind."""
    classes, common, costs = selection.classes(results), solved_by_all(results), results.costs(metric)
    rows, advice = [], []
    for name, within in classes.items():
        for row, solver in enumerate(results.solvers):
            mean = shifted_geometric_mean(costs[row, within & common], 0.0)
            rows.append([name, solver, int(within.sum()), int(results.solved[row, within].sum()), mean])
        found = selection.recommend(results, metric, within)
        advice.append([name, int(within.sum()), found.leader, _listed(found.rivals)])
    note = f"The cost is the geometric mean of {NAMES[metric]} over the cases of that kind that every solver solved."
    return [
        Table("advice", "By kind of problem", ["kind", "cases", "leader", "no clear difference from"], advice),
        Table("breakdown", "Breakdown", ["kind", "solver", "cases", "solved", "cost"], rows, note),
    ]


def rate_tables(results: Results) -> list[Table]:
    """Diagnostics of convergence: for each solver, and for each run."""
    runs = [run for run in results.records if run["rates"]]
    solved: dict[str, list[dict[str, Any]]] = {solver: [] for solver in results.solvers}
    for run in runs:
        if run["solved"]:
            solved[run["solver"]].append(run["rates"])
    by_solver = [
        [
            solver,
            *(_of(median, [rates[key][-1] for rates in own if rates[key]]) for key in ("one_step", "two_step")),
            *(_of(fmean, [rates[key] for rates in own]) for key in _SHARES),
        ]
        for solver, own in solved.items()
    ]
    by_run = [
        [
            *(run[key] for key in ("problem", "start", "solver")),
            *(" ".join(map(shown, run["rates"][key])) for key in ("one_step", "two_step")),
            *(run["rates"][key] for key in _SHARES),
        ]
        for run in runs[:MOST_RATE_ROWS]
    ]
    headers = ["1-step ratio", "2-step ratio", *_SHARES.values()]
    note = "Over solved runs: the median of the last error ratio, and the mean share of iterations of each kind."
    return [
        Table("rates", "Convergence", ["solver", *headers], by_solver, note),
        Table("rates-by-run", "Convergence of each run", ["problem", "start", "solver", *headers], by_run),
    ]


def recommendation_text(results: Results, found: selection.Recommendation, metric: str) -> str:
    """A few sentences that claim no more than the tests support."""
    solved = int(results.solved[results.solvers.index(found.leader)].sum())
    score = f"{solved} of {len(results.cases)}"
    if not solved:
        return "No solver solved anything, so there is no clear difference between them."
    if not found.against:
        return f"{found.leader} solved {score}; there is no other solver to compare it with."
    basis = f"in problems solved or in {NAMES[metric]} (paired tests at 5%, corrected)"
    if not found.rivals:
        return f"Use {found.leader}. It solved {score}, and is clearly better than each other solver {basis}."
    beaten = len(found.against) - len(found.rivals)
    return (
        f"There is no clear difference between {found.leader}, which solved {score}, and {_listed(found.rivals)} "
        f"{basis}.{f' It is clearly better than the other {beaten}.' if beaten else ''}"
    )


def _figures(comparison: Comparison) -> list[Any]:
    return list(vars(comparison).values())


def _whole(value: float) -> int | None:
    return None if np.isnan(value) else int(value)


def _of(statistic: Any, values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(statistic(known)) if known else None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
