"""Writing a problem as a text .nl file, in the format of David Gay's "Writing .nl Files"."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.nl_file import NlFile

_VARIABLE = re.compile(r"^v(\d+)$", re.MULTILINE)


class Function(NamedTuple):
    """An expression in the format's prefix form, or "" for none, plus linear terms by variable, plus a constant."""

    expression: str
    linear: Mapping[int, float]
    constant: float

    @property
    def nonlinear_variables(self) -> set[int]:
        """Those in the expression."""
        return set(map(int, _VARIABLE.findall(self.expression)))


def number(value: float) -> str:
    """The expression for a constant."""
    return f"n{float(value)!r}\n"


def total(terms: Sequence[str]) -> str:
    """The expression for a sum. The operator for a list needs at least three terms."""
    return (f"o54\n{len(terms)}\n" if len(terms) > 2 else "o0\n" * (len(terms) == 2)) + "".join(terms)


def write_nl(objective: Function, constraints: Sequence[Function], x0: Vector, bounds: Box, limits: Box) -> NlFile:
    """What is nonlinear must come first. Solvers rely on that to treat the rest more cheaply."""
    rows = sorted(range(len(constraints)), key=lambda i: not constraints[i].expression)
    functions = [constraints[i] for i in rows]
    limits = limits.part(rows)
    in_objective = objective.nonlinear_variables
    in_rows = [each.nonlinear_variables for each in functions]
    in_constraints = set[int]().union(*in_rows)
    order = sorted(range(x0.size), key=lambda j: (j not in in_constraints, j not in in_objective))
    place = {j: k for k, j in enumerate(order)}

    def renumbered(expression: str) -> str:
        return _VARIABLE.sub(lambda found: f"v{place[int(found[1])]}", expression)

    def entries(function: Function, nonlinear: set[int]) -> list[tuple[int, float]]:
        return sorted((place[j], float(function.linear.get(j, 0.0))) for j in nonlinear | set(function.linear))

    gradient = entries(objective, in_objective)
    jacobian = list(map(entries, functions, in_rows))
    columns = np.bincount(np.array([j for row in jacobian for j, _ in row], dtype=int), minlength=x0.size)
    ranges = np.isfinite(limits.lower) & np.isfinite(limits.upper) & ~limits.is_fixed
    nonlinear_in_objective = len(in_objective | in_constraints if in_objective - in_constraints else in_objective)
    constants = np.array([each.constant for each in functions])
    parts = [
        f"g3 1 1 0\n {x0.size} {len(rows)} 1 {ranges.sum()} {limits.is_fixed.sum()}\n",
        f" {sum(bool(each.expression) for each in functions)} {int(bool(objective.expression))}\n 0 0\n",
        f" {len(in_constraints)} {nonlinear_in_objective} {len(in_objective & in_constraints)}\n 0 0 0 1\n 0 0 0 0 0\n",
        f" {columns.sum()} {len(gradient)}\n 0 0\n 0 0 0 0 0\n",
        *(f"C{i}\n{renumbered(each.expression) or number(0)}" for i, each in enumerate(functions)),
        "O0 0\n" + total([*filter(None, [renumbered(objective.expression)]), number(objective.constant)]),
        *_segment(f"x{x0.size}", list(enumerate(x0[order].tolist()))),
        *_bounds("r", Box(limits.lower - constants, limits.upper - constants)),
        *_bounds("b", bounds.part(order)),
        f"k{x0.size - 1}\n" + "".join(f"{count}\n" for count in np.cumsum(columns)[:-1]),
        *(line for i, row in enumerate(jacobian) for line in _segment(f"J{i} {len(row)}", row)),
        *_segment(f"G0 {len(gradient)}", gradient),
    ]
    return NlFile("".join(parts).encode(), None, np.array(order), rows=np.array(rows, dtype=int))


def _segment(heading: str, pairs: Sequence[tuple[int, float]]) -> Iterator[str]:
    if pairs:
        yield f"{heading}\n" + "".join(f"{index} {value!r}\n" for index, value in pairs)


def _bounds(heading: str, box: Box) -> Iterator[str]:
    if box.lower.size:
        yield f"{heading}\n"
    for lower, upper in zip(box.lower.tolist(), box.upper.tolist(), strict=True):
        if lower == upper:
            yield f"4 {lower!r}\n"
        elif lower == -np.inf:
            yield "3\n" if upper == np.inf else f"1 {upper!r}\n"
        else:
            yield f"2 {lower!r}\n" if upper == np.inf else f"0 {lower!r} {upper!r}\n"
