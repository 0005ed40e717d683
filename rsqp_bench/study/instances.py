"""A study's `problems`, expanded to instances that a worker can load."""

import ast
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from glob import glob
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError, Where, inside, missing_extra, unknown
from rsqp_bench.files.validation import validate
from rsqp_bench.problems.collections.sets import SETS, inequalities, set_sizes
from rsqp_bench.problems.formats.convert import as_problem
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import DEFAULT_SOURCE, LATER_SOURCES, identify, instance_name, load_problem, spelling
from rsqp_bench.registry import is_built_in, lookup
from rsqp_bench.study import provenance
from rsqp_bench.study.config import MAX_RUNS, ClosedLoop, ModelFile, NamedProblem, ProblemSet, listed
from rsqp_bench.study.scripts import Script
from rsqp_bench.study.sequences import steps_of
from rsqp_bench.study.variations import Restatement


@dataclass(frozen=True)
class Instance:
    """A problem by name in a source, or a function of a script."""

    name: str
    params: Mapping[str, Any]
    label: str
    source: str
    """A registered source, or the script's path from the study's folder."""
    script: Script | None = None
    names_itself: bool = False
    """Whether the `Problem`'s own name, known only once it is loaded, replaces the label."""
    family: str | None = None
    """As the study sets it."""
    tags: tuple[str, ...] = ()
    variation: Restatement | None = None
    sequence: tuple[Any, ...] = ()
    """The model's own parameters at each step, if it is solved again and again. A task has only its own."""
    sequence_digest: str = ""
    plant: str | None = None
    """The function that closes the loop. The `sequence` then has None for all but the first step."""

    @property
    def origin(self) -> str:
        """What makes two instances the same problem, variations apart."""
        return f"{self.source}:{instance_name(self.name, self.params)}:{self.script.digest if self.script else ''}"

    @cached_property
    def identity(self) -> str:
        """The origin, the sequence and the variation."""
        steps = f"#{self.sequence_digest}" if self.sequence_digest else ""
        return self.origin + steps + ("" if self.variation is None else f"~{self.variation.digest}")

    @property
    def suffix(self) -> str:
        """What the variation adds to the problem's name."""
        return "" if self.variation is None else f"~{self.variation.name}"

    @property
    def code(self) -> Script | None:
        """The user's Python file that builds the model, if there is one."""
        return None if self.script is None or self.script.path.suffix.lower() == ".nl" else self.script

    @property
    def calls_users_code(self) -> bool:
        """Whether a model file, or a plugin's source or variation, is behind it."""
        is_from_plugin = self.script is None and not is_built_in(lookup("source", self.source))
        return (
            self.code is not None or is_from_plugin or (self.variation is not None and not self.variation.is_built_in)
        )

    def varied(self, variation: Restatement | None) -> "Instance":
        """The same problem under a variation."""
        if self.plant is not None and variation is not None:
            raise InputError(f"{self.label} is a closed loop, whose plant cannot read a varied model", ("variations",))
        instance = replace(self, variation=variation)
        return replace(instance, label=self.label + instance.suffix)

    def load(self) -> Problem:
        """Build the problem, without its variation."""
        return self.build()[0]

    def build(self) -> tuple[Problem, bool]:
        """The problem, and whether it is known to have no state, since it calls none of the user's code."""
        if self.script is None:
            return load_problem(self.name, self.params, self.source), is_built_in(lookup("source", self.source))
        if self.code is None:
            return Problem.from_nl(self.script.local_path(), **self.params), True
        try:
            model = getattr(self.script.load(), self.name)(**self.params)
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] in ("pyomo", "casadi"):
                raise missing_extra(self.script.path.name, "models") from error
            raise
        if (problem := as_problem(model)) is None:
            wanted = "a Problem, or a Pyomo, CasADi or OpenMDAO model"
            raise TypeError(f"{self.name} in {self.script.path.name} must return {wanted}, not {model!r:.60}")
        return problem, type(model).__module__.partition(".")[0] == "pyomo"


def expand_problems(entries: list[Any], source: str | None, folder: Path, runs_of_each: int = 1) -> list[Instance]:
    """Every instance once, in the order given, each with a label of its own."""
    _check_size(entries, source, folder, runs_of_each)
    instances: dict[str, Instance] = {}
    for position, entry in enumerate(entries):
        with inside("problems", position):
            for instance in _expand(entry, source, folder):
                keys = entry if isinstance(entry, Mapping) else {}
                first = instances.setdefault(instance.identity, instance)
                tags = tuple(dict.fromkeys([*first.tags, *map(str, keys.get("tags", ()))]))
                instances[instance.identity] = replace(first, family=keys.get("family") or first.family, tags=tags)

    labelled: dict[str, Instance] = {}
    for instance in sorted(instances.values(), key=lambda item: item.source != (source or DEFAULT_SOURCE)):
        label = instance.label
        if label in labelled:
            label += f"@{instance.source}:{instance.name}" if instance.script else f"@{instance.source}"
        if label in labelled:
            raise InputError(f"{instance.label} is listed with several sequences; give each a name", ("problems",))
        labelled[label] = instances[instance.identity] = replace(instance, label=label)
    return list(instances.values())


def check_runs(count: int, where: Where = ("problems",)) -> None:
    """Refuse a study of this many runs if that is too many."""
    if count > MAX_RUNS:
        raise InputError(f"the study plans {count:,} runs, past the limit of {MAX_RUNS:,}", where)


def _check_size(entries: list[Any], source: str | None, folder: Path, runs_of_each: int) -> None:
    """Count the combinations of parameters without forming them, which for a million would take minutes."""
    counts: dict[str, int] = {}
    for position, entry in enumerate(entries):
        params = entry.get("params") if isinstance(entry, Mapping) else None
        if isinstance(params, Mapping):
            lists = {key: value for key, value in params.items() if isinstance(value, list) and value}
            first = {**entry, "params": {**params, **{key: values[0] for key, values in lists.items()}}}
            with inside("problems", position):
                files = len(list(_expand(first, source, folder)))
            counts[repr(entry)] = files * math.prod(len(set(map(repr, values))) for values in lists.values())
    check_runs(runs_of_each * sum(counts.values()))


def _expand(entry: Any, source: str | None, folder: Path) -> Iterator[Instance]:
    if isinstance(entry, str):
        entry = {"file" if entry.lower().endswith(".nl") else "name": entry}
    if not isinstance(entry, Mapping):
        raise InputError(f"a problem must be a name or a mapping, not {entry!r:.60}")
    if "set" in entry:
        chosen = validate(ProblemSet, entry, "a set")
        return _from_set(chosen, chosen.source or source)
    if "file" in entry:
        return _from_files(validate(ModelFile, entry, "a model"), folder)
    if stray := [key for key in entry if key not in NamedProblem.model_fields and "name" not in entry]:
        raise unknown("key", stray[0], [*NamedProblem.model_fields, "set", "file"], (stray[0],))
    named = validate(NamedProblem, entry, "a problem")
    if named.name.lower() in SETS:
        raise InputError(f"{named.name} is a set of problems; write {{set: {named.name.lower()}}}")
    return (_named(named.name, params, named.source or source) for params in _combinations(named.params))


def _named(name: str, params: Mapping[str, Any], source: str | None) -> Instance:
    source, name, params = identify(name, params, source)
    return Instance(name, params, instance_name(name, params), source)


def _from_set(entry: ProblemSet, source: str | None) -> Iterator[Instance]:
    with inside("set"):
        sizes = set_sizes(entry.set)
    names = list(sizes)
    excluded = [spelling(name.partition("[")[0], [each.partition("[")[0] for each in names]) for name in entry.exclude]
    if None in excluded:
        position = excluded.index(None)
        raise unknown(f"problem of {entry.set}", entry.exclude[position], names, ("exclude", position))

    def is_kept(name: str) -> bool:
        n, m = sizes[name]
        ranges = (
            (entry.min_n, n, entry.max_n),
            (entry.min_m, m, entry.max_m),
            (entry.min_dof, max(n - m + inequalities(name), 0), entry.max_dof),
        )
        return name.partition("[")[0] not in excluded and all(
            low <= size and (high is None or size <= high) for low, size, high in ranges
        )

    kept = list(filter(is_kept, names))
    if not kept:
        raise InputError(f"the selection is empty: the filters leave none of the {len(names)} problems of {entry.set}")
    source = entry.source or (entry.set if entry.set in LATER_SOURCES else source)
    return (_named(name, params, source) for name in kept for params in _combinations(entry.params))


def matching_files(file: str, folder: Path) -> list[str]:
    """`file` may be a pattern, unless a file has that very name."""
    if (folder / file).is_file() or not any(sign in file for sign in "*?["):
        return [file]
    matches = sorted(glob(file, root_dir=folder, recursive=True))  # noqa: PTH207  It takes absolute patterns.
    return [match for match in matches if match.lower().endswith((".nl", ".py"))]


def _from_files(entry: ModelFile, folder: Path) -> Iterator[Instance]:
    if not (files := matching_files(entry.file, folder)):
        raise InputError(f"the selection is empty: no .nl or .py file matches {entry.file}", ("file",))
    if entry.name is not None and len(files) > 1:
        raise InputError(f"{entry.file} matches {len(files)} files, which cannot share one name", ("name",))
    for file in files:
        yield from _from_file(entry.model_copy(update={"file": file}), folder)


def _from_file(entry: ModelFile, folder: Path) -> Iterator[Instance]:
    path = folder / entry.file
    is_nl = path.suffix.lower() == ".nl"
    with inside("file"):
        names = [
            file.name for suffix in (".col", ".row") if is_nl and (file := path.resolve().with_suffix(suffix)).is_file()
        ]
        script = Script.read(path, [*entry.data, *names])
        defined = {entry.function} if is_nl else _top_level_names(script)
        if is_nl and find_spec("casadi") is None:
            raise missing_extra(entry.file, "models")
    if entry.function not in defined and "*" not in defined:
        raise unknown(f"function in {entry.file},", entry.function, defined, ("function",))
    if is_nl and (stray := [key for key in entry.params if key != "objective"]):
        raise unknown("parameter of a .nl file", stray[0], ["objective"], ("params", stray[0]))
    name = entry.name or (script.path.stem if is_nl else f"{script.path.stem}.{entry.function}")
    with inside("sequence"):
        if is_nl and entry.sequence is not None:
            raise InputError("a .nl file has no parameters; a sequence needs a CasADi or Pyomo model")
        loop = validate(ClosedLoop, entry.sequence, "a closed loop") if isinstance(entry.sequence, dict) else None
        function = loop.next if loop else entry.sequence
        if isinstance(function, str) and function not in defined and "*" not in defined:
            raise unknown(f"function in {entry.file},", function, defined)
        plant = loop.next if loop else None
        given: Any = [loop.first] if loop else entry.sequence
        sequence = steps_of(given, script) + (None,) * (loop.steps - 1 if loop else 0)
    for params in _combinations(entry.params):
        yield Instance(
            entry.function,
            params,
            instance_name(name, params),
            os.path.normpath(entry.file),
            script,
            entry.name is None,
            sequence=sequence,
            sequence_digest=provenance.digest(sequence, plant) if sequence else "",
            plant=plant,
        )


def _top_level_names(script: Script) -> set[str]:
    """Found without running the file: only a worker may do that."""
    try:
        tree = ast.parse(script.files[0][1])
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{script.path.name} is not valid Python: {error}") from error
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.alias):
            names.add(getattr(node, "asname", None) or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def _combinations(params: Mapping[str, Any]) -> list[dict[str, Any]]:
    with inside("params"):
        options = {
            key: list({repr(each): each for each in listed(key, value)}.values()) for key, value in params.items()
        }
    return [dict(zip(options, values, strict=True)) for values in product(*options.values())]
