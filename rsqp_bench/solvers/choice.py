"""A registered class together with validated options for it."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel, create_model

from rsqp_bench.errors import InputError, inside
from rsqp_bench.files.validation import STRICT, validate
from rsqp_bench.registry import Factory, lookup


@dataclass(frozen=True)
class Choice:
    """Frozen settings, from which each run builds its own instance."""

    name: str
    factory: Factory
    options: Mapping[str, Any]

    def build(self) -> Any:
        """A new instance, with no state."""
        return self.factory(**self.options)

    def settings(self) -> dict[str, Any]:
        """The choice as a study file would write it, with every default filled in."""
        return {"use": self.name, **self.options}


def choose(kind: str, spec: Any, inherited: Choice | None = None, *, built_in: bool = False) -> Choice:
    """Read `name` or `{use: name, option: value}`.

    Without `use`, the options change those of the inherited choice.
    """
    if isinstance(spec, str):
        spec = {"use": spec}
    if not isinstance(spec, Mapping):
        raise InputError(f"{kind} must be a name or a mapping such as {{use: name}}, not {spec!r:.60}")
    given = {key: _plain(value) for key, value in spec.items()}
    kept = None if "use" in given else inherited
    if kept is not None:
        given = kept.settings() | given
    name = given.pop("use", None)
    if not isinstance(name, str):
        raise InputError(f"{kind} needs `use`, with the name of a {kind}")
    with inside("use"):
        factory = lookup(kind, name, built_in=built_in) if kept is None else kept.factory
    model = validate(options_model(factory), given, f"the {kind} {name!r}", f"{name} option")
    choice = Choice(name, factory, dict(model))
    try:
        choice.build()
    except ValueError as error:
        raise InputError(f"{kind} {name!r}: {error}") from error
    except Exception:  # A fault in a plugin is not bad input: its runs will report it.
        pass
    return choice


@cache
def options_model(factory: Factory) -> type[BaseModel]:
    """The arguments of a constructor as a pydantic model. One with no annotation takes its default's type."""
    fields: dict[str, Any] = {}
    for name, parameter in inspect.signature(factory, eval_str=True).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        default = ... if parameter.default is parameter.empty else parameter.default
        implied = Any if default in (..., None) else type(default)
        fields[name] = (implied if parameter.annotation is parameter.empty else parameter.annotation, default)
    model: type[BaseModel] = create_model("Options", __config__=STRICT, **fields)
    return model


def _plain(value: Any) -> Any:
    """Python callers pass tuples, ranges and NumPy values where YAML would give lists and numbers."""
    if isinstance(value, tuple | range | list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
