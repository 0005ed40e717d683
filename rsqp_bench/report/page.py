"""The report as one HTML file that needs no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import PurePosixPath
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from rsqp_bench.analysis.results import LEAST_COST, Results
from rsqp_bench.records import MEASURES, METRICS
from rsqp_bench.report.advice import NAMES
from rsqp_bench.report.figures import COLOURS
from rsqp_bench.report.formats import Table
from rsqp_bench.report.traces import Histories

_COLUMNS = (
    "problem",
    "solver",
    "start",
    "n",
    "m",
    "status",
    "solved",
    *MEASURES,
    *METRICS,
    "hessian_evaluations",
    "caveats",
    "message",
    "reason",
)
_MOST_ROWS = 500
_CAPTIONS = {metric: f"Performance profile: {name}" for metric, name in NAMES.items()} | {
    "data": "Data profile",
    "pairwise": "The leader, or the focus, against each other solver",
}


def page(
    title: str,
    notes: Sequence[str],
    tables: Sequence[Table],
    files: Mapping[str, bytes],
    results: Results,
    histories: Histories,
    manifests: Sequence[Mapping[str, Any]],
    metric: str,
    drawn: Sequence[str],
) -> str:
    """`files` holds the figures, of which the SVG versions are embedded. The plots begin with `metric` and `drawn`."""
    images = [
        (_CAPTIONS[path.stem], base64.b64encode(content).decode())
        for name, content in files.items()
        if (path := PurePosixPath(name)).suffix == ".svg" and path.stem in _CAPTIONS
    ]
    data = {
        "columns": _COLUMNS,
        "runs": [[run[key] for key in _COLUMNS] for run in results.records],
        "colours": COLOURS,
        "solvers": [[solver, solver in drawn] for solver in results.solvers],
        "leftOut": list(compress(results.cases, ~results.compared)),
        "leastCost": LEAST_COST,
        "weight": results.derivative_weight,
        "tolerance": results.tolerance,
        "problems": [
            [problem, [[solver, history] for solver, history in by_solver.items()]]
            for problem, by_solver in histories.items()
        ],
        "rates": [
            [run["problem"], run["solver"], run["rates"]]
            for run in results.records
            if run["start"] == 0 and run["solver"] in histories.get(run["problem"], ())
        ],
    }
    environment = Environment(loader=PackageLoader("rsqp_bench.report"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(
        title=title,
        notes=notes,
        tables=[table for table in tables if len(table.rows) <= _MOST_ROWS and table.name != "rates-by-run"],
        images=images,
        data=data,
        metric=metric,
        metrics=NAMES,
        library=get_plotlyjs(),
        manifests=[(manifest, json.dumps(manifest.get("study", {}), indent=1)) for manifest in manifests if manifest],
    )
