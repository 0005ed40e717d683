"""The expressions of a .nl file, which are in prefix notation."""

import math
from collections.abc import Callable
from functools import partial

from rsqp_bench.errors import InputError
from rsqp_bench.problems.formats.graph import Graph
from rsqp_bench.problems.formats.nl_tokens import Tokens

MAX_DEPTH = 10_000

_ITEMS = {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"}
_UNARY = {
    13: "floor", 14: "ceil", 15: "fabs", 34: "logic_not", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin",
    52: "acosh", 53: "acos",
}  # fmt: skip
_BINARY = {
    0: "plus", 1: "minus", 2: "times", 3: "rdivide", 4: "fmod", 5: "power", 20: "logic_or", 21: "logic_and", 22: "lt",
    23: "le", 24: "eq", 28: "ge", 29: "gt", 30: "ne", 48: "atan2", 76: "power", 78: "power",
}  # fmt: skip
_LISTS = {11: "fmin", 12: "fmax", 54: "plus", 59: "plus", 70: "logic_and", 71: "logic_or"}
_PIECEWISE_LINEAR = 64
_LARGEST_EXPONENT = 230.0


class Expressions:
    """Reads expressions into a graph."""

    def __init__(self, tokens: Tokens, graph: Graph, variable: Callable[[int], int]) -> None:
        """`variable` gives the node of a variable, which may be a defined one."""
        self._tokens = tokens
        self._graph = graph
        self._variable = variable
        apply = graph.apply
        constant = graph.constant
        self._operators: dict[int, tuple[int, Callable[..., int]]] = {
            **{code: (1, partial(apply, function)) for code, function in _UNARY.items()},
            **{code: (2, partial(apply, function)) for code, function in _BINARY.items()},
            **dict.fromkeys((35, 72), (3, partial(apply, "if_else"))),
            6: (2, lambda a, b: apply("fmax", apply("minus", a, b), constant(0.0))),
            16: (1, lambda a: apply("minus", constant(0.0), a)),
            55: (2, lambda a, b: self._rounded(0.0, apply("rdivide", a, b), constant(0.0))),
            57: (2, partial(self._rounded, 0.5)),
            58: (2, partial(self._rounded, 0.0)),
            73: (2, lambda a, b: apply("eq", apply("logic_not", a), apply("logic_not", b))),
            77: (1, lambda a: apply("times", a, a)),
            79: (1, self._logistic),
            80: (2, self._signed_power),
        }

    def read(self) -> int:
        """The next expression's node. Open operators wait on a stack, so Python's own depth does not matter."""
        stack: list[tuple[int, Callable[..., int], list[int]]] = []
        while True:
            kind, (value,) = self._tokens.keyed(_ITEMS)
            if kind == "o":
                if len(stack) >= MAX_DEPTH:
                    raise InputError(f"an expression is nested beyond the limit of {MAX_DEPTH:,} levels")
                stack.append((*self._operator(value), []))
                continue
            node = self._variable(value) if kind == "v" else self._graph.constant(_number(value))
            while stack:
                count, combine, operands = stack[-1]
                operands.append(node)
                if len(operands) < count:
                    break
                node = combine(*stack.pop()[2])
            else:
                return node

    def _operator(self, code: int) -> tuple[int, Callable[..., int]]:
        if code in self._operators:
            return self._operators[code]
        if code not in _LISTS and code != _PIECEWISE_LINEAR:
            raise InputError(f"the operator o{code} is not supported")
        (count,) = self._tokens.fields("i")
        if count < 1:
            raise ValueError(f"an operator has {count} operands")
        if code == _PIECEWISE_LINEAR:
            return 2 * count, self._piecewise_linear
        return count, lambda *operands: self._graph.reduce(_LISTS[code], operands)

    def _rounded(self, offset: float, value: int, digits: int) -> int:
        """Towards 0 after adding `offset` to the size: 0 truncates, and ½ rounds."""
        apply = self._graph.apply
        constant = self._graph.constant
        scale = apply("power", constant(10.0), digits)
        size = apply("floor", apply("plus", apply("times", apply("fabs", value), scale), constant(offset)))
        return apply("times", apply("sign", value), apply("rdivide", size, scale))

    def _logistic(self, x: int) -> int:
        """1/(1 + e⁻ˣ), with the exponent capped so that the derivatives do not overflow."""
        apply = self._graph.apply
        constant = self._graph.constant
        exponent = apply("fmin", apply("minus", constant(0.0), x), constant(_LARGEST_EXPONENT))
        return apply("rdivide", constant(1.0), apply("plus", constant(1.0), apply("exp", exponent)))

    def _signed_power(self, x: int, exponent: int) -> int:
        """sign(x)·|x|^exponent. A sign of 1 at 0 keeps the derivative right there."""
        apply = self._graph.apply
        constant = self._graph.constant
        sign = apply("if_else", apply("lt", x, constant(0.0)), constant(-1.0), constant(1.0))
        return apply("times", sign, apply("power", apply("times", sign, x), exponent))

    def _piecewise_linear(self, *operands: int) -> int:
        """Slopes and breakpoints in turn, and then the argument. The function is 0 at 0."""
        apply = self._graph.apply
        zero = self._graph.constant(0.0)
        *numbers, x = operands
        terms = [apply("times", numbers[0], x)]
        for before, corner, after in zip(numbers[::2], numbers[1::2], numbers[2::2], strict=False):
            ramp = apply("minus", apply("fmax", x, corner), apply("fmax", zero, corner))
            terms.append(apply("times", apply("minus", after, before), ramp))
        return self._graph.reduce("plus", terms)


def _number(value: float) -> float:
    if math.isnan(value):
        raise ValueError("a constant is NaN")
    return float(value)
