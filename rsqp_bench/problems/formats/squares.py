"""Reading an objective's expression as a sum of squares."""

import math
from typing import Any

import casadi

_DEPTH = 5
"""Two factors that were built apart are compared to so many operations."""


def residuals_in(objective: Any) -> Any:
    """An SX vector r with objective = ½‖r‖²; None unless it is a sum of squares with constant positive weights."""
    residuals = []
    constant = 0.0
    pending = [(objective, 1.0)]
    while pending:
        node, weight = pending.pop()
        if (base := _base_of_square(node)) is not None and weight > 0:
            residuals += _parts_of_norm(base, weight) or [math.sqrt(2 * weight) * base]
        elif node.is_constant() and weight * float(node) > 0:  # The square of a residual that no variable changes.
            constant += weight * float(node)
        elif (terms := _terms(node, weight)) is not None:
            pending += reversed(terms)
        else:
            return None
    return casadi.vertcat(*residuals, *[math.sqrt(2 * constant)] * (constant > 0)) if residuals else None


def _parts_of_norm(base: Any, weight: float) -> list[Any]:
    """The residuals inside a base that is a multiple of a Euclidean norm; otherwise none."""
    if base.op() == casadi.OP_HYPOT:
        inside = base.dep(0) ** 2 + base.dep(1) ** 2
    elif base.op() == casadi.OP_SQRT:
        inside = base.dep(0)
    elif (terms := _terms(base, 1.0)) and len(terms) == 1:
        return _parts_of_norm(terms[0][0], weight * terms[0][1] ** 2)
    else:
        return []
    parts = residuals_in(weight * inside)
    return [] if parts is None else list(casadi.vertsplit(parts))


def _base_of_square(node: Any) -> Any:
    code = node.op()
    is_product = code == casadi.OP_MUL and casadi.is_equal(node.dep(0), node.dep(1))
    is_power = code in (casadi.OP_POW, casadi.OP_CONSTPOW) and node.dep(1).is_constant() and float(node.dep(1)) == 2
    return node.dep(0) if code == casadi.OP_SQ or is_product or is_power else None


def _terms(node: Any, weight: float) -> list[tuple[Any, float]] | None:
    """The node as a weighted sum of others, if it is one."""
    code = node.op()
    if node.is_zero() or weight == 0:
        return []
    if code in (casadi.OP_ADD, casadi.OP_SUB):
        return [(node.dep(0), weight), (node.dep(1), weight if code == casadi.OP_ADD else -weight)]
    if code in (casadi.OP_NEG, casadi.OP_TWICE):
        return [(node.dep(0), -weight if code == casadi.OP_NEG else 2 * weight)]
    if code == casadi.OP_DIV and node.dep(1).is_constant() and not node.dep(1).is_zero():
        return [(node.dep(0), weight / float(node.dep(1)))]
    if code == casadi.OP_MUL:
        for product, last in ((node.dep(0), node.dep(1)), (node.dep(1), node.dep(0))):  # w·r·r is read as (w·r)·r.
            inner = _terms(product, weight) if product.op() in (casadi.OP_MUL, casadi.OP_TWICE) else None
            if inner and casadi.is_equal(inner[0][0], last, _DEPTH):
                return [(last**2, inner[0][1])]
        for factor, other in ((node.dep(0), node.dep(1)), (node.dep(1), node.dep(0))):
            if factor.is_constant():
                return [(other, weight * float(factor))]
    return None
