"""An S2MPJ problem as a .nl file, from the same traces of its functions that the evaluator runs."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rsqp_bench.arrays import Sparse
from rsqp_bench.errors import Unsuitable
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.collections.s2mpj.kernels import own_parameters
from rsqp_bench.problems.collections.s2mpj.structure import Family, Structure
from rsqp_bench.problems.collections.s2mpj.tracing import Symbol, trace
from rsqp_bench.problems.nl_file import NlFile
from rsqp_bench.problems.nl_writer import Function, number, total, write_nl

_OPERATORS = {
    "{} + {}": 0, "{} - {}": 1, "{} * {}": 2, "{} / {}": 3, "{} ** {}": 5, "-{}": 16, "absolute": 15, "tanh": 37,
    "tan": 38, "sqrt": 39, "sinh": 40, "sin": 41, "log10": 42, "log": 43, "exp": 44, "cosh": 45, "cos": 46,
    "arctan2": 48, "arctan": 49, "arcsin": 51, "arccos": 53,
}  # fmt: skip
_LONGEST = 1_000_000
"""Of one function's text. The format repeats a term each time that it is used."""


def as_nl(name: str, structure: Structure, owner: Any) -> NlFile:
    """In the free variables, like the evaluator."""
    try:
        groups = _Groups(structure, owner)
    except Exception as error:  # Foreign code run on symbols can fail in any way.
        raise Unsuitable(f"{name} cannot be written as a .nl file: its functions branch, or call routines") from error
    functions = list(groups.functions())
    free = ~structure.fixed
    objective = _sum([*functions[: structure.objective_groups], groups.quadratic()])
    bounds = Box.of((structure.lower[free], structure.upper[free]), int(free.sum()), "bounds")
    limits = Box.of((structure.c_lower, structure.c_upper), structure.c_lower.size, "limits")
    return write_nl(objective, functions[structure.objective_groups :], structure.x0[free], bounds, limits)


class _Groups:
    def __init__(self, structure: Structure, owner: Any) -> None:
        self._structure = structure
        self._owner = owner
        self._places = np.cumsum(~structure.fixed) - 1
        self._variables = [
            number(value) if is_fixed else f"v{place}\n"
            for value, is_fixed, place in zip(structure.lower, structure.fixed, self._places, strict=True)
        ]
        self._elements = [
            form.format(inputs=[self._variables[j] for j in inputs])
            for family in structure.elements
            for form, inputs in zip(self._forms(family, is_group=False), family.inputs.T, strict=True)
        ]
        self._outer = {
            int(row): form
            for family in structure.groups
            for form, row in zip(self._forms(family, is_group=True), family.inputs[0], strict=True)
        }

    def functions(self) -> Iterator[Function]:
        """One for each group."""
        structure = self._structure
        for row, scale in enumerate(structure.scales.tolist()):
            linear = dict(_row(structure.linear_part, row))
            constant = -structure.constants[row]
            terms = [_times(weight, self._elements[j]) for j, weight in _row(structure.weights, row)]
            if row in self._outer:
                terms += [_times(weight, self._variables[j]) for j, weight in linear.items()]
                argument = total([*terms, number(constant)] if constant or not terms else terms)
                yield Function(_times(1 / scale, self._outer[row].format(inputs=[argument])), {}, 0.0)
            else:
                constant += sum(weight * structure.lower[j] for j, weight in linear.items() if structure.fixed[j])
                free = {int(self._places[j]): weight / scale for j, weight in linear.items() if not structure.fixed[j]}
                yield Function(_times(1 / scale, total(terms)) if terms else "", free, constant / scale)

    def quadratic(self) -> Function:
        """½xᵀHx."""
        matrix = self._structure.quadratic
        names = self._variables
        rows = range(0 if matrix is None else len(names))
        terms = [_times(entry / 2, f"o2\n{names[i]}{names[j]}") for i in rows for j, entry in _row(matrix, i)]
        return Function(total(terms), {}, 0.0)

    def _forms(self, family: Family, is_group: bool) -> list[str]:
        """Each member's expression, with a field for each input."""
        function = getattr(self._owner, family.function)
        shared = self._structure.parameters
        own = own_parameters(function, family, shared, is_group)
        arity = None if is_group else len(family.inputs)
        form = _prefix(trace(function, arity, shared, own.shape[1], expands_powers=False)[1])
        fields = [f"{{inputs[{i}]}}" for i in range(arity or 1)]
        return [form.format(inputs=fields, parameters=list(map(number, row))) for row in own]


def _prefix(value: Any) -> str:
    if not isinstance(value, Symbol):
        return number(value)
    if not value.operands:
        return f"{{{value.template}}}"
    operator = _OPERATORS[re.sub(r"np\.(\w+).*", r"\1", value.template)]
    if len(text := f"o{operator}\n" + "".join(map(_prefix, value.operands))) > _LONGEST:
        raise OverflowError
    return text


def _row(matrix: Sparse, row: int) -> list[tuple[int, float]]:
    own = slice(*matrix.indptr[row : row + 2])
    return [pair for pair in zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True) if pair[1]]


def _times(factor: float, expression: str) -> str:
    return expression if factor == 1 else f"o2\n{number(factor)}{expression}"


def _sum(functions: Sequence[Function]) -> Function:
    linear: dict[int, float] = defaultdict(float)
    for function in functions:
        for j, weight in function.linear.items():
            linear[j] += weight
    expression = total([function.expression for function in functions if function.expression])
    return Function(expression, linear, sum(function.constant for function in functions))
