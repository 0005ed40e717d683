"""The table of named components, solvers and problem sources. Built-ins and plugins enter it alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from typing import Any, TypeVar

from rsqp_bench.errors import InputError, unknown

SLOTS = (
    "basis", "correction", "update", "penalty", "line_search", "hessian",
    "thresholds", "range_step", "recovery",
)  # fmt: skip
KINDS = (*SLOTS, "solver", "source")
ENTRY_POINT_GROUP = "rsqp_bench.plugins"

Factory = Callable[..., Any]
_F = TypeVar("_F", bound=Factory)

_table: dict[str, dict[str, Factory]] = {kind: {} for kind in KINDS}


def register(kind: str, name: str) -> Callable[[_F], _F]:
    """Decorate a class to offer it under `name`. The arguments of its constructor are its options."""
    if kind not in KINDS:
        raise unknown("kind of plugin", kind, KINDS)

    def enter(factory: _F) -> _F:
        holder = _table[kind].get(name, factory)
        # Running the same definition again, as a notebook does, replaces it.
        if (holder.__module__, holder.__qualname__) != (factory.__module__, factory.__qualname__):
            raise InputError(f"the {kind} name {name!r} is already taken by {holder.__qualname__}")
        _table[kind][name] = factory
        return factory

    return enter


def registered(kind: str) -> dict[str, Factory]:
    """Everything of one kind, by name."""
    load_installed_plugins()
    return dict(_table[kind])


def lookup(kind: str, name: str) -> Factory:
    """The class registered as `name`."""
    known = registered(kind)
    if name not in known:
        raise unknown(kind, name, known)
    return known[name]


@contextmanager
def scope() -> Iterator[None]:
    """Forget what the block registers, so that one study's plugins never leak into the next."""
    load_installed_plugins()
    before = {kind: set(entries) for kind, entries in _table.items()}
    try:
        yield
    finally:
        for kind, entries in _table.items():
            for name in entries.keys() - before[kind]:
                # A package module is imported once only, so what it registers must stay.
                if entries[name].__module__.startswith(SCRIPT_PREFIX):
                    del entries[name]


SCRIPT_PREFIX = "rsqp_script_"


@cache
def load_installed_plugins() -> None:
    """Import every module that an installed package lists under the entry-point group."""
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise InputError(f"the installed plugin {entry.value!r} failed to load: {error!r}") from error
