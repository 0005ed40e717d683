"""Reports on stored runs, and one result folder from several."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsqp_bench.analysis.references import read_references
from rsqp_bench.analysis.shards import joined_shards
from rsqp_bench.commands.folders import as_paths, is_among
from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import locked, remove_derived
from rsqp_bench.records import RUNS, Record, known_metric, load_results, read_manifest
from rsqp_bench.report.backend import load_matplotlib
from rsqp_bench.report.choices import Choices
from rsqp_bench.report.drawing_process import drawing_process

if TYPE_CHECKING:
    from rsqp_bench.report.build import Report


def write_report(
    folders: str | Path | Sequence[str | Path],
    out: str | Path | None = None,
    *,
    metric: str | None = None,
    same_minimum: bool | None = None,
    derivative_weight: float | None = None,
    focus: str | None = None,
    tolerance: float | None = None,
    solvers: Sequence[str] = (),
    columns: Sequence[str] = (),
    traces: bool = False,
    references: str | Path | None = None,
    kind: str | None = None,
    plotted: Sequence[str] = (),
) -> "Report":
    """Rebuild tables, figures and the page from stored runs, in `out` or else the first folder.

    An option left at None is the study's own, and `tolerance` is then its strictest. `solvers` and `columns` choose
    what the tables show. `traces` writes traces.csv however large it is. `references` is a file of best known values.
    `kind` limits the report to a tag, a bin or a variation. `plotted` are the problems in the figure of convergence.
    Given several folders, a new `out` also gets their runs, and so is a result folder itself.
    """
    check_costs(metric, derivative_weight)
    known = None if references is None else read_references(Path(references))
    paths = as_paths(folders)
    for path in paths:
        if not (path / RUNS).is_file():
            load_results(path)  # Says what is wrong, before a folder is created for the lock.
    target = paths[0] if out is None else Path(out)
    with locked(target):
        costs = metric, same_minimum, derivative_weight
        choices = Choices(*costs, focus, tolerance, solvers, columns, traces, known, kind, plotted)
        report = build_report(paths, target, choices)
        if len(paths) > 1 and not is_among(target, paths):
            _keep_runs(paths, target)
        return report


def _keep_runs(folders: Sequence[Path], out: Path) -> None:
    """A folder that has runs of its own keeps those."""
    from rsqp_bench.analysis.merge import merge
    from rsqp_bench.study import joining

    try:
        records = joined_shards(folders)
        if joining.may_replace(out, read_manifest(folders[0])["study"]["name"], records):
            joining.write_shards(folders, records, out)
    except InputError:  # They are not all the shards of one study.
        if joining.may_replace(out):
            merged = merge(folders)
            joining.write_union(folders, [*merged.records, *merged.replicas], merged.as_manifest(), out)


def merge_results(folders: Sequence[str | Path], out: str | Path) -> list[Record]:
    """Join all the shards of a study into the result folder that one whole run would have made, and return its runs."""
    from rsqp_bench.study import joining

    paths = as_paths(folders)
    target = Path(out)
    records = joined_shards(paths)
    if is_among(target, paths) or not joining.may_replace(target, read_manifest(paths[0])["study"]["name"], records):
        raise InputError(f"{target} holds runs of its own, which would be lost; merge into another folder")
    with locked(target):
        remove_derived(target)
        joining.write_shards(paths, records, target)
    return records


def build_report(folders: Sequence[Path], out: Path, choices: Choices) -> "Report":
    """The caller holds the lock of `out`."""
    with drawing_process() as draw_aside:
        load_matplotlib()
        from rsqp_bench.report import build

        return build.build_report(folders, out, draw_aside, choices)


def check_costs(metric: str | None, derivative_weight: float | None) -> None:
    """Before any work is done."""
    if metric is not None:
        known_metric(metric)
    if derivative_weight is not None and not 0 <= derivative_weight < math.inf:
        raise InputError(f"derivative_weight must be a finite number, at least 0, not {derivative_weight}")
