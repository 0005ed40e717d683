"""From a study file to the list of its runs. Everything that can be checked is checked here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import cloudpickle

from rsqp_bench.errors import InputError, inside
from rsqp_bench.files.documents import read_document
from rsqp_bench.problems.collections import fortran
from rsqp_bench.records import FORMAT
from rsqp_bench.registry import KINDS, lookup, registered
from rsqp_bench.study import provenance
from rsqp_bench.study.config import MAX_RUNS, Study, read_study
from rsqp_bench.study.instances import Instance, expand_problems
from rsqp_bench.study.lineup import Lineup, expand_solvers
from rsqp_bench.study.scripts import Script, load_plugin, loaded_scripts, temporary_scripts
from rsqp_bench.study.task import Task


@dataclass(frozen=True)
class Plan:
    """A study's runs, and the manifest that describes them."""

    name: str
    tasks: list[Task]
    manifest: dict[str, Any]

    @property
    def default_folder(self) -> Path:
        """results/<name>, with the name reduced to what is safe in a path."""
        return Path("results") / (re.sub(r"[^\w.-]+", "_", self.name).strip(".")[:60] or "study")


def plan_study(path: Path, replicas: int | None = None) -> Plan:
    """Read a study file; `replicas` overrides the file's own number."""
    document = read_document(path)
    with document.locating(), temporary_scripts() as plugins:
        study = read_study(document.data)
        if replicas is not None:
            study = study.model_copy(update={"replicas": replicas})
        for position, file in enumerate(study.plugins):
            with inside("plugins", position):
                plugins.append(Script.read(path.parent / file))
                load_plugin(plugins[-1])
        # A script may have called `load_plugin` itself, and the workers need those files too.
        plugins += [script for script in loaded_scripts() if script not in plugins and _registers_something(script)]
        if study.source is not None:
            with inside("source"):
                lookup("source", study.source)().names()
        lineup = expand_solvers(study.solvers, path.parent)
        instances = expand_problems(study.problems, study.source, path.parent)
        count = len(instances) * len(lineup.recipes) * study.starts.count * (1 + study.replicas)
        if count > MAX_RUNS:
            raise InputError(f"the study plans {count:,} runs, past the limit of {MAX_RUNS:,}", ("starts",))
        name = study.name or path.stem
        return Plan(name, _tasks(study, instances, lineup, tuple(plugins)), _manifest(name, study, instances, lineup))


def _tasks(study: Study, instances: list[Instance], lineup: Lineup, plugins: tuple[Script, ...]) -> list[Task]:
    versions, package = provenance.versions(), provenance.package_digest()
    common = provenance.digest(
        package,
        [versions.get(name) for name in ("numpy", "scipy", "optiprofiler")],
        study.tolerance,
        study.require_minimum,
        study.repeats,
        study.limits.model_dump(),
        sorted(script.digest for script in plugins if not _registers_something(script)),
    )
    solvers = []
    for recipe in lineup.recipes.values():
        code = [provenance.code_digest(choice.factory, plugins) for choice in recipe.choices.values()]
        solvers.append((recipe.name, cloudpickle.dumps(recipe), provenance.digest(recipe.settings(), code)))

    tasks = []
    for instance in instances:
        problem = instance.identity, _source_digest(instance, plugins)
        for start, replica, (name, recipe_bytes, solver) in product(
            range(study.starts.count), range(1 + study.replicas), solvers
        ):
            moved = (study.starts.spread, study.starts.seed) if start else None
            key = provenance.digest(common, problem, solver, start, moved, replica)
            settings = (
                study.tolerance,
                study.limits,
                study.starts,
                plugins,
                package,
                study.require_minimum,
                study.repeats,
            )
            tasks.append(Task(key, instance, name, recipe_bytes, start, replica, *settings))
    return tasks


def _registers_something(script: Script) -> bool:
    """A plugin that registers nothing can act only by side effects, which may touch any run."""
    return any(script.owns(factory.__module__) for kind in KINDS for factory in registered(kind).values())


def _source_digest(instance: Instance, plugins: Sequence[Script]) -> str | None:
    if instance.source == "pycutest":
        return provenance.digest(fortran.sif_file(instance.name).read_bytes())
    if instance.script:
        return repr([provenance.versions().get(name) for name in ("casadi", "pyomo")])
    return provenance.code_digest(lookup("source", instance.source), plugins)


def _manifest(name: str, study: Study, instances: list[Instance], lineup: Lineup) -> dict[str, Any]:
    resolved = study.model_dump() | {
        "name": name,
        "problems": [{"name": item.label, "source": item.source, "params": item.params} for item in instances],
        "solvers": {recipe.name: recipe.settings() for recipe in lineup.recipes.values()},
        "skipped": lineup.skipped,
    }
    return {
        "format": FORMAT,
        "study": resolved,
        "versions": provenance.versions() | provenance.solver_versions(lineup.recipes.values()),
        "code": provenance.package_digest(),
        "machine": provenance.machine(),
    }
