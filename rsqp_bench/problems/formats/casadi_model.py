"""CasADi's two forms of a problem: `Opti`, and the dict that `nlpsol` takes."""

import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.formats.compiled import Compiled, compiled_once
from rsqp_bench.problems.problem import Problem

_KEYS = ("x", "f", "g", "p", "x0", "p0", "lbx", "ubx", "lbg", "ubg", "discrete", "lam_g0", "lam_x0")
"""Starting multipliers are accepted, so that a call to `nlpsol` can be passed on as it is. No solver uses them."""
_OPAQUE = ("CallbackInternal", "External", "GenericExternal")
"""Functions whose serialised form does not say what they compute, so that a model with one cannot be cached."""


def convert(model: Any, name: str, arguments: Mapping[str, Any]) -> Problem:
    """`arguments` are those of a call to `nlpsol`'s solver."""
    if not isinstance(model, casadi.Opti | Mapping):
        raise InputError(f"a CasADi Opti or an nlp dict is needed, not {model!r:.60}")
    is_opti = isinstance(model, casadi.Opti)
    try:
        nlp = (_from_opti(model) if is_opti else dict(model)) | {
            "p0" if k == "p" else k: v for k, v in arguments.items()
        }
        if stray := [key for key in nlp if key not in _KEYS]:
            raise unknown("key of an nlp", stray[0], _KEYS)
        if not isinstance(nlp.get("x"), casadi.SX | casadi.MX) or not nlp["x"].numel():
            raise InputError("an nlp needs x, the symbols of its variables")
        if any(nlp.get("discrete", ())):
            raise InputError("the model has integer variables, which are not supported")
        function = _with_parameters_fixed(nlp)
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"CasADi cannot build the model: {' '.join(str(error).split())[-300:]}") from error
    n, m = function.numel_in(0), function.numel_out(1)
    x0, free = _vector(nlp, "x0", n, 0.0), "lbg" in nlp or "ubg" in nlp
    if not finite(x0):
        raise InputError("x0 must be finite")
    bounds = Box.of((_vector(nlp, "lbx", n, -np.inf), _vector(nlp, "ubx", n, np.inf)), n, "lbx and ubx")
    sides = _vector(nlp, "lbg", m, -np.inf if free else 0.0), _vector(nlp, "ubg", m, np.inf if free else 0.0)
    limits = Box.of(sides, m, "lbg and ubg")

    def build() -> Compiled:
        x, (f, c) = _expanded(function)
        kept, x_box = _without_simple_bounds(x, c, bounds, limits) if is_opti else (list(range(m)), bounds)
        compiled = Compiled.of(x, f, casadi.vec(c[kept]) if kept else c[:0, 0], x0, x_box, limits.part(kept))
        return replace(compiled, constraint_names=[f"g[{row}]" for row in kept]) if is_opti else compiled

    is_opaque = any(inner.class_name() in _OPAQUE for inner in function.find_functions())
    source = None if is_opaque else function.serialize().encode() + pickle.dumps((x0, *bounds, *limits, is_opti))
    return compiled_once(source, build).problem(name, _names(nlp["x"]), None)


def _from_opti(opti: Any) -> dict[str, Any]:
    parameters = opti.value(opti.p, opti.value_parameters()) if opti.np else np.zeros(0)
    lbg, ubg = casadi.Function("limits", [opti.p], [opti.lbg, opti.ubg])(parameters) if opti.ng else (np.zeros(0),) * 2
    advanced = opti.advanced
    discrete = [advanced.get_meta(symbol).domain != 0 for symbol in casadi.symvar(opti.x)]
    x0 = opti.value(opti.x, opti.initial()) if opti.nx else 0.0
    return {
        "x": opti.x,
        "f": opti.f,
        "g": opti.g,
        "p": opti.p,
        "p0": parameters,
        "x0": x0,
        "lbg": lbg,
        "ubg": ubg,
        "discrete": discrete,
    }


def _with_parameters_fixed(nlp: Mapping[str, Any]) -> Any:
    """x → (f, c), as one function."""
    kind = type(nlp["x"])
    p, f, g = kind(nlp.get("p", kind(0, 1))), kind(nlp.get("f", 0)), kind(nlp.get("g", kind(0, 1)))
    if f.numel() > 1:
        raise InputError(f"f has {f.numel()} entries; several objectives are never summed")
    if p.numel() and "p0" not in nlp:
        raise InputError("the nlp has parameters p; give their values")
    inner = casadi.Function("nlp", [casadi.vec(nlp["x"]), casadi.vec(p)], [f if f.numel() else kind(0), casadi.vec(g)])
    x = kind.sym("x", inner.numel_in(0))
    inputs = [x, kind(casadi.DM(_vector(nlp, "p0", p.numel(), 0.0)))]
    # Inlined, so that each constraint can still be evaluated without the others.
    return casadi.Function("fixed", [x], inner.call(inputs, True, False))


def _expanded(function: Any) -> tuple[Any, Any]:
    """As SX, whose Jacobian is far quicker; B-splines, root-finders and linear solves must stay MX."""
    with suppress(RuntimeError):
        x = casadi.SX.sym("x", function.numel_in(0))
        outputs = function.expand()(x)
        # Recent versions keep what they cannot expand as a call inside SX.
        if not casadi.Function("probe", [x], outputs).find_functions(0):
            return x, outputs
    x = casadi.MX.sym("x", function.numel_in(0))
    return x, function.call([x], True, False) if function.is_a("MXFunction") else function(x)


def _without_simple_bounds(x: Any, c: Any, bounds: Box, limits: Box) -> tuple[list[int], Box]:
    """`Opti` keeps bounds among its constraints. Returns the other rows, and the bounds with these added."""
    if not c.numel():
        return [], bounds
    rows, columns = (np.array(part, dtype=int) for part in casadi.jacobian_sparsity(c, x).get_triplet())
    is_simple = (np.bincount(rows, minlength=c.numel()) == 1) & ~np.array(
        casadi.which_depends(c, x, 2, True), dtype=bool
    )
    is_simple &= ~limits.is_fixed
    offset, one, far, back = _on_the_diagonal(x, c, is_simple, (0.0, 1.0, 1e6 + 0.3, -1e6 - 0.3))
    slope = one - offset
    # |x| and floor(x) have no second derivative either, but are not linear.
    is_simple &= (
        (slope != 0)
        & np.isclose(far - offset, (1e6 + 0.3) * slope, 1e-9, 0)
        & np.isclose(offset - back, far - offset, 1e-9, 0)
    )
    chosen, (lower, upper) = is_simple[rows], (side.copy() for side in bounds)
    rows, columns = rows[chosen], columns[chosen]
    # Beside a large offset, the difference over a unit move would lose digits of the slope.
    slope = np.where(offset == 0, slope, (far - back) / (2e6 + 0.6))
    ends = np.sort([(side[rows] - offset[rows]) / slope[rows] for side in limits], axis=0)
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    # Taking away an offset rounds, and may cross two bounds that meet.
    errors = np.zeros(lower.size)
    np.maximum.at(errors, columns, 4 * np.spacing(np.abs(offset[rows])) / np.abs(slope[rows]))
    return np.flatnonzero(~is_simple).tolist(), Box(
        np.where(lower <= upper + errors, np.minimum(lower, upper), lower), upper
    )


def _on_the_diagonal(x: Any, c: Any, is_wanted: Any, levels: Sequence[float]) -> Matrix:
    """Some rows of c, with all variables at each level in turn. The other rows, such as integrators, may fail there."""
    values, blocks, places, start = np.full((len(levels), c.numel()), np.nan), [], list[int](), 0
    for block in _blocks(c):
        rows = np.arange(start, start := start + block.numel())
        if is_wanted[rows].any():
            blocks.append(casadi.densify(block))
            places.extend(rows)
    with suppress(RuntimeError):  # Such rows then stay among the constraints.
        function = casadi.Function("rows", [x], [casadi.vertcat(type(x)(0, 1), *blocks)])
        values[:, places] = [function(np.full(x.numel(), level)).full().ravel() for level in levels]
    return values


def _blocks(c: Any) -> list[Any]:
    if isinstance(c, casadi.MX) and c.is_op(casadi.OP_VERTCAT):
        return [block for i in range(c.n_dep()) for block in _blocks(c.dep(i))]
    return [c]


def _vector(nlp: Mapping[str, Any], key: str, size: int, default: float) -> Vector:
    value = nlp.get(key, default)
    try:
        is_mixed = isinstance(value, list | tuple) and any(isinstance(part, casadi.DM | np.ndarray) for part in value)
        parts = value if is_mixed else [value]
        flat = np.concatenate([np.asarray(part, dtype=float).ravel(order="F") for part in parts])
        return np.array(np.broadcast_to(flat, size))
    except Exception:  # CasADi raises a bare Exception for a symbol.
        raise InputError(f"{key} must be a number or {size} numbers, not {value!r:.60}") from None


def _names(x: Any) -> list[str]:
    if isinstance(x, casadi.SX):
        return [entry.name() for entry in x.nonzeros()]
    return [
        f"{part.name()}[{i}]" if part.numel() > 1 else part.name()
        for part in casadi.symvar(x)
        for i in range(part.numel())
    ]
