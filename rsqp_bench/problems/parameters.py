"""The numbers in a model that change from one solve to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.second_derivatives import HessianFunction
from rsqp_bench.problems.shapes import real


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

    def changed(self, given: Any) -> Vector:
        """All the values, from as many numbers or from a mapping of some."""
        if isinstance(given, Mapping):
            values = self.values.copy()
            places = {name: i for i, name in enumerate(self.names)}
            for key, value in given.items():
                for name, number in (
                    self._of_name(key, value) if isinstance(key, str) else self.entries(key, value)
                ).items():
                    if name not in places:
                        raise InputError(f"{name} is not one of the model's parameters, which are {self._listed}")
                    values[places[name]] = self._numbers(number, 1)[0]
        else:
            values = self._numbers(given, self.values.size)
        return values

    def _of_name(self, name: str, value: Any) -> Mapping[str, Any]:
        parts = [each for each in self.names if each.startswith(f"{name}[")]
        return dict(zip(parts, self._numbers(value, len(parts)), strict=True)) if parts else {name: value}

    def _numbers(self, given: Any, count: int) -> Vector:
        numbers = real(given, "the parameters").ravel("F")
        if numbers.size != count or not finite(numbers):
            raise InputError(f"{count} finite numbers are needed, not {given!r:.60}; the parameters are {self._listed}")
        return np.array(numbers)

    @property
    def _listed(self) -> str:
        return ", ".join(self.names[:8]) + (f" and {len(self.names) - 8} more" if len(self.names) > 8 else "")
