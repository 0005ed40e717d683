"""The report as one HTML file that needs no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from rsqp_bench.analysis.results import LEAST_COST, Results
from rsqp_bench.records import MEASURES, METRICS, MODEL_COUNTS
from rsqp_bench.report.advice import NAMES
from rsqp_bench.report.figures import COLOURS
from rsqp_bench.report.formats import Table
from rsqp_bench.report.traces import Traces

_COLUMNS = (
    "problem", "solver", "start", "n", "m", "status", "solved", *MEASURES, *METRICS, *MODEL_COUNTS,
    "hessian_evaluations", "caveats", "message", "reason",
)  # fmt: skip
_MOST_ROWS = 800
_CAPTIONS = {metric: f"Performance profile: {name}" for metric, name in NAMES.items()} | {
    "data": "Data profile",
    "sequences": "The cost along each sequence",
    "pairwise": "The leader, or the focus, against each other solver",
}


class Summary(NamedTuple):
    """The top of the page, for one metric."""

    notes: Sequence[str]
    table: Table


def page(
    title: str,
    summaries: Mapping[str, Summary],
    tables: Sequence[Table],
    files: Mapping[str, bytes],
    results: Results,
    traces: Traces,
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
        "cases": results.cases,
        "traces": traces.for_the_page(results),
    }
    environment = Environment(loader=PackageLoader("rsqp_bench.report"), autoescape=True, undefined=StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        title=title,
        summaries=summaries,
        tables=[table for table in tables if len(table.rows) <= _MOST_ROWS and table.name != "rates-by-run"],
        too_long=[table for table in tables if len(table.rows) > _MOST_ROWS and table.name != "rates-by-run"],
        images=images,
        data=data,
        metric=metric,
        metrics={each: NAMES[each] for each in results.metrics},
        library=get_plotlyjs(),
        manifests=[(manifest, json.dumps(manifest.get("study", {}), indent=1)) for manifest in manifests if manifest],
    )
