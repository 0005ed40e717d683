"""The table of named components, solvers and problem sources. Built-ins and plugins enter it alike."""

import sys
from collections.abc import Callable, Container
from functools import cache
from importlib.metadata import entry_points
from typing import Any, TypeVar

from rsqp_bench.errors import InputError, unknown

SLOTS = (
    "basis", "correction", "update", "penalty", "line_search", "hessian",
    "thresholds", "trust", "scaling", "recovery", "barrier", "mechanism", "warm_start",
)  # fmt: skip
KINDS = (*SLOTS, "solver", "source", "variation")
ENTRY_POINT_GROUP = "rsqp_bench.plugins"

Factory = Callable[..., Any]
_F = TypeVar("_F", bound=Factory)

_RESERVED = {
    "basis": "orthonormal orthogonal coordinate",
    "correction": "none coleman-conn lagrangian-fd gradient-fd",
    "update": "regions criterion-1 tangential curvature",
    "penalty": "multiplier multiplier-free relaxed",
    "line_search": "unit armijo second-order projected watchdog",
    "hessian": "bfgs damped-bfgs exact",
    "thresholds": "standard",
    "trust": "none bounded",
    "scaling": "none rows",
    "recovery": "none restart",
    "solver": "slsqp trust-constr ipopt uno",
    "source": "s2mpj models pycutest",
}
"""The names of the first release. Any later one may already be some plugin's, which then wins."""

_built_in: dict[str, dict[str, Factory]] = {kind: {} for kind in KINDS}
_plugins: dict[str, dict[str, Factory]] = {kind: {} for kind in KINDS}


def register(kind: str, name: str) -> Callable[[_F], _F]:
    """Decorate a class to offer it under `name`. The arguments of its constructor are its options."""
    if kind not in KINDS:
        raise unknown("kind of plugin", kind, KINDS)

    def enter(factory: _F) -> _F:
        table = (_built_in if is_built_in(factory) else _plugins)[kind]
        holder = _built_in[kind].get(name) if name in _RESERVED.get(kind, "").split() else None
        holder = holder or table.get(name, factory)
        # Running the same definition again, as a notebook does, replaces it.
        if _origin(holder) != _origin(factory):
            raise InputError(f"the {kind} name {name!r} is already taken by {holder.__qualname__}")
        table[name] = factory
        return factory

    return enter


def is_built_in(factory: Factory) -> bool:
    """Whether this package defines it."""
    return factory.__module__.partition(".")[0] == "rsqp_bench"


def _origin(factory: Factory) -> tuple[str, str]:
    return getattr(sys.modules.get(factory.__module__), "__file__", factory.__module__), factory.__qualname__


def registered(kind: str) -> dict[str, Factory]:
    """Everything of one kind, by name."""
    load_installed_plugins()
    return _built_in[kind] | _plugins[kind]


def lookup(kind: str, name: str, *, built_in: bool = False) -> Factory:
    """The class registered as `name`; with `built_in`, this package's own even if a plugin has the name."""
    known = _built_in[kind] if built_in else registered(kind)
    if name not in known:
        raise unknown(kind, name, known)
    return known[name]


def forget(modules: Container[str]) -> None:
    """Drop what these modules registered, so that one study's plugins never leak into the next."""
    for entries in _plugins.values():
        for name in [name for name, factory in entries.items() if factory.__module__ in modules]:
            del entries[name]


@cache
def load_installed_plugins() -> None:
    """Import every module that an installed package lists under the entry-point group."""
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise InputError(f"the installed plugin {entry.value!r} failed to load: {error!r}") from error
