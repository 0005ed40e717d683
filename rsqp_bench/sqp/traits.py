"""The optional members of a component, and the one place that looks for them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import takewhile
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.errors import unknown
from rsqp_bench.registry import is_built_in
from rsqp_bench.sqp.iterate import Basis, Iterate, Point
from rsqp_bench.sqp.newton.system import CompactForm, NewtonSystem


@dataclass(frozen=True)
class Traits:
    """A component may define any of these as an attribute or a method. One that does not has the default.

    A member that only shares a name with one is left alone; `offers` says which members are meant.
    """

    norm: int = 1
    """Of a penalty: 1 or 2, for the norm of c in the merit function."""
    needs_descent: bool = True
    """Of a line search: whether it fails on a step that goes uphill."""
    conflict: Callable[[Mapping[str, Any]], str | None] | None = None
    """Given all the components by slot, the reason why this one cannot work with them, or None."""
    supports_implicit: bool = False
    """Whether it never reads `Frame.null_space` nor keeps a matrix of its size. Built-in components default to True."""
    supports_bounds: bool = False
    """Whether it works on problems with bounds or inequalities. Built-in components default to True."""
    expect_bounds: Callable[[], None] | None = None
    """Called before a run that has bounds or inequalities."""
    explicit_form: Callable[[Iterate], Matrix | CompactForm] | None = None
    """Of a Hessian: B itself, which a barrier otherwise finds by inverting B⁻¹ column by column."""
    is_implicit_for: Callable[[int, int], bool] = lambda m, n: False
    """Of a basis: whether it needs no dense Z for an m × n Jacobian."""
    variable_units: Callable[[Point], Vector | None] = lambda start: None
    """Of a scaling: a typical size for each variable, in which steps are then measured."""
    meet: Callable[[Mapping[str, Any]], None] | None = None
    """Called with all the components by slot, before a run begins."""
    plateau: int | None = None
    """Of a recovery: so many iterations at one level of infeasibility make a stall, whatever f does."""
    escape: Callable[[Iterate], Point | None] | None = None
    """Of a recovery, under `require_minimum`: given a stationary iterate, a point to go on from if it is a saddle."""
    library_version: Callable[[], str] | None = None
    """Of a whole solver: the version of the code that it wraps, for the manifest."""
    needs_hessian: bool = False
    """Whether it uses second derivatives. The run is then skipped on a problem that has none."""
    is_exact: bool = False
    """Of a correction: whether it calls `exact_step`, for which a barrier must put Wv into its model."""
    newton_system: Callable[[Iterate], NewtonSystem] | None = None
    """Of a Hessian: its own products with B and solves with B + ZᵀΣZ, in place of `explicit_form`."""
    reset: Callable[[], None] | None = None
    """Called when the problem under it has changed, as it does with each new barrier parameter."""
    accepts: Callable[[Any, Point, float], bool] | None = None
    """Of a line search: its rule alone, for a trust region. It gets the merit, a point and f's predicted change."""
    supports_simulators: bool = False
    """Of a whole solver: whether it can take the operator that `run.derivatives` gives for a simulator."""
    for_simulator: Callable[[bool], Basis] | None = None
    """Of a basis: its form over a simulator's solves. The argument says that no transposed solve may be made."""
    avoids_multipliers: bool = False
    """Of a penalty: whether it is meant for models without an adjoint, so that a simulator's is not used."""
    falls_back: bool = False
    """Of a recovery: whether the run must never end at a point that is worse than a feasible one that it has seen."""


_DEFAULTS = Traits()
NAMES = tuple(trait.name for trait in fields(Traits))
_TRUE_IF_BUILT_IN = ("supports_implicit", "supports_bounds")
_OFFERS = "__rsqp_bench_offers__"

# Release 1.3 found these members by name alone, and so they still are. The three tables are closed: a trait that is
# added later is found only through `offers`, since any name may already be some plugin's own.
_ARGUMENT_COUNTS = {
    "conflict": 1,
    "expect_bounds": 0,
    "explicit_form": 1,
    "is_implicit_for": 2,
    "variable_units": 1,
    "meet": 1,
    "escape": 1,
    "library_version": 0,
    "newton_system": 1,
    "reset": 0,
    "accepts": 3,
    "for_simulator": 1,
}
_FLAGS = (
    "needs_descent",
    "supports_implicit",
    "supports_bounds",
    "needs_hessian",
    "is_exact",
    "supports_simulators",
    "avoids_multipliers",
)
_COUNTS = ("norm", "plateau")

_Class = TypeVar("_Class", bound=type)
_ABSENT = object()


def offers(*members: str) -> Callable[[_Class], _Class]:
    """Decorate a plugin's class with the names of the `Traits` that it defines. All its other members stay its own.

    Without it, a member counts as a trait if it has the name and the form of one that release 1.3 knew.
    """
    for member in members:
        if member not in NAMES:
            raise unknown("trait", member, NAMES)

    def mark(plugin: _Class) -> _Class:
        setattr(plugin, _OFFERS, frozenset(members) | (offered(plugin) or frozenset()))
        return plugin

    return mark


def offered(plugin: object) -> frozenset[str] | None:
    """What a class, or a class that it extends, has given to `offers`; None if none has used it."""
    return getattr(plugin, _OFFERS, None)


def traits(component: object) -> Traits:
    """What a component declares."""
    return cast(Traits, _Declared(component))


def declares(component: object, name: str) -> bool:
    """Whether the component has a member of this name that is meant as the trait."""
    return _member(component, name) is not _ABSENT


def argument_count(name: str) -> int | None:
    """How many arguments a trait that is found by name is called with; None if it is no method."""
    return _ARGUMENT_COUNTS.get(name)


class _Declared:
    """Looks up one trait at a time, since an iteration asks for several."""

    def __init__(self, component: object) -> None:
        self._component = component

    def __getattr__(self, name: str) -> Any:
        member = _member(self._component, name)
        if member is not _ABSENT:
            return member
        if name in _TRUE_IF_BUILT_IN:
            return is_built_in(type(self._component))
        return getattr(_DEFAULTS, name)


def _member(component: object, name: str) -> Any:
    member = getattr(component, name, _ABSENT)
    if member is _ABSENT:
        return member
    listed = offered(type(component))
    if listed is not None and name in listed:
        return member
    if listed is not None and not _is_added_since_offers(type(component), name):
        return _ABSENT
    return member if is_built_in(type(component)) or _has_released_form(component, name, member) else _ABSENT


def _is_added_since_offers(plugin: type, name: str) -> bool:
    """Whether it comes from a subclass that has no decorator of its own."""
    undecorated = takewhile(lambda each: _OFFERS not in vars(each), plugin.__mro__)
    return any(name in vars(each) for each in undecorated)


def _has_released_form(component: object, name: str, member: Any) -> bool:
    if name in _FLAGS and name.startswith("supports_"):  # Nobody means anything else by these, in any form.
        return True
    if name in _FLAGS:
        return isinstance(member, Integral | np.bool_) and member in (0, 1)
    if name in _COUNTS:
        return isinstance(member, Real) and not isinstance(member, bool) and float(member) >= 1
    if name not in _ARGUMENT_COUNTS or not callable(member):
        return False
    if inspect.ismethod(member):
        return _method_takes(member.__func__, _ARGUMENT_COUNTS[name])
    is_option = name in inspect.signature(type(component)).parameters
    return not is_option and _takes(member, _ARGUMENT_COUNTS[name])


@lru_cache(maxsize=256)
def _method_takes(function: Callable[..., Any], count: int) -> bool:
    return _takes(function, 1 + count)


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        # A decorator that passes all its arguments on shows nothing, and one that does not has the last word.
        inspect.signature(inspect.unwrap(function, stop=_has_own_arguments), follow_wrapped=False).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature.
        return True
    return True


def _has_own_arguments(function: Callable[..., Any]) -> bool:
    return inspect.isfunction(function) and not function.__code__.co_flags & inspect.CO_VARARGS
