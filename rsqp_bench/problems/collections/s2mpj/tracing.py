"""Turn a scalar S2MPJ function into NumPy code for a whole family, by running it once on symbols.

Whatever cannot be followed (a branch on a value, an unknown operation) raises, and the caller falls
back to one call per member.
"""

import builtins
from collections.abc import Callable
from numbers import Real
from types import FunctionType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

_FUNCTIONS = (
    "absolute", "arccos", "arcsin", "arctan", "arctan2", "cos", "cosh", "exp", "log", "log10",
    "sign", "sin", "sinh", "sqrt", "tan", "tanh",
)  # fmt: skip
_LARGEST_EXPANDED_POWER = 8


class Tape:
    """The operations seen so far, each distinct one recorded once."""

    def __init__(self, expands_powers: bool) -> None:
        self.expands_powers = expands_powers
        self.symbols: dict[str, Symbol] = {}

    def record(self, template: str, *operands: Any) -> "Symbol":
        """The symbol for `template` applied to symbols and numbers."""
        code = template.format(*map(_code, operands))
        if code not in self.symbols:
            self.symbols[code] = Symbol(self, f"t{len(self.symbols)}", template, operands)
        return self.symbols[code]

    def compile(self, outputs: list[Any]) -> Callable[..., tuple[Any, ...]]:
        """A function of (inputs, parameters) that computes `outputs` and nothing else."""
        needed = {_code(output) for output in outputs}
        lines = []
        for code, symbol in reversed(self.symbols.items()):
            if symbol.name in needed:
                lines.append(f"    {symbol.name} = {code}\n")
                needed.update(map(_code, symbol.operands))
        returned = "".join(f"{_code(output)}, " for output in outputs)
        namespace: dict[str, Any] = {"np": np, "inf": np.inf, "nan": np.nan}
        exec(f"def batch(inputs, parameters):\n{''.join(reversed(lines))}    return ({returned})", namespace)
        batch: Callable[..., tuple[Any, ...]] = namespace["batch"]
        return batch


class Symbol:
    """A value that differs from member to member."""

    def __init__(self, tape: Tape, name: str, template: str, operands: tuple[Any, ...]) -> None:
        self.tape = tape
        self.name = name
        self.template = template
        self.operands = operands

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else self.tape.record("{} + {}", self, other)

    def __mul__(self, other: Any) -> Any:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else self.tape.record("{} * {}", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Any) -> Any:
        return self.tape.record("{} - {}", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self.tape.record("{} - {}", other, self)

    def __truediv__(self, other: Any) -> Any:
        return self.tape.record("{} / {}", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.tape.record("{} / {}", other, self)

    def __pow__(self, exponent: Any) -> Any:
        # NumPy's general power is many times slower than a few products.
        if _is(exponent, 1):
            return self
        if self.tape.expands_powers and any(_is(exponent, whole) for whole in range(2, _LARGEST_EXPANDED_POWER + 1)):
            half = int(exponent) // 2
            return self**half * self ** (int(exponent) - half)
        return self.tape.record("{} ** {}", self, exponent)

    def __rpow__(self, base: Any) -> Any:
        return self.tape.record("{} ** {}", base, self)

    def __neg__(self) -> Any:
        return self.tape.record("-{}", self)

    def __pos__(self) -> Any:
        return self

    def __bool__(self) -> NoReturn:
        raise TypeError("a branch on a value cannot be batched")

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("a comparison of values cannot be batched")


def trace(
    function: Any, arity: int | None, shared: dict[str, Any], width: int, order: int = 1, *, expands_powers: bool = True
) -> tuple[Tape, Any, list[Any]]:
    """Run an element function of `arity` variables, or a group function (None), on symbols.

    `shared` holds the instance's global parameters, and each member has `width` of its own.
    Returns the tape, the value and the partial derivatives up to this order.
    """
    tape = Tape(expands_powers)
    member = object()
    own = {member: [tape.record(f"parameters[{i}]") for i in range(width)]}
    instance = SimpleNamespace(**{**shared, "elpar": own, "grpar": own})
    inputs = [tape.record(f"inputs[{i}]") for i in range(arity or 1)]
    argument = inputs[0] if arity is None else np.array(inputs, dtype=object).reshape(-1, 1)
    value, *derivatives = _with_symbolic_numpy(function, tape)(instance, 1 + order, argument, member)
    partials = [partial for part in derivatives for partial in np.ravel(part)]
    if len(partials) != sum(len(inputs) ** (k + 1) for k in range(order)):
        raise TypeError("the derivatives do not match the variables")
    return tape, _scalar(value), partials


def _with_symbolic_numpy(function: Any, tape: Tape) -> Any:
    def symbolic(name: str) -> Callable[..., Any]:
        def apply(*operands: Any) -> Any:
            if not any(isinstance(operand, Symbol) for operand in operands):
                return getattr(np, name)(*operands)
            return tape.record(f"np.{name}({', '.join(['{}'] * len(operands))})", *operands)

        return apply

    numpy = SimpleNamespace(
        zeros=lambda shape: np.full(shape, 0.0, dtype=object),
        pi=np.pi,
        **{name: symbolic(name) for name in _FUNCTIONS},
    )
    # The functions import numpy in their own bodies, so the import itself is replaced.
    replaced = {**vars(builtins), "__import__": lambda *_: numpy}
    return FunctionType(function.__code__, {"np": numpy, "to_scalar": _scalar, "__builtins__": replaced})


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


def _is(value: Any, number: int) -> bool:
    return isinstance(value, Real) and bool(value == number)


def _code(value: Any) -> str:
    if isinstance(value, Symbol):
        return value.name
    if not isinstance(value, Real):
        raise TypeError(f"{type(value).__name__} cannot be batched")
    return f"({float(value)!r})"
