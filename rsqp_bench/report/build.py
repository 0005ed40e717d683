"""Every derived file of a result folder, from its stored runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rsqp_bench.analysis import profiles, selection
from rsqp_bench.analysis.merge import merge
from rsqp_bench.analysis.paired import Tests
from rsqp_bench.analysis.results import Results
from rsqp_bench.errors import unknown
from rsqp_bench.files.folder import write_derived
from rsqp_bench.records import BLANK, DEFAULT_METRIC, METRICS, known_metric
from rsqp_bench.report import figures, tables
from rsqp_bench.report.advice import NAMES, advice, cautions
from rsqp_bench.report.easel import Easel
from rsqp_bench.report.formats import Table, as_csv, as_latex, as_markdown, markdown_text
from rsqp_bench.report.page import page
from rsqp_bench.report.screen import as_text, short_names, wrapped
from rsqp_bench.report.traces import Histories, histories
from rsqp_bench.report.tuning import trial_table, verdict

_RUN_COLUMNS = [key for key in BLANK if key not in ("model_name", "signature", "rates", "fingerprint")]
_MOST_SUMMARY_ROWS = 200


@dataclass(frozen=True)
class Report:
    """The heart of a report, for the terminal."""

    solvers: Table
    problems: Table
    notes: list[str]
    folder: Path
    variations: Table

    def __str__(self) -> str:
        return self.text()

    def text(self, by_problem: bool = False) -> str:
        """The summary and the advice, at the terminal's width; with `by_problem`, the long table too."""
        names, shared = short_names([row[0] for row in self.solvers.rows])
        parts = [wrapped(f"Below, … stands for {shared}")] if names else []
        for table, keys in [(self.problems, 2)] * by_problem + [(self.solvers, 1), (self.variations, 2)]:
            parts += [as_text(table, names, keys), wrapped(table.note)] if table.rows else []
        return "\n\n".join([*parts, *map(wrapped, self.notes), f"Report: {self.folder / 'report.html'}"])


def build_report(
    folders: Sequence[Path],
    out: Path,
    draw_aside: Easel,
    metric: str | None = None,
    same_minimum: bool | None = None,
    derivative_weight: float | None = None,
    focus: str | None = None,
) -> Report:
    """Write tables, figures and the page into `out`, whose lock the caller holds. None is the first study's choice."""
    merged = merge(folders)
    metric = known_metric(metric or merged.studies[0].get("metric", DEFAULT_METRIC))
    if derivative_weight is None:
        derivative_weight = merged.studies[0].get("derivative_weight", 1.0)
    if same_minimum is None:
        same_minimum = any(study.get("same_minimum") for study in merged.studies)
    problems = [entry["name"] for study in merged.studies for entry in study.get("problems", [])]
    results = Results.of(merged.records, list(merged.settings), problems, same_minimum, derivative_weight)

    contrasts = selection.contrasts(results.solvers, merged.settings)
    if focus is None and merged.studies[0].get("focus") in results.solvers:
        focus = merged.studies[0]["focus"]
    if focus is not None and focus not in results.solvers:
        raise unknown("solver to focus on,", focus, results.solvers)
    tests = Tests(results, metric, pooled=contrasts.values(), focus=focus)
    recommendation = selection.recommend(tests)
    notes = [*advice(tests, recommendation), *cautions(results, merged)]
    tuning = merged.manifests[0].get("tuning") if len(folders) == 1 and len(results.solvers) == 2 else None
    if tuning:
        notes = [*verdict(tuning, tests), *cautions(results, merged)]
    if len(results.solvers) > figures.MOST_CURVES:
        notes.append(f"Figures show the {figures.MOST_CURVES} solvers that solved most; the CSV files hold all.")
    drawn = _drawn_solvers(results, recommendation.leader)
    curves = _profiles(results, metric)
    profile_files = draw_aside(
        {name: partial(figures.profile_figure, own, drawn, label) for name, (own, label) in curves.items()}
    )
    every_table = [
        tables.solver_table(results, metric),
        tables.variation_table(results, metric),
        *([trial_table(tuning)] if tuning else []),
        tables.pair_table(tests, recommendation.leader),
        tables.effect_table(Tests(results, metric, pooled=contrasts.values()) if focus else tests, contrasts),
        *tables.class_tables(results, metric, focus),
        *tables.rate_tables(results),
        tables.problem_table(results, metric),
    ]
    readable = [table.without_empty_columns() for table in every_table]
    filled = [table for table in readable if table.rows]
    traces = histories(results, folders, drawn)
    title = " + ".join(dict.fromkeys(study.get("name", "results") for study in merged.studies))

    texts = {
        "runs.csv": as_csv(_RUN_COLUMNS, ([run[key] for key in _RUN_COLUMNS] for run in results.records)),
        "summary.md": _summary(title, notes, filled),
    }
    for table in filled:
        texts[f"tables/{table.name}.md"] = as_markdown(table)
        texts[f"tables/{table.name}.tex"] = as_latex(table)
    texts |= {f"tables/{table.name}.csv": as_csv(table.headers, table.rows) for table in every_table if table.rows}
    for name, (own, _) in curves.items():
        texts[f"profiles/{name}.csv"] = _curve_csv(own, "budget" if name == "data" else "tau")
    panel_files = figures.draw_all(dict(_panel_drawings(results, metric, recommendation.leader, drawn, traces)))
    files = {f"profiles/{name}": content for name, content in (profile_files() | panel_files).items()}
    texts["report.html"] = page(title, notes, filled, files, results, traces, merged.manifests, metric, drawn)
    write_derived(out, {name: text.encode(errors="replace") for name, text in texts.items()} | files)
    return Report(every_table[0], every_table[-1], notes, out, every_table[1])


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
    return {
        each: (profiles.performance_profile(results, each), f"Ratio of {NAMES[each]} to the best solver's")
        for each in dict.fromkeys([*METRICS, metric])
    } | {"data": (profiles.data_profile(results, budgeted), f"Budget of {NAMES[budgeted]}")}


def _panel_drawings(
    results: Results, metric: str, leader: str, drawn: list[str], traces: Histories
) -> Iterator[tuple[str, Callable[[], Any]]]:
    if pairs := [profiles.pairwise_profile(results, metric, leader, other) for other in drawn if other != leader]:
        yield "pairwise", partial(figures.pairwise_figure, pairs, drawn, NAMES[metric])
    if traces:
        first = {
            problem: {solver: history.errors for solver, history in traces[problem].items()}
            for problem in list(traces)[: figures.MOST_PANELS]
        }
        yield "convergence", partial(figures.convergence_figure, first, drawn, results.tolerance)


def _curve_csv(curves: Mapping[str, profiles.Curve], axis: str) -> str:
    """Each solver at 1, at its own corners, and at the last corner of any."""
    end = max([1.0, *(curve.corners[-1] for curve in curves.values() if curve.corners.size)])
    rows = []
    for solver, curve in curves.items():
        points = np.union1d([1.0, end], curve.corners)
        rows += [(solver, *pair) for pair in zip(points.tolist(), curve.at(points).tolist(), strict=True)]
    return as_csv(["solver", axis, "fraction"], rows)
