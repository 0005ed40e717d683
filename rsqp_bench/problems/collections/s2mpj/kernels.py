"""Evaluate one element or group function for all the members of its family."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from rsqp_bench.arrays import Matrix
from rsqp_bench.problems.collections.s2mpj.structure import Family
from rsqp_bench.problems.collections.s2mpj.tracing import trace


class Kernel(Protocol):
    """`inputs` has a row for each argument and a column for each member."""

    def value(self, inputs: Matrix) -> Any:
        """The members' values; a constant may come as one number."""

    def value_and_partials(self, inputs: Matrix) -> Sequence[Any]:
        """The values, the partial derivatives for each argument, and at order 2 the Hessian row by row."""


def make_kernel(owner: Any, family: Family, parameters: dict[str, Any], *, is_group: bool, order: int = 1) -> Kernel:
    """A batched kernel where the function can be traced, and a slow one otherwise."""
    function = getattr(owner, family.function)
    try:
        return BatchedKernel(function, family, parameters, is_group, order)
    except Exception:  # Foreign code run on symbols can fail in any way; the loop is always right.
        return LoopKernel(function, family, parameters | _helpers(owner), is_group, order)


def _helpers(owner: Any) -> dict[str, Any]:
    """A few problems keep a translated Fortran routine beside their element functions."""
    return {"extfunc": owner.extfunc} if hasattr(owner, "extfunc") else {}


def own_parameters(function: Any, family: Family, parameters: dict[str, Any], is_group: bool) -> Matrix:
    """A row for each member."""
    table = "grpar" if is_group else "elpar"
    own: list[Any] = [parameters[table][i] if table in function.__code__.co_names else [] for i in family.members]
    return np.array([list(row) for row in own], dtype=float)


class BatchedKernel:
    """NumPy code traced from the function."""

    def __init__(self, function: Any, family: Family, parameters: dict[str, Any], is_group: bool, order: int) -> None:
        self._parameters = list(own_parameters(function, family, parameters, is_group).T.copy())
        arity = None if is_group else len(family.inputs)
        tape, value, partials = trace(function, arity, parameters, len(self._parameters), order)
        self._value = tape.compile([value])
        self._both = tape.compile([value, *partials])

    def value(self, inputs: Matrix) -> Any:
        return self._value(inputs, self._parameters)[0]

    def value_and_partials(self, inputs: Matrix) -> Sequence[Any]:
        return self._both(inputs, self._parameters)


class LoopKernel:
    """The function itself, called once for each member."""

    def __init__(self, function: Any, family: Family, parameters: dict[str, Any], is_group: bool, order: int) -> None:
        self._order = order
        self._function = function
        self._members = family.members
        self._is_group = is_group
        self._instance = SimpleNamespace(**parameters)

    def value(self, inputs: Matrix) -> Any:
        return np.array([np.ravel(value)[0] for value in self._calls(inputs, 1)], dtype=float)

    def value_and_partials(self, inputs: Matrix) -> Sequence[Any]:
        rows = [np.concatenate([np.ravel(part) for part in parts]) for parts in self._calls(inputs, 1 + self._order)]
        return list(np.array(rows, dtype=float).T)

    def _calls(self, inputs: Matrix, outputs: int) -> list[Any]:
        arguments = inputs[0] if self._is_group else inputs.T[:, :, np.newaxis]
        return [
            self._function(self._instance, outputs, argument, member)
            for argument, member in zip(arguments, self._members, strict=True)
        ]
