"""Running, reporting and gating studies: what the command line and the Python API share."""

import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsqp_bench.analysis.regression import Allowance, GateReport, gate, with_logs
from rsqp_bench.analysis.shards import joined_shards, label_of_shard
from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import locked, remove_derived, replace_file
from rsqp_bench.records import RUNS, Record, known_metric, load_results, read_manifest
from rsqp_bench.report.backend import load_matplotlib
from rsqp_bench.report.choices import Choices
from rsqp_bench.report.drawing_process import drawing_process
from rsqp_bench.status import NOT_STARTED

if TYPE_CHECKING:
    from rsqp_bench.report.build import Report
    from rsqp_bench.report.history import History
    from rsqp_bench.study.plan import Plan

_REUSED = (
    "Reusing the stored runs of {}. The program, its libraries, the scripts that it names and its option files are "
    "unchanged. A change to anything else that it reads cannot be seen; after one, use --fresh."
)

# Each function imports what only it needs: `compare` loads no SciPy, and `report` no solver.


def run_study(
    config: str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    retry: bool = False,
    replicas: int | None = None,
    report: bool = True,
    metric: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    on_report: Callable[["Report"], None] = lambda report: None,
    shard: str | None = None,
) -> list[Record]:
    """Do the runs of a study that `out` does not hold yet, write its report, and return all its runs.

    `out` defaults to results/<name>, and `jobs` to the number of cores. `metric` overrides the study's own.
    A `shard` such as "2/4" is that part of the study alone, for `merge_results`, and gets no report.
    """
    from rsqp_bench.study.plan import default_folder, plan_study
    from rsqp_bench.study.shards import Shard, shard_of

    _check_jobs(jobs)
    if replicas is not None and replicas < 0:
        raise InputError(f"replicas must be at least 0, not {replicas}")
    _check_costs(metric, None)
    part = None if shard is None else Shard.of(shard)
    plan = plan_study(Path(config), replicas)
    name = plan.name if part is None else f"{part.number}-of-{part.total}-{plan.name}"
    folder = default_folder(name) if out is None else Path(out)
    if part is not None:
        plan = shard_of(plan, part, folder)
    with locked(folder):
        records = _perform(plan, folder, jobs, scheduler, fresh, retry, on_progress)
        if report and part is None:
            on_report(_build_report([folder], folder, Choices(metric)))
    return records


def tune_study(
    config: str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> "Report":
    """Search the components as a study's `tune` says, and check the winner on cases that the search never saw.

    `out` gets `tuned.yaml` and the runs and report of the check; the trials' runs are in its folder `search`.
    """
    from rsqp_bench.study.plan import default_folder, opened_study
    from rsqp_bench.study.tuning.search import TUNED, Search

    _check_jobs(jobs)
    with opened_study(Path(config), 0) as setup:
        search = Search(setup, setup.folder)
        folder = default_folder(f"{setup.name}-tuning") if out is None else Path(out)
        with locked(folder), locked(folder / "search"):
            found = search.run(
                lambda plan: _perform(plan, folder / "search", jobs, scheduler, False, retry), on_progress
            )
            _perform(found.check, folder, jobs, scheduler, False, retry)
            replace_file(folder / f"{TUNED}.yaml", found.variant_file.encode())
            return _build_report([folder], folder, Choices())


def _perform(
    plan: "Plan",
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    retry: bool,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Record]:
    from joblib import cpu_count

    from rsqp_bench.study.dispatch import run_tasks
    from rsqp_bench.study.store import Store
    from rsqp_bench.study.task import Finished

    store = Store(folder, plan, fresh=fresh, retry=retry)

    def keep(finished: Finished) -> None:
        store.keep(finished)
        on_progress(store.count, len(plan.tasks))

    if reused := sorted(store.solvers_done() & set(plan.programs)):
        print(_REUSED.format(", ".join(reused)), file=sys.stderr)
    on_progress(store.count, len(plan.tasks))
    if pending := store.pending():
        run_tasks(pending, keep, cpu_count() if jobs in (None, -1) else jobs, scheduler)
    return store.finish()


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
) -> "Report":
    """Rebuild tables, figures and the page from stored runs, in `out` or else the first folder.

    An option left at None is the study's own, and `tolerance` is then its strictest. `solvers` and `columns` choose
    what the tables show. `traces` writes traces.csv however large it is. Given several folders, a new `out` also gets
    their runs, and so is a result folder itself.
    """
    _check_costs(metric, derivative_weight)
    paths = _paths(folders)
    for path in paths:
        if not (path / RUNS).is_file():
            load_results(path)  # Says what is wrong, before a folder is created for the lock.
    target = paths[0] if out is None else Path(out)
    with locked(target):
        choices = Choices(metric, same_minimum, derivative_weight, focus, tolerance, solvers, columns, traces)
        report = _build_report(paths, target, choices)
        if len(paths) > 1 and not _is_among(target, paths):
            _keep_runs(paths, target)
        return report


def _keep_runs(folders: Sequence[Path], out: Path) -> None:
    """A folder that has runs of its own keeps those."""
    from rsqp_bench.analysis.merge import merge
    from rsqp_bench.study import joining

    if joining.may_replace(out):
        try:
            joining.write_shards(folders, joined_shards(folders), out)
        except InputError:  # They are not all the shards of one study.
            merged = merge(folders)
            joining.write_union(folders, [*merged.records, *merged.replicas], merged.as_manifest(), out)


def _is_among(folder: Path, others: Sequence[Path]) -> bool:
    return folder.resolve() in [other.resolve() for other in others]


def merge_results(folders: Sequence[str | Path], out: str | Path) -> list[Record]:
    """Join all the shards of a study into the result folder that one whole run would have made, and return its runs."""
    from rsqp_bench.study import joining

    paths = _paths(folders)
    target = Path(out)
    records = joined_shards(paths)
    if _is_among(target, paths) or not joining.may_replace(target):
        raise InputError(f"{target} holds runs of its own; merge into another folder")
    with locked(target):
        remove_derived(target)
        joining.write_shards(paths, records, target)
    return records


def write_history(
    folders: Sequence[str | Path], out: str | Path, allowance: Allowance | None = None, *, gate_changed: bool = False
) -> "History":
    """Order result folders by their commits, gate each against those before, and write history.html and history.csv."""
    from rsqp_bench.analysis.chronology import in_order
    from rsqp_bench.analysis.history import entries
    from rsqp_bench.report import history

    paths = _paths(folders)
    # A pattern such as results/* also matches other things, the last history among them.
    strays = [path for path in paths if path.exists() and not (path / RUNS).is_file()]
    usable = [path for path in paths if path not in strays] or paths
    for path in usable:
        if not (path / RUNS).is_file():
            load_results(path)  # Says what is wrong.
    snapshots = in_order(usable)
    notes = [f"Left out {path}, which is no result folder." for path in strays if not _is_among(path, [Path(out)])]
    if undated := sum(not snapshot.commit for snapshot in snapshots):
        notes.append(
            f"No commit is recorded for the first {undated}, which are in the order of their formats and ages."
        )
    found = history.History(list(entries(snapshots, allowance or Allowance(), gate_changed)), Path(out), notes)
    with locked(found.folder):
        history.write(found)
    return found


def _paths(folders: str | Path | Sequence[str | Path]) -> list[Path]:
    paths = [Path(folders)] if isinstance(folders, str | Path) else [Path(folder) for folder in folders]
    if not paths:
        raise InputError("no result folder is given")
    return paths


def _build_report(folders: Sequence[Path], out: Path, choices: Choices) -> "Report":
    with drawing_process() as draw_aside:
        load_matplotlib()
        from rsqp_bench.report.build import build_report

        return build_report(folders, out, draw_aside, choices)


def _check_jobs(jobs: int | None) -> None:
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"jobs must be at least 1, or -1 for every core, not {jobs}")


def _check_costs(metric: str | None, derivative_weight: float | None) -> None:
    if metric is not None:
        known_metric(metric)
    if derivative_weight is not None and not 0 <= derivative_weight < math.inf:
        raise InputError(f"derivative_weight must be a finite number, at least 0, not {derivative_weight}")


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
    expected = {run["solver"] for run in load_results(baseline) if run["status"] not in NOT_STARTED}
    if not (candidate / RUNS).is_file():
        return f"{candidate} has no runs"
    runs = load_results(candidate)
    started = {run["solver"] for run in runs if run["status"] not in NOT_STARTED}
    for run in runs:
        if run["solver"] in expected - started:
            return f"{run['solver']} could not start on any problem: {run['message']}"
    return "" if runs else f"{candidate} has no runs"
