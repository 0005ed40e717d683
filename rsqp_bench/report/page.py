"""The report as one HTML file that needs no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import PurePosixPath
from typing import Any

from rsqp_bench.analysis.results import LEAST_COST, Results
from rsqp_bench.records import MEASURES, METRICS, MODEL_COUNTS
from rsqp_bench.report.advice import NAMES
from rsqp_bench.report.formats import Table
from rsqp_bench.report.html import COLOURS, rendered
from rsqp_bench.report.tables import RATE_TERMS, deciding_first
from rsqp_bench.report.traces import Traces
from rsqp_bench.report.views import MOST_PAGE_ROWS, Selection, View, Views

_COLUMNS = (
    "problem", "solver", "start", "n", "m", "status", "solved", *MEASURES, *METRICS, *MODEL_COUNTS,
    "cpu_seconds", "hessian_evaluations", "restarts", "caveats", "message", "reason",
)  # fmt: skip
_CAPTIONS = {metric: f"Performance profile: {name}" for metric, name in NAMES.items()} | {
    "data": "Data profile",
    "best": "Performance profile: the cost to reach the best value",
    "sequences": "The cost along each sequence",
    "pairwise": "The first solver of the advice against each other",
}


def page(
    title: str,
    views: Views,
    prepared: Mapping[Selection, View],
    files: Mapping[str, bytes],
    traces: Traces,
    manifests: Sequence[Mapping[str, Any]],
    drawn: Sequence[str],
) -> str:
    """`files` holds the figures, of which the SVG versions are embedded. The plots begin with the solvers `drawn`."""
    first = views.first
    results = prepared[views.first].results
    images = [
        (_CAPTIONS[path.stem], base64.b64encode(content).decode())
        for name, content in files.items()
        if (path := PurePosixPath(name)).suffix == ".svg" and path.stem in _CAPTIONS
    ]
    shared: dict[str, int] = {}  # Many tables and sentences are the same in several views.

    def place(part: Any) -> int:
        return shared.setdefault(json.dumps(part), len(shared))

    data = {
        "columns": _COLUMNS,
        "colours": COLOURS,
        "solvers": [[solver, solver in drawn] for solver in results.solvers],
        "leastCost": LEAST_COST,
        "weight": results.derivative_weight,
        "sameMinimum": results.same_minimum,
        "focus": views.choices.focus,
        "hasReferences": bool(views.choices.references),
        "names": NAMES,
        "first": {"metric": first.metric, "tolerance": _label(first.tolerance), "only": ""},
        "kinds": {name: sorted(problems) for name, problems in views.kinds.items()},
        "wholeKind": first.kind,
        "levels": {
            _label(each): _level(views.results(each), traces, len(views.tolerances)) for each in views.tolerances
        },
        "views": [
            {
                "metric": chosen.metric,
                "tolerance": _label(chosen.tolerance),
                "solvers": chosen.solvers,
                "only": "" if chosen.kind == first.kind else chosen.kind,
                "advice": view.advice,
                "remarks": place(view.remarks),
                "notes": place(view.notes),
                "leftOut": place(list(compress(view.results.cases, ~view.results.compared))),
                "tables": [place(_shown(table, chosen.metric)) for table in view.tables if _is_shown(table)],
            }
            for chosen, view in prepared.items()
        ],
        "shared": list(map(json.loads, shared)),
    }
    return rendered(
        "report.html",
        title=title,
        advice=prepared[first].advice,
        images=images,
        data=data,
        kinds=list(views.kinds),
        metrics={each: NAMES[each] for each in results.metrics},
        rate_terms=RATE_TERMS,
        manifests=[(manifest, json.dumps(manifest.get("study", {}), indent=1)) for manifest in manifests if manifest],
    )


def _label(tolerance: float | None) -> str:
    return "" if tolerance is None else f"{tolerance:g}"


def _level(results: Results, traces: Traces, parts: int) -> dict[str, Any]:
    """The runs at one tolerance."""
    return {
        "runs": [[run[key] for key in _COLUMNS] for run in results.records],
        "cases": results.cases,
        "uncounted": {
            each: list(compress(results.solvers, ~results.counted(each) | results.partly_counted(each)))
            for each in NAMES
        },
        "flattered": {each: list(compress(results.solvers, results.flattered(each))) for each in NAMES},
        "traces": traces.for_the_page(results, parts),
    }


def _is_shown(table: Table) -> bool:
    return bool(table.rows) and table.name != "rates-by-run"


def _shown(table: Table, metric: str) -> dict[str, Any]:
    about = {"name": table.name, "title": table.title}
    if len(table.rows) > MOST_PAGE_ROWS:
        return about | {"note": f"It is too long for this page, and is in tables/{table.name}.csv."}
    table = table.without_empty_columns()
    table = deciding_first(table, metric) if table.name == "solvers" else table
    cases = [row[:2] for row in table.rows] if table.name in ("problems", "losses") else None
    if table.name == "sequences":
        worst = table.headers.index("worst step") if "worst step" in table.headers else None
        cases = [[(worst and row[worst]) or f"{row[0]}#0", row[1]] for row in table.rows]
    return about | {
        "headers": table.headers,
        "sides": table.alignment(),
        "cells": table.cells(),
        "cases": cases,
        "note": table.note,
    }
