"""Every derived file of a result folder, from its stored runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rsqp_bench.analysis import profiles
from rsqp_bench.analysis.merge import merge
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.sequences import step_costs
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.files.folder import write_derived
from rsqp_bench.files.text import markdown_paragraph, markdown_text
from rsqp_bench.records import BLANK, TIMES
from rsqp_bench.report import figures, quality, tables
from rsqp_bench.report.advice import NAMES
from rsqp_bench.report.choices import Choices
from rsqp_bench.report.drawing_process import StartDrawing
from rsqp_bench.report.formats import Table, as_csv, as_markdown
from rsqp_bench.report.latex import as_latex
from rsqp_bench.report.page import page
from rsqp_bench.report.screen import as_text, cut_to_fit, short_names, wrapped
from rsqp_bench.report.traces import Traces
from rsqp_bench.report.views import View, Views

_RUN_COLUMNS = [
    key for key in BLANK if key not in ("model_name", "signature", "signature_noise", "rates", "fingerprint")
]
_MOST_SUMMARY_ROWS = 200
_TALLIES = ("caveats", "failures")
_ON_SCREEN = ("variations", "sequences", "losses")
"""Tables that only some studies have, and which are then their point."""
_MOST_RIVALS = 12
_TOO_MANY_CURVES = f"Figures show the {figures.MOST_CURVES} solvers that solved most; the CSV files hold all."


@dataclass(frozen=True)
class Report:
    """The heart of a report, for the terminal."""

    solvers: Table
    problems: Table
    notes: list[str]
    """The advice, and then what qualifies it."""
    folder: Path
    variations: Table
    metric: str
    others: Sequence[Table]
    """The rivals, and then the tables that only some studies have."""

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
        numbers = cut_to_fit(numbers, names)
        parts.append(f"{as_text(numbers, names)}\n{wrapped(numbers.note)}")
        parts.append("\n".join(map(wrapped, self.notes)))
        for table in filter(lambda table: table.rows, self.others):
            shown = table.without_empty_columns()
            after = [wrapped(table.note)]
            if table.name == "rivals":
                kept = [i for i, header in enumerate(shown.headers) if "interval" not in header]
                shown = replace(shown, rows=shown.rows[:_MOST_RIVALS]).with_columns(kept)
                after = []
            parts.append("\n".join([wrapped(f"{shown.title}:"), as_text(shown, names), *after]))
        return "\n\n".join([*parts, f"Failures, plots and the other tables: {self.folder / 'report.html'}"])


def build_report(folders: Sequence[Path], out: Path, draw_aside: StartDrawing, wanted: Choices) -> Report:
    """Write tables, figures and the page into `out`, whose lock the caller holds."""
    merged = merge(folders)
    choices = wanted.settled(merged)
    views = Views(merged, choices, merged.manifests[0].get("tuning") if len(folders) == 1 else None)
    results = views.results(choices.tolerance)
    metric = choices.known_metric
    if metric not in results.metrics:
        raise InputError(f"no run here has a count of {NAMES[metric]}; choose among {', '.join(results.metrics)}")
    view = views.at(views.first)
    drawn = _drawn_solvers(results, view.leader)
    problems = merged.kinds[choices.kind] if choices.kind else {run["problem"] for run in merged.records}
    runs = (
        [run for run in merged.records if run["solver"] in results.solvers and run["problem"] in problems]
        if merged.tolerances[1:]
        else results.records
    )
    if stray := [name for name in choices.plotted if name not in results.problems]:
        raise unknown("problem to plot", stray[0], results.problems)
    plotted = choices.plotted or results.problems[: figures.MOST_PANELS]
    traces = Traces(runs, folders)
    curves = _profiles(results, metric)
    if results.quality_matters:
        label = f"Ratio of {NAMES[metric]} to reach the best value"
        curves["best"] = quality.profile_of_best(results, metric, traces), label
    profile_files = draw_aside(
        {name: partial(figures.profile_figure, own, drawn, label) for name, (own, label) in curves.items()}
    )

    title = " + ".join(dict.fromkeys(study.get("name", "results") for study in merged.studies))
    texts = {"runs.csv": _runs_csv(runs, results), "summary.md": _summary(title, view, metric)}
    texts |= {"traces.csv": traces.as_csv()} if choices.traces or traces.is_small else {}
    for table in filter(lambda table: table.rows, view.tables):
        stem = f"tables/{table.name}"
        readable = table.without_empty_columns()
        texts[f"{stem}.csv"] = as_csv(table.headers, table.rows)
        texts[f"{stem}.md"] = as_markdown(readable)
        texts[f"{stem}.tex"] = as_latex(readable)
    for name, (own, _) in curves.items():
        texts[f"profiles/{name}.csv"] = _curve_csv(own, "budget" if name == "data" else "tau")
    panel_files = figures.draw_all(dict(_panel_drawings(results, metric, view.leader, drawn, traces, plotted)))
    prepared = {each: view if each == views.first else views.at(each) for each in views.for_the_page()}
    files = {f"profiles/{name}": content for name, content in (profile_files() | panel_files).items()}
    texts["report.html"] = page(title, views, prepared, files, traces, merged.manifests, drawn)
    write_derived(out, {name: text.encode(errors="replace") for name, text in texts.items()} | files)
    named = {table.name: table for table in view.tables}
    has_search = results.quality_matters and bool(traces.of_searches(results.records))
    is_about_minima = results.are_references_named or has_search
    others = [named[name] for name in ("rivals", *["quality"] * is_about_minima, *_ON_SCREEN) if name in named]
    return Report(
        named["solvers"], named["problems"], [view.advice, *view.remarks], out, named["variations"], metric, others
    )


def _runs_csv(runs: Sequence[Mapping[str, Any]], results: Results) -> str:
    """With each run's family as the tests count it, any earlier problem that its own repeats, and its gap."""
    rows = (
        [
            *(results.families.get(run["problem"]) if key == "family" else run[key] for key in _RUN_COLUMNS),
            results.twins.get(run["problem"]),
            _gap(run, results),
        ]
        for run in runs
    )
    return as_csv([*_RUN_COLUMNS, "identical_to", "gap"], rows)


def _gap(run: Mapping[str, Any], results: Results) -> float | None:
    has_gap = run["solved"] and run["objective"] is not None and not (run["loop_steps"] and run["step"])
    gap = results.gap(run["problem"], run["objective"]) if has_gap else np.nan
    return None if np.isnan(gap) else gap


def _drawn_solvers(results: Results, leader: str) -> list[str]:
    solved = dict(zip(results.solvers, results.solved.sum(axis=1), strict=True))
    best = sorted(results.solvers, key=lambda solver: (solver != leader, -solved[solver]))[: figures.MOST_CURVES]
    return [solver for solver in results.solvers if solver in best]


def _summary(title: str, view: View, metric: str) -> str:
    parts = [f"# {markdown_text(title)}\n", *(f"{markdown_paragraph(note)}\n" for note in (view.advice, *view.remarks))]
    solvers, rivals, *others = (table.without_empty_columns() for table in view.tables)
    # With two solvers or a focus, the pairs are the rivals again.
    others = [table for table in others if table.name != "pairs" or len(table.rows) > len(rivals.rows)]
    for table in (tables.deciding_first(solvers, metric), rivals, *others):
        if table.rows and table.name != "rates-by-run":
            is_short = len(table.rows) <= _MOST_SUMMARY_ROWS
            parts.append(f"## {markdown_text(table.title)}\n")
            parts.append(as_markdown(table) if is_short else f"See `tables/{table.name}.md`.\n")
            parts += [f"{markdown_paragraph(table.note)}\n"] if table.note else []
    notes = [*view.notes, *[_TOO_MANY_CURVES] * (len(view.results.solvers) > figures.MOST_CURVES)]
    return "\n".join([*parts, *["## Notes\n"] * bool(notes), *(f"{markdown_paragraph(note)}\n" for note in notes)])


def _profiles(results: Results, metric: str) -> dict[str, tuple[Mapping[str, profiles.Curve], str]]:
    """By file name: the curves, and the label of their axis."""
    budgeted = "derivative_evaluations" if metric in TIMES else metric
    budget = "simplex gradients, of n + 1 simulations each" if metric == "simulations" else NAMES[budgeted]
    return {
        each: (profiles.performance_profile(results, each), f"Ratio of {NAMES[each]} to the best solver's")
        for each in results.metrics
        if each not in ("evaluations", "cpu_seconds") or each == metric
    } | {"data": (profiles.data_profile(results, budgeted), f"Budget of {budget}")}


def _panel_drawings(
    results: Results, metric: str, leader: str, drawn: list[str], traces: Traces, plotted: Sequence[str]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    flattered = results.flattered(metric)
    is_comparable = results.counted(metric) & (flattered == flattered[results.solvers.index(leader)])
    is_partial = results.partly_counted(metric)
    is_comparable &= ~is_partial & ~is_partial[results.solvers.index(leader)]
    rivals = [name for name in compress(results.solvers, is_comparable) if name in drawn and name != leader]
    if pairs := [profiles.pairwise_profile(results, metric, leader, other) for other in rivals]:
        yield "pairwise", partial(figures.pairwise_figure, pairs, drawn, NAMES[metric])
    if costs := {name: own for (name, start), own in step_costs(results, metric).items() if not start}:
        shown = dict(list(costs.items())[: figures.MOST_PANELS])
        yield "sequences", partial(figures.sequence_figure, shown, results.solvers, drawn, NAMES[metric])
    if first := traces.errors(results, drawn, plotted):
        yield "convergence", partial(figures.convergence_figure, first, drawn, results.tolerance)


def _curve_csv(curves: Mapping[str, profiles.Curve], axis: str) -> str:
    """Each solver at 1, at its own corners, and at the last corner of any."""
    end = max([1.0, *(curve.corners[-1] for curve in curves.values() if curve.corners.size)])
    rows = []
    for solver, curve in curves.items():
        points = np.union1d([1.0, end], curve.corners)
        rows += [(solver, *pair) for pair in zip(points.tolist(), curve.at(points).tolist(), strict=True)]
    return as_csv(["solver", axis, "fraction"], rows)
