"""The sentences of a report. They claim no more than its tests support."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

from rsqp_bench.analysis.merge import Merged
from rsqp_bench.analysis.paired import Comparison, Tests
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.selection import Ranking, Recommendation
from rsqp_bench.analysis.summary import summarise
from rsqp_bench.records import ALL_METRICS

NAMES = {metric: metric.replace("_", " ") for metric in ALL_METRICS}
_MOST_RIVALS = 12


def advice(tests: Tests, found: Recommendation) -> list[str]:
    """The recommendation, and then how the leader fares against each other solver."""
    results = tests.results
    solved = dict(zip(results.solvers, results.solved.sum(axis=1).tolist(), strict=True))
    leader, score = found.leader, f"{solved[found.leader]} of {len(results.cases)}"
    if not any(solved.values()):
        return ["No solver solved anything, so there is no clear difference between them."]
    if not found.against:
        return [f"{leader} solved {score}; there is no other solver to compare it with."]
    if not tests.has_power:
        verdict = f"The cases are too few for any test, so there is no clear difference. {leader} solved {score}."
        return [" ".join([verdict, *_worse_minima(results, leader)])]
    if not found.rivals:
        verdict = f"Use {leader}. It solved {score}."
    elif tests.focus is None:
        verdict = f"There is no clear difference between {leader}, which solved {score}, and {listed(found.rivals)}."
    else:
        verdict = f"{leader}, the focus of this report, solved {score}."
        if level := [name for name, each in found.against.items() if not (each.reliability or each.economy)]:
            verdict += f" There is no clear difference between it and {listed(level)}."
    closest = sorted(found.against, key=lambda name: (found.against[name].economy, name not in found.rivals))
    lines = [
        f"Against {name}: it solved {solved[leader]} cases and {name} solved {solved[name]}{_detail(comparison, tests)}"
        for name, comparison in found.against.items()
        if name in closest[:_MOST_RIVALS]
    ]
    return [" ".join([verdict, *_claims(tests, found), *_worse_minima(results, leader), _scope(tests)]), *lines]


def _claims(tests: Tests, found: Recommendation) -> Iterator[str]:
    cost = NAMES[tests.metric]
    for claim, judged, sign in (
        ("It clearly solves more than {}.", "reliability", 1),
        (f"It clearly wins in {cost} against {{}}.", "economy", 1),
        ("It clearly solves fewer than {}.", "reliability", -1),
        (f"It clearly loses in {cost} to {{}}.", "economy", -1),
    ):
        if others := [name for name, comparison in found.against.items() if getattr(comparison, judged) == sign]:
            yield claim.format("every other solver" if len(others) == len(found.against) > 1 else listed(others))


def _worse_minima(results: Results, leader: str) -> Iterator[str]:
    """A solver that is cheap because it settles for the nearest minimum may be the wrong choice."""
    lead, counts = results.solvers.index(leader), []
    for row, name in enumerate(results.solvers):
        worse, better = (int(results.is_worse_minimum(*pair).sum()) for pair in ((lead, row), (row, lead)))
        if worse > better:
            counts.append((better - worse, f"{name} (worse in {worse} of the cases, better in {better})"))
    if counts:
        yield f"But it more often ends at a worse minimum than {listed([text for _, text in sorted(counts)], 3)}."


def _detail(comparison: Comparison, tests: Tests) -> str:
    reliability = ("not clear", "clearly more", "clearly fewer")[comparison.reliability]
    economy = ("not clear", "clearly cheaper", "clearly dearer")[comparison.economy]
    if comparison.omits_hessians:
        economy = "no fair comparison, since the count leaves out Hessians"
    text = "."
    if comparison.only_first or comparison.only_second:
        text = (
            f"; in {tests.unit_name} it won {comparison.only_first} and lost {comparison.only_second} ({reliability})."
        )
    if comparison.units:
        text += (
            f" It took {comparison.ratio:.3g} times the {NAMES[tests.metric]}; in {tests.unit_name} it won "
            f"{comparison.cheaper} and lost {comparison.dearer} ({economy})."
        )
    return text


def _scope(tests: Tests) -> str:
    if tests.over_starts:
        return (
            f"The families of problems are too few to generalise from ({tests.families}), so the tests are over "
            f"{tests.cases.sum()} starts, and the claim is about these problems only."
        )
    scope = "all pairs of solvers" if tests.focus is None else "its own comparisons"
    return f"The tests are paired over {tests.families} families of problems, at 5% after correction for {scope}."


def across_tolerances(rankings: Mapping[float, Ranking], shown: float) -> str:
    """Whether the leader holds."""
    leaders = {tolerance: ranking[0][0] for tolerance, ranking in rankings.items()}
    rest = f"Everything else in this report is at {shown:g}; `report --tolerance` chooses another."
    if len(set(leaders.values())) == 1:
        return f"The leader does not change with the tolerance: {leaders[shown]} leads at each. {rest}"
    each = ", ".join(f"{leader} at {tolerance:g}" for tolerance, leader in leaders.items())
    return f"The leader changes with the tolerance: {each}. {rest}"


def cautions(results: Results, merged: Merged) -> Iterator[str]:
    """What else a reader of the tables must know."""
    lines = summarise(results)
    if 0 < results.uses_hessians.sum() < len(results.solvers):
        yield (
            "This study mixes first-order and second-order solvers. These use Hessians, or may: "
            f"{listed(list(compress(results.solvers, results.uses_hessians)), _MOST_RIVALS)}. "
            "No other count includes that work, so compare the two kinds by seconds."
        )
    if results.twins:
        pairs = listed([f"{twin} is {original}" for twin, original in results.twins.items()], 20)
        yield f"Identical problems count once in every test: {pairs}."
    if count := int(results.different_minima.sum()):
        handling = "They are left out of" if results.same_minimum else "--same-minimum leaves them out of"
        tally = [f"{line.solver} in {line.best_minima}" for line in sorted(lines, key=lambda line: -line.best_minima)]
        yield (
            f"Solvers reached different local optima in {count} of the cases; the best was reached by "
            f"{listed(tally, _MOST_RIVALS)}. {handling} comparisons of cost."
        )
    for caveat, meaning in (("saddle", "at a saddle, not a minimum"), ("degenerate", "at a degenerate point")):
        runs = [run for run in results.records if run["solved"] and caveat in (run["caveats"] or ())]
        if runs:
            problems = listed(list(dict.fromkeys(run["problem"] for run in runs)))
            yield f"{len(runs)} of the solved runs ended {meaning}, on {problems}."
    tests = {run["test"] for run in results.records}
    if 1 in tests:
        yield "Runs stored in format 1 passed a looser test, which depends on the units of f, and have no caveats."
    if 2 in tests:
        yield "Runs stored in format 2 passed a looser test, which depends on the units of variables and constraints."
    if 3 in tests:
        yield "Runs stored in format 3 passed a looser test, which cannot see a long and flat valley."
    for study in merged.studies:
        for name, reason in study.get("skipped", {}).items():
            yield f"Skipped {name}: {reason}."


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few, and a count of the rest."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
