"""The tables of what the paired tests conclude."""

from collections.abc import Callable, Mapping
from typing import Any

from rsqp_bench.analysis import selection
from rsqp_bench.analysis.paired import Comparison, Pair, Tests
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.selection import Ranking, Recommendation
from rsqp_bench.analysis.summary import mean_costs, ratios_to_best
from rsqp_bench.report.advice import NAMES, RATIO_TO_BEST, listed, rival_verdict
from rsqp_bench.report.formats import Table, shown
from rsqp_bench.status import Status

_COMPARISON = {
    "problems": "problems", "ratio": "ratio", "low": "low", "high": "high", "p (cost)": "p_cost",
    "more solved": "only_first", "fewer solved": "only_second", "p (solved)": "p_solved", "units": "units",
    "cheaper": "cheaper", "dearer": "dearer",
}  # fmt: skip


def rival_table(tests: Tests, found: Recommendation) -> Table:
    """A row for each solver but the first, the closest at the top."""
    solvers = tests.results.solvers
    rows = []
    solved = tests.results.solved.sum(axis=1).tolist()
    lead = solvers.index(found.leader)
    for name in sorted(found.against, key=lambda name: name not in found.rivals):
        own = tests.compare([(lead, solvers.index(name))])
        interval = f"{shown(1 / own.high)} to {shown(1 / own.low)}" if own.units > 1 and own.low > 0 else None
        verdict = rival_verdict(
            own, found.uncounted.isdisjoint([name, found.leader]), tests.results.started[solvers.index(name)]
        )
        rows.append([name, solved[solvers.index(name)], 1 / own.ratio, interval, verdict])
    note = (
        f"The cost ratio is the rival's {NAMES[tests.metric]} over {found.leader}'s, where both solved. "
        f"Clear means significant at 5% in a paired test over {_units(tests)}."
    )
    if any(run["status"] == Status.SKIPPED for run in tests.results.records):
        note += " A skipped case counts as not solved."
    headers = ["rival", "solved", "cost ratio", "95% interval", "verdict"]
    return Table("rivals", f"Each rival against {found.leader}, in {NAMES[tests.metric]}", headers, rows, note)


def _units(tests: Tests) -> str:
    if tests.over_starts:
        return f"{tests.cases.sum()} cases, each of which is a problem and a start"
    return f"{tests.families} families, each of which is a problem with its sizes, starts and close relatives"


def tolerance_table(rankings: Mapping[float, Ranking], metric: str) -> Table:
    """The ranking at each tolerance."""
    rows = [
        [tolerance, solver, rank, solved, cost]
        for tolerance, ranking in rankings.items()
        for solver, rank, solved, cost in ranking
    ]
    note = (
        "Rank 1 is shared by the solvers between which there is no clear difference. The others follow by cases "
        f"solved, and then by their mean {NAMES[metric]} over the cases that every solver solved at that tolerance. "
        "A solver that this count cannot compare has no rank."
    )
    headers = ["tolerance", "solver", "rank", "solved", "cost"]
    return Table("tolerances", "Ranking at each tolerance", headers, rows, note, keys=2)


def pair_table(tests: Tests, leader: str) -> Table:
    """Paired comparisons."""
    rows = [[*pair, *_figures(comparison)] for pair, comparison in selection.pairwise(tests, leader).items()]
    corrected = "all pairs and effects together" if tests.focus is None else f"the pairs of {tests.focus} alone"
    note = (
        f"The ratio of {NAMES[tests.metric]}, first to second, where both solved, with its 95% interval; "
        "then the units on which the first solved more and fewer, and on which it was cheaper and dearer. The units "
        f"are {_units(tests)}. P-values are corrected over {corrected}. Intervals are not corrected."
    )
    if 0 < tests.results.stops_by_own_test.sum() < tests.results.started.sum():
        note += " A solver that runs on to its own test may be charged for more than the others."
    return Table("pairs", "Paired comparisons", ["first", "second", *_COMPARISON], rows, note, keys=2)


def effect_table(tests: Tests, contrasts: Mapping[tuple[str, str, str], list[Pair]]) -> Table:
    """The effect of each slot's choice."""
    rows = [[*change, *_figures(tests.compare(pairs))] for change, pairs in contrasts.items()]
    note = "Pooled over all pairs of solvers that differ in this factor alone; read as the paired comparisons."
    return Table("effects", "Effect of each choice", ["factor", "choice", "against", *_COMPARISON], rows, note, keys=3)


def class_tables(
    results: Results, metric: str, focus: str | None = None, tests_of: Callable[[str], Tests] | None = None
) -> list[Table]:
    """The advice for each kind of problem, and the breakdown. A kind that holds every case is left out.

    `tests_of` gives a kind's tests, where these results are only a part of their study.
    """
    rows = []
    advice = []
    for name, within in selection.classes(results).items():
        if (size := int(within.sum())) == len(results.cases):
            continue
        solved = results.solved[:, within].sum(axis=1).tolist()
        means = mean_costs(results, metric, within)
        figures = zip(results.solvers, solved, means, ratios_to_best(results, metric, within), strict=True)
        rows += [[name, solver, size, *own] for solver, *own in figures]
        tests = Tests(results, metric, within, focus=focus) if tests_of is None else tests_of(name)
        if not (tests.has_power and any(solved)):
            advice.append([name, size, None, None, _too_few(tests) if any(solved) else "none solved"])
            continue
        found = selection.recommend(tests)
        if focus:
            names = [focus, listed(found.rivals)]
        else:
            is_alone = not found.level[1:] and len(found.incomparable) < len(found.against)
            names = [found.leader, ""] if is_alone else ["", listed(found.level)]
        evidence = "these problems only" if tests.over_starts else f"{tests.families} families"
        if any(each.economy and each.is_overcharged for each in found.against.values()):
            evidence += "; a dearer solver runs on to its own test"
        advice.append([name, size, *names, evidence])
    headers = ["kind", "cases", *(("focus", "does not clearly beat") if focus else ("leader", "level")), "evidence"]
    terms = "Level solvers show no clear difference. A family is a problem with its sizes, starts and close relatives."
    note = f"The cost is the shifted geometric mean of {NAMES[metric]} over the cases of that kind that all solved."
    note += RATIO_TO_BEST
    return [
        Table("advice", "By kind of problem", headers, advice, terms),
        Table("breakdown", "Breakdown", ["kind", "solver", "cases", "solved", "cost", "over best"], rows, note, keys=2),
    ]


def _too_few(tests: Tests) -> str:
    first = selection.recommend(tests).leader
    seen = f"too few cases; {first} came first, and " if tests.focus is None else "too few cases; "
    return f"{seen}a claim needs {tests.starts_needed} starts at least"


def _figures(comparison: Comparison) -> list[Any]:
    return [getattr(comparison, name) for name in _COMPARISON.values()]
