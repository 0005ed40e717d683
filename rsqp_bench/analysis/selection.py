"""Which method for which kind of problem, and how sure that is."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, compress
from typing import Any

import numpy as np

from rsqp_bench.analysis.kinds import kinds_of
from rsqp_bench.analysis.paired import Comparison, Pair, Tests
from rsqp_bench.analysis.profiles import performance_ratios
from rsqp_bench.analysis.results import Mask, Results
from rsqp_bench.analysis.summary import mean_costs

ALL_PAIRS_UP_TO = 12
Ranking = list[tuple[str, int | None, int, float]]
"""Solvers from the best, each with its rank, its cases solved and its mean cost.

One that the metric cannot compare with the best has no rank.
"""
Settings = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Recommendation:
    """The solver that comes first, and its comparison with each of the others. It may lead by nothing clear."""

    leader: str
    against: dict[str, Comparison]
    uncounted: frozenset[str] = frozenset()
    """The solvers that do not report the metric, or could not start."""
    outdone: Mapping[str, str] = field(default_factory=dict)
    """Each solver that is `alike` but not `level`, with a level one from which it clearly differs."""

    @property
    def rivals(self) -> list[str]:
        """The solvers that the leader does not clearly beat."""
        return [solver for solver, comparison in self.against.items() if not beats(comparison)]

    @property
    def alike(self) -> list[str]:
        """The solvers that the metric can compare with the leader and cannot tell from it."""
        incomparable = set(self.incomparable)
        return [name for name, each in self.against.items() if not (_differs(each) or name in incomparable)]

    @property
    def level(self) -> list[str]:
        """The leader and some of those, such that no pair of them differs clearly."""
        return [self.leader, *(name for name in self.alike if name not in self.outdone)]

    @property
    def incomparable(self) -> list[str]:
        """The rivals whose cost this metric cannot set beside the leader's."""
        return [
            name
            for name in self.rivals
            if self.against[name].is_unfair or not self.uncounted.isdisjoint([name, self.leader])
        ]


def recommend(tests: Tests) -> Recommendation:
    """The leader solves the most. It gives way to a solver with clearly better minima, and then to a cheaper one.

    Neither may be clearly worse in what counts for more. A focus takes the leader's place.
    A solver that does not report the metric cannot lead. If the metric flatters only a few, they lead only by a clear
    gain in cases solved or in minima, since it cannot rank the others behind them.
    """
    results = tests.results
    if tests.focus is not None:
        return _led_by(tests, results.solvers.index(tests.focus))
    flattered = results.flattered(tests.metric)
    ratios = performance_ratios(results.fair_costs(tests.metric))[:, tests.cases]
    solved = results.solved[:, tests.cases].sum(axis=1)
    excess = np.log(np.where(np.isfinite(ratios), ratios, 1.0)).sum(axis=1) / np.maximum(solved, 1)
    at_best = results.at_best_value[:, tests.cases].sum(axis=1)
    is_uncounted = ~results.counted(tests.metric)
    is_apart = flattered & (2 * flattered[~is_uncounted].sum() <= (~is_uncounted).sum())
    found = _led_by(tests, int(np.lexsort((excess, flattered, -at_best, -solved, is_apart, is_uncounted))[0]))
    row = results.solvers.index
    if surer := [name for name, c in found.against.items() if c.reliability < 0 and is_apart[row(name)]]:
        found = _led_by(tests, max(map(row, surer), key=solved.__getitem__))
    if better := [name for name, c in found.against.items() if c.minima < 0 and c.reliability <= 0]:
        found = _led_by(tests, max(map(row, better), key=at_best.__getitem__))
    cheaper = {
        name: c.ratio for name, c in found.against.items() if c.economy < 0 and max(c.reliability, c.minima) <= 0
    }
    if cheaper:
        found = _led_by(tests, row(max(cheaper, key=cheaper.__getitem__)))
    merits = dict(zip(results.solvers, zip(-solved, -at_best, excess, strict=True), strict=True))
    return replace(found, outdone=_outdone(tests, sorted(found.alike, key=merits.__getitem__)))


def _outdone(tests: Tests, candidates: list[str]) -> dict[str, str]:
    """Two solvers may each be like the leader, and yet differ. The one that the other beats is then not level."""
    row = {name: i for i, name in enumerate(tests.results.solvers)}
    if not tests.has_power:
        return {}
    winners: dict[str, list[str]] = {name: [] for name in candidates}
    for first, second in combinations(candidates, 2):
        comparison = tests.compare([(row[first], row[second])], interval=False)
        if _differs(comparison):
            winner, loser = (first, second) if beats(comparison) else (second, first)
            winners[loser].append(winner)
    level: list[str] = []
    outdone = {}
    for name in sorted(candidates, key=lambda name: len(winners[name])):
        if other := next((each for each in level if each in winners[name] or name in winners[each]), None):
            outdone[name] = other
        else:
            level.append(name)
    return outdone


def _differs(comparison: Comparison) -> bool:
    return bool(comparison.reliability or comparison.minima or comparison.economy)


def ranking(tests: Tests) -> Ranking:
    """The solvers that are level at the top share rank 1. The rest follow by cases solved, and then by mean cost."""
    results = tests.results
    found = recommend(tests)
    best = found.level
    lines = zip(results.solvers, results.solved.sum(axis=1).tolist(), mean_costs(results, tests.metric), strict=True)
    ordered = sorted(lines, key=lambda line: (line[0] not in best, -line[1], np.nan_to_num(line[2], nan=np.inf)))
    ranked = [name for name, *_ in ordered if name not in found.incomparable]
    ranks = {name: 1 if name in best else rank for rank, name in enumerate(ranked, 1)}
    return [(name, ranks.get(name), solved, cost) for name, solved, cost in ordered]


def _led_by(tests: Tests, leader: int) -> Recommendation:
    solvers = tests.results.solvers
    against = {
        name: tests.compare([(leader, row)], interval=False) for row, name in enumerate(solvers) if row != leader
    }
    return Recommendation(solvers[leader], against, frozenset(compress(solvers, ~tests.results.counted(tests.metric))))


def beats(comparison: Comparison) -> bool:
    """Whether the first clearly solves more, or else ends at clearly better minima, or else is clearly cheaper."""
    return (comparison.reliability or comparison.minima or comparison.economy) > 0


def pairwise(tests: Tests, leader: str) -> dict[tuple[str, str], Comparison]:
    """Every pair of solvers; with a focus or in a large study, the leader against each of the others."""
    solvers = tests.results.solvers
    count = len(solvers)
    lead = solvers.index(leader)
    is_whole = tests.focus is None and count <= ALL_PAIRS_UP_TO
    pairs = combinations(range(count), 2) if is_whole else ((lead, i) for i in range(count) if i != lead)
    return {(solvers[a], solvers[b]): tests.compare([(a, b)]) for a, b in pairs}


def contrasts(solvers: list[str], settings: Mapping[str, Settings]) -> dict[tuple[str, str, str], list[Pair]]:
    """(factor, new level, old level) → all the pairs of solvers that differ in that factor alone."""
    pooled: dict[tuple[str, str, str], list[Pair]] = defaultdict(list)
    for factor, levels in _lines(solvers, settings):
        for (old, before), (new, after) in combinations(levels.items(), 2):
            if (factor, old, new) in pooled:
                pooled[factor, old, new].append((before, after))
            else:
                pooled[factor, new, old].append((after, before))
    return dict(pooled)


def _lines(solvers: list[str], settings: Mapping[str, Settings]) -> Iterator[tuple[str, dict[str, int]]]:
    """Groups of solvers that agree in all but one factor: (factor, level → row)."""
    groups: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for row, solver in enumerate(solvers):
        own = settings.get(solver, {})
        for slot, choice in own.items():
            rest = repr([(key, value) for key, value in own.items() if key != slot])
            if slot != "solver":
                # The first solver with a component stands for it; its other options are factors of their own.
                groups[slot, rest].setdefault(choice["use"], row)
            for option, level in choice.items():
                if option != "use":
                    others = repr([(key, value) for key, value in choice.items() if key != option])
                    groups[f"{slot}.{option}", rest + others].setdefault(str(level), row)
    return ((factor, levels) for (factor, _), levels in groups.items())


def classes(results: Results) -> dict[str, Mask]:
    """The cases of each kind of problem that occurs. Hiding a solver moves no bin."""
    kinds = kinds_of([*results.records, *results.others])
    masks = {name: np.array([problem in own for problem, _ in results.cases], bool) for name, own in kinds.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}
