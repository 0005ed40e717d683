"""A study's `solvers`, with grids and ablations expanded to recipes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from rsqp_bench.errors import IncompatibleError, InputError, LocatedError, inside, unknown
from rsqp_bench.solvers.cookbook import Cookbook, derived_name
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.study.config import MAX_SOLVERS, listed

_DESIGNS = ("grid", "ablation")
Levels = dict[str, Any]


@dataclass
class Lineup:
    """The solvers to run, and the combinations left out, each with its reason."""

    recipes: dict[str, Recipe] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    files: set[Path] = field(default_factory=set)
    """The variant files behind them."""


def study_cookbook(entries: list[Any], folder: Path) -> Cookbook:
    """One that knows a study's named entries."""
    return Cookbook(
        folder, {e["name"]: e for e in entries if isinstance(e, Mapping) and isinstance(e.get("name"), str)}
    )


def expand_solvers(entries: list[Any], folder: Path) -> Lineup:
    """Resolve every entry. An entry may extend another of the same study by its name."""
    cookbook = study_cookbook(entries, folder)
    lineup = Lineup()
    declared = set()
    for position, entry in enumerate(entries):
        with inside("solvers", position):
            design = next((key for key in _DESIGNS if isinstance(entry, Mapping) and key in entry), None)
            for recipe in _design(design, entry, cookbook, lineup) if design else [cookbook.resolve(entry)]:
                # Designs may share a point, such as the variant at their centre; entries may not.
                twin = lineup.recipes.setdefault(recipe.name, recipe)
                if twin.settings() != recipe.settings() or (not design and recipe.name in declared):
                    raise InputError(f"two solvers have the name {recipe.name!r}; give one another `name`")
                declared |= set() if design else {recipe.name}
    lineup.files = cookbook.files_read
    return lineup


def _design(design: str, entry: Mapping[str, Any], cookbook: Cookbook, lineup: Lineup) -> list[Recipe]:
    if stray := [key for key in entry if key != design]:
        raise unknown(f"key beside {design},", stray[0], [design], (stray[0],))
    with inside(design):
        spec = entry[design]
        if not isinstance(spec, Mapping) or "extends" not in spec:
            raise InputError(f"{design} must be a mapping with `extends` and a list for each thing to vary")
        if "name" in spec:
            raise InputError(f"the solvers of {design} are named for their settings; remove `name`", ("name",))
        recipes: list[Recipe] = []
        for base in listed("extends", spec["extends"]):
            centre = cookbook.resolve({"extends": base})
            factors = {key: _levels(key, value, base, cookbook) for key, value in spec.items() if key != "extends"}
            if design == "grid":
                _check_count(math.prod(map(len, factors.values())) + len(recipes) + len(lineup.recipes))
                points = [dict(zip(factors, levels, strict=True)) for levels in product(*factors.values())]
                recipes += _feasible(base, points, cookbook, lineup)
            else:
                points = [{}, *({key: level} for key, levels in factors.items() for level in levels)]
                _check_count(len(points) + len(recipes) + len(lineup.recipes))
                found = _feasible(base, points, cookbook, lineup)
                recipes += [centre, *(recipe for recipe in found if recipe.settings() != centre.settings())]
        return recipes


def _levels(key: str, value: Any, base: str, cookbook: Cookbook) -> list[Any]:
    """A list gives levels; so does one inside a component's mapping, unless the option takes a list."""
    levels: list[Any] = []
    for level in listed(key, value):
        if isinstance(level, Mapping) and not _is_valid({"extends": base, key: level}, cookbook):
            options = [listed(key, option) for option in level.values()]
            _check_count(math.prod(map(len, options)) + len(levels))
            levels += [dict(zip(level, chosen, strict=True)) for chosen in product(*options)]
        else:
            levels.append(level)
    return levels


def _feasible(base: str, points: list[Levels], cookbook: Cookbook, lineup: Lineup) -> list[Recipe]:
    """Resolve each point. An option that only some of the components have is an incompatibility too."""
    recipes = []
    faults = []
    valid: set[str] = set()
    for point in points:
        try:
            recipes.append(cookbook.resolve(_entry(base, point)))
        except LocatedError:
            raise
        except InputError as error:
            faults.append((point, error))
            if not isinstance(error, IncompatibleError):
                continue
        valid |= set(map(repr, point.items()))
    for point, fault in faults:
        dotted = ".".join(map(str, fault.where[:2]))
        suspects = [(dotted, point[dotted])] if dotted in point else point.items()
        if not recipes or not valid >= set(map(repr, suspects)):
            raise InputError(str(fault), (dotted,) if dotted in point else fault.where[:1])
        lineup.skipped[derived_name(base, point)] = str(fault)
    return recipes


def _entry(base: str, point: Levels) -> dict[str, Any]:
    """Keys such as penalty.rho set one option of whichever component fills that slot."""
    entry = {key: level for key, level in point.items() if "." not in key}
    for key, level in point.items():
        slot, dot, option = key.partition(".")
        if dot:
            component = entry.get(slot, {})
            entry[slot] = {
                **(component if isinstance(component, Mapping) else {"use": component}),
                option: level,
            }
    return {"name": derived_name(base, point), "extends": base, **entry}


def _is_valid(entry: Mapping[str, Any], cookbook: Cookbook) -> bool:
    try:
        cookbook.resolve(entry)
    except InputError as error:
        return isinstance(error, IncompatibleError)
    return True


def _check_count(count: int) -> None:
    if count > MAX_SOLVERS:
        raise InputError(f"this gives {count:,} solvers, past the limit of {MAX_SOLVERS:,}")
