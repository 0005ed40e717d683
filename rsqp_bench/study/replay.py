"""Stored rows, run again in the calling process."""

import math
import os
import pdb
import pickle
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsqp_bench.analysis.claims import multiplier_change
from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.problems.problem import Problem
from rsqp_bench.records import COUNTS, MODEL_COUNTS, Record, as_cases, load_results, read_manifest
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.solvers.solve import Result, execute
from rsqp_bench.status import Status
from rsqp_bench.study.config import Limits
from rsqp_bench.study.inputs import Inputs
from rsqp_bench.study.lineup import Lineup
from rsqp_bench.study.loops import NextStep, following
from rsqp_bench.study.plan import Setup, opened_study
from rsqp_bench.study.store import label_of
from rsqp_bench.study.task import Task, chain_of

_SPARE = 3.0
_GRACE_SECONDS = 0.5
_PROGRAMS_COUNTED = 6
"""The first format that has an outside program's evaluations."""


@dataclass(frozen=True)
class Replay:
    """A stored row, and the task that would make it now."""

    record: Record
    task: Task
    earlier: Sequence[Task] = ()
    """The steps before it, in a sequence."""

    def load(self) -> tuple[Problem, Vector | Start]:
        """The problem, built afresh as in the study, and its start. A sequence's earlier steps are solved for that."""
        instance = self.task.instance
        if instance.code is not None:
            instance.code.unload(keep=self.task.plugins)
        model = instance.load()
        warm = None
        then = NextStep(None)
        for planned in (*self.earlier, self.task):
            task = planned if then.parameters is None else replace(planned, parameters=then.parameters)
            original = task.at_step(model)
            problem = original if instance.variation is None else instance.variation.of(original)
            start = warm or task.starting_point(original)
            if planned is not self.task:
                then = following(task, problem, _solved(task, problem, start, task.limits))
                warm = then.start if isinstance(then.start, Start) else warm
        return problem, start

    def run(self, problem: Problem, start: Vector | Start, callback: Callable[[Vector, TraceRow], Any]) -> Result:
        """Under the study's limits. A row that met the limit on time runs as many iterations, with time to spare."""
        limits = self.task.limits
        if self.record["status"] == Status.TIME_LIMIT and self.record["iterations"] is not None:
            spare = {
                "seconds": _SPARE * limits.seconds,
                "cpu_seconds": limits.cpu_seconds and _SPARE * limits.cpu_seconds,
            }
            limits = limits.model_copy(update={"iterations": self.record["iterations"], **spare})
        return _solved(self.task, problem, start, limits, callback)

    def differences(self, result: Result) -> list[str]:
        """How a result differs from the row. Where a time limit cut the row short, only its length is comparable."""
        stored = self.record
        found = vars(result)
        keys: tuple[str, ...] = ("status", "solved", *COUNTS, *MODEL_COUNTS, "exit_status")
        if stored["status"] == Status.TIME_LIMIT:
            keys = ("status",) if stored["iterations"] is None else ("iterations",)
        if stored["format"] < _PROGRAMS_COUNTED and result.own_test:
            keys = tuple(key for key in keys if stored[key] is not None)
        changes = [f"{key} was {stored[key]} and is now {found[key]}" for key in keys if stored[key] != found[key]]
        changes += [change.text for change in multiplier_change(stored, Record(stored | found))]
        is_comparable = stored["objective"] is not None and stored["status"] != Status.TIME_LIMIT
        if is_comparable and not math.isclose(stored["objective"], result.objective, rel_tol=1e-9, abs_tol=1e-12):
            changes.append(f"the objective was {stored['objective']:.10g} and is now {result.objective:.10g}")
        return changes


def _solved(task: Task, problem: Problem, start: Vector | Start, limits: Limits, callback: Any = None) -> Result:
    warm, x0 = (start, problem.x_box.nearest(start.x)) if isinstance(start, Start) else (None, start)
    settings = task.tolerance, limits.iterations, limits.seconds, callback
    run = Run(
        problem, x0, *settings, require_minimum=task.require_minimum, start=warm, max_cpu_seconds=limits.max_cpu_seconds
    )
    with _timed(run):
        return execute(pickle.loads(task.recipe), run)


@contextmanager
def _timed(run: Run) -> Iterator[None]:
    """Stop a run that hangs. A debugger stops no clock, so `breakpoint()` lifts the limit."""

    def debug(*arguments: Any, **options: Any) -> Any:
        run.lift_time_limits()
        sys.breakpointhook = hook
        # Our own frame lies between the debugger and the caller, which is where it must stop.
        is_pdb = hook is sys.__breakpointhook__ and "PYTHONBREAKPOINT" not in os.environ
        return pdb.Pdb().set_trace(sys._getframe(1)) if is_pdb else hook(*arguments, **options)

    hook = sys.breakpointhook
    sys.breakpointhook = debug
    handler = signal.signal(signal.SIGALRM, lambda *_: run.stop_if_overdue(_GRACE_SECONDS))
    if sys.gettrace():
        run.lift_time_limits()
    signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS, _GRACE_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
        sys.breakpointhook = hook


@contextmanager
def replays(
    folder: Path, problem: str, solvers: Sequence[str], start: int, tolerance: float | None, study: Path | None
) -> Iterator[list[Replay]]:
    """One for each solver. The study's plugins stay loaded inside the block."""
    records = [_row(as_cases(load_results(folder)), problem, solver, start, tolerance) for solver in solvers]
    if study is None and "inputs" not in read_manifest(folder):
        raise InputError(f"{folder} does not say which study it came from; name the file with --study")
    path, data = (study, None) if study is not None else ((inputs := Inputs.read(folder)).study, inputs.data)
    with opened_study(path, 0, data) as setup:
        with setup.document.locating():
            lineup = _lineup(setup, solvers, read_manifest(folder).get("study", {}).get("solvers", {}))
            tasks = setup.plan(lineup, lambda task: task.start == start).tasks
        own = [_task(tasks, record) for record in records]
        yield [
            Replay(record, task, [each for each in tasks if chain_of(each) == chain_of(task)][: task.step or 0])
            for record, task in zip(records, own, strict=True)
        ]


def _row(records: list[Record], problem: str, solver: str, start: int, tolerance: float | None) -> Record:
    rows = [record for record in records if not record["replica"]]
    for key, wanted in (("problem", problem), ("solver", solver), ("start", start), ("tolerance", tolerance)):
        known = list(dict.fromkeys(row[key] for row in rows))
        if wanted is not None and wanted not in known:
            if isinstance(wanted, str):
                raise unknown(key, wanted, known)
            raise InputError(f"there is no run with the {key} {wanted}; the folder has {', '.join(map(str, known))}")
        rows = [row for row in rows if wanted in (None, row[key])]
    return min(rows, key=lambda row: row["tolerance"] or 0.0)


def _lineup(setup: Setup, names: Sequence[str], settings: dict[str, Any]) -> Lineup:
    """A search's solvers are not in its study file, so they are built from their stored settings."""
    known = setup.lineup.recipes
    if missing := [name for name in names if name not in known and "basis" not in settings.get(name, ())]:
        raise unknown("solver of the study", missing[0], known)
    return Lineup({name: known.get(name) or Cookbook().resolve({"name": name, **settings[name]}) for name in names})


def _task(tasks: Sequence[Task], record: Record) -> Task:
    own = [task for task in tasks if task.solver == record["solver"] and record["tolerance"] in (None, task.tolerance)]
    own = [task for task in own if task.step == record["step"]]
    name = record["problem"].removesuffix(f"#{record['step']}")
    for is_match in (
        lambda task: task.key == record["key"],
        lambda task: name.endswith(f"@{task.instance.label}"),
        lambda task: label_of(task, record["model_name"]) == name,
    ):
        if found := next(filter(is_match, own), None):
            return found
    raise InputError(f"the study no longer has a run of {record['solver']} on {record['problem']}")
