"""The writable side of a result folder: which runs are done, and keeping each as it finishes."""

import json
import os
from pathlib import Path

from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import remove_derived, replace_file
from rsqp_bench.files.git import git_state, is_any_untracked
from rsqp_bench.problems.source import instance_name
from rsqp_bench.records import (
    DETAILS,
    MANIFEST,
    RUNS,
    NewerFormatError,
    Record,
    distinct_names,
    numbered_lines,
    parse_record,
    read_manifest,
    to_line,
)
from rsqp_bench.status import BROKEN
from rsqp_bench.study.plan import Plan
from rsqp_bench.study.task import Finished, Task, chain_of, lacked_memory
from rsqp_bench.study.uses import USES, Uses

RETIRED = "retired.jsonl"
Slot = tuple[str, str]
"""A run's key and its solver's name: two solvers of one study may have the same settings."""


class Store:
    """`runs.jsonl` holds the runs of the current plan and no others; the rest wait in `retired.jsonl`.

    The caller must hold the folder's lock.
    """

    def __init__(self, folder: Path, plan: Plan, *, fresh: bool, retry: bool) -> None:
        self._folder = folder
        self._tasks: dict[Slot, Task] = {(task.key, task.solver): task for task in plan.tasks}
        earlier = read_manifest(folder)
        is_ours = bool(earlier)
        current = _read(folder / RUNS)
        retired = _read(folder / RETIRED)
        if not is_ours and current and not any(current.values()):
            raise InputError(f"{folder / RUNS} was not written by rsqp-bench; move it away, or use another folder")
        if fresh:
            current = {}
            retired = {}
            for name in (RUNS, RETIRED, DETAILS, USES):
                (folder / name).unlink(missing_ok=True)

        self._uses = Uses(folder)
        stored = [record for record in (retired | current).values() if record is not None]
        usable = [
            record for record in stored if not (retry and record["status"] in BROKEN) and not lacked_memory(record)
        ]
        by_key = {record["key"]: record for record in usable}
        by_slot = {(record["key"], record["solver"]): record for record in usable}
        self._done = {
            slot: Record(record | task.labels)
            for slot, task in self._tasks.items()
            if (record := by_slot.get(slot) or by_key.get(task.key)) is not None
            and (not task.is_watched or self._uses.are_unchanged(task.key))
        }
        # A plant may be random, and a loop's rows must be of one trajectory.
        for task in self.pending():
            if task.instance.plant is not None:
                self._done.pop((task.key, task.solver), None)
        self._relabel()
        # A stale run has the key of the one that replaces it, so it must not be found again.
        stale = {task.key for task in plan.tasks if task.is_watched and not self._uses.are_unchanged(task.key)}
        if any(record and record["key"] in stale for record in (retired | current).values()):
            current, retired = (_without(lines, stale) for lines in (current, retired))
            replace_file(folder / RETIRED, b"".join(retired))

        # Retire first: if the rewrite is then cut short, a run is in both files and not in neither.
        kept = set(map(to_line, self._done.values()))
        _append(folder / RETIRED, b"".join(line for line in current if line not in kept and line not in retired))
        about_folder = {
            "git": git_state(plan.inputs.study, plan.inputs.digests, folder),
            "inputs": plan.inputs.stored(folder),
            "finished": not self.pending(),
        }
        self._study_file = plan.inputs.study
        self._manifest = json.loads(json.dumps(plan.manifest | about_folder, default=repr))
        if self.pending() or kept != set(current) or earlier.get("study") != self._manifest["study"]:
            remove_derived(folder)
        self._rewrite()
        self._write_manifest()

    @property
    def count(self) -> int:
        """How many runs are done."""
        return len(self._done)

    def solvers_done(self) -> set[str]:
        """Those that have a run."""
        return {solver for _, solver in self._done}

    def pending(self) -> list[Task]:
        """The runs still to do. A sequence begins again, since what its solver remembered is not stored."""
        unfinished = {chain_of(task) for slot, task in self._tasks.items() if slot not in self._done}
        return [task for task in self._tasks.values() if chain_of(task) in unfinished]

    def keep(self, finished: Finished) -> None:
        """Store a run. One that a cluster happened to perform twice is stored once."""
        record = finished.record
        slot = record["key"], record["solver"]
        if slot not in self._done:
            record["problem"] = label_of(self._tasks[slot], record["model_name"])
            line = to_line(record)
            if self._tasks[slot].is_watched:
                _append(self._folder / USES, self._uses.lines(record["key"], finished.uses))
            _append(self._folder / DETAILS, finished.details)
            _append(self._folder / RUNS, line)
            self._done[slot] = Record(json.loads(line))

    def finish(self) -> list[Record]:
        """Every run. Both the list and the file are in the order of the plan, whatever order they finished in."""
        self._done = {slot: self._done[slot] for slot in self._tasks}
        self._relabel()
        self._rewrite()
        self._manifest["finished"] = True
        if (state := self._manifest["git"]) and state["clean"]:
            # Only the runs have shown which further files they read.
            read = Uses(self._folder).of(key for key, _ in self._done)
            state["clean"] = not is_any_untracked(self._study_file.parent, map(Path, read))
        self._write_manifest()
        return list(self._done.values())

    def _write_manifest(self) -> None:
        replace_file(self._folder / MANIFEST, json.dumps(self._manifest, indent=1).encode() + b"\n")

    def _relabel(self) -> None:
        """Give each problem one name of its own, now that the models have said what they are called."""
        labels = {task.instance.identity: task.instance.label for task in self._tasks.values()}
        names = dict(labels)
        for slot, record in self._done.items():
            if record["model_name"]:
                names[self._tasks[slot].instance.identity] = label_of(self._tasks[slot], record["model_name"])
        names = distinct_names(names, labels)
        for slot, record in self._done.items():
            record["problem"] = names[self._tasks[slot].instance.identity]

    def _rewrite(self) -> None:
        path = self._folder / RUNS
        content = b"".join(map(to_line, self._done.values()))
        if not path.exists() or content != path.read_bytes():
            replace_file(path, content)


def label_of(task: Task, model_name: str | None) -> str:
    """What a run's problem is called, once its model has said its own name."""
    instance = task.instance
    is_named = instance.names_itself and model_name is not None
    return instance_name(str(model_name), instance.params) + instance.suffix if is_named else instance.label


def _read(path: Path) -> dict[bytes, Record | None]:
    """Each line with its record, or with None if it is damaged."""
    lines: dict[bytes, Record | None] = {}
    for number, line in numbered_lines(path):
        try:
            record = parse_record(line, f"{path}:{number}")
        except NewerFormatError:
            raise
        except InputError:
            record = None
        lines[line.rstrip(b"\n") + b"\n"] = record
    return lines


def _without(lines: dict[bytes, Record | None], keys: set[str]) -> dict[bytes, Record | None]:
    return {line: record for line, record in lines.items() if record is None or record["key"] not in keys}


def _append(path: Path, content: bytes) -> None:
    if not content:
        return
    with path.open("a+b") as file:
        # A line that an interruption cut short must not swallow the next one.
        if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
            file.write(b"\n")
        file.write(content)
