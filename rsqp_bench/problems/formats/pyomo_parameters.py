"""Pyomo expressions with variables in the place of parameters, which must mean what they meant before."""

import sys
from functools import reduce
from typing import Any

from pyomo.core.expr import (
    DivisionExpression,
    Expr_if,
    ExpressionReplacementVisitor,
    ProductExpression,
    identify_mutable_parameters,
    is_potentially_variable,
    polynomial_degree,
    value,
)
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression


class ParameterReplacer(ExpressionReplacementVisitor):  # type: ignore[misc]
    """The .nl writer works out an expression in parameters by itself, and accepts less of one in variables."""

    def exitNode(self, node: Any, data: Any) -> Any:
        parts = data[1]
        if not data[0]:
            return super().exitNode(node, data)
        # Pyomo joins a variable's bound and its domain by these.
        if isinstance(node, MaxExpression):
            return reduce(lambda a, b: Expr_if(a >= b, a, b), parts)
        if isinstance(node, MinExpression):
            return reduce(lambda a, b: Expr_if(a <= b, a, b), parts)
        if isinstance(node, ProductExpression):
            for switch, term in (0, 1), (1, 0):
                if _is_switched_off(node.args[switch]) and polynomial_degree(node.args[term]) is None:
                    return _switched(parts[switch], parts[term])
        if isinstance(node, DivisionExpression) and _is_switched_off(node.args[0]):
            return _switched(parts[0], 1 / parts[1])
        return super().exitNode(node, data)


def _is_switched_off(factor: Any) -> bool:
    """Whether a parameter makes it 0, so that Pyomo leaves its whole term out."""
    if is_potentially_variable(factor):
        is_product = isinstance(factor, ProductExpression)
        return is_product and any(map(_is_switched_off, factor.args))
    return any(True for _ in identify_mutable_parameters(factor)) and value(factor, exception=False) == 0


def _switched(factor: Any, term: Any) -> Any:
    """Their product, which is 0 for a factor of 0 even where the term is not defined."""
    return factor * Expr_if(abs(term) <= sys.float_info.max, term, Expr_if(factor == 0, 0, term))
