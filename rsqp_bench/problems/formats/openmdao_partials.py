"""Why an OpenMDAO model's derivatives cannot be used. OpenMDAO itself takes a partial that nobody declared for 0."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component

from rsqp_bench.arrays import generic_vector

_MOVE = 1e-3
"""Of an input's magnitude: the move that shows whether a component reads it."""


def missing_partials(model: Any, sources: Iterable[str], responses: Iterable[str]) -> str:
    """A sentence on the first gap between these outputs and those, or nothing. The model must have run."""
    if not model._use_derivatives:
        return "the model was set up with derivatives=False"
    approximated = tuple(f"{group.pathname}.".lstrip(".") for group in approximating_groups(model))
    components = list(model.system_iter(typ=Component))
    after, before = _data_flow(model, components)
    moved = _reached(sources, after)
    needed = _reached(responses, before)
    for component in components:
        if not (component.matrix_free or component.pathname.startswith(approximated)):
            inputs = [name for name in component._var_abs2meta["input"] if name in moved]
            outputs = [name for name in component._var_abs2meta["output"] if name in needed]
            if inputs and outputs and (gap := _gap(component, inputs, outputs)):
                return gap
    return ""


def needed_outputs(model: Any, responses: Iterable[str]) -> set[str]:
    """Those on which the responses depend, among other names."""
    components = list(model.system_iter(typ=Component))
    return _reached(responses, _data_flow(model, components)[1])


def approximating_groups(model: Any) -> list[Any]:
    """Those on which `approx_totals` was called."""
    return [group for group in model.system_iter(include_self=True, typ=om.Group) if group._owns_approx_jac]


def wrong_reverse_solves(model: Any) -> str:
    """A sentence on the first linear solver whose reverse solves OpenMDAO gets wrong, or nothing."""
    for system in model.system_iter(include_self=True):
        solver = system.linear_solver
        is_scaled = system._has_output_scaling or system._has_resid_scaling
        if is_scaled and isinstance(solver, om.DirectSolver) and not solver.options["assemble_jac"]:
            return (
                f"the DirectSolver of {system.pathname or 'the model'} has assemble_jac=False and scaled outputs, so "
                "its reverse solves are wrong; set assemble_jac=True, or call setup(mode='fwd')"
            )
    return ""


def _gap(component: Any, inputs: list[str], outputs: list[str]) -> str:
    """An input or an output without any partial may be idle, so the component is asked."""
    declared = [pair for pair, meta in component._subjacs_info.items() if _is_given(component, meta)]
    read = {wrt for _, wrt in declared}
    differentiated = {of for of, wrt in declared if of != wrt or isinstance(component, om.ImplicitComponent)}
    for name in inputs:
        if name not in read and _responds(component, [name], outputs):
            return f"{component.pathname} gives no partial derivative by {name}"
    for name in outputs:
        if name not in differentiated and _responds(component, inputs, [name]):
            return f"{component.pathname} gives no partial derivative of {name}"
    return ""


def _is_given(component: Any, meta: Mapping[str, Any]) -> bool:
    """A partial that is declared stays 0 unless it has a value, a method, or code that computes it."""
    hooks = (
        (om.ImplicitComponent, "linearize")
        if isinstance(component, om.ImplicitComponent)
        else (om.ExplicitComponent, "compute_partials")
    )
    has_code = getattr(getattr(component, hooks[1]), "__func__", None) is not getattr(*hooks)
    value = meta.get("val")
    has_value = value is not None and bool(abs(value).sum() if hasattr(value, "sum") else value)
    return meta.get("dependent", True) and (has_code or has_value or "method" in meta)


def _responds(component: Any, inputs: list[str], outputs: list[str]) -> bool:
    given, _, residuals = component.get_nonlinear_vectors()
    original = given.asarray().copy()

    def evaluated() -> Any:
        component.run_apply_nonlinear()
        return np.concatenate([residuals.asarray()[slice(*residuals.get_range(name))] for name in outputs])

    try:
        first = evaluated()
        for name in inputs:
            entries = given.asarray()[slice(*given.get_range(name))]
            entries += _MOVE * np.where(entries == 0, 1.0, entries) * generic_vector(entries.size)
        return not np.array_equal(first, evaluated(), equal_nan=True)
    except om.AnalysisError:
        return True
    finally:
        given.set_val(original)


def _data_flow(model: Any, components: list[Any]) -> tuple[Mapping[str, list[str]], Mapping[str, list[str]]]:
    """What follows each variable and component, and what precedes it."""
    links = [(source, target) for target, source in model._conn_global_abs_in2out.items()]
    for component in components:
        links += [(name, component.pathname) for name in component._var_abs2meta["input"]]
        links += [(component.pathname, name) for name in component._var_abs2meta["output"]]
        if isinstance(component, om.ImplicitComponent):  # Each of its equations may read all its outputs.
            links += [(name, component.pathname) for name in component._var_abs2meta["output"]]
    after = defaultdict(list)
    before = defaultdict(list)
    for source, target in links:
        after[source].append(target)
        before[target].append(source)
    return after, before


def _reached(first: Iterable[str], links: Mapping[str, list[str]]) -> set[str]:
    reached = set(first)
    frontier = reached
    while frontier := {there for here in frontier for there in links[here]} - reached:
        reached |= frontier
    return reached


def wrong_approximate_totals(model: Any) -> str | None:
    """The reason, if `approx_totals` on the whole model would give a slope of 0 to a variable that has one."""
    if model not in approximating_groups(model):
        return None
    for name, meta in model.get_design_vars().items():
        if meta["indices"] is not None and np.any(meta["indices"].as_array() < 0):
            return f"OpenMDAO's approx_totals misses the negative indices of {name}; count them from 0 instead"
    return None


def drop_coloring_of(model: Any) -> None:
    """While OpenMDAO looks for the whole model's own coloring, it gives totals of 0, or fails."""
    if model._coloring_info.dynamic:
        warnings.warn("the model's own coloring is turned off; declare it on the driver instead", stacklevel=2)
        model._coloring_info.dynamic = False
        model._coloring_info.deactivate()
