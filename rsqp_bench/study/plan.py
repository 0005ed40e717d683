"""From a study file to the list of its runs. Everything that can be checked is checked here."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import cloudpickle

from rsqp_bench.analysis.references import read_references
from rsqp_bench.errors import InputError, inside, unknown
from rsqp_bench.files.documents import Document, read_document
from rsqp_bench.peers.installation import Installation
from rsqp_bench.problems.collections import fortran
from rsqp_bench.records import FORMAT
from rsqp_bench.registry import KINDS, is_built_in, lookup, registered
from rsqp_bench.solvers.cookbook import layers
from rsqp_bench.study import programs, provenance
from rsqp_bench.study.config import Study, read_study
from rsqp_bench.study.inputs import Inputs
from rsqp_bench.study.instances import Instance, check_runs, expand_problems
from rsqp_bench.study.lineup import Lineup, expand_solvers
from rsqp_bench.study.scripts import Script, load_plugin, loaded_scripts, temporary_scripts
from rsqp_bench.study.task import Task
from rsqp_bench.study.variations import expand_variations

Libraries = dict[str, dict[str, str]]
"""For each solver, the versions of the libraries behind it."""


@dataclass(frozen=True)
class Plan:
    """A study's runs, and the manifest that describes them."""

    name: str
    tasks: list[Task]
    manifest: dict[str, Any]
    inputs: Inputs
    programs: tuple[str, ...] = ()
    """The solvers that are outside programs."""


def default_folder(name: str) -> Path:
    """results/<name>, with the name reduced to what is safe in a path."""
    return Path("results") / (re.sub(r"[^\w.-]+", "_", name).strip(".")[:60] or "study")


@dataclass(frozen=True)
class Setup:
    """All that a study file settles."""

    name: str
    study: Study
    instances: list[Instance]
    plugins: tuple[Script, ...]
    document: Document
    lineup: Lineup
    """The study's own solvers. A search plans others."""

    @property
    def folder(self) -> Path:
        """Where the study's paths start."""
        return self.document.path.parent / self.study.folder

    def plan(self, lineup: Lineup, is_wanted: Callable[[Task], bool] = lambda task: True) -> Plan:
        """The runs of these solvers."""
        check_runs(len(self.instances) * len(lineup.recipes) * self.study.runs_of_a_pair, ("starts",))
        libraries = {recipe.name: provenance.library_versions(recipe) for recipe in lineup.recipes.values()}
        found = {recipe.name: provenance.installation(recipe) for recipe in lineup.recipes.values()}
        peers = {name: installation for name, installation in found.items() if installation is not None}
        tasks = list(filter(is_wanted, _tasks(self.study, self.instances, lineup, self.plugins, libraries, peers)))
        used = {task.instance.identity: task.instance for task in tasks}
        scripts = [*self.plugins, *(instance.script for instance in used.values() if instance.script)]
        manifest = _manifest(self.name, self.study, list(used.values()), lineup, libraries)
        manifest["peers"] = {name: installation._asdict() for name, installation in peers.items()}
        files = set(lineup.files)
        if self.study.references is not None:
            files.add((self.folder / self.study.references).resolve())
            with inside("references"):
                known = read_references(self.folder / self.study.references)
            manifest["study"]["best_known"] = {name: list(reference) for name, reference in known.items()}
        outside = []
        for recipe in lineup.recipes.values():
            files |= set(programs.option_files(recipe).values())
            if (program := programs.program_of(recipe)) is not None:
                outside.append(recipe.name)
                files |= programs.files_to_keep(program, self.folder)
                if options := programs.environment_options(program):
                    manifest.setdefault("environment_options", {})[recipe.name] = options
        return Plan(self.name, tasks, manifest, Inputs.of(self.document, scripts, files), tuple(outside))


@contextmanager
def opened_study(path: Path, replicas: int | None = None, data: Any = None) -> Iterator[Setup]:
    """Read a study file, whose plugins stay loaded inside the block.

    `replicas` overrides the file's own number, and `data` its whole content.
    """
    document = read_document(path) if data is None else Document(path, data)
    with temporary_scripts() as plugins:
        with document.locating():
            study = read_study(document.data)
            folder = path.parent / study.folder
            if replicas is not None:
                study = study.model_copy(update={"replicas": replicas})
            for position, file in enumerate(study.plugins):
                with inside("plugins", position):
                    plugins.append(Script.read(folder / file))
                    load_plugin(plugins[-1])
            # A script may have called `load_plugin` itself, and the workers need those files too.
            plugins += [script for script in loaded_scripts() if script not in plugins and _registers_something(script)]
            if study.source is not None:
                with inside("source"):
                    lookup("source", study.source)().names()
            variations = expand_variations(study.variations, study.starts.seed, plugins)
            lineup = expand_solvers(study.solvers or [], folder)
            runs_of_each = len(variations) * (len(lineup.recipes) or 1) * study.runs_of_a_pair
            originals = expand_problems(study.problems, study.source, folder, runs_of_each)
            check_runs(sum(len(each.sequence) or 1 for each in originals) * runs_of_each, ("starts",))
            instances = [instance.varied(variation) for instance in originals for variation in variations]
        yield Setup(study.name or path.stem, study, instances, tuple(plugins), document, lineup)


def plan_study(path: Path, replicas: int | None = None) -> Plan:
    """The runs of a study file."""
    with opened_study(path, replicas) as setup, setup.document.locating():
        if setup.study.solvers is None:
            hint = "; this one is for `rsqp-bench tune`" if setup.study.tune else ""
            raise InputError(f"a study needs the key 'solvers'{hint}")
        lineup = setup.lineup
        focus = setup.study.focus
        if focus is not None and focus not in lineup.recipes:
            raise unknown("solver to focus on,", focus, lineup.recipes, ("focus",))
        return setup.plan(lineup)


def _tasks(
    study: Study,
    instances: list[Instance],
    lineup: Lineup,
    plugins: tuple[Script, ...],
    libraries: Libraries,
    peers: Mapping[str, Installation],
) -> list[Task]:
    versions = provenance.versions()
    package = provenance.package_digest()
    common = provenance.digest(
        package,
        [versions.get(name) for name in ("numpy", "scipy", "qdldl", "optiprofiler")],
        study.require_minimum,
        study.repeats,
        study.limits.model_dump(),
        side_effects := sorted(script.digest for script in plugins if not _registers_something(script)),
    )
    solvers = []
    for recipe in lineup.recipes.values():
        choices = [choice for layer in layers(recipe) for choice in layer.choices.values()]
        code = [provenance.code_digest(choice.factory, plugins) for choice in choices]
        digest = provenance.digest(
            programs.portable_settings(recipe), code, libraries[recipe.name], peers.get(recipe.name)
        )
        is_own = all(is_built_in(choice.factory) for choice in choices)
        solvers.append((recipe.name, cloudpickle.dumps(recipe), digest, is_own))

    tasks: list[Task] = []
    for instance in instances:
        lean = replace(instance, sequence=())
        # Two sequences may begin alike, and each must keep its own rows.
        own = (instance.label, instance.plant) if instance.sequence else ()
        problem = replace(lean, sequence_digest="").identity, _source_digest(instance, plugins), *own
        is_watched = bool(side_effects) or instance.calls_users_code
        for tolerance, start, replica, (name, recipe_bytes, solver, is_own) in product(
            study.tolerances, range(study.starts.count), range(1 + study.replicas), solvers
        ):
            moved = (study.starts.spread, study.starts.seed) if start else None
            key = provenance.digest(common, tolerance, problem, solver, start, moved, replica)
            settings = study.limits, study.starts, plugins, package, study.require_minimum, study.repeats
            task = Task(key, lean, name, recipe_bytes, start, replica, tolerance, *settings, is_watched or not is_own)
            tasks += _steps(task, instance.sequence) if instance.sequence else [task]
    return tasks


def _steps(task: Task, sequence: Sequence[Any]) -> Iterator[Task]:
    """A step's key covers the steps before it, so a sequence that is extended keeps its rows."""
    task = replace(task, loop_steps=len(sequence) if task.instance.plant else None)
    for step, parameters in enumerate(sequence):
        task = replace(task, key=provenance.digest(task.key, parameters), step=step, parameters=parameters)
        yield task


def _registers_something(script: Script) -> bool:
    """A plugin that registers nothing can act only by side effects, which may touch any run."""
    return any(script.owns(factory.__module__) for kind in KINDS for factory in registered(kind).values())


def _source_digest(instance: Instance, plugins: Sequence[Script]) -> str | None:
    if instance.source == "pycutest":
        return provenance.digest(fortran.sif_file(instance.name).read_bytes())
    if instance.script:
        return repr([provenance.versions().get(name) for name in ("casadi", "pyomo")])
    return provenance.code_digest(lookup("source", instance.source), plugins)


def _manifest(
    name: str, study: Study, instances: list[Instance], lineup: Lineup, libraries: Libraries
) -> dict[str, Any]:
    resolved = study.model_dump() | {
        "name": name,
        "problems": [{"name": item.label, "source": item.source, "params": item.params} for item in instances],
        "solvers": {recipe.name: recipe.settings() for recipe in lineup.recipes.values()},
        "skipped": lineup.skipped,
    }
    return {
        "format": FORMAT,
        "study": resolved,
        "versions": provenance.versions() | provenance.beside_packages(libraries.values()),
        "code": provenance.package_digest(),
        "machine": provenance.machine(),
    }
