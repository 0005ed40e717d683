"""Every derived file of a result folder, from its stored runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rsqp_bench.analysis import profiles, selection
from rsqp_bench.analysis.merge import Merged, merge
from rsqp_bench.analysis.paired import Tests
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.sequences import step_costs
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.files.folder import write_derived
from rsqp_bench.files.text import markdown_text
from rsqp_bench.records import BLANK
from rsqp_bench.report import figures, tables
from rsqp_bench.report.advice import NAMES, across_tolerances, advice, cautions
from rsqp_bench.report.choices import Choices
from rsqp_bench.report.drawing_process import StartDrawing
from rsqp_bench.report.formats import Table, as_csv, as_markdown
from rsqp_bench.report.latex import as_latex
from rsqp_bench.report.page import Summary, page
from rsqp_bench.report.screen import as_text, short_names, wrapped
from rsqp_bench.report.traces import Traces
from rsqp_bench.report.tuning import trial_table, verdict

_RUN_COLUMNS = [key for key in BLANK if key not in ("model_name", "signature", "rates", "fingerprint")]
_MOST_SUMMARY_ROWS = 200
_TALLIES = ("caveats", "failures")


@dataclass(frozen=True)
class Report:
    """The heart of a report, for the terminal."""

    solvers: Table
    problems: Table
    notes: list[str]
    folder: Path
    variations: Table
    metric: str
    others: Sequence[Table]
    """The focus's losses and the ranking at each tolerance, where the study has them."""

    def __str__(self) -> str:
        return self.text()

    def text(self, by_problem: bool = False) -> str:
        """The summary and the advice, at the terminal's width; with `by_problem`, the long table too."""
        names, shared = short_names([row[0] for row in self.solvers.rows])
        parts = [wrapped(f"Below, … stands for {shared}")] if names else []
        for table in [self.problems] * by_problem:
            parts += [as_text(table.without_empty_columns(), names), wrapped(table.note)]
        summary = tables.deciding_first(self.solvers.without_empty_columns(), self.metric)
        numbers = summary.with_columns([i for i, header in enumerate(summary.headers) if header not in _TALLIES])
        parts += [as_text(numbers, names, one_block=True), wrapped(summary.note)]
        for i, header in enumerate(summary.headers):
            if header in _TALLIES:
                lines = [wrapped(f"{names.get(row[0], row[0])}: {row[i]}", "  ") for row in summary.rows if row[i]]
                parts.append("\n".join([f"{header.capitalize()}:", *lines]))
        for table in (self.variations, *self.others):
            parts += (
                [f"{table.title}:", as_text(table.without_empty_columns(), names), wrapped(table.note)]
                if table.rows
                else []
            )
        return "\n\n".join([*parts, *map(wrapped, self.notes), f"Report: {self.folder / 'report.html'}"])


def build_report(folders: Sequence[Path], out: Path, draw_aside: StartDrawing, wanted: Choices) -> Report:
    """Write tables, figures and the page into `out`, whose lock the caller holds."""
    merged = merge(folders)
    choices = wanted.settled(merged)
    results, metric, focus = choices.results(merged, choices.tolerance), choices.known_metric, choices.focus
    if metric not in results.metrics:
        raise InputError(f"no run here has a count of {NAMES[metric]}; choose among {', '.join(results.metrics)}")
    contrasts = selection.contrasts(results.solvers, merged.settings)
    tests = Tests(results, metric, pooled=contrasts.values(), focus=focus)
    recommendation = selection.recommend(tests)
    drawn, curves = _drawn_solvers(results, recommendation.leader), _profiles(results, metric)
    profile_files = draw_aside(
        {name: partial(figures.profile_figure, own, drawn, label) for name, (own, label) in curves.items()}
    )

    tuning = merged.manifests[0].get("tuning") if len(folders) == 1 and len(results.solvers) == 2 else None
    others, general_notes = _comparisons_across(merged, choices, results)
    notes = [*(verdict(tuning, tests) if tuning else advice(tests, recommendation)), *general_notes]
    every_table = [
        tables.solver_table(results, metric),
        tables.variation_table(results, metric),
        *others,
        *([trial_table(tuning)] if tuning else []),
        tables.pair_table(tests, recommendation.leader),
        tables.effect_table(Tests(results, metric, pooled=contrasts.values()) if focus else tests, contrasts),
        *tables.class_tables(results, metric, focus),
        *tables.rate_tables(results),
        tables.problem_table(results, metric),
    ]
    every_table = _with_chosen_columns(every_table, choices.columns)
    readable = [table.without_empty_columns() for table in every_table if table.rows]
    title = " + ".join(dict.fromkeys(study.get("name", "results") for study in merged.studies))
    runs = (
        [run for run in merged.records if run["solver"] in results.solvers]
        if merged.tolerances[1:]
        else results.records
    )
    traces = Traces(runs, folders)

    texts = {"runs.csv": _runs_csv(runs, results), "summary.md": _summary(title, notes, readable)}
    texts |= {"traces.csv": traces.as_csv()} if choices.traces or traces.is_small else {}
    texts |= {f"tables/{table.name}.csv": as_csv(table.headers, table.rows) for table in every_table if table.rows}
    for table in readable:
        texts[f"tables/{table.name}.md"], texts[f"tables/{table.name}.tex"] = as_markdown(table), as_latex(table)
    for name, (own, _) in curves.items():
        texts[f"profiles/{name}.csv"] = _curve_csv(own, "budget" if name == "data" else "tau")
    panel_files = figures.draw_all(dict(_panel_drawings(results, metric, recommendation.leader, drawn, traces)))
    summaries = {
        each: _summary_for(results, each, focus, contrasts, general_notes) for each in results.metrics if each != metric
    }
    summaries[metric] = Summary(notes, tables.deciding_first(readable[0], metric))
    files = {f"profiles/{name}": content for name, content in (profile_files() | panel_files).items()}
    texts["report.html"] = page(title, summaries, readable[1:], files, results, traces, merged.manifests, metric, drawn)
    write_derived(out, {name: text.encode(errors="replace") for name, text in texts.items()} | files)
    return Report(every_table[0], every_table[-1], notes, out, every_table[1], metric, others)


def _comparisons_across(merged: Merged, choices: Choices, results: Results) -> tuple[list[Table], list[str]]:
    """The tables that only some studies have, and the notes that hold whatever the metric."""
    metric, notes = choices.known_metric, []
    others = [tables.sequence_table(results, metric)]
    if choices.tolerance is not None and len(merged.tolerances) > 1:
        rankings = {each: selection.ranking(choices.results(merged, each), metric) for each in merged.tolerances}
        others.append(tables.tolerance_table(rankings, metric))
        notes.append(across_tolerances(rankings, choices.tolerance))
    if choices.focus is not None:
        others.append(tables.loss_table(results, metric, choices.focus))
    notes += cautions(results, merged)
    if len(results.solvers) > figures.MOST_CURVES:
        notes.append(f"Figures show the {figures.MOST_CURVES} solvers that solved most; the CSV files hold all.")
    return others, notes


def _summary_for(
    results: Results, metric: str, focus: str | None, contrasts: Mapping[Any, Any], notes: list[str]
) -> Summary:
    """What the page shows when another metric is chosen."""
    if len(results.solvers) > figures.MOST_CURVES:
        own = [f"For advice on {NAMES[metric]} among so many solvers, run the report with --metric {metric}."]
    else:
        tests = Tests(results, metric, pooled=contrasts.values(), focus=focus)
        own = advice(tests, selection.recommend(tests))
    table = tables.solver_table(results, metric).without_empty_columns()
    return Summary([*own, *notes], tables.deciding_first(table, metric))


def _with_chosen_columns(every_table: list[Table], columns: Sequence[str]) -> list[Table]:
    """The columns are chosen among those of the solvers' table and of the paired comparisons."""
    known = [header for table in every_table if table.name in ("solvers", "pairs") for header in table.headers]
    if stray := [column for column in columns if column not in known]:
        raise unknown("column", stray[0], known)

    def chosen(table: Table) -> Table:
        places = [table.headers.index(column) for column in columns if column in table.headers[table.keys :]]
        return table.with_columns([*range(table.keys), *places]) if places else table

    return [chosen(table) if table.name in ("solvers", "pairs", "effects") else table for table in every_table]


def _runs_csv(runs: Sequence[Mapping[str, Any]], results: Results) -> str:
    """With each run's family as the tests count it, and the earlier problem that its own repeats, if any."""
    rows = (
        [
            *(results.families.get(run["problem"]) if key == "family" else run[key] for key in _RUN_COLUMNS),
            results.twins.get(run["problem"]),
        ]
        for run in runs
    )
    return as_csv([*_RUN_COLUMNS, "identical_to"], rows)


def _drawn_solvers(results: Results, leader: str) -> list[str]:
    solved = dict(zip(results.solvers, results.solved.sum(axis=1), strict=True))
    best = sorted(results.solvers, key=lambda solver: (solver != leader, -solved[solver]))[: figures.MOST_CURVES]
    return [solver for solver in results.solvers if solver in best]


def _summary(title: str, notes: list[str], every_table: list[Table]) -> str:
    parts = [f"# {markdown_text(title)}\n", *(f"{markdown_text(note)}\n" for note in notes)]
    for table in every_table:
        is_short = len(table.rows) <= _MOST_SUMMARY_ROWS
        parts += [
            f"## {table.title}\n",
            as_markdown(table) if is_short else f"See `tables/{table.name}.md`.\n",
        ]
        parts += [f"{markdown_text(table.note)}\n"] if table.note else []
    return "\n".join(parts)


def _profiles(results: Results, metric: str) -> dict[str, tuple[Mapping[str, profiles.Curve], str]]:
    """By file name: the curves, and the label of their axis."""
    budgeted = "derivative_evaluations" if metric == "seconds" else metric
    budget = "simplex gradients, of n + 1 simulations each" if metric == "simulations" else NAMES[budgeted]
    return {
        each: (profiles.performance_profile(results, each), f"Ratio of {NAMES[each]} to the best solver's")
        for each in results.metrics
        if each != "evaluations" or each == metric
    } | {"data": (profiles.data_profile(results, budgeted), f"Budget of {budget}")}


def _panel_drawings(
    results: Results, metric: str, leader: str, drawn: list[str], traces: Traces
) -> Iterator[tuple[str, Callable[[], Any]]]:
    if pairs := [profiles.pairwise_profile(results, metric, leader, other) for other in drawn if other != leader]:
        yield "pairwise", partial(figures.pairwise_figure, pairs, drawn, NAMES[metric])
    if costs := {name: own for (name, start), own in step_costs(results, metric).items() if not start}:
        shown = dict(list(costs.items())[: figures.MOST_PANELS])
        yield "sequences", partial(figures.sequence_figure, shown, results.solvers, drawn, NAMES[metric])
    if first := traces.errors(results, drawn, figures.MOST_PANELS):
        yield "convergence", partial(figures.convergence_figure, first, drawn, results.tolerance)


def _curve_csv(curves: Mapping[str, profiles.Curve], axis: str) -> str:
    """Each solver at 1, at its own corners, and at the last corner of any."""
    end = max([1.0, *(curve.corners[-1] for curve in curves.values() if curve.corners.size)])
    rows = []
    for solver, curve in curves.items():
        points = np.union1d([1.0, end], curve.corners)
        rows += [(solver, *pair) for pair in zip(points.tolist(), curve.at(points).tolist(), strict=True)]
    return as_csv(["solver", axis, "fraction"], rows)
