"""The numbers in a model that change from one solve to the next."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.labels import in_order_of, labels_of
from rsqp_bench.problems.second_derivatives import HessianFunction
from rsqp_bench.problems.shapes import real

WHOLE = ""
"""In `shapes`: the key of all the parameters together."""
_OPTI_NUMBER = re.compile(r"\bopti\d+_(?=[xp]_\d)")


class ParametricModel(Protocol):
    """A compiled model, each of whose functions takes the parameters first."""

    def values(self, p: Vector, x: Vector) -> tuple[float, Vector]:
        """(f, c)."""

    def derivatives(self, p: Vector, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J)."""

    def hessian(self, p: Vector) -> HessianFunction:
        """The function for ∇²L."""

    def by_parameters(self, p: Vector, x: Vector, multipliers: Vector) -> Matrix:
        """The derivatives of ∇L, and then of c, with a column for each parameter."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """`of` is the problem's function for g and J. A copy of the problem that replaces it loses its parameters."""

    values: Vector
    names: Sequence[str]
    model: ParametricModel
    limits: Callable[[Vector], tuple[Box, Box]]
    """The bounds on x and on c, as the model states them."""
    entries: Callable[[Any, Any], Mapping[str, Any]]
    """From one of the model's own objects and its value, to the names and values of its entries."""
    of: Any = None
    order: Literal["C", "F"] = "F"
    """Of a matrix's entries: CasADi lists them by columns, and Pyomo by rows."""
    shapes: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """Of the matrices whose entries' names do not show it."""

    def changed(self, given: Any) -> Vector:
        """All the values, from as many numbers or from a mapping of some."""
        if not isinstance(given, Mapping):
            return self._numbers(given, self.names, WHOLE)
        values = self.values.copy()
        names = list(map(as_first_opti, self.names))
        places = {name: i for i, name in enumerate(names)}
        uses = Counter(names)
        for key, value in given.items():
            is_name = isinstance(key, str)
            entries = self._of_name(as_first_opti(key), value, names) if is_name else self.entries(key, value)
            known = places if is_name else set(self.names)
            for name, number in entries.items():
                if name not in known:
                    raise InputError(f"{name} is not one of the model's parameters, which are {self._listed}")
                if uses[as_first_opti(name)] > 1:
                    raise InputError(f"several parameters are called {name}; rename them, or give all the values")
                values[places[as_first_opti(name)]] = self._numbers(number, [name])[0]
        return values

    def as_arrays(self, given: Any) -> Any:
        """Lists of numbers, alone or by name, as arrays that mean the same. Labelled ones come in the model's order."""
        values = self.changed(given)
        names = list(map(as_first_opti, self.names))

        def array(numbers: Any, name: str = WHOLE) -> Any:
            if labels_of(numbers) is None:
                return np.array(numbers) if isinstance(numbers, list) else numbers
            is_meant = [name in (WHOLE, each) or each.startswith(f"{name}[") for each in names]
            return values[is_meant].reshape(np.shape(numbers), order=self.order)

        if isinstance(given, Mapping):
            return {name: array(numbers, as_first_opti(name)) for name, numbers in given.items()}
        return array(given)

    def _of_name(self, name: str, value: Any, names: Sequence[str]) -> Mapping[str, Any]:
        parts = [each for each in names if each.startswith(f"{name}[") and each.endswith("]")]
        return dict(zip(parts, self._numbers(value, parts, name), strict=True)) if parts else {name: value}

    def _numbers(self, given: Any, names: Sequence[str], key: str | None = None) -> Vector:
        numbers = real(in_order_of(given, names, self.order == "C"), "the parameters")
        if numbers.size != len(names) or not finite(numbers):
            needed = f"{len(names)} finite numbers are needed, not {given!r:.60}"
            raise InputError(f"{needed}; the parameters are {self._listed}")
        require_shape(numbers, names)
        if key is not None and key in self.shapes:
            require_matrix(np.squeeze(numbers).shape, self.shapes[key], key or "p")
        return np.array(numbers.ravel(self.order))

    @property
    def _listed(self) -> str:
        return ", ".join(self.names[:8]) + (f" and {len(self.names) - 8} more" if len(self.names) > 8 else "")


def as_first_opti(text: str) -> str:
    """CasADi names a symbol by how many `Opti`s its process has made, which says nothing about the model."""
    return _OPTI_NUMBER.sub("opti0_", text)


def require_shape(given: Any, names: Sequence[str]) -> None:
    """Refuse a matrix whose shape is not that of the entries A[i,j] that it is for."""
    shape = np.squeeze(given).shape
    if len(shape) < 2 or len({name.rpartition("[")[0] for name in names}) > 1:
        return
    indices = [name.rpartition("[")[2].split(",") for name in names]
    needed = tuple(count for axis in zip(*indices, strict=False) if (count := len(set(axis))) > 1)
    if len(needed) > 1 and needed != shape:
        raise InputError(f"{names[0].rpartition('[')[0]} has the shape {needed}, and its value has {shape}")


def require_matrix(given: tuple[int, ...], needed: tuple[int, int], what: str) -> None:
    """Refuse one matrix for another of a different shape. A vector may stand for any."""
    if len(given) == 2 and min(*given, *needed) > 1 and given != needed:
        raise InputError(f"{what} has the shape {needed}, and its value has {given}")
