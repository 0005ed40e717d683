"""A study in parts of about equal cost, which are the same on every machine."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

from rsqp_bench.errors import InputError
from rsqp_bench.problems.collections.sets import SETS
from rsqp_bench.records import slot_of
from rsqp_bench.study import provenance
from rsqp_bench.study.inputs import without_paths
from rsqp_bench.study.instances import Instance
from rsqp_bench.study.plan import Plan
from rsqp_bench.study.task import Task, chains

_MOST_SHARDS = 1000
_OVERHEAD = 100
"""In variables and constraints: what a run costs however small its problem is."""


class Shard(NamedTuple):
    """The first is number 1."""

    number: int
    total: int

    @classmethod
    def of(cls, text: str) -> "Shard":
        """Read K/N."""
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not (found and 1 <= int(found[1]) <= int(found[2]) <= _MOST_SHARDS):
            raise InputError(f"a shard must be K/N, such as 2/4, with 1 ≤ K ≤ N ≤ {_MOST_SHARDS}; not {text!r:.60}")
        return cls(int(found[1]), int(found[2]))


def shard_of(plan: Plan, shard: Shard, folder: Path) -> Plan:
    """The shard's runs. Its manifest is the whole study's, with all that `merge` needs."""
    places = {slot_of(task.key, task.solver): place for place, task in enumerate(plan.tasks)}
    problems = {identity: i for i, identity in enumerate(dict.fromkeys(task.instance.identity for task in plan.tasks))}
    own = {
        slot_of(task.key, task.solver) for chain in _dealt(plan.tasks, shard.total)[shard.number - 1] for task in chain
    }
    tasks = [task for task in plan.tasks if slot_of(task.key, task.solver) in own]
    description = {
        "number": shard.number,
        "total": shard.total,
        "identity": _identity(plan),
        "written_to": str(folder.resolve()),
        "written_from": str(Path.cwd()),
        "runs": {
            (slot := slot_of(task.key, task.solver)): [places[slot], problems[task.instance.identity]] for task in tasks
        },
    }
    return replace(plan, tasks=tasks, manifest=plan.manifest | {"shard": description})


def _dealt(tasks: Sequence[Task], total: int) -> list[list[list[Task]]]:
    """The dearest first, each to the shard that has least of its solver's work. Nothing tells what a solver costs."""
    shards: list[list[list[Task]]] = [[] for _ in range(total)]
    loads = [0] * total
    of_solvers: dict[str, Counter[int]] = defaultdict(Counter)
    instances = {task.instance.identity: task.instance for task in tasks}
    costs = {identity: _OVERHEAD + _size(instance) for identity, instance in instances.items()}
    priced = [(len(chain) * costs[chain[0].instance.identity], chain) for chain in chains(tasks)]
    for cost, chain in sorted(priced, key=lambda pair: -pair[0]):
        own = of_solvers[chain[0].solver]
        chosen = min((own[k], loads[k], k) for k in range(total))[-1]
        shards[chosen].append(chain)
        own[chosen] += cost
        loads[chosen] += cost
    return shards


def _size(instance: Instance) -> int:
    """n + m, as far as that can be told without building the problem. The largest whole parameter may stand in."""
    if instance.script is not None and instance.code is None:
        with suppress(IndexError, ValueError):
            return sum(map(int, instance.script.files[0][1].split(b"\n", 2)[1].split()[:2]))
    given = [int(value) for value in instance.params.values() if isinstance(value, Integral)]
    if given or instance.script is not None:
        return max([0, *given])
    return _listed_sizes().get(instance.name, 0)


@cache
def _listed_sizes() -> dict[str, int]:
    return {name: n + m for sizes in SETS.values() for name, (n, m) in sizes().items()}


def _identity(plan: Plan) -> dict[str, str]:
    """What all the shards of one study share, by what a message calls it. Each may build its own programs."""
    study = plan.manifest["study"]
    files = plan.inputs.digests
    sources = [digest for path, digest in files.items() if not _is_compiled(path)]
    return {
        "settings": provenance.digest(without_paths(study)),
        "input files": provenance.digest(sorted(sources)),
        "options from the environment": provenance.digest(plan.manifest.get("environment_options", {})),
        "version of rsqp-bench": plan.manifest["code"],
        "versions of the peers": provenance.digest([peer["version"] for peer in plan.manifest["peers"].values()]),
    }


def _is_compiled(path: Path) -> bool:
    with path.open("rb") as file:
        return os.access(path, os.X_OK) and b"\0" in file.read(1024)
