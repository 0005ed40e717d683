"""Running a study, and searching for a variant."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from rsqp_bench.commands.reporting import build_report, check_costs
from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import locked, replace_file
from rsqp_bench.records import Record
from rsqp_bench.report.choices import Choices

if TYPE_CHECKING:
    from rsqp_bench.report.build import Report
    from rsqp_bench.study.plan import Plan

_REUSED = (
    "Reusing the stored runs of {}. The program, its libraries, the scripts that it names and its option files are "
    "unchanged. A change to anything else that it reads cannot be seen; after one, use --fresh."
)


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
    check_costs(metric, None)
    part = None if shard is None else Shard.of(shard)
    plan = plan_study(Path(config), replicas)
    name = plan.name if part is None else f"{part.number}-of-{part.total}-{plan.name}"
    folder = default_folder(name) if out is None else Path(out)
    if part is not None:
        plan = shard_of(plan, part, folder)
    with locked(folder):
        records = _perform(plan, folder, jobs, scheduler, fresh, retry, on_progress)
        if report and part is None:
            on_report(build_report([folder], folder, Choices(metric)))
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
            return build_report([folder], folder, Choices())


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


def _check_jobs(jobs: int | None) -> None:
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"jobs must be at least 1, or -1 for every core, not {jobs}")
