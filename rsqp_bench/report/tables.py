"""The tables of what was measured in a study."""

from collections import defaultdict
from itertools import compress
from statistics import fmean, median
from typing import Any

import numpy as np

from rsqp_bench.analysis.loops import loop_totals
from rsqp_bench.analysis.losses import losses
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.sequences import step_costs
from rsqp_bench.analysis.summary import mean_costs, ratios_to_best, solved_by_all, summarise
from rsqp_bench.analysis.variations import Sensitivity, sensitivities
from rsqp_bench.arrays import Matrix
from rsqp_bench.records import JUDGE_COSTS, METRICS, MODEL_COUNTS, Record, failure
from rsqp_bench.report.advice import NAMES, RATIO_TO_BEST, listed
from rsqp_bench.report.formats import Table, shown

_SHORT = dict(zip(METRICS, ("iterations", "values", "derivatives", "factorizations", "seconds"), strict=True))
_SHARES = {
    "R1": "R1", "R2": "R2", "R3": "R3", "skipped_updates": "skipped updates", "unit_steps": "unit steps",
    "probes": "probes", "undamped": "ζ = 1",
}  # fmt: skip
RATE_TERMS = (
    "An error ratio is the distance to the solution over that of one or two iterations before. In R1 a step is mostly "
    "along the constraints, in R3 mostly towards them, and R2 lies between. A probe is an extra gradient for the cross "
    "term, and ζ = 1 means that this term was not damped."
)
_ENOUGH_IN_COMMON = 0.75
"""Of the cases that any solver solved."""
_MOST_LOSSES = 15


def solver_table(results: Results, metric: str) -> Table:
    """The comparative table."""
    columns = _SHORT | {
        each: NAMES[each] for each in results.metrics if each in (*MODEL_COUNTS, metric) and each not in _SHORT
    }
    has_hessians = results.uses_hessians.any()
    has_restarts = results.solved_by_restart.any()
    hides_restarts = results.stops_by_own_test & (results.solved & np.isnan(results.values("restarts"))).any(axis=1)
    hessians = mean_costs(results, "hessian_evaluations")
    # One solver's failures can leave the means with few cases, or none.
    is_thin = solved_by_all(results).sum() < _ENOUGH_IN_COMMON * (results.solved.any(axis=0) & results.compared).sum()
    over_best = ratios_to_best(results, metric)
    has_wins = results.counted(metric) & ~results.flattered(metric) & ~results.partly_counted(metric)
    rows = [
        [
            line.solver,
            line.solved,
            *([None if hides_restarts[row] else int(results.solved_by_restart[row].sum())] if has_restarts else []),
            *(line.means[key] for key in columns),
            *([hessians[row]] if has_hessians else []),
            *([over_best[row]] if is_thin else []),
            line.wins[metric] if has_wins[row] else None,
            line.best_minima if results.different_minima.any() else None,
            *(", ".join(f"{count} {kind}" for kind, count in tally.items()) for tally in (line.caveats, line.failures)),
        ]
        for row, line in enumerate(summarise(results))
    ]
    tolerance = f", at a tolerance of {results.tolerance:g}" if results.tolerance else ""
    note = f"Solved is out of {len(results.cases)}{tolerance}."
    if common := solved_by_all(results).sum():
        alike = " at the same minimum" if results.same_minimum else ""
        note += f" Costs are shifted geometric means over the {common} that all solved{alike}."
    if metric == "evaluations":
        note += f" Evaluations are values plus {results.derivative_weight:g} times derivatives."
    legends = {"wins": f" A win is a case with the least {NAMES[metric]}."}
    if (flattered := results.flattered(metric)).any():
        kinds = (("use Hessians", results.uses_hessians), ("use no derivatives", ~results.uses_hessians))
        which = " or ".join(kind for kind, its in kinds if (its & flattered).any())
        legends["wins"] += f" Solvers that {which} are given none, and have no performance profile in this count."
    if different := results.different_minima.sum():
        aside = ", suspect runs aside" if results.suspect.any() else ""
        legends["best minima"] = f" Best minima is out of the {different} cases where optima differ{aside}."
    if is_thin:
        legends["over best"] = RATIO_TO_BEST
    if has_restarts:
        legends["by restart"] = " By restart is how many of the solved cases needed one."
    headers = [
        "solver",
        "solved",
        *(["by restart"] if has_restarts else []),
        *columns.values(),
        *(["hessians"] if has_hessians else []),
        *(["over best"] if is_thin else []),
        "wins",
        "best minima",
        "caveats",
        "failures",
    ]
    return Table("solvers", "Solvers", headers, rows, note + "".join(legends.values()), legends=legends)


def deciding_first(table: Table, metric: str) -> Table:
    """The solvers' table with the metric right after `solved`, where a narrow screen still shows it."""
    first = ("solver", "solved", _SHORT.get(metric, NAMES[metric]))
    order = sorted(range(len(table.headers)), key=lambda i: (table.headers[i] not in first, i))
    return table.with_columns(order)


def loss_table(results: Results, metric: str, focus: str) -> Table:
    """The cases on which the focus does worst beside the others."""
    rows = [
        [*results.cases[loss.case], loss.how, loss.cost, results.solvers[loss.rival], loss.rival_cost, loss.ratio]
        for loss in losses(results, metric, focus)[:_MOST_LOSSES]
    ]
    note = (
        f"Cases that another solver solved and {focus} did not come first, then worse minima, and then the highest "
        f"ratios of {NAMES[metric]}. `rsqp-bench replay` runs any of them again, with its log."
    )
    headers = ["problem", "start", "how it lost", "its cost", "best rival", "rival's cost", "ratio"]
    return Table("losses", f"Where {focus} loses most", headers, rows, note, keys=2)


def problem_table(results: Results, metric: str) -> Table:
    """A row for each problem and start."""
    cells: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    caveats: dict[tuple[str, int], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for run in results.records:
        case = run["problem"], run["start"]
        cells[case][run["solver"]] = _cost(run, metric, results.derivative_weight) if run["solved"] else failure(run)
        for caveat in (*(run["caveats"] or ()), *["restarted"] * bool(run["solved"] and run["restarts"])):
            caveats[case][caveat].append(run["solver"])

    def who(solvers: list[str]) -> str:
        return "all" if len(solvers) == len(results.solvers) else listed(solvers, 3)

    best = results.senses * np.fmin.reduce(results.objectives)
    n = results.of_case("n")
    m = results.of_case("m")
    rows = []
    for i, case in enumerate(results.cases):
        differ = results.different_minima[i]
        winners = list(compress(results.solvers, results.at_best_minimum[:, i])) if differ else []
        flags = "; ".join(f"{caveat}: {who(solvers)}" for caveat, solvers in caveats.get(case, {}).items())
        costs = map(cells[case].get, results.solvers)
        rows.append(
            [
                *case,
                _whole(n[i]),
                _whole(m[i]),
                *costs,
                float(best[i]),
                "differ" * bool(differ),
                listed(winners, 12),
                flags,
            ]
        )
    extreme = "best f" if (results.senses < 0).any() else "least f"
    headers = ["problem", "start", "n", "m", *results.solvers, extreme, "minima", "best reached by", "caveats"]
    note = f"Each solver's {NAMES[metric]}, or why it failed."
    if results.different_minima.any():
        note += " Where local optima differ, who reached the best is named."
    return Table("problems", "Problems", headers, rows, note, keys=2)


def _cost(run: Record, metric: str, weight: float) -> Any:
    if metric != "evaluations":
        return run[metric]
    values = run["value_evaluations"]
    derivatives = run["derivative_evaluations"]
    return None if None in (values, derivatives) else values + weight * derivatives


def variation_table(results: Results, metric: str) -> Table:
    """What each variation costs each solver."""
    legends = {
        "lost": "Lost and gained count the cases that a solver solved only as the original, and only as the variation.",
        "ratio": f" The ratio is of its {NAMES[metric]} to the original's, where it solved both.",
    }
    note = "".join(legends.values()) + " The report's breakdown has each variation's mean costs."
    rows = list(sensitivities(results, metric))
    return Table("variations", "Variations", Sensitivity._fields, rows, note, keys=2, legends=legends)


def judge_table(results: Results) -> Table:
    """What the common test cost, beside each solver's own costs."""
    labels = _SHORT | {"linear_solves": "solves"}
    keys = [key.removeprefix("judge_") for key in JUDGE_COSTS if not np.isnan(results.values(key)).all()]
    headers = ["solver"]
    columns = []
    for key in keys:
        judges = results.values(f"judge_{key}")
        headers += [labels[key], f"judge's {labels[key]}"]
        own = np.where(np.isnan(judges), np.nan, results.values(key))
        own[(np.isnan(own) & results.solved & ~np.isnan(judges)).any(axis=1)] = np.nan  # A part is no total.
        columns += [_totals(own, key), _totals(judges, key)]
    rows = [list(row) for row in zip(results.solvers, *columns, strict=True)] if keys else []
    note = "Totals over all the runs. No solver is charged for the judge, whose costs come on top of its own."
    return Table("judge", "What the verdicts cost", headers, rows, note)


def _totals(values: Matrix, key: str) -> list[float | None]:
    kind = float if key == "seconds" else int
    return [None if np.isnan(row).all() else kind(np.nansum(row)) for row in values]


def sequence_table(results: Results, metric: str) -> Table:
    """The first, the median and the worst step of each sequence. A row leads to that worst step."""
    solved, numbers, abandoned = (step_costs(results, key) for key in ("solved", "step", "abandoned_warm_start"))
    totals = loop_totals(results.records)
    rows = []
    for case, costs in step_costs(results, metric).items():
        name, start = case
        for i, solver in enumerate(results.solvers):
            later = costs[i, 1:]
            figures: list[Any] = [None, None, None]
            if not np.isnan(later).all():
                worst = f"{name}#{numbers[case][i, 1 + np.nanargmax(later)]:.0f}"
                figures = [float(np.nanmedian(later)), float(np.nanmax(later)), worst]
            counts = costs[i].size, int(np.nansum(solved[case][i]))
            cold = [f"#{step:.0f}" for step in numbers[case][i, abandoned[case][i] == 1]]
            total = totals.get((name, solver, start))
            rows.append([*case, solver, *counts, float(costs[i, 0]), *figures, listed(cold) or None, total])
    legends = {
        "abandoned": " `abandoned` lists the steps at which the warm solve was given up.",
        "total cost": " `total cost` adds up what the plant reported.",
    }
    note = f"The {NAMES[metric]} of the first step, which is cold, and then of the median and the worst of the others."
    headers = ["sequence", "start", "solver", "steps", "solved", "first", "median", "worst", "worst step", *legends]
    return Table("sequences", "Sequences", headers, rows, note + "".join(legends.values()), keys=3, legends=legends)


def rate_tables(results: Results, most_runs: int) -> list[Table]:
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
        for run in runs[:most_runs]
    ]
    headers = ["1-step ratio", "2-step ratio", *_SHARES.values()]
    note = f"Over solved runs: the median of the last error ratio, and the mean share of iterations. {RATE_TERMS}"
    return [
        Table("rates", "Convergence", ["solver", *headers], by_solver, note),
        Table("rates-by-run", "Convergence of each run", ["problem", "start", "solver", *headers], by_run, keys=3),
    ]


def _whole(value: float) -> int | None:
    return None if np.isnan(value) else int(value)


def _of(statistic: Any, values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(statistic(known)) if known else None
