"""From a solver's name, variant file or entry in a study to its recipe."""

import os
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from rsqp_bench.errors import IncompatibleError, InputError, inside, unknown
from rsqp_bench.files.bundle import bundled
from rsqp_bench.files.documents import Document, read_document
from rsqp_bench.peers.executable import Executable
from rsqp_bench.peers.settings import with_files_found
from rsqp_bench.problems.fit import is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.registry import SLOTS, is_built_in, registered
from rsqp_bench.solvers.choice import Choice, choose
from rsqp_bench.solvers.recipes import WHOLE, Recipe

RECOMMENDED = "reversed-robust"
_DEFAULTS = {
    "basis": "orthonormal",
    "line_search": "second-order",
    "hessian": "bfgs",
    "thresholds": "standard",
    "trust": "none",
    "scaling": "none",
    "recovery": "none",
    "barrier": "interior-point",
    "mechanism": "line-search",
    "warm_start": "none",
}
_LATER_VARIANTS = (
    "reversed-frugal",
    "reversed-newton",
    "reversed-tailored",
    "byrd-omojokun",
    "reversed-fit",
    "reversed-tailored-fit",
    "reversed-design",
)
"""Added since the first release, so they yield to a plugin's solver of the same name."""
_OWN_KEYS = ("name", "extends", "description")


class Cookbook:
    """Resolves names against a study's own entries, variant files and registered solvers, in that order."""

    def __init__(self, folder: Path = Path(), entries: Mapping[str, Any] | None = None) -> None:
        """Paths start at `folder`. `entries` are a study's named entries, and make its variants/ visible."""
        self._folder = folder
        self._entries = entries or {}
        self._built_in = False
        self.files_read: set[Path] = set()
        """The variant files that have been used, other than those of this package."""
        self._files = dict(_bundled_files())
        if entries is not None:
            # The layout that `init` writes has variants/ beside configs/.
            root = folder.resolve().parent if folder.resolve().name == "configs" else folder
            self._files |= _variant_files(root / "variants")
        for name in _LATER_VARIANTS:
            if name in registered(WHOLE) and _is_bundled(self._files[name]):
                del self._files[name]

    def names(self) -> list[str]:
        """Every name that `resolve` accepts."""
        return list(dict.fromkeys([*self._files, *registered(WHOLE), *self._entries]))

    def resolve(self, spec: Any) -> Recipe:
        """A name, the path of a variant file, or a mapping, as a checked recipe."""
        recipe = spec if isinstance(spec, Recipe) else self._resolve(spec, self._folder, ())
        if recipe.conflict:
            slot, reason = recipe.conflict
            raise IncompatibleError(f"{slot} {recipe.choices[slot].name!r}: {reason}", (slot,))
        return recipe

    def _resolve(self, spec: Any, folder: Path, chain: tuple[str, ...]) -> Recipe:
        if isinstance(spec, str | Path):
            return self._named(str(spec), folder, chain)
        if not isinstance(spec, Mapping):
            raise InputError(f"a solver must be a name or a mapping, not {spec!r:.60}")
        for key in _OWN_KEYS:
            if key in spec and not (isinstance(spec[key], str) and spec[key].strip()):
                raise InputError(f"{key} must be text, not {spec[key]!r:.60}", (key,))
        changes = {key: value for key, value in spec.items() if key not in _OWN_KEYS}
        if "extends" in spec:
            with inside("extends"):
                base = self._named(spec["extends"], folder, chain)
        elif isinstance(program := spec.get("executable"), str):
            base = Recipe(Path(program).stem, {WHOLE: Choice("executable", Executable, {})})
            spec = {"name": base.name, **spec}
        elif "name" in spec and not changes:
            with inside("name"):
                others = tuple(link for link in chain if link != spec["name"])
                base = self._without_entries()._named(spec["name"], folder, others)
        else:
            base = Recipe("custom", {slot: choose(slot, name, built_in=True) for slot, name in _DEFAULTS.items()})
        name = spec.get("name") or derived_name(base.name, changes)
        if not base.is_variant and is_built_in(base.choices[WHOLE].factory):
            changes = _with_absolute_paths(changes, folder)
            if (inner := base.inner_option) and not self._means_the_same_anywhere(changes.get(inner)):
                with inside(inner):
                    changes[inner] = self._resolve(changes[inner], folder, chain).as_entry()
        return Recipe(name, _changed(base, changes, self._built_in), spec.get("description", ""))

    def _means_the_same_anywhere(self, spec: Any) -> bool:
        """Whether an inner solver's name needs no study, and no folder, to be understood."""
        if not isinstance(spec, str):
            return not isinstance(spec, Mapping)
        is_own = spec in self._entries or spec.endswith((".yaml", ".yml"))
        return not is_own and (spec not in self._files or _is_bundled(self._files[spec]))

    def _named(self, name: str, folder: Path, chain: tuple[str, ...]) -> Recipe:
        if name in self._entries and name not in chain:
            return self._resolve(self._entries[name], self._folder, (*chain, name))
        file = folder / name if name.endswith((".yaml", ".yml")) else self._files.get(name)
        if file is not None and str(file.resolve()) not in chain:
            if not file.is_file():
                raise InputError(f"there is no variant file {file}")
            document = _bundled_document(file) if file.parent == bundled("variants") else read_document(file)
            self.files_read.update([] if file.parent == bundled("variants") else [file.parent.resolve() / file.name])
            with document.locating():
                # A variant file means the same in every study, so it never sees a study's entries.
                recipe = self._without_entries(_is_bundled(file))._resolve(
                    document.data, file.parent, (*chain, str(file.resolve()))
                )
            return recipe if "name" in document.data else replace(recipe, name=file.stem)
        if name in registered(WHOLE):
            choice = choose(WHOLE, name)
            return Recipe(name, {WHOLE: choice}, summary(choice.factory))
        if file is not None or name in chain:
            raise InputError(f"circular extends: {' -> '.join([*chain, name])}")
        raise unknown("solver", name, self.names())

    def _without_entries(self, built_in: bool = False) -> "Cookbook":
        """With `built_in`, no plugin can stand in for a component: our own variants mean the same everywhere."""
        plain = copy(self)
        plain._entries = {}
        plain._built_in = built_in
        return plain


def layers(recipe: Recipe) -> list[Recipe]:
    """This recipe, and then the one that it drives, and so on."""
    key = recipe.inner_option
    inner = None if key is None else recipe.choices[WHOLE].options[key]
    return [recipe, *([] if inner is None else layers(Cookbook().resolve(inner)))]


def default_solver(problem: Problem) -> str:
    """The one that is used when none is named."""
    if kind_of(problem).solves_for_states:
        return "reversed-tailored-fit" if is_stated_fit(problem) else "reversed-tailored"
    return "reversed-fit" if is_stated_fit(problem) else RECOMMENDED


def is_bundled_variant(name: str) -> bool:
    """Whether the name means one of this package's variant files, outside any study."""
    return name in _bundled_files() and not (name in _LATER_VARIANTS and name in registered(WHOLE))


def derived_name(base: str, changes: Mapping[str, Any]) -> str:
    """A name such as reversed-lagrangian[basis=coordinate]."""

    def shown(value: Any) -> str:
        if not isinstance(value, Mapping):
            return str(value)
        options = ",".join(f"{key}={item}" for key, item in value.items() if key != "use")
        return f"{value.get('use', '')}({options})" if options else str(value.get("use", ""))

    listed = ",".join(f"{key}={shown(value)}" for key, value in changes.items())
    return f"{base}[{listed}]" if changes else base


def summary(factory: Any) -> str:
    """The first paragraph of a class's docstring, on one line."""
    return " ".join((factory.__doc__ or "").split("\n\n")[0].split())


def _with_absolute_paths(changes: dict[str, Any], folder: Path) -> dict[str, Any]:
    if isinstance(program := changes.get("executable"), str) and os.sep in program:
        changes = changes | {"executable": str((folder / Path(program).expanduser()).absolute())}
    if isinstance(options := changes.get("options"), Mapping):
        changes = changes | {"options": with_files_found(options, folder)}
    return changes


def _changed(base: Recipe, changes: Mapping[str, Any], built_in: bool) -> dict[str, Choice]:
    if not base.is_variant:
        return {WHOLE: choose(WHOLE, changes, base.choices[WHOLE])}
    choices = dict(base.choices)
    for slot, spec in changes.items():
        if slot not in SLOTS:
            raise unknown("key", slot, (*_OWN_KEYS, *SLOTS), (slot,))
        with inside(slot):
            choices[slot] = choose(slot, spec, choices.get(slot), built_in=built_in)
    if missing := [slot for slot in SLOTS if slot not in choices]:
        raise InputError(f"a solver without `extends` must choose: {', '.join(missing)}")
    return {slot: choices[slot] for slot in SLOTS}


def _is_bundled(file: Path) -> bool:
    """Whether a variant file is ours, or a copy that `init` wrote and nobody has edited."""
    original = bundled("variants") / file.name
    return file == original or (original.is_file() and original.read_bytes() == file.read_bytes())


def _variant_files(folder: Path) -> dict[str, Path]:
    return {file.stem: file for file in sorted(folder.glob("*.yaml"))}


@cache
def _bundled_files() -> Mapping[str, Path]:
    return _variant_files(bundled("variants"))


@cache
def _bundled_document(file: Path) -> Document:
    return read_document(file)
