"""`rsqp-bench list`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.problems.collections.sets import SETS, inequalities, set_sizes
from rsqp_bench.problems.source import DEFAULT_SOURCE, searched_sources
from rsqp_bench.registry import SLOTS, Factory, lookup, registered
from rsqp_bench.report.formats import Table
from rsqp_bench.report.screen import as_text, wrapped
from rsqp_bench.solvers.choice import options_model
from rsqp_bench.solvers.cookbook import Cookbook, summary
from rsqp_bench.solvers.meanings import option_meanings


def problems() -> str:
    """The problems of each set, and of the other sources."""
    cutest = lookup("source", DEFAULT_SOURCE)()
    rows: list[list[Any]] = [
        [name, group, _kind(name, group), *sizes, _pairs(cutest.parameters(name.partition("[")[0]))]
        for group in SETS
        if group.startswith("cutest")
        for name, sizes in set_sizes(group).items()
    ]
    for source in searched_sources()[1:]:
        collection = lookup("source", source)()
        rows += [[name, source, None, None, None, _pairs(collection.parameters(name))] for name in collection.names()]
    return as_text(Table("problems", "Problems", ["problem", "set or source", "kind", "n", "m", "parameters"], rows))


def _kind(name: str, group: str) -> str:
    if not group.startswith("cutest-general"):
        return "equalities"
    return "inequalities" if inequalities(name) else "bounds"


def solvers() -> str:
    """Each variant with its components, and each whole solver with its options."""
    cookbook = Cookbook(Path(), {})
    entries = []
    for name in cookbook.names():
        try:
            recipe = cookbook.resolve(name)
        except InputError as error:
            entries.append(_entry(name, "    ", f"Not available: {error}"))
            continue
        chosen = {slot: choice.name for slot, choice in recipe.choices.items()}
        details = _pairs(chosen) if recipe.is_variant else _options(registered("solver")[name])
        entries.append(_entry(name, "    ", recipe.description, details))
    return "\n".join(entries)


def components() -> str:
    """Each slot's components, and the variations, with their options and defaults."""
    lines = []
    for slot in (*SLOTS, "variation"):
        lines.append(f"{slot}:")
        for name, factory in registered(slot).items():
            lines.append(_entry(f"  {name}", "      ", summary(factory), *_explained_options(factory)))
    return "\n".join(lines)


def _entry(heading: str, indent: str, *paragraphs: str) -> str:
    return "\n".join([heading, *(wrapped(paragraph, indent) for paragraph in paragraphs if paragraph)])


def _explained_options(factory: Factory) -> list[str]:
    fields = options_model(factory).model_fields
    lines = []
    for name, meaning in option_meanings(factory).items():
        setting = _pairs({name: "(required)" if fields[name].is_required() else fields[name].default})
        lines.append(f"- {setting}: {meaning}" if meaning else f"- {setting}")
    return lines


def _options(factory: Factory) -> str:
    fields = options_model(factory).model_fields
    return _pairs({name: "(required)" if field.is_required() else field.default for name, field in fields.items()})


def _pairs(values: Mapping[str, Any]) -> str:
    """As YAML would spell them."""
    return ", ".join(f"{key}={v if isinstance(v, str) else json.dumps(v, default=repr)}" for key, v in values.items())
