"""The gate on two result folders, and the history of many."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsqp_bench.analysis.regression import Allowance, GateReport, gate, with_logs
from rsqp_bench.analysis.shards import label_of_shard
from rsqp_bench.commands.folders import as_paths, is_among
from rsqp_bench.files.folder import locked
from rsqp_bench.records import RUNS, Record, has_started, load_results, read_manifest

if TYPE_CHECKING:
    from rsqp_bench.report.history import History

_CANNOT_EXECUTE = (126, 127)
"""The exit statuses of a shell or a loader that could not run a program."""


def compare_results(
    baseline: str | Path, candidate: str | Path, allowance: Allowance | None = None, *, gate_changed: bool = False
) -> GateReport:
    """The regression gate on two result folders. With `gate_changed`, runs whose problem changed are gated too."""
    report = gate(load_results(baseline), load_results(candidate), allowance or Allowance(), gate_changed)
    report.findings = with_logs(report.findings, Path(candidate))
    shards = [label_of_shard(read_manifest(Path(folder))) for folder in (baseline, candidate)]
    if shards[0] != shards[1]:
        report.notes.append("The two folders are not the same part of their study. Merge the shards, and compare that.")
    return report


def why_untestable(baseline: Path, candidate: Path) -> str:
    """Why a candidate says nothing of its commit, as when the solver did not build; empty if it does."""
    expected = {run["solver"] for run in load_results(baseline) if _has_started(run)}
    if not (candidate / RUNS).is_file():
        return f"{candidate} has no runs"
    runs = load_results(candidate)
    started = {run["solver"] for run in runs if _has_started(run)}
    for run in runs:
        if run["solver"] in expected - started:
            return f"{run['solver']} could not start on any problem: {run['message']}"
    return "" if runs else f"{candidate} has no runs"


def _has_started(run: Record) -> bool:
    return has_started(run) and run["exit_status"] not in _CANNOT_EXECUTE


def write_history(
    folders: Sequence[str | Path], out: str | Path, allowance: Allowance | None = None, *, gate_changed: bool = False
) -> "History":
    """Order result folders by their commits, gate each against those before, and write history.html and history.csv."""
    from rsqp_bench.analysis.chronology import in_order
    from rsqp_bench.analysis.history import entries
    from rsqp_bench.report import history

    paths = as_paths(folders)
    # A pattern such as results/* also matches other things, the last history among them.
    strays = [path for path in paths if path.exists() and not (path / RUNS).is_file()]
    usable = [path for path in paths if path not in strays] or paths
    for path in usable:
        if not (path / RUNS).is_file():
            load_results(path)  # Says what is wrong.
    snapshots = in_order(usable)
    notes = [f"Left out {path}, which is no result folder." for path in strays if not is_among(path, [Path(out)])]
    if undated := sum(not snapshot.commit for snapshot in snapshots):
        notes.append(
            f"No commit is recorded for the first {undated}, which are in the order of their formats and ages."
        )
    notes += [
        f"{snapshot.folders[0]} is not finished, so its missing runs count as regressions."
        for snapshot in snapshots
        if snapshot.is_unfinished
    ]
    listed = list(entries(snapshots, allowance or Allowance(), gate_changed))
    notes += [f"At {entry.snapshot.folders[0]}: {note}" for entry in listed for note in entry.notes]
    found = history.History(listed, Path(out), notes)
    with locked(found.folder):
        history.write(found)
    return found
