"""Paired comparisons of solvers. The unit is the family: its members are not independent evidence."""

import math
from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations, count

import numpy as np

from rsqp_bench.analysis.results import Mask, Results
from rsqp_bench.analysis.significance import LEVEL, holm, interval_of_mean, sign_test, signed_rank_test
from rsqp_bench.arrays import Vector

_HOLM_UP_TO = 1000
"""Beyond this many tests, Bonferroni's correction spares making those that nobody reads."""
_SAME_COST = 0.01
"""Costs that differ by a smaller share are the same, as are those of two solvers that use up one budget."""
_P_VALUES = ("p_cost", "p_solved", "p_minima")
Pair = tuple[int, int]
"""Two rows of the results."""


@dataclass(frozen=True)
class Comparison:
    """The first of a pair against the second. A ratio below 1 means that the first is cheaper."""

    problems: int
    """How many problems have a start that both solved."""
    ratio: float
    low: float
    high: float
    p_cost: float
    only_first: int
    """On how many units the first solved more cases."""
    only_second: int
    p_solved: float
    units: int
    """How many units the ratio is a mean over."""
    signed_ranks: float
    cheaper: int
    """On how many units the first cost less."""
    dearer: int
    is_mixed: bool = False
    """Whether only one side did work that the metric leaves out."""
    is_flattering: bool = False
    """Whether that side seems the cheaper."""
    worse_minima: int = 0
    """On how many units the first more often ended at a worse minimum."""
    better_minima: int = 0
    p_minima: float = 1.0
    is_overcharged: bool = False
    """Whether the side that seems dearer ran on to its own test, while ours stopped the other."""

    @property
    def reliability(self) -> int:
        """1 if the first clearly solves more, −1 if clearly fewer, and 0 otherwise."""
        return int(np.sign(self.only_first - self.only_second)) if self.p_solved < LEVEL else 0

    @property
    def is_unfair(self) -> bool:
        """Whether the metric cannot compare them. It can if the side that it flatters is clearly dearer even so."""
        return self.is_mixed and not self.economy

    @property
    def economy(self) -> int:
        """1 if the first is clearly cheaper, −1 if clearly dearer. The ranks and the mean must agree."""
        is_clear = self.p_cost < LEVEL and self.signed_ranks * (self.ratio - 1) > 0 and not self.is_flattering
        return (1 if self.ratio < 1 else -1) if is_clear and abs(math.log(self.ratio)) > _SAME_COST else 0

    @property
    def minima(self) -> int:
        """1 if the first clearly ends at better minima, −1 if clearly at worse ones, and 0 otherwise."""
        return int(np.sign(self.better_minima - self.worse_minima)) if self.p_minima < LEVEL else 0


class Tests:
    """All the comparisons on some cases, corrected together so that each has one p-value wherever it is shown."""

    def __init__(
        self,
        results: Results,
        metric: str,
        within: Mask | None = None,
        pooled: Iterable[Sequence[Pair]] = (),
        focus: str | None = None,
        memory: dict[Hashable, Comparison] | None = None,
    ) -> None:
        """Every pair of solvers is a test, and so is each list of pairs in `pooled`.

        With a `focus`, the tests are that solver's pairs alone. Tests of other solvers, on the same runs and
        metric, can share a `memory`.
        """
        self._memory = {} if memory is None else memory
        self._flattered = results.flattered(metric)
        self.results = results
        self.metric = metric
        self.focus = focus
        self._costs = results.costs(metric)
        self.cases = results.tested if within is None else results.tested & within
        rows = range(len(results.solvers))
        if focus is None:
            extra = list(dict.fromkeys(_unordered(pairs) for pairs in pooled if len(pairs) > 1))
            single: Iterable[Pair] = combinations(rows, 2)
            self._count = max(1, math.comb(len(rows), 2) + len(extra))
        else:
            extra = []
            lead = results.solvers.index(focus)
            single = [(min(lead, row), max(lead, row)) for row in rows if row != lead]
            self._count = max(1, len(rows) - 1)
        self.families = np.unique(results.family_of_case[self.cases]).size
        size = int(self.cases.sum())
        self.over_starts = not self._could_be_clear(self.families) and size > self.families
        """Whether the families are too few to be the unit, so that each case is one."""
        self.has_power = self._could_be_clear(size if self.over_starts else self.families)
        """Whether any outcome at all would be significant."""
        self._unit = np.arange(len(results.cases)) if self.over_starts else results.family_of_case
        self._setting = self.cases.tobytes(), results.compared.tobytes(), self._unit.tobytes()
        self._study: Tests | None = None
        self._adjusted: dict[tuple[Pair, ...], tuple[float, ...]] = {}
        if self._count <= _HOLM_UP_TO:
            keys = [(pair,) for pair in single] + extra
            found = [self._uncorrected(key) for key in keys]
            adjusted = (holm([getattr(test, p) for test in found]).tolist() for p in _P_VALUES)
            self._adjusted = dict(zip(keys, zip(*adjusted, strict=True), strict=True))

    def cut_to(self, results: Results, within: Mask | None = None) -> "Tests":
        """The same tests for a report on some of the solvers, so that hiding a solver changes no p-value."""
        cut = copy(self)
        cut.results = results
        cut.cases = results.tested if within is None else results.tested & within
        cut._study = self
        return cut

    @property
    def unit_name(self) -> str:
        """What the tests count, in the plural."""
        return "cases" if self.over_starts else "families"

    @property
    def starts_needed(self) -> int:
        """For each problem: the fewest with which one solver's winning every case would be clear."""
        problems = np.unique(self.results.problem_of_case[self.cases]).size
        return math.ceil(next(filter(self._could_be_clear, count(1))) / max(problems, 1))

    def compare(self, pairs: Sequence[Pair], *, interval: bool = True) -> Comparison:
        """One pair, or several pooled, with corrected p-values."""
        if self._study is not None:
            row = [self._study.results.solvers.index(name) for name in self.results.solvers]
            return self._study.compare([(row[a], row[b]) for a, b in pairs], interval=interval)
        found = self._uncorrected(pairs, interval=interval)
        bonferroni = tuple(min(1.0, self._count * getattr(found, p)) for p in _P_VALUES)
        p_cost, p_solved, p_minima = self._adjusted.get(_unordered(pairs), bonferroni)
        return replace(found, p_cost=p_cost, p_solved=p_solved, p_minima=p_minima)

    def _uncorrected(self, pairs: Sequence[Pair], *, interval: bool = False) -> Comparison:
        """The ratio is a geometric mean over units. Costs get the signed-rank test, and successes the sign test."""
        names = tuple((self.results.solvers[row], bool(self._flattered[row])) for pair in pairs for row in pair)
        if (key := (names, interval, self._setting)) not in self._memory:
            self._memory[key] = self._measured(pairs, interval)
        return self._memory[key]

    def _measured(self, pairs: Sequence[Pair], interval: bool) -> Comparison:
        results = self.results
        costs = self._costs
        first, second = np.array(pairs).T
        both = np.isfinite(costs[first]) & np.isfinite(costs[second])
        logs = np.log(np.divide(costs[first], costs[second], out=np.ones(both.shape), where=both))
        used = both.any(axis=0) & self.cases & results.compared
        # Rounded, so that equal ratios tie in the test.
        ratios = self._per_unit(logs.sum(axis=0) / np.maximum(both.sum(axis=0), 1), used).round(12)
        have_started = (results.started[first] & results.started[second])[:, np.newaxis]
        were_run = results.was_run[first] & results.was_run[second]
        leads = (have_started & were_run) * (1 * results.solved[first] - results.solved[second])
        lead = self._per_unit(leads.sum(axis=0), self.cases)
        ahead = int(np.sum(lead > 0))
        behind = int(np.sum(lead < 0))
        low, high = np.exp(interval_of_mean(ratios)) if interval and ratios.size > 1 else (math.nan, math.nan)
        p_cost, signed_ranks = signed_rank_test(ratios)
        cheap, dear = (first, second) if ratios.sum() < 0 else (second, first)
        losses = np.sum([1 * results.is_worse_minimum(a, b) - results.is_worse_minimum(b, a) for a, b in pairs], axis=0)
        worse, better = (int(np.sum(sign * self._per_unit(losses, self.cases) > 0)) for sign in (1, -1))
        return Comparison(
            problems=np.unique(results.problem_of_case[used]).size,
            ratio=math.exp(ratios.mean()) if ratios.size else math.nan,
            low=float(low),
            high=float(high),
            p_cost=p_cost,
            only_first=ahead,
            only_second=behind,
            p_solved=sign_test(ahead, behind),
            units=ratios.size,
            signed_ranks=signed_ranks,
            cheaper=int(np.sum(ratios < 0)),
            dearer=int(np.sum(ratios > 0)),
            is_mixed=bool(ratios.size and np.any(self._flattered[cheap] != self._flattered[dear])),
            is_flattering=bool(ratios.size and np.any(self._flattered[cheap] & ~self._flattered[dear])),
            worse_minima=worse,
            better_minima=better,
            p_minima=sign_test(worse, better),
            is_overcharged=bool(np.any(results.stops_by_own_test[dear] & ~results.stops_by_own_test[cheap])),
        )

    def _per_unit(self, values: Vector, used: Mask) -> Vector:
        totals = np.bincount(self._unit[used], values[used])
        sizes = np.bincount(self._unit[used])
        return totals[sizes > 0] / sizes[sizes > 0]

    def _could_be_clear(self, units: int) -> bool:
        return self._count * sign_test(units, 0) < LEVEL


def _unordered(pairs: Sequence[Pair]) -> tuple[Pair, ...]:
    """A two-sided test is the same when every pair is turned round."""
    return min(tuple(sorted(pairs)), tuple(sorted((b, a) for a, b in pairs)))
