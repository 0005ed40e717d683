"""A copy of an SX function whose derivatives are not spoilt by terms that do not count.

CasADi gives NaN for the derivative of 0**b by b, of q·|q|**0.8 at 0, and of an undefined term in a branch that is
not taken: each multiplies 0 by infinity. In the copy, each operation that could be undefined gets an argument at
which it is not. Its values differ from the original's only where those are not finite.

The copy has one more parameter, the gain, which multiplies every derivative that passes through an argument of 0.
Such derivatives are huge until they cancel, and would swallow the others if they were added to them.
"""

from typing import Any

import casadi

from rsqp_bench.problems.formats.graph import Graph

_TINY = 1e-100
"""Stands in for 0. A derivative that is really infinite then comes out beyond `HUGE`."""
HUGE = 1e40
DROWNING = 2.0**200
"""A gain beside which the other derivatives vanish."""
_GRID = 2.0**40
_POWERS = (casadi.OP_POW, casadi.OP_CONSTPOW)
_DOMAINS = {
    casadi.OP_SQRT: (0.0, casadi.inf), casadi.OP_LOG: (0.0, casadi.inf), casadi.OP_LOG1P: (-1.0, casadi.inf),
    casadi.OP_ASIN: (-1.0, 1.0), casadi.OP_ACOS: (-1.0, 1.0), casadi.OP_ATANH: (-1.0, 1.0),
    casadi.OP_ACOSH: (1.0, casadi.inf), casadi.OP_EXP: (-casadi.inf, 700.0),
}  # fmt: skip


def guarded(function: Any) -> tuple[Any, Any] | None:
    """The variables and the output of the copy; None if the function has nothing that could be guarded."""
    if not function.is_a("SXFunction"):
        return None
    operations = [function.instruction_id(k) for k in range(function.n_instructions())]
    if {casadi.OP_IF_ELSE_ZERO, casadi.OP_SQRT, *_POWERS}.isdisjoint(operations):
        return None
    graph = Graph(function.nnz_in(0) + 1)
    slots = dict[int, int]()
    outputs = {}
    for k, operation in enumerate(operations):
        inputs = function.instruction_input(k)
        output = function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            outputs[output[1]] = slots[inputs[0]]
        elif operation == casadi.OP_INPUT:
            slots[output[0]] = inputs[1]
        elif operation == casadi.OP_CONST:
            slots[output[0]] = graph.constant(function.instruction_constant(k))
        else:
            slots[output[0]] = _defined(graph, operation, [slots[i] for i in inputs], gain=function.nnz_in(0))
    return graph.symbolic([outputs[i] for i in range(len(outputs))])


def _defined(graph: Graph, operation: int, operands: list[int], gain: int) -> int:
    apply = graph.apply
    constant = graph.constant

    def off_zero(node: int) -> int:
        beside_zero = apply("plus", apply("times", gain, node), constant(_TINY))
        return apply("if_else", apply("eq", node, constant(0.0)), beside_zero, node)

    if operation in _DOMAINS:
        lower, upper = _DOMAINS[operation]
        (argument,) = operands
        is_outside = apply("logic_or", apply("lt", argument, constant(lower)), apply("gt", argument, constant(upper)))
        harmless = constant(2.0 if lower == 1 else 0.5)
        return apply(operation, apply("if_else", is_outside, harmless, off_zero(argument) if lower == 0 else argument))
    if operation in (casadi.OP_DIV, casadi.OP_INV):
        return apply(operation, *operands[:-1], off_zero(operands[-1]))
    if operation not in _POWERS:
        return apply(operation, *operands)
    base, exponent = operands
    is_zero = apply("eq", base, constant(0.0))
    is_complex = apply("logic_and", apply("lt", base, constant(0.0)), apply("ne", exponent, apply("floor", exponent)))
    # Rounding leaves the exponent's value, and takes away its derivative.
    frozen = apply("rdivide", apply("floor", apply("times", exponent, constant(_GRID))), constant(_GRID))
    chosen = apply("if_else", is_zero, frozen, exponent)
    power = apply(operation, apply("if_else", is_complex, constant(1.0), off_zero(base)), chosen)
    vanishes = apply("logic_and", is_zero, apply("gt", exponent, constant(0.0)))
    return apply("minus", power, apply("if_else", vanishes, apply("power", constant(_TINY), frozen), constant(0.0)))
