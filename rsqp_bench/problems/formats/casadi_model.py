"""CasADi's two forms of a problem: `Opti`, and the dict that `nlpsol` takes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import casadi
import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.formats.compiled import Compiled, compiled_once
from rsqp_bench.problems.formats.simple_bounds import SimpleBounds
from rsqp_bench.problems.labels import in_order_of, labels_of
from rsqp_bench.problems.parameters import WHOLE, as_first_opti, require_matrix
from rsqp_bench.problems.statement import Statement, with_stated_sizes

_KEYS = ("x", "f", "g", "p", "x0", "p0", "lbx", "ubx", "lbg", "ubg", "discrete", "lam_g0", "lam_x0")
"""Starting multipliers are accepted, so that a call to `nlpsol` can be passed on as it is. They belong in a `Start`."""
_SHAPED_LIKE = {"x0": "x", "lbx": "x", "ubx": "x", "p0": "p", "lbg": "g", "ubg": "g"}
_OPAQUE = ("CallbackInternal", "External", "GenericExternal")
"""Functions whose serialised form does not say what they compute, so that a model with one cannot be cached."""


def convert(model: Any, name: str, arguments: Mapping[str, Any]) -> Statement:
    """`arguments` are those of a call to `nlpsol`'s solver."""
    if not isinstance(model, casadi.Opti | Mapping):
        raise InputError(f"a CasADi Opti or an nlp dict is needed, not {model!r:.60}")
    is_opti = isinstance(model, casadi.Opti)
    try:
        given = {"p0" if key == "p" else key: value for key, value in arguments.items()}
        nlp = (_from_opti(model) if is_opti else dict(model)) | given
        if stray := [key for key in nlp if key not in _KEYS]:
            raise unknown("key of an nlp", stray[0], _KEYS)
        if not isinstance(nlp.get("x"), casadi.SX | casadi.MX) or not nlp["x"].numel():
            raise InputError("an nlp needs x, the symbols of its variables")
        if any(nlp.get("discrete", ())):
            raise InputError("the model has integer variables, which are not supported")
        function = _as_function(nlp)
        sides_at = _limits_of_opti(model) if is_opti else None
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"CasADi cannot build the model: {' '.join(str(error).split())[-300:]}") from error
    nlp |= {key: fitted_to(nlp.get(like), nlp[key], key) for key, like in _SHAPED_LIKE.items() if key in nlp}
    n = function.numel_in(0)
    m = function.numel_out(1)
    x0 = _vector(nlp, "x0", n, 0.0)
    free = "lbg" in nlp or "ubg" in nlp
    if not finite(x0):
        raise InputError("x0 must be finite")
    bounds = Box.of((_vector(nlp, "lbx", n, -np.inf), _vector(nlp, "ubx", n, np.inf)), n, "lbx and ubx")
    sides = _vector(nlp, "lbg", m, -np.inf if free else 0.0), _vector(nlp, "ubg", m, np.inf if free else 0.0)
    p = _vector(nlp, "p0", function.numel_in(1), 0.0)
    shapes = _shapes(nlp["p"]) if p.size else {}

    def all_limits(p: Vector) -> Box:
        own = sides if sides_at is None else sides_at(p).full().reshape(2, -1)
        return Box.of([sides[i] if key in given else own[i] for i, key in enumerate(("lbg", "ubg"))], m, "lbg and ubg")

    def build() -> Compiled:
        x, symbols, (f, c) = _expanded(function)
        simple = SimpleBounds.among(x, symbols, c, is_fixed) if is_opti else SimpleBounds.none(m)
        rest = casadi.vec(c[simple.kept.tolist()]) if simple.kept.size else c[:0, 0]
        return replace(Compiled.of(x, f, rest, x0, *simple.split(bounds, all_limits(p)), p=symbols), extra=simple)

    is_opaque = any(inner.class_name() in _OPAQUE for inner in function.find_functions())
    is_fixed = all_limits(p).is_fixed
    source = None if is_opaque else function.serialize().encode() + (is_fixed.tobytes() + b"Opti" if is_opti else b"")
    compiled = compiled_once(source, build)
    simple: SimpleBounds = compiled.extra
    boxes = simple.split(bounds, all_limits(p))
    problem = replace(compiled, x0=x0, bounds=boxes[0], constraint_bounds=boxes[1]).problem(
        name,
        _names(nlp["x"]),
        [f"g[{row}]" for row in simple.kept] if is_opti else None,
        values=p,
        names=_names(nlp["p"]) if p.size else (),
        limits=lambda p: boxes if sides_at is None else simple.split(bounds, all_limits(p)),
        entries=_entries,
        shapes=shapes,
    )
    # `set_linear_scale` came with CasADi 3.7.
    scales = getattr(model, "x_linear_scale", None)
    return problem if scales is None else with_stated_sizes(problem, scales.full().ravel())


def _entries(symbol: Any, value: Any) -> dict[str, Any]:
    if not (isinstance(symbol, casadi.SX | casadi.MX) and symbol.is_valid_input()):
        raise InputError(f"a parameter must be a CasADi symbol or its name, not {symbol!r:.60}")
    value = fitted_to(symbol, value, "the parameter")
    return dict(zip(_names(symbol), _vector({"its value": value}, "its value", symbol.numel(), 0.0), strict=True))


def fitted_to(expression: Any, value: Any, what: str) -> Any:
    """A value for an expression, in the order of any labels. A matrix of another shape is refused, also for `vec`."""
    if not isinstance(expression, casadi.SX | casadi.MX):
        return value
    if labels_of(value) is not None:
        value = np.asarray(in_order_of(value, _names(expression), False) if expression.is_valid_input() else value)
    if isinstance(value, casadi.DM | np.ndarray | list | tuple):
        with suppress(RuntimeError, NotImplementedError):
            if min(shape := casadi.DM(value).shape) > 1:
                require_matrix(shape, _shapes(expression)[WHOLE], what)
    return value


def _shapes(symbols: Any) -> dict[str, tuple[int, int]]:
    """Of an MX's symbols by their names, and of the whole."""
    if isinstance(symbols, casadi.SX) or not symbols.is_valid_input():
        return {WHOLE: symbols.shape}
    parts = {as_first_opti(part.name()): part.shape for part in casadi.symvar(symbols)}
    is_one_flattened = len(parts) == 1 and symbols.is_vector()
    return parts | {WHOLE: next(iter(parts.values())) if is_one_flattened else symbols.shape}


def _limits_of_opti(opti: Any) -> Any:
    """p → [lbg, ubg]. `Opti` moves a parameter to that side where it can."""
    return casadi.Function("limits", [opti.p], [casadi.vertcat(opti.lbg, opti.ubg)]) if opti.ng else None


def discrete_in(opti: Any) -> list[bool]:
    """For each of an `Opti`'s variables, whether it is an integer."""
    advanced = opti.advanced
    return [advanced.get_meta(symbol).domain != 0 for symbol in casadi.symvar(opti.x)]


def guess_of(opti: Any) -> list[Any]:
    """As `opti.initial()`, which reads freed memory once constraints have been removed."""
    baked = opti.advanced
    baked.bake()
    kinds = casadi.OPTI_VAR, casadi.OPTI_DUAL_G
    pairs = (zip(baked.active_symvar(kind), baked.active_values(kind), strict=True) for kind in kinds)
    return [symbol == value for symbol, value in chain.from_iterable(pairs)]


def has_removed_dual(opti: Any, expression: Any) -> bool:
    """Whether it holds the multiplier of a removed constraint. CasADi would read that of another in its place."""
    baked = opti.advanced
    baked.bake()
    duals = baked.symvar(casadi.MX(expression), casadi.OPTI_DUAL_G)
    return not set(map(hash, duals)) <= set(map(hash, baked.active_symvar(casadi.OPTI_DUAL_G)))


def _from_opti(opti: Any) -> dict[str, Any]:
    parameters = opti.value(opti.p, opti.value_parameters()) if opti.np else np.zeros(0)
    x0 = opti.value(opti.x, guess_of(opti)) if opti.nx else 0.0
    return {
        "x": opti.x,
        "f": opti.f,
        "g": opti.g,
        "p": opti.p,
        "p0": parameters,
        "x0": x0,
        "discrete": discrete_in(opti),
    }


def _as_function(nlp: Mapping[str, Any]) -> Any:
    """(x, p) → (f, c)."""
    kind = type(nlp["x"])
    p = kind(nlp.get("p", kind(0, 1)))
    f = kind(nlp.get("f", 0))
    g = kind(nlp.get("g", kind(0, 1)))
    if f.numel() > 1:
        raise InputError(f"f has {f.numel()} entries; several objectives are never summed")
    if p.numel() and "p0" not in nlp:
        raise InputError("the nlp has parameters p; give their values")
    inner = casadi.Function("nlp", [casadi.vec(nlp["x"]), casadi.vec(p)], [f if f.numel() else kind(0), casadi.vec(g)])
    # Opti numbers its symbols, and the cache must not tell two copies of a model apart by that.
    symbols = [kind.sym(name, inner.numel_in(i)) for i, name in enumerate("xp")]
    return casadi.Function("nlp", symbols, inner.call(symbols, True, False))


def _expanded(function: Any) -> tuple[Any, Any, Any]:
    """x, p and (f, c) as SX, whose Jacobian is far quicker; B-splines, root-finders and linear solves must stay MX."""
    with suppress(RuntimeError):
        x, p = (casadi.SX.sym(name, function.numel_in(i)) for i, name in enumerate("xp"))
        outputs = function.expand()(x, p)
        # Recent versions keep what they cannot expand as a call inside SX.
        if not casadi.Function("probe", [x, p], outputs).find_functions(0):
            return x, p, outputs
    x, p = (casadi.MX.sym(name, function.numel_in(i)) for i, name in enumerate("xp"))
    # Inlined, so that each constraint can still be evaluated without the others.
    return x, p, function.call([x, p], True, False) if function.is_a("MXFunction") else function(x, p)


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
