"""Which method for which kind of problem, and how sure that is."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from rsqp_bench.analysis.paired import LEVEL, Comparison, Pair, compare, corrected
from rsqp_bench.analysis.profiles import performance_ratios
from rsqp_bench.analysis.results import Mask, Results

ALL_PAIRS_UP_TO = 12
Settings = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Recommendation:
    """The leader, and its comparison with each of the others."""

    leader: str
    against: dict[str, Comparison]

    @property
    def rivals(self) -> list[str]:
        """The solvers that the leader does not clearly beat."""
        return [solver for solver, comparison in self.against.items() if not _beats(comparison)]


def recommend(results: Results, metric: str, within: Mask | None = None) -> Recommendation:
    """The leader solves the most; it gives way only to a clearly cheaper solver not clearly less reliable.

    The leader is picked from the data, so p-values are corrected as if every pair had been tested.
    """
    within = np.ones(len(results.cases), dtype=bool) if within is None else within
    ratios = performance_ratios(results.costs(metric))[:, within]
    solved = results.solved[:, within].sum(axis=1)
    excess = np.log(np.where(np.isfinite(ratios), ratios, 1.0)).sum(axis=1) / np.maximum(solved, 1)
    first = _led_by(results, int(np.lexsort((excess, -solved))[0]), metric, within)
    cheaper = {
        solver: comparison.ratio
        for solver, comparison in first.against.items()
        if comparison.p_cost < LEVEL <= comparison.p_solved and comparison.ratio > 1
    }
    if not cheaper:
        return first
    return _led_by(results, results.solvers.index(max(cheaper, key=cheaper.__getitem__)), metric, within)


def _led_by(results: Results, leader: int, metric: str, within: Mask) -> Recommendation:
    others = [row for row in range(len(results.solvers)) if row != leader]
    comparisons = [compare(results, [(leader, other)], metric, within, interval=False) for other in others]
    adjusted = corrected(comparisons, math.comb(len(results.solvers), 2))
    return Recommendation(
        results.solvers[leader], {results.solvers[i]: c for i, c in zip(others, adjusted, strict=True)}
    )


def _beats(comparison: Comparison) -> bool:
    if comparison.p_solved < LEVEL:
        return comparison.only_first > comparison.only_second
    return comparison.p_cost < LEVEL and comparison.ratio < 1


def pairwise(results: Results, metric: str, leader: str) -> dict[tuple[str, str], Comparison]:
    """Every pair of solvers; in a large study, the leader against each of the others."""
    count, lead = len(results.solvers), results.solvers.index(leader)
    pairs = (
        list(combinations(range(count), 2))
        if count <= ALL_PAIRS_UP_TO
        else [(lead, i) for i in range(count) if i != lead]
    )
    comparisons = corrected([compare(results, [pair], metric) for pair in pairs], math.comb(count, 2))
    return {(results.solvers[a], results.solvers[b]): c for (a, b), c in zip(pairs, comparisons, strict=True)}


def effects(results: Results, settings: Mapping[str, Settings], metric: str) -> dict[tuple[str, str, str], Comparison]:
    """(factor, new level, old level) → its effect, pooled over all pairs that differ in that factor alone."""
    pooled: dict[tuple[str, str, str], list[Pair]] = defaultdict(list)
    for factor, levels in _lines(results.solvers, settings):
        for (old, before), (new, after) in combinations(levels.items(), 2):
            if (factor, old, new) in pooled:
                pooled[factor, old, new].append((before, after))
            else:
                pooled[factor, new, old].append((after, before))
    comparisons = corrected([compare(results, pairs, metric) for pairs in pooled.values()])
    return dict(zip(pooled, comparisons, strict=True))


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
    """The kinds of problem that occur: by size, by degrees of freedom, and by their constraints."""
    n, linear = results.of_case("n"), results.of_case("linear")
    freedom = n - results.of_case("m")
    masks = {
        "n up to 10": n <= 10,
        "n from 11 to 100": (n > 10) & (n <= 100),
        "n over 100": n > 100,
        "up to 2 degrees of freedom": freedom <= 2,
        "3 to 10 degrees of freedom": (freedom > 2) & (freedom <= 10),
        "over 10 degrees of freedom": freedom > 10,
        "linear constraints": linear == 1,
        "nonlinear constraints": linear == 0,
    }
    return {name: mask for name, mask in masks.items() if mask.any()}
