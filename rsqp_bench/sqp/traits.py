"""The optional members of a component, and the one place that looks for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.registry import is_built_in
from rsqp_bench.sqp.iterate import Basis, Iterate, Point
from rsqp_bench.sqp.newton.system import CompactForm, NewtonSystem


@dataclass(frozen=True)
class Traits:
    """A component may define any of these as an attribute or a method. One that does not has the default."""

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


_DEFAULTS = Traits()
_TRUE_IF_BUILT_IN = ("supports_implicit", "supports_bounds")


class _Declared:
    """Looks up one trait at a time, since an iteration asks for several."""

    def __init__(self, component: object) -> None:
        self._component = component

    def __getattr__(self, name: str) -> Any:
        default = is_built_in(type(self._component)) if name in _TRUE_IF_BUILT_IN else getattr(_DEFAULTS, name)
        return getattr(self._component, name, default)


def traits(component: object) -> Traits:
    """What a component declares."""
    return cast(Traits, _Declared(component))
