"""All that a report says under one choice of metric, tolerance and solvers. Every output draws on these."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

from rsqp_bench.analysis import selection
from rsqp_bench.analysis.merge import Merged
from rsqp_bench.analysis.paired import Comparison, Tests
from rsqp_bench.analysis.results import Mask, Results
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.report import comparison_tables, fairness, quality, tables
from rsqp_bench.report.advice import across_tolerances, advice, notes, warnings
from rsqp_bench.report.choices import Choices
from rsqp_bench.report.figures import MOST_CURVES
from rsqp_bench.report.formats import Table
from rsqp_bench.report.tuning import trial_table, verdict

MOST_PAGE_ROWS = 800
MOST_RATE_ROWS = 2000
_MOST_VIEWS = 100
"""Views with solvers hidden are prepared while there are at most so many views in all."""
_MOST_FURTHER = 60
"""In the first metric, there may be so many more with solvers hidden, and as many for kinds of problem."""
_MOST_RUNS = 300_000
"""Those views may hold at most so many runs in all."""


class Selection(NamedTuple):
    """What a reader of the page can choose."""

    metric: str
    tolerance: float | None
    solvers: tuple[str, ...]
    kind: str | None = None


@dataclass(frozen=True)
class View:
    """The solvers' table comes first, and that of the rivals second. A table may have no rows."""

    results: Results
    leader: str
    advice: str
    remarks: list[str]
    """What qualifies the advice, and goes wherever it goes."""
    notes: list[str]
    tables: list[Table]


class Views:
    """They share the arrays of runs and the paired tests, so that one more costs little."""

    def __init__(self, merged: Merged, choices: Choices, tuning: Mapping[str, Any] | None) -> None:
        self._merged = merged
        self.choices = choices
        self._tuning = tuning
        self._results: dict[Hashable, Results] = {}
        self._memories: dict[Hashable, dict[Hashable, Comparison]] = defaultdict(dict)
        self._masks: dict[int, dict[str, Mask]] = {}
        self._study_tests: dict[Hashable, Tests] = {}
        self._contrasts = cache(lambda solvers: selection.contrasts(list(solvers), merged.settings))
        self._warnings = list(warnings(merged))
        results = choices.results(merged, choices.tolerance)
        if not results.cases and choices.kind:
            raise InputError(f"the chosen solvers have no runs on the kind {choices.kind}")
        self.first = Selection(choices.known_metric, choices.tolerance, tuple(results.solvers), choices.kind)
        """What the command asked for."""
        self._results[self.first[1:]] = results
        self._metrics = results.metrics
        found: list[float | None] = [each for each in merged.tolerances if self.results(each).cases]
        self.tolerances = found or [choices.tolerance]
        """Those at which the chosen solvers have runs."""
        parts = {} if choices.kind else merged.kinds
        self.kinds = {
            name: own for name, own in parts.items() if 0 < len(own & set(results.problems)) < len(results.problems)
        }
        """Those to which the page can limit itself."""

    def results(self, tolerance: float | None, solvers: tuple[str, ...] = (), kind: str | None = None) -> Results:
        """The runs of these solvers on this kind of problem, or else all that were chosen."""
        if (key := (tolerance, solvers or self.first.solvers, kind or self.first.kind)) not in self._results:
            self._results[key] = replace(self.choices, solvers=key[1], kind=key[2]).results(self._merged, tolerance)
        return self._results[key]

    def for_the_page(self) -> Iterator[Selection]:
        """As many as is affordable."""
        has_many = len(self.first.solvers) > MOST_CURVES
        for each in chain([self.first] if has_many else self._by_solvers(), self._by_kind()):
            if self.results(*each[1:]).cases:
                yield each

    def _by_solvers(self) -> Iterator[Selection]:
        """Every metric and tolerance with all solvers; then with one hidden, and so on; at last in one metric."""
        everyone = self.first.solvers
        cases = len(self.results(self.first.tolerance).cases)
        views = 0
        further = 0
        runs = 0
        for size in range(len(everyone), 0, -1):
            layer = [
                Selection(metric, tolerance, solvers, self.first.kind)
                for solvers in combinations(everyone, size)
                for tolerance in self.tolerances
                for metric in self._metrics
            ]
            views += len(layer)
            if views > _MOST_VIEWS and size < len(everyone) - 1:
                layer = [each for each in layer if each.metric == self.first.metric]
                further += len(layer)
            runs += len(layer) * size * cases
            if size < len(everyone) and (runs > _MOST_RUNS or further > _MOST_FURTHER):
                return
            yield from layer

    def _by_kind(self) -> Iterator[Selection]:
        """With all solvers, in the first metric."""
        if len(self._merged.records) <= _MOST_RUNS:
            wanted = (self.first._replace(tolerance=each, kind=kind) for kind in self.kinds for each in self.tolerances)
            yield from islice(wanted, _MOST_FURTHER)

    def at(self, chosen: Selection) -> View:
        """Only the first view has the tables that are too long for the page."""
        metric = chosen.metric
        results = self.results(*chosen[1:])
        is_first = chosen == self.first
        focus = self.choices.focus if self.choices.focus in results.solvers else None
        contrasts = self._contrasts(tuple(results.solvers))
        tests = self._tests(chosen, focus)
        unfocused = self._tests(chosen, None) if focus and contrasts else None
        found = selection.recommend(tests)
        tuning = self._tuning if len(results.solvers) == 2 and not chosen.kind else None
        headline, *remarks = verdict(tuning, tests) if tuning else [advice(tests, found)]
        rankings = self._rankings(chosen)
        remarks += quality.remarks(results)
        remarks += fairness.remarks(results, metric)
        remarks += [across_tolerances(rankings)] if rankings else []
        remarks += fairness.cut_down(len(results.solvers), len(self._whole(chosen).solvers))
        remarks += [f"This is about one kind of problem alone: {chosen.kind}."] if chosen.kind else []
        remarks += fairness.unequal_limits(self._merged)
        remarks += fairness.chosen_focus(focus, self._merged)
        remarks += fairness.old_ipopt(self._merged, results.solvers)
        remarks += self._warnings
        of_kind = partial(self._tests, chosen, focus)
        every_table = [
            tables.solver_table(results, metric),
            comparison_tables.rival_table(tests, found),
            quality.quality_table(results),
            tables.variation_table(results, metric),
            tables.sequence_table(results, metric),
            tables.judge_table(results),
            *([tables.loss_table(results, metric, focus)] if focus else []),
            comparison_tables.tolerance_table(rankings, metric),
            *([trial_table(tuning)] if tuning else []),
            comparison_tables.pair_table(tests, found.leader),
            comparison_tables.effect_table(unfocused or tests, contrasts),
            *([] if chosen.kind else comparison_tables.class_tables(results, metric, focus, of_kind)),
            *tables.rate_tables(results, MOST_RATE_ROWS if is_first else 0),
            *([tables.problem_table(results, metric)] if is_first or len(results.cases) <= MOST_PAGE_ROWS else []),
        ]
        if is_first:
            _check_columns(every_table, self.choices.columns)
        every_table = [_with_chosen_columns(table, self.choices.columns) for table in every_table]
        if chosen.kind:  # A table is pasted into a paper without the remarks.
            every_table = [
                replace(table, note=f"Only for {chosen.kind}. {table.note}".strip()) for table in every_table
            ]
        every_note = [*notes(results), *quality.notes(results), *fairness.installations(self._merged, results.solvers)]
        return View(results, found.leader, headline, remarks, every_note, every_table)

    def _tests(self, chosen: Selection, focus: str | None, kind: str | None = None) -> Tests:
        """On all the cases, or on one kind of problem. They are always those of the whole study."""
        whole = self._whole(chosen)
        setting = chosen.metric, chosen.tolerance, chosen.kind
        if (key := (setting, focus, kind)) not in self._study_tests:
            # A view of one kind makes the tests that its row in the table of kinds has made.
            pooled = self._contrasts(tuple(whole.solvers)).values() if not (kind or chosen.kind) else ()
            within = None if kind is None else self._classes(whole)[kind]
            self._study_tests[key] = Tests(whole, chosen.metric, within, pooled, focus, self._memories[setting])
        results = self.results(*chosen[1:])
        return self._study_tests[key].cut_to(results, None if kind is None else self._classes(results)[kind])

    def _classes(self, results: Results) -> dict[str, Mask]:
        if id(results) not in self._masks:
            self._masks[id(results)] = selection.classes(results)
        return self._masks[id(results)]

    def _whole(self, chosen: Selection) -> Results:
        """The runs of all the study's solvers, whichever are shown."""
        if not self.choices.solvers:
            return self.results(chosen.tolerance, kind=chosen.kind)
        if (key := (chosen.tolerance, None, chosen.kind)) not in self._results:
            everyone = replace(self.choices, solvers=(), kind=chosen.kind)
            self._results[key] = everyone.results(self._merged, chosen.tolerance)
        return self._results[key]

    def _rankings(self, chosen: Selection) -> dict[float, selection.Ranking]:
        """None where there is only one tolerance."""
        levels = [each for each in self.tolerances if each and self.results(each, *chosen[2:]).cases]
        if len(levels) < 2:
            return {}
        return {each: selection.ranking(self._tests(chosen._replace(tolerance=each), None)) for each in levels}


def _check_columns(every_table: Sequence[Table], columns: Sequence[str]) -> None:
    known = [header for table in every_table if table.name in ("solvers", "pairs") for header in table.headers]
    if stray := [column for column in columns if column not in known]:
        raise unknown("column", stray[0], known)


def _with_chosen_columns(table: Table, columns: Sequence[str]) -> Table:
    """They are chosen among those of the solvers' table and of the paired comparisons."""
    places = [table.headers.index(column) for column in columns if column in table.headers[table.keys :]]
    is_cut = places and table.name in ("solvers", "pairs", "effects")
    return table.with_columns([*range(table.keys), *places]) if is_cut else table
