"""The sentences of a report. They claim no more than its tests support."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

from rsqp_bench.analysis.merge import Merged
from rsqp_bench.analysis.paired import Comparison, Tests
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.selection import Ranking, Recommendation, beats
from rsqp_bench.records import ALL_METRICS
from rsqp_bench.status import Status

NAMES = {metric: metric.replace("_", " ") for metric in ALL_METRICS}
RATIO_TO_BEST = " Over best is a solver's cost over the least, as a geometric mean over the cases that it solved."
_MOST_NAMES = 12


def advice(tests: Tests, found: Recommendation) -> str:
    """At most three sentences: what to use, on what evidence, and what that leaves open."""
    results = tests.results
    solved = int(results.solved[results.solvers.index(found.leader)].sum())
    score = f"solved {solved} of {len(results.cases)} cases"
    if not results.solved.any():
        return "No solver solved anything, so there is no clear difference between them."
    if not found.against:
        return f"{found.leader} {score}, and there is no other solver to compare it with."
    if results.started.sum() == 1:
        return f"{found.leader} {score}, and no other solver could start."
    if not tests.has_power:
        seen = f"As far as they go, {found.leader} came first and {score}"
        if tests.focus is not None:  # It leads by choice, and need not have come first.
            seen = f"{found.leader}, the focus of this report, {score}"
        needed = f"it would take {tests.starts_needed} starts of each problem at least to settle that"
        return f"The cases are too few for any test, so there is no clear difference. {seen}; {needed}."
    if tests.focus is not None:
        lead = [f"{found.leader}, the focus of this report, {score}.", _evidence(tests, found)]
    elif found.level[1:]:
        lead = [_among_level(results, found, score), _beaten_by_all(tests, found)]
    elif len(found.incomparable) == len(found.against):
        lead = [_evidence(tests, found, found.leader) or "There is no clear difference in the cases solved."]
    else:
        lead = [f"Use {found.leader}, which {score}.", _evidence(tests, found)]
    limits = "; ".join(_limits(tests, found))
    return " ".join(filter(None, [*lead, limits and f"{limits[0].upper()}{limits[1:]}."]))


def _among_level(results: Results, found: Recommendation, score: str) -> str:
    """A difference in the cases solved decides the choice, even where it is too small to be clear."""
    solved = dict(zip(results.solvers, results.solved.sum(axis=1).tolist(), strict=True))
    level = f"is no clear difference between {joined(found.level)}"
    last = min(found.level, key=solved.__getitem__)
    most = max(map(solved.__getitem__, found.level))
    if solved[last] == most:
        return f"There {level}."
    is_fewest = all(count > solved[last] for name, count in solved.items() if name != last)
    behind = f"{last} solved {'the fewest, ' * is_fewest}{solved[last]}"
    if solved[found.leader] < most:
        return f"There {level}, but {behind}, against {most}."
    return f"Start with {found.leader}, which {score}: there {level}, but {behind}."


def _evidence(tests: Tests, found: Recommendation, subject: str = "It") -> str:
    def whom(judged: str, sign: int) -> str:
        others = [name for name, comparison in found.against.items() if getattr(comparison, judged) == sign]
        return "every other solver" if len(others) == len(found.against) > 1 else joined(others, 3) if others else ""

    cheaper, dearer = _cost_phrases(tests.metric)
    halves = []
    phrases = {
        1: ("solves more than", "ends at better minima than", cheaper),
        -1: ("solves fewer than", "ends at worse minima than", dearer),
    }
    for sign, own in phrases.items():
        claims = zip(own, (whom(judged, sign) for judged in ("reliability", "minima", "economy")), strict=True)
        halves.append(", and ".join(f"{claim} {others}" for claim, others in claims if others))
    if any(halves):
        return f"{subject} clearly {', but '.join(filter(None, halves))}."
    return f"There is no clear difference between it and {joined(found.alike)}." if found.alike else ""


def _cost_phrases(metric: str) -> tuple[str, str]:
    if metric == "seconds":
        return "takes less time than", "takes more time than"
    if metric == "cpu_seconds":
        return "takes less CPU time than", "takes more CPU time than"
    return f"needs fewer {NAMES[metric]} than", f"needs more {NAMES[metric]} than"


def _beaten_by_all(tests: Tests, found: Recommendation) -> str:
    """What the level solvers have in common."""
    row = tests.results.solvers.index
    skippers = _skippers(tests.results)
    beaten = [
        name
        for name in found.against
        if name not in (*found.rivals, *skippers)
        and all(beats(tests.compare([(row(own), row(name))], interval=False)) for own in found.level)
    ]
    return f"Each clearly beats {joined(beaten, 3)}." if beaten else ""


def _skippers(results: Results) -> list[str]:
    """The solvers that took some cases and skipped others."""
    names = {run["solver"] for run in results.records if run["status"] == Status.SKIPPED}
    return [name for name in compress(results.solvers, results.started) if name in names]


def _limits(tests: Tests, found: Recommendation) -> Iterator[str]:
    results = tests.results
    at_best = dict(zip(results.solvers, results.at_best_value.sum(axis=1).tolist(), strict=True))
    most = max(at_best, key=at_best.__getitem__)
    is_unsaid = most not in found.level and not found.against[most].minima
    is_behind = results.is_worse_minimum(*map(results.solvers.index, (found.leader, most))).any()
    if is_unsaid and is_behind and at_best[most] > at_best[found.leader]:
        counts = f"{at_best[most]} cases against {at_best[found.leader]}"
        yield f"note that {most} reached the best value more often, on {counts}, though not clearly so"
    if found.outdone:
        names = joined(list(found.outdone), 3)
        others = joined(list(dict.fromkeys(found.outdone.values())), 3)
        verb, differ = ("is", "differs") if len(found.outdone) == 1 else ("are", "differ")
        yield f"note that {names} {verb} not clearly behind {found.leader}, but clearly {differ} from {others}"
    if behind := [name for name in _skippers(results) if name != found.leader and found.against[name].reliability > 0]:
        yield f"note that the cases which {joined(behind, 3)} skipped count as not solved"
    if overcharged := _overcharged(results, found):
        verb = "runs on to its" if len(overcharged) == 1 else "run on to their"
        yield f"note that {joined(overcharged, 3)} {verb} own test while ours stops the others, which may cost more"
    if unfair := [name for name in found.incomparable if name not in found.uncounted]:
        yield f"only seconds can compare {found.leader} with {joined(unfair, 3)}"
        solved = dict(zip(results.solvers, results.solved.sum(axis=1).tolist(), strict=True))
        best = max(unfair, key=solved.__getitem__)
        if solved[best] > solved[found.leader] and not found.against[best].reliability:
            yield f"note that {best} solved more, {solved[best]}, though not clearly so"
    if tests.over_starts and tests.families == 1:
        yield "this is one model, so the advice holds for it alone"
    elif tests.over_starts:
        yield "the problems are too few to generalise from, so the advice holds for them alone"


def _overcharged(results: Results, found: Recommendation) -> list[str]:
    """The solvers that the advice puts behind another, where the common test could stop only that other."""
    runs_on = dict(zip(results.solvers, results.stops_by_own_test, strict=True))
    behind = list(found.outdone.items())
    for name, each in found.against.items():
        for sign in {each.economy, each.reliability} - {0}:
            behind.append((name, found.leader) if sign > 0 else (found.leader, name))
    return list(dict.fromkeys(loser for loser, winner in behind if runs_on[loser] and not runs_on[winner]))


def rival_verdict(comparison: Comparison, is_counted: bool, has_started: bool = True) -> str:
    """In words, how the second solver of a comparison fares against the first."""
    if not has_started:
        return "Could not start"
    cost = (None, "clearly dearer", "clearly cheaper")[comparison.economy]
    if cost and comparison.is_overcharged:
        cost += f", but {'it' if comparison.economy > 0 else 'the other'} runs on to its own test"
    findings = [
        (None, "clearly solves fewer", "clearly solves more")[comparison.reliability],
        (None, "clearly worse minima", "clearly better minima")[comparison.minima],
        cost,
        "cannot be compared by this count" if comparison.is_unfair else None,
        None if is_counted else "left out: no such count",
    ]
    return ("; ".join(filter(None, findings)) or "no clear difference").capitalize()


def across_tolerances(rankings: Mapping[float, Ranking]) -> str:
    """Whether the advice holds. It changes only if no solver is among the best at every tolerance."""
    best = {tolerance: [name for name, rank, *_ in ranking if rank == 1] for tolerance, ranking in rankings.items()}
    first, *others = best.values()
    if not (always := [name for name in first if all(name in names for names in others)]):
        each = "; ".join(f"{joined(names, 3)} at {tolerance:g}" for tolerance, names in best.items())
        return f"The advice changes with the tolerance: {each}."
    if all(len(names) == 1 for names in best.values()):
        return f"The advice does not change with the tolerance: {always[0]} leads at each."
    return f"At every tolerance, the best include {joined(always, 3)}."


def notes(results: Results) -> Iterator[str]:
    """What else a reader of the tables should know."""
    if 0 < results.uses_hessians.sum() < len(results.solvers):
        yield (
            "This study mixes first-order and second-order solvers. These use Hessians, or may: "
            f"{listed(list(compress(results.solvers, results.uses_hessians)), _MOST_NAMES)}. "
            "No other count includes that work, so compare the two kinds by seconds."
        )
    if 0 < results.stops_by_own_test.sum() < results.started.sum():
        yield (
            "The common test stops most solvers as soon as they pass it. These run on to their own test, and so may "
            f"be charged for more: {listed(list(compress(results.solvers, results.stops_by_own_test)), _MOST_NAMES)}."
        )
    if results.twins:
        pairs = listed([f"{twin} is {original}" for twin, original in results.twins.items()], 20)
        yield f"Identical problems count once in every test: {pairs}."
    if count := int(results.different_minima.sum()):
        handling = "They are left out of" if results.same_minimum else "--same-minimum leaves them out of"
        yield f"Solvers reached different local optima in {count} of the cases. {handling} comparisons of cost."
    for caveat, meaning in (("saddle", "at a saddle, not a minimum"), ("degenerate", "at a degenerate point")):
        runs = [run for run in results.records if run["solved"] and caveat in (run["caveats"] or ())]
        if runs:
            problems = listed(list(dict.fromkeys(run["problem"] for run in runs)))
            yield f"{len(runs)} of the solved runs ended {meaning}, on {problems}."


def warnings(merged: Merged) -> Iterator[str]:
    """What a reader must know of the stored runs, whatever is shown of them."""
    tests = {run["test"] for run in merged.records}
    if 1 in tests:
        yield "Runs stored in format 1 passed a looser test, which depends on the units of f, and have no caveats."
    if 2 in tests:
        yield "Runs stored in format 2 passed a looser test, which depends on the units of variables and constraints."
    if 3 in tests:
        yield "Runs stored in format 3 passed a looser test, which cannot see a long and flat valley."
    if 4 in tests:
        yield "Runs stored in format 4 passed a looser test, in which one variable's large cost can excuse another."
    shards = [manifest["shard"] for manifest in merged.manifests if "shard" in manifest]
    if shards and len({shard["number"] for shard in shards}) < shards[0]["total"]:
        yield "These are only some shards of a study, and the runs of the others count as not solved. Merge them all."
    for study in merged.studies:
        for name, reason in study.get("skipped", {}).items():
            yield f"Skipped {name}: {reason}."


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few, and a count of the rest."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def joined(names: Sequence[str], most: int = 5) -> str:
    """The same, for a sentence."""
    if len(names) == 1 or len(names) > most + 1:
        return listed(names, most)
    return f"{', '.join(names[:-1])} and {names[-1]}"
